"""Between Unix seconds and a zone's wall clock."""

from __future__ import annotations

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import TimeAxis
from surf_hf.reading.times.zones import to_local as to_local

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
WEEK = 7 * DAY


def from_local(times: Any, timezone: str | None) -> np.ndarray:
    """Returns Unix seconds. A date with no zone is in `timezone`; if the clocks skipped it, it is when they landed."""
    index = pd.DatetimeIndex(times)
    if index.tz is None and timezone is not None:
        zone = TimeAxis(True, timezone).to_instants([0]).tz
        index = index.tz_localize(zone, ambiguous=np.ones(len(index), bool), nonexistent="shift_forward")
    return index.as_unit("us").asi8 / 1e6


def listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return [items] if isinstance(items, str) or not np.iterable(items) else list(items)


def as_date_time(value: Any, name: str) -> pd.Timestamp:
    """Reads one date of the option `name`. Text must start with the year, since 03/04 could be either of two days."""
    is_clear = isinstance(value, date | np.datetime64) or (isinstance(value, str) and re.match(r"\s*\d{4}-\d", value))
    time = pd.to_datetime(value, errors="coerce") if is_clear else pd.NaT
    if pd.isna(time):
        raise InputError(f"`{name}` has {value!r}, which is not a date. Write it like '2024-12-25'.")
    return time


def weekdays(days: np.ndarray) -> np.ndarray:
    """Monday is 0. `days` count from 1970."""
    return (days + 3) % 7


def tick_of(local: np.ndarray) -> float:
    """A day, an hour or a minute if all these wall-clock times are whole ones, and otherwise 0."""
    whole = local.astype(np.int64)
    if not len(local) or (whole[:100] % 60).any() or (whole != local).any():
        return 0.0
    return next((tick for tick in (DAY, HOUR, MINUTE) if not (whole % int(tick)).any()), 0.0)
