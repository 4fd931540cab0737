"""Consecutive days, with the places in the week, month and year by which a rate may vary."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.holidays import NO_HOLIDAY
from surf_hf.clock.local_time import weekdays

SLOTS = 48  # of a day
YEAR_DAYS = 365.2425
MONTH_EDGES = ("last day of the month", "last working day", "first working day", "last Friday")


@dataclass(frozen=True, eq=False)
class Days:
    numbers: np.ndarray  # from 1970, on the zone's wall clock
    calendar: Calendar = field(default_factory=Calendar)
    last_seen: int = 0  # the last day that the model was fitted to
    slots: np.ndarray = field(default_factory=lambda: np.ones((7, SLOTS)))  # each weekday's usual shape
    has_hours: bool = False
    cache: dict[object, Any] = field(default_factory=dict, init=False)  # for columns that several terms share

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def weekday(self) -> np.ndarray:
        return weekdays(self.numbers)

    @cached_property
    def months(self) -> np.ndarray:
        """From January 1970."""
        return self.numbers.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)

    @cached_property
    def month_day(self) -> np.ndarray:
        """From 0."""
        return self.numbers - _first_days(self.months)

    @cached_property
    def days_left(self) -> np.ndarray:
        """In the month, after this one."""
        return _first_days(self.months + 1) - self.numbers - 1

    @cached_property
    def month_edges(self) -> np.ndarray:
        """[days, MONTH_EDGES]"""
        weekday, left, is_working = self.weekday, self.days_left, self.weekday < 5
        last_working, first_working = left <= 2 * (weekday == 4), self.month_day <= 2 * (weekday == 0)
        return np.c_[left == 0, is_working & last_working, is_working & first_working, (weekday == 4) & (left < 7)]

    @cached_property
    def holiday_keys(self) -> np.ndarray:
        """[days, any] the keys of each day's holidays, filled up with `NO_HOLIDAY`."""
        return self.calendar.holidays.all_keys(self.numbers)

    @property
    def is_holiday(self) -> np.ndarray:
        return self.holiday_keys[:, 0] != NO_HOLIDAY

    @cached_property
    def hourly_shares(self) -> np.ndarray:
        """[days, 24] of each day's events."""
        return (self.slots.reshape(7, 24, -1).sum(2) / SLOTS)[self.weekday]

    @cached_property
    def likeness_to_sunday(self) -> np.ndarray:
        """[days, 24] the change to each hour's log rate that would give its day a Sunday's shape."""
        logs = np.log(self.slots.reshape(7, 24, -1).mean(2) + 0.02)
        return (logs[6] - logs)[self.weekday]


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
