"""Forecasts beside their outcomes, and what they add up to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

NEXT_TIME, NEXT_TYPE, COUNT = "next time", "next type", "count"
BLOCKS = 12  # neighbouring errors are alike, so the noise is measured between runs of them
MIN_FORECASTS = 5
SIGNIFICANCE = 0.05
NEGLIGIBLE_SKILL = 0.025


@dataclass(frozen=True)
class Trials:
    """The forecasts of one question.

    Args:
        errors: The model's error in each; lower is better.
        baselines: The same for each baseline, by name.
        ranks: [2, forecasts] the model's probability of an outcome below the real one, and of one no greater. They
            differ for ties, counts and waits that had not ended.
    """

    question: str
    errors: np.ndarray
    baselines: dict[str, np.ndarray]
    ranks: np.ndarray | None = None

    def share_below(self, levels: np.ndarray) -> np.ndarray:
        """The share of outcomes below each quantile. One that spans a quantile counts in proportion."""
        assert self.ranks is not None
        low, high = self.ranks
        width = np.maximum(high - low, 1e-12)
        return np.array([np.clip((level - low) / width, 0, 1).mean() for level in levels])

    def coverage(self, interval: float) -> float:
        lower, upper = self.share_below(np.array([1 - interval, 1 + interval]) / 2)
        return float(upper - lower)

    def against(self, baseline: str) -> dict[str, Any]:
        theirs = self.baselines[baseline]
        error, baseline_error = self.errors.mean(), theirs.mean()
        skill = 1 - error / baseline_error if baseline_error else np.nan
        return {
            "question": self.question,
            "baseline": baseline,
            "forecasts": len(theirs),
            "model_error": error,
            "baseline_error": baseline_error,
            "skill": skill,
            "result": "level" if abs(skill) < NEGLIGIBLE_SKILL else _result(theirs - self.errors),
        }


def _result(gains: np.ndarray) -> str:
    if not gains.any():
        return "level"
    if len(gains) < MIN_FORECASTS:
        return "unclear"
    means = np.array([block.mean() for block in np.array_split(gains, min(BLOCKS, len(gains)))])
    margin = stats.t.isf(SIGNIFICANCE / 2, len(means) - 1) * means.std(ddof=1) / np.sqrt(len(means))
    if abs(gains.mean()) <= margin:
        return "unclear"
    return "better" if gains.mean() > 0 else "worse"
