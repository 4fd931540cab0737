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
    type_weights: np.ndarray  # [ids, guesses] of the events, by the guess that their types follow
    value_unit: float
    signs: tuple[bool, bool]  # whether the log has negative values, and positive ones

    @property
    def count_means(self) -> np.ndarray:
        return self.chances * self.counts_if_any

    @property
    def value_means(self) -> np.ndarray:
        return self.count_means * self.mean_values * self.value_unit

    def _at(self, knots: Tensor, levels: np.ndarray) -> np.ndarray:
        return quantiles_at(knots, torch.from_numpy(levels)).clamp(max=40).numpy()

    def count_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels]; `levels` may also have a row for each id."""
        above = (levels - 1) / np.maximum(self.chances[:, None], 1e-300) + 1
        return (np.maximum(np.exp(self._at(self.count_knots, above)).round(), 1) * (above > 0)).astype(np.int64)

    def count_variances(self) -> np.ndarray:
        counts = np.maximum(np.exp(self._at(self.count_knots, EVEN_LEVELS)).round(), 1)
        return self.chances * (counts.var(1) + (1 - self.chances) * self.counts_if_any**2)

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[ids, levels]. The sum of no events is 0, which lies between the refunds and the sales."""
        shares = levels / np.maximum(self.chances[:, None], 1e-300)
        above = shares - (1 - self.chances[:, None]) / np.maximum(self.chances[:, None], 1e-300)
        losses = np.minimum(self._at(self.value_knots, shares), 0) * (shares < 1) * self.signs[0]
        gains = np.maximum(self._at(self.value_knots, above), 0) * (above > 0) * self.signs[1]
        return np.sinh(np.where(losses < 0, losses, gains)) / 20 * self.value_unit
