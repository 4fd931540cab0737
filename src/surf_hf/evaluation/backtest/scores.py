"""The scores of one question's forecasts, beside those of its baselines."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.questions import COUNT, NEXT_TIME, NEXT_TYPE, RETURN, at_any_range

NOTHING = "nothing"  # the baseline that forecasts no events
LEVELS = np.arange(1, 40) / 40
BLOCKS = 12  # neighbouring errors are alike, so the noise is measured between runs of them
MIN_FORECASTS = 5
SIGNIFICANCE = 0.05
NEGLIGIBLE_SKILL = 0.025
LARGE_LOSS = 0.2  # more error than this is "worse", however few the forecasts
# Where all but always the same thing happens, two tiny errors can be far apart as a ratio.
NEGLIGIBLE_ERRORS = {NEXT_TIME: 0.002, NEXT_TYPE: 0.002, RETURN: 0.002, COUNT: 0.002}


@dataclass(frozen=True)
class Scores:
    """The forecasts of one question.

    Args:
        errors: The model's error in each; lower is better.
        baselines: The same for each baseline, by name.
        ranks: [2, forecasts] the model's probability of an outcome below the real one, and of one no greater. They
            differ for ties, counts and waits that had not ended.
        means: What the model expected in each, where `outcomes` can be added up.
        misses: The absolute error of each point forecast, in the outcome's own unit. NaN where it is not known.
        horizon: How far ahead they reach, on the log's axis.
    """

    question: str
    errors: np.ndarray
    baselines: dict[str, np.ndarray]
    ranks: np.ndarray | None = None
    means: np.ndarray | None = None
    outcomes: np.ndarray | None = None
    misses: np.ndarray | None = None
    horizon: float | None = None

    @classmethod
    def of_quantiles(
        cls,
        question: str,
        quantiles: np.ndarray,
        outcomes: np.ndarray,
        baselines: dict[str, np.ndarray],
        means: ArrayLike | None = None,
    ) -> Scores:
        """Scores `[forecasts, LEVELS]` quantiles. A baseline that gives one number has one column."""
        below, reached = ((compare(quantiles, outcomes[:, None])).sum(1) for compare in (np.less, np.less_equal))
        ranks = np.r_[0, LEVELS, 1][np.array([below, reached + 1])]
        errors = {name: _quantile_error(theirs, outcomes) for name, theirs in baselines.items()}
        means = None if means is None else np.asarray(means)
        misses = np.abs(quantiles[:, len(LEVELS) // 2] - outcomes)
        return cls(question, _quantile_error(quantiles, outcomes), errors, ranks, means, outcomes, misses)

    @classmethod
    def of_chances(
        cls, question: str, chances: np.ndarray, happened: np.ndarray, baselines: dict[str, np.ndarray]
    ) -> Scores:
        """Scores probabilities by the Brier score. The point forecast is the likelier outcome."""
        errors = {name: (theirs - happened) ** 2 for name, theirs in baselines.items()}
        return cls(question, (chances - happened) ** 2, errors, None, chances, happened, (chances > 0.5) != happened)

    @classmethod
    def joined(cls, parts: list[Scores]) -> Scores:
        """Returns the forecasts of all parts together, with the baselines that all of them have."""
        names = [name for name in parts[0].baselines if all(name in part.baselines for part in parts)]
        baselines = {name: np.concatenate([part.baselines[name] for part in parts]) for name in names}
        arrays = {name: np.concatenate([part._arrays[name] for part in parts], axis=-1) for name in parts[0]._arrays}
        return replace(parts[0], baselines=baselines, **arrays)  # type: ignore[arg-type]

    def take(self, places: np.ndarray) -> Scores:
        arrays = {name: array[..., places] for name, array in self._arrays.items()}
        return replace(self, baselines={name: errors[places] for name, errors in self.baselines.items()}, **arrays)

    @property
    def _arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if isinstance(array, np.ndarray)}

    @property
    def totals(self) -> tuple[float, float] | None:
        """What was forecast in all, and what came."""
        if self.means is None or self.outcomes is None:
            return None
        return float(self.means.sum()), float(self.outcomes.sum())

    def below(self, level: float) -> np.ndarray:
        """Whether each outcome was below this quantile. One that spans it counts in proportion."""
        assert self.ranks is not None
        low, high = self.ranks
        return np.clip((level - low) / np.maximum(high - low, 1e-12), 0, 1)

    def coverage(self, interval: float) -> float:
        return float(self.below((1 + interval) / 2).mean() - self.below((1 - interval) / 2).mean())

    def against(self, baseline: str) -> dict[str, Any]:
        """Returns a row of `Backtest.skill`."""
        theirs = self.baselines[baseline]
        error, baseline_error = self.errors.mean(), theirs.mean()
        skill = 1 - error / baseline_error if baseline_error else np.nan
        negligible = NEGLIGIBLE_ERRORS.get(at_any_range(self.question), 0)
        if not baseline_error and self.outcomes is not None:
            negligible = max(negligible, 2 * NEGLIGIBLE_SKILL * np.abs(self.outcomes).mean())
        if abs(skill) < NEGLIGIBLE_SKILL or max(error, baseline_error) <= negligible:
            result = "level"
        elif is_beyond_chance(theirs - self.errors) or error > (1 + LARGE_LOSS) * baseline_error:
            result = "better" if error < baseline_error else "worse"
        else:
            result = "unclear"
        return {
            "question": self.question,
            "baseline": baseline,
            "forecasts": len(theirs),
            "model_error": error,
            "baseline_error": baseline_error,
            "skill": skill,
            "result": result,
        }


def is_beyond_chance(differences: np.ndarray) -> bool:
    """Whether their mean is clearly not zero."""
    if len(differences) < MIN_FORECASTS:
        return False
    means = np.array([block.mean() for block in np.array_split(differences, min(BLOCKS, len(differences)))])
    margin = stats.t.isf(SIGNIFICANCE / 2, len(means) - 1) * means.std(ddof=1) / np.sqrt(len(means))
    return bool(abs(differences.mean()) > margin)


def quantiles_in(table: pd.DataFrame, stem: str) -> np.ndarray:
    """Returns `[rows, LEVELS]` from a table of answers. Durations become seconds."""
    quantiles = table[[f"{stem}_{quantile_name(level)}" for level in LEVELS]].to_numpy()
    return quantiles / np.timedelta64(1, "s") if quantiles.dtype.kind == "m" else quantiles


def _quantile_error(quantiles: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The ranked probability score, from quantiles. For a forecast of one number it is the absolute error."""
    misses = outcomes[:, None] - quantiles
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(1)
