"""Counts of each type among a history's last events."""

from __future__ import annotations

from functools import cached_property

import numpy as np

PRIOR_COUNT = 3.0


def totals(counts: np.ndarray) -> np.ndarray:
    """Sums along the last axis, which is kept. A product is several times faster than `sum` over short rows."""
    return counts @ np.ones((counts.shape[-1], 1), counts.dtype)


def smoothed(counts: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Shares along the last axis, drawn towards `prior`."""
    return (counts + PRIOR_COUNT * prior) / (totals(counts) + PRIOR_COUNT)


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / totals(weights)


class PastTypes:
    """Results are [positions, types], from `types` of [positions, more than lookback], newest first."""

    def __init__(self, types: np.ndarray, lookback: int, num_types: int) -> None:
        self.types, self.lookback, self.shape = types, lookback, (len(types), num_types)
        self.size = len(types) * num_types
        past = types[:, :lookback]
        self.places = np.where(past >= 0, np.arange(0, self.size, num_types)[:, None] + past, self.size)

    def weigh(self, weights: np.ndarray) -> np.ndarray:
        """Sums [positions, lookback] weights by the type of the past event."""
        return self._bins(self.places.ravel(), np.broadcast_to(weights, self.places.shape).ravel())

    def count(self, where: np.ndarray) -> np.ndarray:
        return self._bins(self.places[where], None)

    def _bins(self, places: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(places, weights, self.size + 1)[:-1].reshape(self.shape).astype(np.float32)

    @cached_property
    def counts(self) -> np.ndarray:
        return self._bins(self.places.ravel(), None)

    @cached_property
    def followed_last(self) -> np.ndarray:
        """[positions, lookback] the past events that came after the same type as the newest."""
        return (self.types[:, 1 : self.lookback + 1] == self.types[:, :1]) & (self.types[:, :1] >= 0)

    @cached_property
    def counts_after_last(self) -> np.ndarray:
        return self.count(self.followed_last)

    @cached_property
    def latest(self) -> np.ndarray:
        """The lag of each type's latest event, or the lookback if it has none."""
        lags = np.full(self.size + 1, self.lookback)
        np.minimum.at(lags, self.places.ravel(), np.tile(np.arange(self.lookback), self.shape[0]))
        return lags[:-1].reshape(self.shape)
