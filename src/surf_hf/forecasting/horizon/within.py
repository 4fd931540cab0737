"""What some ids will do within one horizon: the chance of any event, the count and the sum of values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surf_hf.modeling.quantile_knots import quantiles_at

EVEN_LEVELS = (np.arange(32) + 0.5) / 32


@dataclass(frozen=True)
class WithinHorizon:
    """The count and the sum of values. `chances` are of any event; the rest suppose that there is one."""

    chances: np.ndarray  # [ids]
    counts_if_any: np.ndarray
    mean_values: np.ndarray
    count_knots: Tensor  # [ids, knots]
    value_knots: Tensor
    type_weights: np.ndarray  # [ids, baselines] shares of the events, by the baseline that their types follow
    value_unit: float
    signs: tuple[bool, bool]  # whether the log has negative values, and positive ones
    is_whole: bool = True  # or else the counts are amounts, such as kilograms

    @property
    def count_means(self) -> np.ndarray:
        return self.chances * self.counts_if_any

    @property
    def value_means(self) -> np.ndarray:
        return self.count_means * self.mean_values * self.value_unit

    def _at(self, knots: Tensor, levels: np.ndarray) -> np.ndarray:
        return quantiles_at(knots, torch.from_numpy(levels)).clamp(max=40).numpy()

    def counts_given_any(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the count if there is an event. `levels` may have a row for each id."""
        counts = np.exp(self._at(self.count_knots, levels))
        return np.maximum(counts.round(), 1) if self.is_whole else counts

    def values_if_any(self, levels: np.ndarray) -> np.ndarray:
        """Returns the same for the sum of values."""
        sums = np.sinh(self._at(self.value_knots, levels)) / 20 * self.value_unit
        return sums.clip(-np.inf if self.signs[0] else 0, np.inf if self.signs[1] else 0)

    def _above(self, levels: np.ndarray) -> np.ndarray:
        return (levels - 1) / np.maximum(self.chances[:, None], 1e-300) + 1

    def count_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the count."""
        counts = self.counts_given_any(above := self._above(levels)) * (above > 0)
        return counts.astype(np.int64) if self.is_whole else counts

    def count_variances(self) -> np.ndarray:
        return self.chances * (self.counts_given_any(EVEN_LEVELS).var(1) + (1 - self.chances) * self.counts_if_any**2)

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[ids, levels]` quantiles of the sum. That of no events is 0, between the refunds and the sales."""
        shares, above = levels / np.maximum(self.chances[:, None], 1e-300), self._above(levels)
        losses = np.minimum(self.values_if_any(shares), 0) * (shares < 1)
        return np.where(losses < 0, losses, np.maximum(self.values_if_any(above), 0) * (above > 0))
