"""From `freq` and `horizon` to the edges of the coming periods, and the periods that a log was recorded in."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK, from_local, tick_of, to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.formatting import counted, duration_text
from surf_hf.reading import EventLog, Events, TimeAxis
from surf_hf.reading.report import warn_user
from surf_hf.sequences.spans import MONTH as MONTH
from surf_hf.sequences.spans import Spans, row_periods

MAX_PERIODS = 10_000
MIN_TICK_EVENTS = 5  # before round times say anything of the clock
NAMED_LENGTHS = {1.0: "second", MINUTE: "minute", HOUR: "hour", DAY: "day", WEEK: "week"}
NAMED_MONTHS = {1: "month", 3: "quarter", 12: "year"}
MONTH_WORDS = {"M|MS|ME|mo|months?|monthly": 1, "Q|QS|QE|quarters?|quarterly": 3, "Y|YS|YE|A|y|years?|yearly": 12}
OTHER_WORDS = {"W": WEEK, "H": HOUR, "hour|hourly": HOUR, "day|daily": DAY, "week|weekly": WEEK}
DEFAULT_PERIODS = {HOUR: 24, DAY: 14, WEEK: 8, MONTH: 6}
FIRST_MONDAY = 4 * DAY
FIXED_UNITS = {"weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds"}


class BareNumberWarning(UserWarning):
    """A whole number with no unit was read as seconds, where periods or days may have been meant."""


@dataclass(frozen=True)
class Period:
    length: float  # on the log's axis, and on average if it varies
    months: int = 0
    offset: pd.DateOffset | None = None  # any other pandas frequency, such as business days

    @classmethod
    def parse(cls, value: Any, axis: TimeAxis, name: str) -> Period:
        period = cls._parse(value, axis, name)
        if axis.is_datetime and _is_whole(value):
            warn_user(
                f"`{name}` is the bare number {value}, which is read as seconds. Give it a unit, as in '{value}s'.",
                BareNumberWarning,
            )
        return period

    @classmethod
    def _parse(cls, value: Any, axis: TimeAxis, name: str) -> Period:
        text = _spelled(value) if isinstance(value, pd.offsets.BaseOffset) else value
        if axis.is_datetime and isinstance(text, str):
            for words, size in (MONTH_WORDS | OTHER_WORDS).items():
                if (found := re.fullmatch(rf"\s*(\d*)\s*(?:{words})\s*", text)) and (count := int(found[1] or 1)):
                    return cls(count * size * MONTH, int(count * size)) if words in MONTH_WORDS else cls(count * size)
        try:
            length = axis.parse_duration(f"1{text}" if isinstance(text, str) and text[:1].isalpha() else text)
        except (InputError, ValueError) as error:
            if axis.is_datetime and isinstance(text, str) and (period := cls._of_offset(value)):
                return period
            raise InputError(f"`{name}` is {value!r}. {error} Examples: '1h', '1d', 'W', 'MS'.") from None
        if not length > 0:
            raise InputError(f"`{name}` must be longer than zero, not {value!r}.")
        return cls(length)

    @classmethod
    def _of_offset(cls, value: str | pd.DateOffset) -> Period | None:
        """From the offset itself if there is one, as its name leaves out its week mask and holidays."""
        try:
            offset = _by_its_start(to_offset(value))
            if type(offset) is pd.DateOffset and not {*offset.kwds} <= {*FIXED_UNITS, "months", "years"}:
                return None  # such as day=1, which sets the day and adds nothing
            starts = pd.date_range("2001-01-01", periods=21, freq=offset)
        except ValueError:
            return None
        length = (starts[-1] - starts[0]).total_seconds() / 20
        return cls(length, offset=offset) if length > 0 else None

    @classmethod
    def suiting(cls, span: float, events: float, tick: float, axis: TimeAxis) -> Period:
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
        is_bare = axis.is_datetime and _is_whole(horizon)
        if is_bare and 0 < int(horizon) < self.length:
            number = int(horizon)  # as seconds it would be less than one period
        else:
            ratio = Period._parse(horizon, axis, "horizon").length / self.length
            number = max(round(ratio) if self.months or self.offset else int(np.ceil(ratio - 1e-9)), 1)
        if number > MAX_PERIODS:
            raise InputError(
                f"`horizon` holds {number:,} periods, above the limit of {MAX_PERIODS:,}. "
                "Shorten it, or lengthen `freq`."
            )
        if is_bare and int(horizon) >= self.length and number != int(horizon):
            warn_user(
                f"`horizon` is the bare number {horizon}, which is read as seconds, so it holds "
                f"{counted(number, 'period')}. For {horizon} periods, pass '{int(horizon) * self.length:.15g}s', "
                "or the like in another unit.",
                BareNumberWarning,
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
        if not self._is_on_the_clock(axis):
            return earliest + (np.ceil(local / self.length) * self.length - local)
        step, origin = self._grid
        # Where the clocks change, an edge may be skipped or come twice, so its neighbours are tried too.
        starts = _instants((np.ceil((local - origin) / step) + np.arange(-1, 2)) * step + origin, axis)
        return float(starts[starts >= earliest][0])

    def edge_before(self, moment: float, axis: TimeAxis) -> float:
        """The start of the whole hour, day, week or month, or the like, that holds this moment."""
        local = float(to_local(np.array([moment]), axis.timezone)[0])
        if self.months or self.offset:
            step = HOUR if isinstance(self.offset, pd.offsets.BusinessHour) else DAY
            start = (self.offset or pd.offsets.MonthBegin()).rollback(pd.Timestamp(local // step * step, unit="s"))
            start -= pd.DateOffset(months=(start.month - 1) % self.months if self.months in (3, 6, 12) else 0)
            return float(from_local([start], axis.timezone)[0])
        if not self._is_on_the_clock(axis):
            whole = np.floor(np.nextafter(local / self.length, np.inf))  # 0.3 / 0.1 is just under 3
            return float(min(moment - (local - whole * self.length), moment))
        step, origin = self._grid
        starts = _instants(((local - origin) // step + np.arange(2)) * step + origin, axis)
        return float(starts[starts <= moment][-1])

    def _is_on_the_clock(self, axis: TimeAxis) -> bool:
        """Whether the first edge is a time on the wall clock. Hours and less go on evenly when the clocks change."""
        return axis.is_datetime and (self.length >= DAY or self._is_part_of_a_day)

    @property
    def _is_part_of_a_day(self) -> bool:
        return self.length > HOUR and DAY % self.length == 0

    @property
    def _grid(self) -> tuple[float, float]:
        """The step and origin of the wall-clock times at which a first period may start."""
        return (WEEK, FIRST_MONDAY) if self.length % WEEK == 0 else (min(self.length, DAY), 0.0)

    def edges(self, first: float, places: np.ndarray, axis: TimeAxis) -> np.ndarray:
        """The starts of the periods at these places from the one that starts at `first`.

        Days follow the wall clock, as do parts of a day that are longer than an hour.
        """
        if not axis.is_datetime or not (self.months or self.offset or self.length % DAY == 0 or self._is_part_of_a_day):
            return first + self.length * places
        before, local = to_local(np.array([first - 1, first]), axis.timezone)
        start = TimeAxis(True).to_instants([local])[0]
        late = local % (DAY if self.offset else min(self.length, DAY))
        if late and local - before >= 1 + late:  # the clocks skipped the time at which this period was to start
            start -= pd.Timedelta(seconds=late)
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


def _by_its_start(offset: pd.DateOffset) -> pd.DateOffset:
    """pandas names a week, quarter or year by its end: "W-SUN" runs from Monday, and "YE-JUN" from July."""
    if type(offset) is pd.offsets.Week and offset.weekday is not None:
        return pd.offsets.Week(offset.n, weekday=(offset.weekday + 1) % 7)
    if isinstance(offset, pd.offsets.QuarterEnd):
        return pd.offsets.QuarterBegin(offset.n, startingMonth=offset.startingMonth % 12 + 1)
    if isinstance(offset, pd.offsets.YearEnd):
        return pd.offsets.YearBegin(offset.n, month=offset.month % 12 + 1)
    return offset


def _is_whole(value: Any) -> bool:
    """As a user writes a bare number. The package's own lengths are floats."""
    return isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())


