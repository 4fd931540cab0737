"""From `freq` and `horizon` to the edges of the periods."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK, from_local, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.reading import TimeAxis

MAX_PERIODS = 10_000
MONTH = 30.436875 * DAY
MONTH_WORDS = {"M|MS|ME|mo|months?|monthly": 1, "Q|QS|QE|quarters?|quarterly": 3, "Y|YS|YE|A|y|years?|yearly": 12}
OTHER_WORDS = {"W": WEEK, "H": HOUR, "hour|hourly": HOUR, "day|daily": DAY, "week|weekly": WEEK}
DEFAULT_PERIODS = {HOUR: 24, DAY: 14, WEEK: 8, MONTH: 6}
FIRST_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Period:
    length: float  # on the log's axis, and on average if it varies
    months: int = 0
    offset: pd.DateOffset | None = None  # any other pandas frequency, such as business days

    @classmethod
    def parse(cls, value: Any, axis: TimeAxis, name: str) -> Period:
        text = value.freqstr if isinstance(value, pd.offsets.BaseOffset) else value
        if isinstance(value, pd.DateOffset) and set(value.kwds) <= {"months", "years"} and value.kwds:
            text = f"{value.n * (value.kwds.get('months', 0) + 12 * value.kwds.get('years', 0))}M"
        if axis.is_datetime and isinstance(text, str):
            for words, size in (MONTH_WORDS | OTHER_WORDS).items():
                if (found := re.fullmatch(rf"\s*(\d*)\s*(?:{words})\s*", text)) and (count := int(found[1] or 1)):
                    return cls(count * size * MONTH, int(count * size)) if words in MONTH_WORDS else cls(count * size)
        try:
            length = axis.parse_duration(f"1{text}" if isinstance(text, str) and text[:1].isalpha() else text)
        except (InputError, ValueError) as error:
            if axis.is_datetime and isinstance(text, str) and (period := cls._of_offset(text)):
                return period
            raise InputError(f"`{name}` is {value!r}. {error} Examples: '1h', '1d', 'W', 'MS'.") from None
        if not length > 0:
            raise InputError(f"`{name}` must be longer than zero, not {value!r}.")
        return cls(length)

    @classmethod
    def _of_offset(cls, text: str) -> Period | None:
        try:
            offset = to_offset(text)
            starts = pd.date_range("2001-01-01", periods=21, freq=offset)
        except ValueError:
            return None
        length = (starts[-1] - starts[0]).total_seconds() / 20
        return cls(length, offset=offset) if length > 0 else None

    @classmethod
    def suiting(cls, span: float, events: int, tick: float, axis: TimeAxis) -> Period:
        """Days if the log has two weeks of them and they are not mostly empty."""
        if not axis.is_datetime:
            length = round_duration(max(span / 50, span / events), in_seconds=axis.unit == "s", at_most=span / 2)
            return cls(max(length, tick))
        choices = [cls(length) for length in (1e-3, 1, MINUTE, HOUR, DAY, WEEK)] + [cls(MONTH, 1), cls(12 * MONTH, 12)]
        choices = [period for period in choices if period.length >= tick]
        fitting = [period for period in choices if 14 * period.length <= span] or choices[:1]
        busy = (period for period in fitting if period.length >= DAY and events * period.length >= 0.5 * span)
        return next(busy, fitting[-1])

    def number_within(self, horizon: Any, span: float, axis: TimeAxis) -> int:
        if horizon is None or (isinstance(horizon, str) and horizon == "auto"):
            return int(np.clip(span / 2 / self.length, 1, DEFAULT_PERIODS.get(self.length, 12)))
        is_whole = isinstance(horizon, numbers.Integral) or (isinstance(horizon, str) and horizon.isdecimal())
        if axis.is_datetime and is_whole and 0 < int(horizon) < self.length:
            number = int(horizon)  # as seconds it would be less than one period
        else:
            ratio = Period.parse(horizon, axis, "horizon").length / self.length
            number = max(round(ratio) if self.months or self.offset else int(np.ceil(ratio - 1e-9)), 1)
        if number > MAX_PERIODS:
            raise InputError(
                f"`horizon` holds {number:,} periods, above the limit of {MAX_PERIODS:,}. "
                "Shorten it, or lengthen `freq`."
            )
        return number

    def first_edge(self, earliest: float, axis: TimeAxis) -> float:
        """The first whole hour, day, week or month, or the like, from this moment on."""
        local = float(to_local(np.array([earliest]), axis.timezone)[0])
        if self.months or self.offset:
            day = pd.Timestamp(np.ceil(local / DAY) * DAY, unit="s")
            start = (self.offset or pd.offsets.MonthBegin()).rollforward(day)
            start += pd.DateOffset(months=-(start.month - 1) % self.months if self.months in (3, 6, 12) else 0)
            return float(from_local([start], axis.timezone)[0])
        if not axis.is_datetime or self.length < DAY:
            return earliest + (np.ceil(local / self.length) * self.length - local)
        step, origin = (WEEK, FIRST_MONDAY) if self.length % WEEK == 0 else (DAY, 0.0)
        start = pd.Timestamp(np.ceil((local - origin) / step) * step + origin, unit="s")
        return float(from_local([start], axis.timezone)[0])

    def edges(self, first: float, places: np.ndarray, axis: TimeAxis) -> np.ndarray:
        """The starts of the periods at these places from the one that starts at `first`. Days follow the wall clock."""
        if not axis.is_datetime or not (self.months or self.offset or self.length % DAY == 0):
            return first + self.length * places
        start = axis.to_instants([first]).tz_localize(None)[0]
        try:
            if self.months or self.offset:
                steps = (
                    self.offset * n if self.offset else pd.DateOffset(months=self.months * n) for n in places.tolist()
                )
                moments = pd.DatetimeIndex([start + step for step in steps])
            else:
                moments = start + pd.to_timedelta((places * self.length).astype("timedelta64[s]"))
            return np.where(places == 0, first, from_local(moments, axis.timezone))
        except (OverflowError, ValueError):
            raise InputError("`horizon` reaches past the dates that can be shown. Shorten it.") from None
