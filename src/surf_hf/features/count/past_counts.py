"""Counts and exposures in any stretch of a log's past. A look-up's cost does not depend on the number of events."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.reading import Events


def exposure(clock: CalendarClock | None, begins: np.ndarray, ends: np.ndarray, now: float) -> np.ndarray:
    return ends - begins if clock is None else clock.between(begins, ends, now)


class PastCounts:
    """Of a log that was watched from `start` to `now`. Dates are on the wall clock, with no zone.

    Args:
        events: Those before `now`, in order, each in the middle of its tick. Their `codes` number their groups.
    """

    def __init__(
        self, events: Events, start: float, now: float, clock: CalendarClock | None, *, has_calendar: bool
    ) -> None:
        if events.counts is not None:
            events = Events(**events.columns_at(events.counts > 0))
        self.events, self.start, self.now, self.clock, self.has_calendar = events, start, now, clock, has_calendar
        keys = 2.0 * events.codes + (events.times - start) / (now - start)
        order = np.argsort(keys, kind="stable") if (keys[1:] < keys[:-1]).any() else slice(None)
        self._keys = keys[order]
        self._totals = None if events.counts is None else np.r_[0, events.counts[order].cumsum()]

    @cached_property
    def special_days(self) -> CalendarClock | None:
        """Comparing a period with the same one of other weeks needs no weekly rhythm, but all the rest."""
        return self.clock and self.clock.without("weekday", "hour")

    @cached_property
    def seasonless(self) -> CalendarClock | None:
        """A season learned from little more than a year may be no season."""
        return self.clock.without("season") if self.clock and self.clock.model.has("season") else self.clock

    def _places(self, groups: np.ndarray, moments: np.ndarray) -> np.ndarray:
        # Moments sit a little early, so that rounding never moves an event of a regular log across one.
        shares = np.clip((moments - self.start) / (self.now - self.start), 0, 1) - 1e-11
        return np.searchsorted(self._keys, 2 * groups + np.where(moments >= self.now, 1.5, shares))

    def before(self, groups: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Running counts, of which only differences within a group mean anything."""
        places = self._places(groups, moments)
        return places if self._totals is None else self._totals[places]

    def readings(self, clock: CalendarClock | None, moments: np.ndarray) -> np.ndarray:
        """Running exposures, which stand still outside the time that was watched."""
        moments = np.clip(moments, self.start, self.now)
        return moments - self.now if clock is None else clock.readings(moments - clock.model.tick / 2, self.now)

    def stretches(self, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """[3, periods, stretches] counts, and exposures in periods: on the calendar, and without its weekly part."""
        begins, ends = np.broadcast_arrays(np.clip(begins, self.start, self.now), np.clip(ends, self.start, self.now))
        exposures = [exposure(clock, begins, ends, self.now) / lengths for clock in (self.clock, self.special_days)]
        return np.stack(np.broadcast_arrays(self.before(groups, ends) - self.before(groups, begins), *exposures))

    def silences(self, groups: np.ndarray) -> np.ndarray:
        """The clock's time since each group's last event."""
        now = np.array(self.now)
        latest = np.r_[self._keys[:1], self._keys, 0][self._places(groups, now)] - 2 * groups
        return exposure(self.clock, self.start + latest.clip(0, 1) * (self.now - self.start), now, self.now)