def _spelled(offset: pd.DateOffset) -> str | pd.Timedelta:
    if type(offset) is not pd.DateOffset:
        return offset.freqstr
    units = offset.kwds or {"days": 1}
    if {*units} <= {"months", "years"}:
        return f"{offset.n * (units.get('months', 0) + 12 * units.get('years', 0))}M"
    return offset.n * pd.Timedelta(**units) if {*units} <= FIXED_UNITS else offset.freqstr


def _instants(wall: np.ndarray, axis: TimeAxis) -> np.ndarray:
    return from_local(wall.astype("datetime64[s]"), axis.timezone)


def period_text(period: Period, unit: str | None) -> str:
    """Returns what follows "per"."""
    if period.months:
        return NAMED_MONTHS.get(period.months, f"{period.months} months")
    if period.offset is not None:
        named = NAMED_MONTHS.get(round(period.length / MONTH)) if "Begin" in type(period.offset).__name__ else None
        return named or ("week" if period.length == WEEK else f"period of {period.offset.freqstr}")
    if unit != "s":
        return "unit of time" if period.length == 1 else f"{duration_text(period.length)} units of time"
    return NAMED_LENGTHS.get(period.length) or duration_text(period.length, unit)


def clock_tick(times: np.ndarray, axis: TimeAxis) -> float:
    """Returns the step to which all these times are rounded, or 0."""
    tick = tick_of(to_local(times, axis.timezone)) if axis.is_datetime else 0.0
    if len(times) < MIN_TICK_EVENTS and tick != DAY:
        return 0.0
    return tick or float(all((part % 1 == 0).all() for part in (times[:1000], times)))


