"""Histories on the horizon network's axes: time in spans from the origin, on the calendar's clock if there is one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.horizon.layout import INSTANT
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import IdIndex


class IdSums(IdIndex):
    """Running sums over each id's events, from which any stretch of any id is summed at once. Every id has an event."""

    @cached_property
    def gaps(self) -> np.ndarray:
        """The gap before each event, and 0 before an id's first."""
        gaps = np.diff(self.log.times, prepend=0.0)
        gaps[self.log.offsets[:-1]] = 0
        return gaps

    @cached_property
    def gap_sums(self) -> np.ndarray:
        """[events + 1, 4] running sums over positive gaps: of 1, the log, its square, and the gap's own square."""
        positive = self.gaps > 0
        logs = np.log(self.gaps + INSTANT) * positive
        return _running(np.stack([positive, logs, logs**2, self.gaps**2], axis=1))

    @cached_property
    def value_sums(self) -> np.ndarray:
        """[events + 1, 4] running sums of the value, its size, its signed logarithm and the square of that."""
        values = np.zeros(len(self.log.times)) if self.log.values is None else self.log.values
        logs = np.arcsinh(10 * values)
        return _running(np.stack([values, np.abs(values), logs, logs**2], axis=1))

    @cached_property
    def largest_values(self) -> np.ndarray:
        """The largest value of the id so far, at each event."""
        if self.log.values is None:
            return np.zeros(len(self.log.times))
        return pd.Series(self.log.values).groupby(self.log.owners, sort=False).cummax().to_numpy()


def _running(terms: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(terms) + 1, terms.shape[1]))
    np.cumsum(terms, axis=0, out=sums[1:])
    return sums


@dataclass(frozen=True)
class Units:
    """What a log's times and values are divided by."""

    span: float  # from its first event to the origin, on the calendar's clock
    value: float  # the mean size of its values
    has_losses: bool
    has_gains: bool

    @classmethod
    def fit(cls, log: EventLog, nows: np.ndarray, clock: CalendarClock | None) -> Units | None:
        """Returns None if no time has passed since any id's first event."""
        if not len(log.times) or not (span := -float(_since(log.first_times, nows, clock).min())) > 0:
            return None
        values = np.zeros(1) if log.values is None else np.nan_to_num(log.values)
        return cls(span, float(np.abs(values).mean()) or 1.0, bool(values.min() < 0), bool(values.max() > 0))

    @property
    def has_values(self) -> bool:
        return self.has_losses or self.has_gains


class ScaledHistories(IdSums):
    """Some ids, each lined up at its own origin in `nows`. `log` has their scaled events, and `wall` the recorded ones.

    `identities` has a number for each id, which an example drawn from the same id shares. It is -1 for a new id.
    """

    def __init__(
        self, wall: EventLog, nows: np.ndarray, clock: CalendarClock | None, units: Units, identities: np.ndarray
    ) -> None:
        self.wall, self.nows, self.clock, self.units, self.identities = wall, nows, clock, units, identities
        self.timer_clock = clock
        values = np.nan_to_num(wall.values) / units.value if units.has_values and wall.values is not None else None
        super().__init__(replace(wall, times=self.to_spans(wall.owners, wall.times), values=values))

    def to_spans(self, ids: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns the spans from each id's origin to its time on the log's axis."""
        return _since(times, self.nows[ids], self.clock) / self.units.span

    def to_waits(self, ids: np.ndarray, spans: np.ndarray, *, for_timers: bool = False) -> np.ndarray:
        """Returns the wall-clock time from the origin to each of `[ids, any]` spans.

        Timers are read as if no driver acted. So the network's inputs are the same for every what-if, and it cannot
        take a coming promotion for segments that are too short to hold an event.
        """
        elapsed, clock = spans * self.units.span, self.timer_clock if for_timers else self.clock
        return elapsed if clock is None else clock.wait_for(self.nows[ids, None], elapsed)


def _since(times: np.ndarray, nows: np.ndarray, clock: CalendarClock | None) -> np.ndarray:
    if clock is None or not len(times):
        return times - nows
    latest = float(nows.max())
    return clock.readings(times, latest) - (clock.readings(nows, latest) if nows.min() < latest else 0)
