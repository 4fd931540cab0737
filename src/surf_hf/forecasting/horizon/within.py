"""What some ids will do within one horizon: the chance of any event, the count and the sum of values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.special import ndtr, ndtri

from surf_hf.features.horizon.scaled import Units
from surf_hf.forecasting.count.columns import DRAW_LEVELS, value_quantiles
from surf_hf.modeling.quantile_knots import NUM_KNOTS, quantiles_at

SCORES = np.linspace(-3.5, 3.5, 57)  # the normal scores at which a distribution is tabulated
WEIGHTS = np.diff(ndtr(np.r_[-np.inf, (SCORES[1:] + SCORES[:-1]) / 2, np.inf]))
TAIL, MAX_STRETCH = int(np.searchsorted(SCORES, 1.3)), 4.0  # beyond this score, a table is stretched to fit its mean
_FROM_KNOTS = quantiles_at(
    torch.eye(NUM_KNOTS, dtype=torch.float64, device="cpu"), torch.from_numpy(ndtr(SCORES))
).numpy()


@dataclass(frozen=True)
class WithinHorizon:
    """The count and the sum of values. `chances` are of any event; the rest suppose that there is one."""

    chances: np.ndarray  # [ids]
    counts_if_any: np.ndarray
    mean_values: np.ndarray
    count_knots: np.ndarray  # [ids, knots] of the log
    value_knots: np.ndarray  # of `log_value`
    type_weights: np.ndarray  # [ids, baselines] shares of the events, by the baseline that their types follow
    units: Units
    is_whole: bool = True  # or else the counts are amounts, such as kilograms
    # If given, sums are drawn from each id's own, which suits gains and losses of very different sizes.
    recent_values: Sequence[np.ndarray] = ()

    @property
    def count_means(self) -> np.ndarray:
        return self.chances * self.counts_if_any

    @property
    def value_means(self) -> np.ndarray:
        return self.count_means * self.mean_values

    @cached_property
    def count_table(self) -> np.ndarray:
        """The count at each of the `SCORES`, given any event."""
        counts = np.exp(_tabulated(self.count_knots))
        counts = np.maximum(counts.round(), 1) if self.is_whole else counts
        return _with_means(counts, self.counts_if_any, float(self.is_whole))

    @cached_property
    def value_table(self) -> np.ndarray:
        """The same for the sum of values."""
        if self.recent_values:
            return self._drawn_sums(self.counts_given_any(DRAW_LEVELS), ndtr(SCORES))
        sums = np.sinh(_tabulated(self.value_knots)) / 20 * self.units.value
        sums = sums.clip(-np.inf if self.units.has_losses else 0, np.inf if self.units.has_gains else 0)
        return _with_means(sums, self.counts_if_any * self.mean_values, 0.0)

    def _drawn_sums(self, counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
        each = zip(counts[:, None], self.recent_values, self.mean_values[:, None], strict=True)
        return np.concatenate([value_quantiles(*own, levels, 0) for own in each])

    def counts_given_any(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the count if there is an event. `levels` may have a row for each id."""
        counts = at_scores(self.count_table, ndtri(levels.clip(1e-9, 1 - 1e-9)))
        return counts.round() if self.is_whole else counts

    def _above(self, levels: np.ndarray) -> np.ndarray:
        return (levels - 1) / np.maximum(self.chances[:, None], 1e-300) + 1

    def count_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the count."""
        counts = self.counts_given_any(above := self._above(levels)) * (above > 0)
        return counts.astype(np.int64) if self.is_whole else counts

    def count_variances(self) -> np.ndarray:
        spread = (self.count_table - self.counts_if_any[:, None]) ** 2 @ WEIGHTS
        return self.chances * (spread + (1 - self.chances) * self.counts_if_any**2)

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the sum. That of no events is 0, between the refunds and the sales."""
        if self.recent_values:
            return self._drawn_sums(self.count_quantiles(DRAW_LEVELS), levels)
        shares, above = levels / np.maximum(self.chances[:, None], 1e-300), self._above(levels)
        losses, gains = (at_scores(self.value_table, ndtri(each.clip(1e-9, 1 - 1e-9))) for each in (shares, above))
        return np.where((losses < 0) & (shares < 1), losses, np.maximum(gains, 0) * (above > 0))


def _tabulated(knots: np.ndarray) -> np.ndarray:
    return np.minimum(np.einsum("ik,ks->is", knots, _FROM_KNOTS), 40)  # `@` would start BLAS's threads beside torch's


def at_scores(table: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Returns an `[ids, SCORES]` table's entries at other scores, which may have a row for each id."""
    places = np.atleast_2d((scores - SCORES[0]) / (SCORES[1] - SCORES[0])).clip(0, len(SCORES) - 1.000001)
    low, high = (np.take_along_axis(table, places.astype(np.int64) + step, 1) for step in (0, 1))
    return low + (high - low) * (places % 1)


def _with_means(table: np.ndarray, means: np.ndarray, least: float) -> np.ndarray:
    """Returns the quantiles changed to have these means, in the upper tail as far as that is enough.

    The network predicts a mean and its quantiles separately, so the two need not be of one distribution.
    """
    rises = 1e-9 * np.maximum(np.abs(means), 1e-200)[:, None] * (SCORES - SCORES[TAIL]).clip(0)
    tail = (table - table[:, TAIL, None]).clip(0) + rises
    table = table + ((means - table @ WEIGHTS) / (tail @ WEIGHTS)).clip(-1, MAX_STRETCH)[:, None] * tail
    sizes = np.abs(table - least) + rises
    return table + ((means - table @ WEIGHTS) / (sizes @ WEIGHTS)).clip(-1)[:, None] * sizes