def is_table(log: EventLog) -> bool:
    """Whether its rows are periods' counts. An engine may also hand over events that were counted by the minute."""
    return log.counts is not None and log.reading.count_column is not None


def table_periods(times: np.ndarray, end: float, axis: TimeAxis) -> Spans | None:
    """Returns the periods of a table's rows, until one holds the wall-clock time `end`. None if they are irregular."""
    local, stated = np.unique(to_local(pd.unique(times), axis.timezone)), 0.0
    if axis.period is not None:
        starts = pd.date_range("2001-01-01", periods=13, freq=axis.period)
        stated = (starts[-1] - starts[0]).total_seconds() / 12
    if axis.is_datetime and len(local) > 1 and not (np.diff(local) % DAY).any():
        local = local // DAY * DAY  # a day's row may be stamped at any hour of it
    return row_periods(local, max(end, local[-1]), is_dated=axis.is_datetime, stated=stated)


def record_end(log: EventLog) -> float:
    """Returns the moment by which periods are whole. A rounded time stands for its tick, and a row for its period."""
    log = log.without_blanks()
    times = log.times if log.guests is None else np.r_[log.times, log.guests.times]
    last = times.max() + clock_tick(times, log.axis)
    if is_table(log) and (periods := table_periods(times, -np.inf, log.axis)) is not None:
        last = _instants(periods.edges[-1:], log.axis)[0] if log.axis.is_datetime else periods.edges[-1]
    return float(np.fmax.reduce(np.r_[last, log.watched_until]))


def long_step(local: np.ndarray) -> float:
    """Returns the time from one row to the next in a table of weeks, months or years, and 0 in any other."""
    steps = np.diff(np.unique(local))
    return float(np.quantile(steps, 0.5, method="higher")) if len(steps) and steps.min() >= WEEK else 0.0


def period_sums(times: np.ndarray, edges: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Returns the count of sorted `times` in each [start, end), or the sum of their `values`."""
    places = np.searchsorted(times, edges)
    return np.diff(places if values is None else np.r_[0, np.nan_to_num(values).cumsum()][places])


def period_counts(events: Events, edges: np.ndarray) -> np.ndarray:
    """The same for events in order, each of which may stand for several. Whole numbers are given as integers."""
    sums = period_sums(events.times, edges, events.counts)
    return sums.round().astype(np.int64) if np.allclose(sums, sums.round(), 0, 1e-6) else sums
