"""Turns a column of times into seconds on one axis, choosing one reading for the whole column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.amounts import parse_numbers
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, cell_text, distinct_text, sample_of
from surf_hf.reading.names import names_a_date
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.table import refuse_or_skip
from surf_hf.reading.times import dates, stamps
from surf_hf.reading.times.dates import DAY, placeholder_dates, placeholder_epochs
from surf_hf.reading.times.periods import period_of_days, period_of_months, period_of_pandas, read_labels
from surf_hf.reading.times.stamps import CellKind, WrittenTimes, seconds_of
from surf_hf.reading.times.zones import localize, name_of_zone, offset_name, to_seconds

_RECENT_EXCEL_DAYS = (36_526, 49_000)  # from 2000. Seconds since midnight usually reach outside
_NO_EXCEL_DAY = (0, 2_958_465)  # placeholders: the calendar's first day and 9999-12-31
_JULIAN_OR_EXCEL_DAYS = (29_000, 62_000)
_FEWEST_DATES_TO_SUSPECT = 6
_ONE_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class ParsedTimes:
    """`values` is NaN where a cell could not be read. Two masks, if not None, say why a cell gives no time."""

    values: np.ndarray
    axis: TimeAxis
    description: str
    placeholders: np.ndarray | None = None
    skipped_by_clocks: np.ndarray | None = None


def parse_times(
    column: Column, options: ReadingOptions, reading: Reading, known: TimeAxis | None = None, infer_year: bool = False
) -> ParsedTimes:
    """Returns the column as seconds since 1970, or as plain numbers, with the axis that says which.

    `known` is the axis of numbers that `load_events` stored. With `infer_year`, the dates may have no year.
    """
    values = column.values.astype(object) if isinstance(column.values.dtype, pd.CategoricalDtype) else column.values
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.table({"time": pa.array(values)}).to_pandas(date_as_object=False)["time"]
    values = values.infer_objects() if values.dtype == object else values
    parser = _Parser(replace(column, values=values), options, reading)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        zone = options.timezone or name_of_zone(values.dt.tz)
        seconds = seconds_of(values.dt.tz_convert(None).to_numpy())
        return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"dates, shown in {zone}", placeholder_dates(seconds))
    if isinstance(values.dtype, pd.PeriodDtype):
        period = period_of_pandas(values.dropna().iloc[0]) if values.notna().any() else "D"
        return parser.from_periods(values.dt.to_timestamp().to_numpy(), period, "period")
    if values.dtype.kind == "M":
        return parser.from_wall_clock(seconds_of(values.to_numpy()), "dates", options.timezone)
    if values.dtype.kind == "m":
        return ParsedTimes(seconds_of(values.to_numpy()), TimeAxis(unit="s"), "durations, in seconds")
    if options.time_format and "%" in options.time_format:
        return parser.from_written(stamps.parse_pattern(as_text(values), options.time_format))
    return parser.from_cells(known, infer_year)


@dataclass(frozen=True)
class _Parser:
    """The ways to read one column of times. Its cells are quoted in messages."""

    column: Column
    options: ReadingOptions
    reading: Reading

    def from_cells(self, known: TimeAxis | None, infer_year: bool) -> ParsedTimes:
        """Reads text or numbers as labels of periods, as dates, as digits that spell dates, or as numbers."""
        name, values, options, reading = self.column.name, self.column.values, self.options, self.reading
        sample = [cell_text(value) for value in sample_of(values)]
        if not options.time_format and options.year is None and read_labels(sample):
            codes, distinct = distinct_text(as_text(values))
            if labels := read_labels(distinct.to_pylist()):
                return self.from_periods(labels[0][codes], *labels[1:])
        settled = reading.recall("numeric times")
        may_infer = not (known or options.time_format or options.time_unit or settled == "plain")
        is_number = options.time_format or values.dtype.kind in "iuf" or stamps.common_kind(sample) is CellKind.NUMBER
        if not is_number or (may_infer and dates.mostly_compact_dates(sample)):
            may_lack_years = infer_year or options.year is not None
            lacks_years = may_lack_years and not {*map(stamps.kind_of, sample)} <= {CellKind.DATE, CellKind.DATETIME}
            return self._from_text(self._with_years() if lacks_years else values)
        if may_infer and settled != "excel" and (form := settled or dates.digit_form(sample)):
            if settled or names_a_date(name) or form == "date and hour":
                return self._from_digits(form)
            if len(set(sample)) >= _FEWEST_DATES_TO_SUSPECT:
                reading.warn(
                    f"{name!r} may hold dates written as digits, such as {sample[0]!r}, but stays as plain numbers. "
                    "Pass their pattern, such as time_format='%y%m%d', or time_format='number' to confirm."
                )
                may_infer = False

        numbers = self._numbers(sample)
        if known is not None and known.unit:
            return self._from_stored_seconds(numbers, known)
        if "excel" in (options.time_format, settled) or (may_infer and self._are_day_numbers(numbers)):
            reading.settled["numeric times"] = "excel"
            wall = np.round((numbers - dates.EXCEL_DAY_OF_1970) * DAY, 3)
            return self.from_wall_clock(wall, "spreadsheet day numbers", options.timezone)
        placeholders = None if known or options.time_format else placeholder_epochs(numbers)
        return replace(self._from_numbers(_without(placeholders, numbers), may_infer), placeholders=placeholders)

    def from_wall_clock(self, wall: np.ndarray, description: str, zone: str | None) -> ParsedTimes:
        """Puts dates that name no zone on the axis. They are in `zone`, if that is given."""
        wall, axis = _without(placeholders := placeholder_dates(wall), wall), TimeAxis(True, zone, "s")
        if zone is None:
            return ParsedTimes(wall, axis, f"{description} with no zone", placeholders)
        seconds, ambiguous = localize(wall, zone)
        if ambiguous.any():
            self.reading.warn(
                f"{self.column.example(ambiguous)} happened twice in {zone}, as the clocks went back. "
                f"The earlier is assumed for {counted(int(ambiguous.sum()), 'event')}."
            )
        skipped = np.isfinite(wall) & np.isnan(seconds)
        return ParsedTimes(seconds, axis, f"{description} in {zone}", placeholders, skipped)

    def from_periods(self, starts: np.ndarray, period: str, label: str) -> ParsedTimes:
        parsed = self.from_wall_clock(seconds_of(starts), "periods", self.options.timezone)
        return replace(parsed, axis=replace(parsed.axis, period=period, label=label))

    def from_written(self, written: WrittenTimes) -> ParsedTimes:
        """Puts dates that were written as text on the axis, by their own offsets or else by `timezone`."""
        column, zone = self.column, self.options.timezone
        if written.warning:
            self.reading.warn(written.warning)
        if written.order:
            self.reading.settled["date order"] = written.order
        if not written.has_dates:
            self.reading.warn(
                f"{column.name!r} has no dates, so it is read as hours:minutes[:seconds] from one start. "
                "If the date is in another column, pass time_column=[date, time]."
            )
            return ParsedTimes(written.wall, TimeAxis(unit="s"), "clock times, in seconds")
        wall = _without(placeholders := placeholder_dates(written.wall), written.wall)
        if not (zoned := np.isfinite(wall) & np.isfinite(written.offsets)).any():
            return self.from_wall_clock(written.wall, written.description, zone)
        bare, offsets = np.isfinite(wall) & ~zoned, written.offsets[zoned]
        if zone is None and (wall[bare] % DAY).any():  # a date alone never has a zone
            raise InputError(
                f"The time {column.example(zoned)} has a zone, but {column.example(bare)} has none. "
                "Pass timezone='UTC', or the zone that it is in."
            )
        zone = zone or written.zone or (offset_name(offsets[0]) if (offsets == offsets[0]).all() else "UTC")
        seconds, skipped = wall - written.offsets, None
        if bare.any():
            local = self.from_wall_clock(np.where(bare, wall, np.nan), "", zone)
            seconds, skipped = np.where(bare, local.values, seconds), local.skipped_by_clocks
        description = f"{written.description}, shown in {zone}"
        return ParsedTimes(seconds, TimeAxis(True, zone, "s"), description, placeholders, skipped)

    def _from_text(self, text: pd.Series) -> ParsedTimes:
        order = self.reading.recall("date order") or self.options.dayfirst
        return self.from_written(stamps.parse_stamps(replace(self.column, values=text), order, self.options.timezone))

    def _with_years(self) -> pd.Series:
        if not (found := stamps.add_years(as_text(self.column.values), self.options.year, self.options.dayfirst)):
            return self.column.values
        text, self.reading.first_year = found
        if self.options.year is None:
            self.reading.warn(
                f"The dates have no year, as in {self.column.quote(0)}, so the log is taken to begin in {found[1]}. "
                "Pass year to say when it does."
            )
        return text.to_pandas()

    def _from_digits(self, form: str) -> ParsedTimes:
        self.reading.settled["numeric times"] = form
        if form == "month":
            self.reading.warn(
                f"{self.column.name!r} is read as years and months, each event on the 1st. "
                "Pass time_format='%Y%m' to confirm, or time_format='%y%m%d' if these are days."
            )
        return self._from_text(dates.spell_out_form(as_text(self.column.values), form).to_pandas())

    def _numbers(self, sample: list[str]) -> np.ndarray:
        column, choice = self.column, f"decimal in {self.column.name}"
        if column.values.dtype.kind in "iuf":
            numbers = column.values.to_numpy(np.float64, na_value=np.nan)
        else:
            if any(stamps.respell_cell(cell) != cell for cell in sample[:5]):  # such as "/Date(1741900567000)/"
                column = replace(column, values=stamps.respell(as_text(column.values)).to_pandas())
            numbers, mark = parse_numbers(column, self.options.decimal or self.reading.recall(choice))
            if any("," in cell for cell in sample):
                self.reading.settled.setdefault(choice, mark)
        return np.where(np.isinf(numbers), np.nan, numbers) if np.isinf(numbers).any() else numbers

    def _are_day_numbers(self, numbers: np.ndarray) -> bool:
        """Whether to read a spreadsheet's dates. Where they only may be, says so."""
        name, some = self.column.name, _spread_of(numbers)
        some = some[~np.isin(np.floor(some), _NO_EXCEL_DAY if names_a_date(name) else ())]
        if not len(some) or some.min() < _JULIAN_OR_EXCEL_DAYS[0] or some.max() > _JULIAN_OR_EXCEL_DAYS[1]:
            return False
        if dates.are_day_numbers(some) and dates.fall_on_whole_seconds(some):
            return True
        if dates.are_day_numbers(some) and names_a_date(name):
            self.reading.warn(
                f"{name!r} is read as a spreadsheet's day numbers, in which 45658 is 1 January 2025. "
                "Pass time_format='excel' to confirm, or time_format='number' to keep the numbers."
            )
            return True
        if names_a_date(name) or (_RECENT_EXCEL_DAYS[0] <= some.min() and some.max() <= _RECENT_EXCEL_DAYS[1]):
            self.reading.warn(
                f"{name!r} looks like a spreadsheet's day numbers, but stays as plain numbers. "
                "Pass time_format='excel' to read dates, or time_format='number' to confirm."
            )
        return False

    def _from_stored_seconds(self, seconds: np.ndarray, axis: TimeAxis) -> ParsedTimes:
        if self.options.time_unit:
            self.reading.note("time_unit is not applied, as these times are already in seconds.")
        if not axis.is_datetime:
            return ParsedTimes(seconds, axis, "seconds")
        shown = replace(axis, timezone=self.options.timezone or axis.timezone)
        if axis.timezone is None:
            return replace(self.from_wall_clock(seconds, "dates", shown.timezone), axis=shown)
        return ParsedTimes(seconds, shown, f"dates, shown in {shown.timezone}")

    def _from_numbers(self, numbers: np.ndarray, may_infer: bool) -> ParsedTimes:
        """Reads numbers as Unix times where the options or their size say so, and otherwise as they are."""
        name, options, reading = self.column.name, self.options, self.reading
        likely, zone = dates.epoch_unit(numbers) if may_infer else None, options.timezone or "UTC"
        if unit := options.time_unit or ("s" if likely == "s" else None):
            seconds = to_seconds(numbers, unit)
            if options.timezone or (dates.epoch_unit(seconds) == "s" and not options.time_format):
                return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"Unix time in {unit}, shown in {zone}")
            return ParsedTimes(seconds, TimeAxis(unit="s"), f"numbers in {unit}, converted to seconds")
        if likely:
            reading.warn(
                f"{name!r} looks like Unix time in {likely}, but stays as plain numbers. "
                f"Pass time_unit={likely!r} to read dates."
            )
        elif may_infer and len(some := _spread_of(numbers)) and dates.epoch_unit(np.quantile(some, [0.2, 0.8])):
            reading.warn(
                f"Most of {name!r} looks like Unix time, but not all: it runs from {np.nanmin(numbers):.15g} to "
                f"{np.nanmax(numbers):.15g}. It stays as plain numbers. Pass time_unit and timezone to read dates."
            )
        if options.timezone:
            reading.warn("timezone is not applied to plain numbers. If they are Unix times, pass time_unit too.")
        reading.settled["numeric times"] = "plain"
        return ParsedTimes(numbers, TimeAxis(), "plain numbers")


