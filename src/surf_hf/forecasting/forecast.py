"""Sampled futures of one history."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surf_hf.forecasting.sampling.rollouts import Rollout


@dataclass(frozen=True)
class Forecast:
    """
    Args:
        times: [num_samples, events] absolute float64 times, padded with NaN under a horizon.
        marks: [num_samples, events] labels, padded with None.
        now: The time from which the paths start.
        capped: [num_samples] whether a path reached the cap on events before its horizon.
    """

    times: np.ndarray
    marks: np.ndarray
    now: float
    capped: np.ndarray

    @classmethod
    def collect(cls, rollout: Rollout, now: float) -> Forecast:
        steps = list(rollout)
        shape = (rollout.num_samples, max((step.number + 1 for step in steps), default=0))
        times, marks = np.full(shape, np.nan), np.full(shape, None, object)
        labels = np.array(rollout.prepared.labels, object)
        for step in steps:
            times[step.samples, step.number] = now + step.waits
            marks[step.samples, step.number] = labels[step.types]
        return cls(times, marks, now, rollout.capped[0])

    def counts(self, waits: ArrayLike = np.inf, mark: str | None = None) -> np.ndarray:
        """[num_samples, *waits' shape] how many events, or how many of one type, come within each wait of `now`."""
        times = self.times if mark is None else np.where(self.marks == mark, self.times, np.nan)
        ends = self.now + np.asarray(waits, np.float64)
        return np.array([np.searchsorted(path[~np.isnan(path)], ends, side="right") for path in times])
