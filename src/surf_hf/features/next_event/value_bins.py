"""Bins of values fitted to a context."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

LEVELS = np.array([0, 2, 6, 12, 20, 30, 40, 50, 60, 70, 80, 86, 91, 94.5, 97, 98.5, 99.4, 99.8, 100]) / 100
NUM_VALUE_BINS = len(LEVELS) - 1
CLASS_OF_BIN = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 5, 6])  # the last is for a missing value
EDGE_OFFSET = 7.31e-7  # of the edge's size, so that rounding never moves a repeated value across it


@dataclass(frozen=True)
class ValueBins:
    edges: np.ndarray  # [NUM_VALUE_BINS + 1] from the least value to the greatest
    size: np.ndarray  # of a typical value, and 0 if the context has no values but zeros

    @classmethod
    def fit(cls, values: np.ndarray | None) -> ValueBins:
        known = np.zeros(0) if values is None else values[~np.isnan(values)]
        if not known.any():
            return cls(np.zeros(len(LEVELS)), np.zeros(()))
        return cls(np.quantile(known, LEVELS, method="nearest"), np.array(np.median(np.abs(known[known != 0]))))

    @property
    def has_values(self) -> bool:
        return bool(self.size > 0)

    def bins(self, values: np.ndarray) -> np.ndarray:
        """A missing value is in an extra last bin."""
        inner = self.edges[1:-1]
        return np.where(np.isnan(values), NUM_VALUE_BINS, np.searchsorted(inner + EDGE_OFFSET * np.abs(inner), values))

    def classes(self, values: np.ndarray) -> np.ndarray:
        """Coarser bins, for conditioning."""
        return CLASS_OF_BIN[self.bins(values)]
