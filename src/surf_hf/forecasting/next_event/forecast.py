"""Sampled futures of one history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.reading import TimeAxis
from surf_hf.sequences.dates import PLAIN_NUMBERS, as_waits


@dataclass(frozen=True)
class Forecast:
    """
    Args:
        times: [num_samples, events] absolute float64 times, in Unix seconds for dates, padded with NaN under a horizon.
        marks: [num_samples, events] labels, padded with None.
        now: The time from which the paths start.
        capped: [num_samples] whether a path reached the cap on events before its horizon.
        values: [num_samples, events] padded with NaN, if the history has values.
    """

    times: np.ndarray
    marks: np.ndarray
    now: float
    capped: np.ndarray
    values: np.ndarray | None = None
    axis: TimeAxis = PLAIN_NUMBERS

    @classmethod
    def collect(cls, rollout: Rollout, now: float) -> Forecast:
        steps = list(rollout.steps())
        shape = (rollout.num_samples, max((step.number + 1 for step in steps), default=0))
        times, marks = np.full(shape, np.nan), np.full(shape, None, object)
        labels = np.array(rollout.prepared.labels, object)
        values = np.full(shape, np.nan) if rollout.prepared.has_values else None
        for step in steps:
            if values is not None:
                values[step.samples, step.number] = step.values
            times[step.samples, step.number] = now + step.waits
            marks[step.samples, step.number] = labels[step.types]
        return cls(times, marks, now, rollout.capped[0], values, rollout.prepared.sequences.axis)

    @classmethod
    def chosen_from(cls, forecasts: Sequence[Forecast], rows: np.ndarray) -> Forecast:
        """These rows of all their paths together."""
        width = int(np.concatenate([forecast.counts() for forecast in forecasts])[rows].max())

        def joined(name: str, padding: float | None) -> np.ndarray:
            parts = [getattr(forecast, name)[:, :width] for forecast in forecasts]
            blanks = [np.full((len(part), width - part.shape[1]), padding) for part in parts]
            return np.vstack([np.hstack(pair) for pair in zip(parts, blanks, strict=True)])[rows]

        return replace(
            forecasts[0],
            times=joined("times", np.nan),
            marks=joined("marks", None),
            capped=np.concatenate([forecast.capped for forecast in forecasts])[rows],
            values=None if forecasts[0].values is None else joined("values", np.nan),
        )

    @property
    def dates(self) -> np.ndarray:
        """`times` as datetime64 on the wall clock of the history's zone, padded with NaT."""
        if not self.axis.is_datetime:
            raise InputError("The history's times are plain numbers, so its futures have no dates.")
        return self.axis.to_instants(self.times.ravel()).tz_localize(None).to_numpy().reshape(self.times.shape)

    def counts(self, waits: ArrayLike = np.inf, mark: str | None = None) -> np.ndarray:
        """[num_samples, *waits' shape] how many events, or how many of one type, come within each wait of `now`."""
        times = self.times if mark is None else np.where(self.marks == mark, self.times, np.nan)
        ends = self.now + as_waits(waits, self.axis)
        return np.array([np.searchsorted(path[~np.isnan(path)], ends, side="right") for path in times])
