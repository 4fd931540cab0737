"""What a user says about the calendar: `calendar`, `holidays` and `closed`."""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.local_time import from_local
from surf_hf.errors import InputError
from surf_hf.reading import TimeAxis

NO_HOLIDAY = -1


@dataclass(frozen=True, eq=False)
class CalendarOptions:
    """As the user gave them. Every public call hands this down in place of its keywords."""

    calendar: bool | None = None
    holidays: Any = None
    closed: Any = None

    def parse(self, axis: TimeAxis, checkpoint: Format) -> Calendar | None:
        """None where no calendar is to be used."""
        calendar, holidays, closed = self.calendar, self.holidays, self.closed
        is_dated, timezone = axis.is_datetime, axis.timezone
        if calendar not in (None, True, False):
            raise InputError(f"`calendar` must be True, False or None, not {calendar!r}.")
        given = [name for name, value in (("holidays", holidays), ("closed", closed)) if value is not None]
        if calendar is not None and not calendar:
            if given:
                raise InputError(f"`{given[0]}` is part of the calendar, which calendar=False turns off.")
            return None
        if not is_dated and (given or calendar):
            raise InputError(
                f"`{[*given, 'calendar'][0]}` needs dates, but the times are plain numbers. If they are Unix times, "
                "read them with load_events, time_unit and timezone."
            )
        if not is_dated or not (checkpoint.uses_calendar_unasked or calendar or given):
            return None
        if isinstance(holidays, str) and not holidays[:1].isdigit():
            _holidays_in(holidays, 2000)
            return Calendar(timezone, holidays, closed=_closed_ranges(closed, timezone))
        days = [np.datetime64(_moment(day, "holidays").date(), "D") for day in _listed(holidays)]
        return Calendar(
            timezone, None, np.array(days, "datetime64[D]").astype(np.int64), _closed_ranges(closed, timezone)
        )


DEFAULT_CALENDAR = CalendarOptions()


@dataclass(frozen=True, eq=False)
class Calendar:
    """What is known of a log's days."""

    timezone: str | None = None
    country: str | None = None
    holiday_days: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # counted from 1970
    closed: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # sorted, apart: [start, end) in Unix seconds

    def holiday_keys(self, days: np.ndarray) -> np.ndarray:
        """For each of some consecutive days, a number that is the same for a holiday each year, or `NO_HOLIDAY`."""
        keys = np.full(len(days), NO_HOLIDAY)
        if self.country is None and not len(self.holiday_days):
            return keys
        if self.country is None:
            listed = np.isin(days, self.holiday_days)
            dates = pd.DatetimeIndex(days[listed].astype("datetime64[D]"))
            keys[listed] = 32 * dates.month + dates.day
            return keys
        first, last = days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
        for year in range(max(first, 1), min(last, 9998) + 1):
            for day, key in _holidays_in(self.country, year).items():
                if days[0] <= day <= days[-1]:
                    keys[day - days[0]] = key
        return keys

    def closed_seconds(self, moments: np.ndarray) -> np.ndarray:
        """How much closed time lies before each moment."""
        if not len(self.closed):
            return np.zeros(np.shape(moments))
        totals = np.cumsum(np.diff(self.closed)[:, 0])
        return np.interp(moments, self.closed.ravel(), np.c_[np.r_[0, totals[:-1]], totals].ravel())


@cache
def _holidays_in(code: str, year: int) -> dict[int, int]:
    import holidays

    country, _, region = code.upper().replace("_", "-").partition("-")
    try:
        found = holidays.country_holidays(country, subdiv=region or None, years=year, language="en_US")
    except (NotImplementedError, TypeError):
        raise InputError(
            f"`holidays` is {code!r}, which is no country code that the holidays package knows. Give one like 'US', "
            "'DE' or 'GB-SCT', or a list of dates."
        ) from None
    return {(day - date(1970, 1, 1)).days: zlib.crc32(name.encode()) for day, name in found.items()}


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return [items] if isinstance(items, str) or not np.iterable(items) else list(items)


def _moment(value: Any, name: str) -> pd.Timestamp:
    """Text must start with the year, since 03/04 could be either of two days."""
    is_clear = isinstance(value, date | np.datetime64) or (isinstance(value, str) and re.match(r"\s*\d{4}-\d", value))
    moment = pd.to_datetime(value, errors="coerce") if is_clear else pd.NaT
    if pd.isna(moment):
        raise InputError(f"`{name}` has {value!r}, which is not a date. Write it like '2024-12-25'.")
    return moment


def _closed_ranges(closed: Any, timezone: str | None) -> np.ndarray:
    """Each item is a day, or a (first, last) pair. A last day with no time of day is included whole."""
    spans = []
    for item in _listed(closed):
        if isinstance(item, pd.Interval):
            item = (item.left, item.right)
        ends = [_moment(end, "closed") for end in (item.split("..") if isinstance(item, str) else _listed(item))]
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
