"""What a log's numbers mean, and the way between them and the user's dates and durations."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, cell_text
from surf_hf.reading.times.dates import mostly_compact_dates
from surf_hf.reading.times.periods import to_pandas_periods, write_labels
from surf_hf.reading.times.stamps import parse_stamps, seconds_of
from surf_hf.reading.times.zones import INSTANTS, duration_seconds, localize, zone_named

_DURATIONS = (-9e12, 9e12)  # within int64 microseconds


@dataclass(frozen=True)
class TimeAxis:
    """`is_datetime`: the numbers are Unix seconds, shown in `timezone` (None if the log's dates had no zone).

    `unit` is "s" when the numbers are known to be seconds, and None when their unit is unknown.

    Where the source labelled its rows by spans of time, the numbers are the spans' starts and `period` is their pandas
    frequency, such as "MS". `label` is how they were written: "end" for the last day, "period" for pandas periods,
    or a pattern such as "%Y-%m".
    """

    is_datetime: bool = False
    timezone: str | None = None
    unit: str | None = None
    period: str | None = None
    label: str | None = None

    def to_instants(self, seconds: ArrayLike) -> Any:
        """Returns a DatetimeIndex in the user's zone (NaT for NaN), or float64 for a log without dates."""
        if not self.is_datetime:
            return np.asarray(seconds, np.float64)
        instants = pd.DatetimeIndex(_microseconds(seconds, INSTANTS).view("datetime64[us]"))
        return instants.tz_localize("UTC").tz_convert(zone_named(self.timezone)) if self.timezone else instants

    def to_labels(self, starts: ArrayLike, ends: ArrayLike) -> Any:
        """Returns an index that names these periods as the source names its own, so that an answer joins to it."""
        if self.label is None:
            return self.to_instants(starts)
        if self.label == "end":
            is_within_a_day = (self.period or "").endswith("s")
            return self.to_instants(ends if is_within_a_day else self._last_days(ends))
        wall = self.to_instants(starts).tz_localize(None)
        return to_pandas_periods(wall, self.period or "D") if self.label == "period" else write_labels(wall, self.label)

    def _last_days(self, ends: ArrayLike) -> np.ndarray:
        wall = seconds_of(self.to_instants(np.asarray(ends) - 1).tz_localize(None).normalize().to_numpy())
        return wall if self.timezone is None else localize(wall, self.timezone)[0]

    def to_durations(self, seconds: ArrayLike) -> Any:
        """Returns a TimedeltaIndex (NaT for NaN or out of range), or float64 for a log without dates."""
        if not self.is_datetime:
            return np.asarray(seconds, np.float64)
        return pd.TimedeltaIndex(_microseconds(seconds, _DURATIONS).view("timedelta64[us]"))

    def parse_instant(self, value: Any) -> float:
        """Returns a date (in the log's zone unless it has its own), or a number, as a float on the axis."""
        if isinstance(value, timedelta | np.timedelta64) and not self.is_datetime:
            return self.parse_duration(value)
        number = _as_number(value)
        if number is None or (self.is_datetime and mostly_compact_dates([cell_text(value)])):
            return self._date_seconds(value)
        if not np.isfinite(number) or (self.is_datetime and not INSTANTS[0] < number < INSTANTS[1]):
            raise InputError(f"{value!r} is not a time in this log{', which counts seconds' if self.unit else ''}.")
        return number

    def parse_duration(self, value: Any) -> float:
        """Returns a length such as "7d", a Timedelta or a number as a float in the axis's own unit."""
        if (length := _as_number(value)) is None:
            is_delta = isinstance(value, timedelta | np.timedelta64)
            length = pd.Timedelta(value).total_seconds() if is_delta else duration_seconds(str(value))
            if self.unit is None:
                raise InputError(
                    f"{str(value)!r} has a unit, but the log's times are plain numbers. Give a number in the log's "
                    "own unit, or say what that is with time_unit, such as time_unit='s'."
                )
        if not 0 <= length < np.inf:
            raise InputError(f"A duration must be finite and not negative, but got {value!r}.")
        return length

    def _date_seconds(self, value: Any) -> float:
        unclear = InputError(f"{str(value)!r} is not a clear date. Write it like '2024-03-31' or '2024-03-31 14:30'.")
        try:
            stamps = parse_stamps(Column("", pd.Series([cell_text(value)], dtype="str")), None, self.timezone)
        except InputError:
            raise unclear from None
        if self.unit and not self.is_datetime and not stamps.has_dates and np.isfinite(stamps.wall[0]):
            return float(stamps.wall[0])
        if not self.is_datetime:
            raise InputError(
                f"The log's times are plain numbers, so give a number, not {str(value)!r}. "
                "If they are Unix times, pass time_unit and timezone."
            )
        if not stamps.has_dates or np.isnan(stamps.wall[0]):
            raise unclear
        if np.isfinite(stamps.offsets[0]) or self.timezone is None:
            return float(stamps.wall[0] - np.nan_to_num(stamps.offsets[0]))
        seconds, ambiguous = localize(stamps.wall, self.timezone)
        if np.isnan(seconds[0]) or ambiguous[0]:
            raise InputError(
                f"The clocks in {self.timezone} skipped or repeated {str(value)!r}. Add its offset, like '+01:00'."
            )
        return float(seconds[0])


def _as_number(value: Any) -> float | None:
    if isinstance(value, bool | np.datetime64 | np.timedelta64):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _microseconds(seconds: ArrayLike, bounds: tuple[float, float]) -> np.ndarray:
    values = np.atleast_1d(np.asarray(seconds, np.float64))
    inside = (values > bounds[0]) & (values < bounds[1])
    fraction, whole = np.modf(np.where(inside, values, 0))
    ticks = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return np.where(inside, ticks, np.iinfo(np.int64).min)  # which is NaT
