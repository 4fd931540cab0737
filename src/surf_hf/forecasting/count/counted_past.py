"""A log up to a moment, in the order of time and on the wall clock: what every forecast of counts starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.days import SLOTS
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.local_time import DAY, from_local, to_local
from surf_hf.errors import InputError
from surf_hf.features.count.past_counts import PastCounts
from surf_hf.forecasting.count.long_rows import shared_out
from surf_hf.forecasting.count.observed import clock_tick
from surf_hf.reading import EventLog, Events
from surf_hf.sequences.timeline import Timeline

RUSH = 50.0  # times the usual rate


@dataclass(frozen=True, eq=False)
class CountedPast:
    """Periods are compared with earlier ones as the zone's clocks showed them. Only `until` is on the log's axis."""

    log: EventLog
    events: Timeline
    tick: float
    start: float
    known: float  # all before this has been seen
    until: float
    calendar: Calendar | None
    rates: LogRates

    @classmethod
    def of(
        cls,
        log: EventLog,
        calendar: Calendar | None,
        now: float | None,
        *,
        times_alone: bool = False,
        inclusive: bool = False,
    ) -> CountedPast:
        """Of the events before `now`, or `inclusive` of it, or of all. `times_alone` sort many times faster."""
        axis = log.axis
        if times_alone and log.values is None and log.counts is None and log.guests is None:
            zeros = np.zeros(len(log.times), np.int8)
            events = Timeline(times=np.sort(log.times), codes=zeros, owners=zeros)
        else:
            events = shared_out(Timeline.of(replace(log, attributes={})), axis, has_calendar=calendar is not None)
        events = (
            events
            if now is None
            else events.take(slice(int(np.searchsorted(events.times, now, "right" if inclusive else "left"))))
        )
        if not len(events):
            shown = axis.to_instants(np.array([now]))[0]
            raise InputError(f"`now` ({shown}) is not after the log's first event, so there is nothing to go on.")
        tick, last = clock_tick(events.times, axis), events.times[-1]
        if inclusive and now is not None:
            now = _after(now, tick, axis.timezone)
        until = now if now is not None else float(np.fmax.reduce(np.r_[last + tick, log.watched_until]))
        start, known = to_local(
            np.array([np.fmin.reduce(np.r_[log.first_times, events.times[0]]), until]), axis.timezone
        )
        events = replace(events, times=to_local(events.times, axis.timezone))
        known = max(next_tick(known, tick), events.times.max())
        if not known > start:
            raise InputError("There is no time scale to forecast on: the log has no two events at different times.")
        rates = LogRates(events, {"type": log.labels, "id": log.names}, calendar and calendar.on_wall_clock(), known)
        return cls(log, events, tick, start, known, until, calendar, rates)

    def counts(self, clock: CalendarClock | None, groups: np.ndarray | None = None) -> PastCounts:
        """Of all the events together, or by their `groups`. Those of a negative group are left out."""
        codes = np.zeros(len(self.events), np.int8) if groups is None else groups
        events = Events(**self.events.columns() | {"times": self.events.times + self.tick / 2, "codes": codes})
        events = events if groups is None else Events(**events.columns_at(groups >= 0))
        now, step = self.known, DAY / SLOTS
        # The clock cannot say how much of a rush, such as a billing run, was due by a moment in the midst of it.
        if clock is not None and now % step and now - step > self.start and clock.rate(np.array(now)) > RUSH:
            now -= now % step
            events = Events(**events.columns_at(events.times < now))
        return PastCounts(events, self.start, now, clock, has_calendar=self.calendar is not None)

    def on_wall_clock(self, moments: np.ndarray) -> np.ndarray:
        return next_tick(to_local(moments, self.log.axis.timezone), self.tick)

    def on_ticks(self, moments: np.ndarray) -> np.ndarray:
        """On the log's axis, each moved on to the start of a tick."""
        return moments + (self.on_wall_clock(moments) - to_local(moments, self.log.axis.timezone))

    def after(self, moment: float) -> float:
        """The end of a stretch that takes in this moment, on the log's axis."""
        return _after(moment, self.tick, self.log.axis.timezone)

    def on_axis(self, local: np.ndarray) -> np.ndarray:
        if (timezone := self.log.axis.timezone) is None:
            return local
        return np.maximum.accumulate(from_local((local * 1e6).astype("datetime64[us]"), timezone))

    def in_zone(self, clock: CalendarClock | None) -> CalendarClock | None:
        """One of its clocks, for times on the log's axis."""
        if clock is None or self.calendar is None or self.calendar.timezone is None:
            return clock
        return CalendarClock(clock.model, self.calendar)

    def exposures(self, clock: CalendarClock | None, edges: np.ndarray) -> np.ndarray:
        """Between edges on the log's axis, so that a day on which the clocks change has its true length."""
        if (clock := self.in_zone(clock)) is None or self.calendar is None:
            return np.diff(edges)
        is_open = np.diff(self.calendar.closed_seconds(edges)) < np.diff(edges) * (1 - 1e-9)
        return clock.between(edges[:-1], edges[1:], edges[0]) * is_open


def _after(moment: float, tick: float, timezone: str | None) -> float:
    if not tick:
        return float(np.nextafter(moment, np.inf))
    local = to_local(np.array([moment]), timezone)[0]
    return float(moment + ((np.floor(local / tick + 1e-9) + 1) * tick - local))


def next_tick(moments: Any, tick: float) -> Any:
    """A rounded time stands for its whole tick, so a period holds the ticks that start within it."""
    return np.ceil(moments / tick - 1e-9) * tick if tick else moments
