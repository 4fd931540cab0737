"""What a user says about the calendar: `calendar`, `holidays`, `closed` and `drivers`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.local_time import as_date_time, from_local, listed, to_local
from surf_hf.errors import InputError
from surf_hf.reading import EventLog
from surf_hf.reading.drivers import Drivers, read_drivers


@dataclass(frozen=True, eq=False)
class CalendarOptions:
    """As the user gave them. Every public call hands this down in place of its keywords."""

    calendar: bool | None = None
    holidays: Any = None
    closed: Any = None
    drivers: Any = None

    def read_for(self, log: EventLog, **hints: Any) -> CalendarOptions:
        """With the table of drivers read, so that many questions about one log read it once."""
        if self.drivers is None or isinstance(self.drivers, Drivers) or not log.axis.is_datetime:
            return self
        return replace(self, drivers=read_drivers(self.drivers, log, **hints))

    def review_drivers(self, log: EventLog, now: float, end: float) -> None:
        """Refuses a table that misses the log, and warns of what it cannot say of the time from `now` to `end`."""
        if isinstance(self.drivers, Drivers):
            self.drivers.review(*to_local(np.array([np.nanmin(log.first_times), now, end]), log.axis.timezone))

    def parse(self, log: EventLog, checkpoint: Format) -> Calendar | None:
        """None where no calendar is to be used."""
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
        drivers = () if self.drivers is None else self.read_for(log).drivers.columns
        return Calendar(
            timezone, Holidays.parse(self.holidays), _closed_ranges(self.closed, timezone), drivers, checkpoint
        )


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
        first, last = ends if len(ends) == 2 else [ends[0].normalize()] * 2
        last += pd.DateOffset(days=int(last == last.normalize()))
        start, end = (float(from_local([moment], timezone)[0]) for moment in (first, last))
        if end <= start:
            raise InputError(f"`closed` has the range {item!r}, which ends before it starts.")
        spans.append([start, end])
    merged: list[list[float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.array(merged).reshape(-1, 2)