def _without(placeholders: np.ndarray | None, times: np.ndarray) -> np.ndarray:
    return times if placeholders is None else np.where(placeholders, np.nan, times)


def _spread_of(numbers: np.ndarray) -> np.ndarray:
    some = numbers[:: max(1, len(numbers) // 1000)]
    return some[np.isfinite(some)]


def readable_times(parsed: ParsedTimes, column: Column, options: ReadingOptions, reading: Reading) -> np.ndarray:
    """Returns which rows have a time. Any other is an error, unless it is a placeholder or may be skipped."""
    bad = np.isnan(parsed.values)
    kept = ~bad
    if (placeholders := parsed.placeholders) is not None:
        example = column.example(placeholders)
        bad, kept = bad & ~placeholders, kept & ~placeholders
        if not kept.any():
            raise InputError(f"{column.name!r} holds no real dates, only placeholders such as {example}.")
        reading.warn(
            f"Left out {counted(int(placeholders.sum()), 'row')} whose time only stands for no date, such as {example}."
        )
    if bad.any():
        refuse_or_skip(bad, *time_fault(parsed, column, bad), options, reading)
    return kept


def time_fault(parsed: ParsedTimes, column: Column, bad: np.ndarray) -> tuple[str, str]:
    """Returns what is wrong with the first of the `bad` times, and any advice."""
    first = int(np.argmax(bad))
    if not cell_text(column.values.iloc[first]):
        return f"The time in {column.name!r} is empty at {column.place(first)}.", ""
    if parsed.skipped_by_clocks is not None and parsed.skipped_by_clocks[first]:
        fault = f"The time {column.quote(first)} does not exist in {parsed.axis.timezone}, as the clocks went forward."
        return fault, " Check timezone."
    expected = "a number or a date" if bad.all() else f"like the others, which are {parsed.description}"
    advice = (
        " Check time_column and dayfirst, give the pattern as time_format (like '%d/%m/%Y %H:%M'), "
        "give year if the dates have none, or give timezone if the times end in its abbreviation."
    )
    are_many = bad.sum() > max(1, 0.2 * len(bad))
    return f"The time {column.quote(first)} in {column.name!r} is not {expected}.", advice if are_many else ""


def to_period_starts(
    parsed: ParsedTimes, freq: pd.DateOffset | None, options: ReadingOptions, reading: Reading, name: str
) -> ParsedTimes:
    """Returns the start of each row's period, for a table of counts or of drivers.

    Dates mark the ends if `period_label` says so, if all are the last day of a month, or if `freq`, the frequency
    of the frame's index, is one that pandas labels by the end. The axis then has a `period`, and the `label` "end".
    """
    axis = parsed.axis
    if not axis.is_datetime or axis.period or options.period_label == "start" or np.isnan(parsed.values).all():
        return parsed
    codes, distinct = pd.factorize(parsed.values, sort=True)
    step, period = np.diff(distinct).min(initial=np.inf), reading.settled.get("period")
    is_told = options.period_label == "end"
    if step < (DAY - 3600 if is_told else 6 * DAY) or (period or "").endswith("s"):
        if not is_told:
            return parsed
        period = period or f"{step:.0f}s"
        return replace(parsed, values=parsed.values - int(period[:-1]), axis=replace(axis, period=period, label="end"))

    labels = axis.to_instants(distinct).tz_localize(None)
    if isinstance(freq, pd.offsets.BMonthEnd | pd.offsets.BQuarterEnd | pd.offsets.BYearEnd):
        labels, is_told = labels + pd.offsets.MonthEnd(0), True  # the last working day stands for the whole month
    after = labels.normalize() + _ONE_DAY
    days = np.diff(after.to_numpy()) // np.timedelta64(1, "D")
    is_shown = isinstance(freq, pd.offsets.Week | pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd)
    if is_shown and len(after) == 1:
        after_last = (labels[0] + freq).normalize() + _ONE_DAY
        period = _period_between(after.append(pd.DatetimeIndex([after_last])))
    else:
        period = period or _period_between(after)
    are_month_ends = len(after) > 2 and after.is_month_start.all()
    are_weeks = len(days) > 1 and not (days % 7).any() and not are_month_ends
    is_end = is_told or is_shown or are_month_ends
    if are_weeks and not is_told:
        taken, other = ("last", "start") if is_end else ("first", "end")
        reading.warn(
            f"Each date in {name!r}, a {labels[0].day_name()}, is taken as the {taken} day of its period. "
            f"If it is the period's {other}, pass period_label={other!r}.",
            routine=labels[0].weekday() == (6 if is_end else 0),  # a week that runs from Monday to Sunday
        )
    if not is_end:
        return parsed
    if period is not None:
        starts = after - pd.tseries.frequencies.to_offset(period)
    elif len(days):  # as in a 4-4-5 calendar, each period starts when the one before has ended
        starts = after[:-1].insert(0, after[0] - days[min(2, len(days) - 1)] * _ONE_DAY)
    else:
        raise InputError(f"One date in {name!r} does not tell when its period began. Give the periods' first days.")
    seconds = seconds_of(starts.to_numpy())
    seconds = seconds if axis.timezone is None else localize(seconds, axis.timezone)[0]
    return replace(parsed, values=np.r_[seconds, np.nan][codes], axis=replace(axis, period=period, label="end"))


def _period_between(starts: pd.DatetimeIndex) -> str | None:
    """Returns the frequency of these starts, of which some may be absent, or None if they are irregular."""
    by_months = starts.is_month_start.all()
    steps = np.diff(starts.to_numpy().astype("datetime64[M]" if by_months else "datetime64[D]").astype(np.int64))
    if not len(steps) or (step := int(np.gcd.reduce(steps))) != steps.min() or not step:
        return None
    return (period_of_months if by_months else period_of_days)(starts[0], step)
