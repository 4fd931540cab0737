"""Kaplan-Meier curves that keep every wait as it was, so that a timer of five days is a step at five days."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

MAX_WAITS = 200_000  # more are thinned evenly
FLAT_STRETCH, FLAT_SHARE = 1.4, 0.2  # a curve is flat once this share of its rest is seen so far past its usual waits
FUTURE_DOUBLINGS = 25  # otherwise the hazard to come is so many times that of the last doubling of the wait
MIN_LEFT = 10  # open waits that it takes to measure that
TAIL = 1e-6  # the least chance that a normal score tells from 0


class WaitCurves:
    """One curve for each type. Waits are in spans, at most 1, and each `ended` by some chance or else is still open."""

    def __init__(self, types: np.ndarray, waits: np.ndarray, ended: np.ndarray, weights: np.ndarray, size: int) -> None:
        kept = np.flatnonzero(weights > 1e-3)[:: max(len(waits) // MAX_WAITS, 1)]
        # Of equal waits, those that ended come first.
        kept = kept[np.argsort(2 * types[kept] + waits[kept] + 1e-11 * (ended[kept] == 0))]
        types, ended, weights = types[kept], ended[kept] * weights[kept], weights[kept]
        self._waits, self._keys = waits[kept], 2 * types + waits[kept]
        self._offsets = np.searchsorted(types, np.arange(size + 1))
        self._weights = np.r_[0, weights.cumsum()]
        at_risk = self._weights[self._offsets[types + 1]] - self._weights[:-1]
        self._hazards = np.r_[0, -np.log1p(-ended / (at_risk + 0.5)).cumsum()]
        self.counts = np.bincount(types, ended, size)

    def _places(self, types: np.ndarray, waits: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, 2 * types + np.minimum(waits, 1.5), side="right")

    def survival(
        self, types: np.ndarray, waits: np.ndarray, scores: np.ndarray | None = None, spread: float = 1.0
    ) -> np.ndarray:
        """The chance that a wait is longer, if its normal score has this mean and spread. Arguments broadcast."""
        chances = np.exp(self._hazards[self._offsets[types]] - self._hazards[self._places(types, waits)])
        return chances if scores is None else ndtr((ndtri(chances.clip(TAIL, 1 - TAIL)) + scores) / spread)

    def at_risk(self, types: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """How many waits are known to have been longer."""
        return self._weights[self._offsets[types + 1]] - self._weights[self._places(types, waits)]

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[types, levels] of the waits that end; 0 for a type with none."""
        before, after = self._hazards[self._offsets[:-1], None], self._hazards[self._offsets[1:], None]
        places = np.searchsorted(self._hazards, before - np.log1p(levels * np.expm1(before - after))) - 1
        return np.where(after > before, np.r_[self._waits, 0][places.clip(0)], 0.0)

    def levelled(self) -> np.ndarray:
        """[types] from 0 to 1, how clearly each curve has levelled off, so that what is left of it will never end.

        In a log younger than its cases, waits are still ending when the record stops.
        """
        types = np.arange(len(self.counts))
        outlasting = self.at_risk(types, FLAT_STRETCH * self.quantiles(np.array([0.9]))[:, 0])
        left = self.survival(types, np.ones(len(types))) * np.diff(self._weights[self._offsets])
        # A few late waits, such as tickets that were reopened, do not make the many that stay closed unfinished.
        places = np.searchsorted(self._weights, self._weights[self._offsets[1:]] - FLAT_SHARE * left - 1e-9) - 1
        latest = np.r_[self._waits, 0][np.maximum(places, self._offsets[:-1])]
        lasting = (self.survival(types, latest) / self.survival(types, latest / 2)) ** FUTURE_DOUBLINGS
        return np.maximum(np.minimum(outlasting / (FLAT_SHARE * left + 1e-9), 1), lasting * (left >= MIN_LEFT))

    def normal_scores(self, types: np.ndarray, waits: np.ndarray, ended: np.ndarray) -> np.ndarray:
        """How long each wait was for its type. One that is still open gets the mean of those beyond it."""
        before, after = (self.survival(types, waits + step).clip(0.003, 0.997) for step in (-1e-9, 1e-9))
        beyond = np.exp(-(ndtri(after) ** 2) / 2) / np.sqrt(2 * np.pi) / after
        return ended * -ndtri((before + after) / 2) + (1 - ended) * beyond
