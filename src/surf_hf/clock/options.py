"""What a user says about the calendar: `calendar`, `holidays`, `closed` and `drivers`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.local_time import DAY, as_date_time, from_local, listed, to_local
from surf_hf.errors import InputError
from surf_hf.reading import EventLog
from surf_hf.reading.drivers import Drivers, read_drivers
from surf_hf.reading.drivers.driver import NO_RANGES, union
from surf_hf.reading.report import warn_user

MIN_UNSEEN_DAYS = 45  # of the year, within a horizon, to be called a season


class UnseenSeasonWarning(UserWarning):
    """The horizon reaches a time of year that the log has not seen."""


@dataclass(frozen=True, eq=False)
class CalendarOptions:
    """The options as the user gave them, or as `read_for` has read them. Public calls hand this down."""

    calendar: bool | None = None
    holidays: Any = None
    closed: Any = None
    drivers: Any = None

    def read_for(self, log: EventLog) -> CalendarOptions:
        """Returns the options read and checked, so that later questions read nothing again."""
        if not log.axis.is_datetime:
            return self
        holidays, closed, drivers = self.holidays, self.closed, self.drivers
        if not isinstance(holidays, Holidays | None):
            holidays = Holidays.parse(holidays)
        if not isinstance(closed, ClosedTimes | None):
            closed = ClosedTimes(_closed_ranges(closed, log.axis.timezone))
        if not isinstance(drivers, Drivers | None):
            drivers = read_drivers(drivers, log)
        return replace(self, holidays=holidays, closed=closed, drivers=drivers)

    def with_coming(self, drivers: Any, log: EventLog, now: float) -> CalendarOptions:
        """Returns these read options with the drivers' rows from `now` on replaced by those of another table."""
        if drivers is None:
            return self
        local = float(to_local(np.array([now]), log.axis.timezone)[0])
        return replace(self, drivers=self._own_drivers.with_coming(self._read_like(drivers, log), local))

    def updated(self, drivers: Any, log: EventLog) -> CalendarOptions:
        """Returns these read options with newer rows of the drivers added."""
        if drivers is None:
            return self
        return replace(self, drivers=self._own_drivers.updated(self._read_like(drivers, log)))

    @property
    def _own_drivers(self) -> Drivers:
        if self.drivers is None:
            raise InputError(
                "The log was prepared without `drivers`, so no effects were learned. Prepare it again with a table of "
                "their past and coming rows."
            )
        return self.drivers

    def _read_like(self, source: Any, log: EventLog) -> Drivers:
        return source if isinstance(source, Drivers) else read_drivers(source, log, like=self.drivers)

    def review_drivers(self, log: EventLog, now: float, end: float) -> None:
        """Refuses drivers that miss the log, and warns of what the calendar cannot say from `now` to `end`."""
        if not log.axis.is_datetime or self.calendar is False:
            return
        start, now, end = to_local(np.array([np.nanmin(log.first_times), now, max(now, end)]), log.axis.timezone)
        if isinstance(self.drivers, Drivers):
            self.drivers.review(start, now, end)
        if isinstance(self.holidays, Holidays):
            self.holidays.review(int(start // DAY), int(end // DAY))
        if (unseen := min(end, start + 365 * DAY)) - now >= MIN_UNSEEN_DAYS * DAY:
            first, last = (pd.Timestamp(time, unit="s").month_name() for time in (now + DAY, unseen - DAY))
            warn_user(
                f"The log covers less than a year, and has never seen the season from {first} to {last}, which the "
                "`horizon` reaches. If that time of year is busier or quieter, the forecast cannot know it.",
                UnseenSeasonWarning,
            )

    def parse(self, log: EventLog, checkpoint: Format) -> Calendar | None:
        """Returns None where no calendar is to be used."""
        if self.calendar not in (None, True, False):
            raise InputError(f"`calendar` must be True, False or None, not {self.calendar!r}.")
        given = [name for name in ("holidays", "closed", "drivers") if getattr(self, name) is not None]
        if self.calendar is not None and not self.calendar:
            if given:
                raise InputError(f"`{given[0]}` is part of the calendar, which calendar=False turns off.")
            return None
        is_asked, timezone = bool(given or self.calendar), log.axis.timezone
        if is_asked and not log.axis.is_datetime:
            raise InputError(
                f"`{[*given, 'calendar'][0]}` needs dates, but the times are plain numbers. If they are Unix times, "
                "read them with load_events, time_unit and timezone."
            )
        if not log.axis.is_datetime or not (is_asked or checkpoint.uses_calendar_unasked):
            return None
        if self.drivers is not None:
            checkpoint.require("drivers")
        read = self.read_for(log)
        closed, drivers = NO_RANGES if read.closed is None else read.closed.ranges, read.drivers or Drivers(())
        return Calendar(timezone, read.holidays or Holidays(), closed, drivers.columns, checkpoint, drivers.keyed)


@dataclass(frozen=True, eq=False)
class ClosedTimes:
    ranges: np.ndarray  # sorted, apart: [start, end) in Unix seconds


DEFAULT_CALENDAR = CalendarOptions()


def _closed_ranges(closed: Any, timezone: str | None) -> np.ndarray:
    """Each item is a day, or a (first, last) pair. A last day with no time of day is included whole."""
    spans = []
    for item in listed(closed):
        if isinstance(item, pd.Interval):
            item = (item.left, item.right)
        ends = [as_date_time(end, "closed") for end in (item.split("..") if isinstance(item, str) else listed(item))]
        if len(ends) not in (1, 2):
            raise InputError(f"`closed` has {item!r}, which is neither a date nor a (first, last) pair.")
        first, last = (end.tz_localize(None) for end in (ends[0], ends[-1]))
        if len(ends) == 1:
            first = last = first.normalize()
        last += pd.Timedelta(days=int(last == last.normalize()))
        # A time with a zone of its own is on that zone's clocks.
        start, end = (
            from_local([time.tz_localize(given.tz, True, "shift_forward")], timezone)[0]
            for time, given in ((first, ends[0]), (last, ends[-1]))
        )
        if end <= start:
            raise InputError(f"`closed` has the range {item!r}, which ends before it starts.")
        spans.append([start, end])
    return union(*np.reshape(spans, (-1, 2)).T)
