"""How many events each of many histories will have within a horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surf_hf.forecasting.next_event.predictive_distribution import PredictiveDistribution
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.sequences.resolution import Resolution

ROUNDING = 1e-9


def chance_within(distribution: PredictiveDistribution, clock: Resolution, horizon: float) -> np.ndarray:
    """[positions] the exact chance that the clock records an event within the horizon."""
    silence, tick = distribution.silence[:, 0], clock.tick
    last_tick = np.floor((silence + horizon) / np.where(tick > 0, tick, np.inf) + ROUNDING) * tick
    reach = np.where(tick > 0, last_tick + tick / 2, np.maximum(silence + horizon, clock.tie_width)) - silence
    reach[(tick > 0) & (last_tick < silence - ROUNDING * tick)] = 0
    return -np.expm1(-distribution.cumulative(reach[:, None])[:, 0])


@dataclass(frozen=True)
class Futures:
    """Every sampled event, in no order. All paths go on from now, even those whose sequence had already left."""

    is_active: np.ndarray  # [sequences, samples] whether it had not
    paths: np.ndarray  # places in the flattened `is_active`
    waits: np.ndarray
    types: np.ndarray

    @classmethod
    def collect(
        cls,
        rollout: Rollout,
        rows: np.ndarray,
        active: np.ndarray,
        leaving: Callable[[np.ndarray, np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Futures:
        """The rollout's sequences are these `rows` of all, each of which has a chance of being `active`."""
        is_active = rng.random((len(active), rollout.num_samples)) < active[:, None]
        has_left, events = np.zeros(is_active.size, bool), [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
        for step in rollout:
            paths = rows[step.sequences] * rollout.num_samples + step.samples
            kept = ~has_left[paths]
            events.append((paths[kept], step.waits[kept], step.types[kept]))
            positions = rollout.prepared.streams.lengths[step.sequences] + step.number
            has_left[paths] |= rng.random(len(paths)) < leaving(step.types, positions)
        return cls(is_active, *map(np.concatenate, zip(*events, strict=True)))

    @property
    def num_samples(self) -> int:
        return self.is_active.shape[1]

    def counts(self, type_number: int | None = None) -> np.ndarray:
        """[sequences, samples] supposing that each sequence is still active."""
        paths = self.paths if type_number is None else self.paths[self.types == type_number]
        return np.bincount(paths, minlength=self.is_active.size).reshape(self.is_active.shape)

    def running_totals(self, waits: np.ndarray) -> np.ndarray:
        """[samples, waits] the events of all sequences together, within each of some sorted waits."""
        totals = np.zeros((self.num_samples, len(waits) + 1), np.int64)
        places = (self.paths % self.num_samples, np.searchsorted(waits, self.waits))
        np.add.at(totals, places, self.is_active.ravel()[self.paths])
        return totals.cumsum(1)[:, :-1]


@dataclass(frozen=True)
class Counts:
    """A distribution of counts for each sequence, as [sequences, outcomes] values and their probabilities."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, futures: Futures, chances: np.ndarray) -> Counts:
        """The exact `chances` say whether anything happens, and the samples only how much.

        That keeps a quiet id's answer steady with few samples. Two outcomes follow the samples: no event, and one
        event, which stands in where no sample had any.
        """
        totals = futures.counts()
        active = (totals > 0).sum(1)
        weights = np.c_[(totals > 0) * (chances / np.maximum(active, 1))[:, None], 1 - chances, chances * (active == 0)]
        return cls(np.c_[totals, np.zeros_like(active), np.ones_like(active)], weights)

    def of_type(self, counts: np.ndarray, next_chances: np.ndarray) -> Counts:
        """One type's share: its `counts` in the same samples, and its chance of being the event that stands in."""
        weights = self.weights.copy()
        weights[:, -2] += weights[:, -1] * (1 - next_chances)
        weights[:, -1] *= next_chances
        return Counts(np.c_[counts, self.values[:, -2:]], weights)

    def mean(self) -> np.ndarray:
        return (self.values * self.weights).sum(1)

    def cdf(self, counts: np.ndarray) -> np.ndarray:
        return ((self.values <= counts[:, None]) * self.weights).sum(1)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """[sequences, levels]"""
        order = self.values.argsort(1)
        totals = np.take_along_axis(self.weights, order, 1).cumsum(1)
        places = np.stack([(totals < level * (1 - ROUNDING)).sum(1) for level in levels], axis=1)
        return np.take_along_axis(self.values, np.take_along_axis(order, places, 1), 1)
