"""Turns a column of times into seconds on one axis, choosing one reading for the whole column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, cell_text, sample_of
from surf_hf.reading.names import names_a_date
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.table import refuse_or_skip
from surf_hf.reading.times import dates
from surf_hf.reading.times.dates import ORDER_NAMES, placeholder_dates, placeholder_epochs
from surf_hf.reading.times.periods import period_of_days, period_of_months, period_of_pandas, read_labels
from surf_hf.reading.times.stamps import (
    DAY,
    CellKind,
    WrittenTimes,
    add_years,
    common_kind,
    decimal_mark,
    kind_of,
    parse_numbers,
    parse_pattern,
    parse_stamps,
    respell,
    respell_cell,
    seconds_of,
)
from surf_hf.reading.times.zones import localize, name_of_zone, offset_name, to_seconds

_RECENT_EXCEL_DAYS = (36_526, 49_000)  # from 2000. Seconds since midnight usually reach outside
_NO_EXCEL_DAY = (0, 2_958_465)  # placeholders: the calendar's first day and 9999-12-31
_JULIAN_OR_EXCEL_DAYS = (29_000, 62_000)
_FEWEST_DATES_TO_SUSPECT = 6
_WHOLE_DATES = {CellKind.DATE, CellKind.DATETIME}
_ONE_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class ParsedTimes:
    """`values` is NaN where a cell could not be read. Two masks, if not None, say why a cell gives no time."""

    values: np.ndarray
    axis: TimeAxis
    description: str
    placeholders: np.ndarray | None = None
    skipped_by_clocks: np.ndarray | None = None


def from_written(written: WrittenTimes, column: Column, options: ReadingOptions, reading: Reading) -> ParsedTimes:
    """Puts dates that were written as text on the axis, by their own offsets or else by `timezone`."""
    if written.warning:
        reading.warnings.append(written.warning)
    if not written.has_dates:
        reading.warnings.append(
            f"{column.name!r} has no dates, so it is read as hours:minutes[:seconds] from one start. "
            "If the date is in another column, pass time_column=[date, time]."
        )
        return ParsedTimes(written.wall, TimeAxis(unit="s"), "clock times, in seconds")
    wall, placeholders = _without_placeholders(written.wall)
    readable = np.isfinite(wall)
    zoned = readable & np.isfinite(written.offsets)
    if not zoned.any():
        return from_wall_clock(written.wall, written.description, column, options, reading)
    seconds, skipped = wall - written.offsets, None
    offsets = written.offsets[zoned]
    zone = options.timezone or written.zone or (offset_name(offsets[0]) if (offsets == offsets[0]).all() else "UTC")
    if (bare := readable & ~zoned).any():
        if options.timezone is None and (wall[bare] % DAY).any():  # a date alone never has a zone
            raise InputError(
                f"The time {column.example(zoned)} has a zone, but "
                f"{column.example(bare)} has none. Pass timezone='UTC', or the zone that it is in."
            )
        local = from_wall_clock(np.where(bare, wall, np.nan), "", column, replace(options, timezone=zone), reading)
        seconds, skipped = np.where(bare, local.values, seconds), local.skipped_by_clocks
    description = f"{written.description}, shown in {zone}"
    return ParsedTimes(seconds, TimeAxis(True, zone, "s"), description, placeholders, skipped)


def from_wall_clock(
    wall: np.ndarray, description: str, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    """Puts dates that name no zone on the axis. They are in `timezone`, if that is given."""
    wall, placeholders = _without_placeholders(wall)
    parsed = ParsedTimes(wall, TimeAxis(True, options.timezone, "s"), f"{description} with no zone", placeholders)
    if options.timezone is None:
        return parsed
    seconds, ambiguous = localize(wall, options.timezone)
    if ambiguous.any():
        reading.warnings.append(
            f"{column.example(ambiguous)} happened twice in {options.timezone}, as the clocks went back. "
            f"The earlier is assumed for {counted(int(ambiguous.sum()), 'event')}."
        )
    skipped = np.isfinite(wall) & np.isnan(seconds)
    return replace(
        parsed, values=seconds, description=f"{description} in {options.timezone}", skipped_by_clocks=skipped
    )


def _without_placeholders(wall: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    placeholders = placeholder_dates(wall)
    return wall if placeholders is None else np.where(placeholders, np.nan, wall), placeholders


def parse_times(
    column: Column, options: ReadingOptions, reading: Reading, known: TimeAxis | None = None, infer_year: bool = False
) -> ParsedTimes:
    """Returns the column as seconds since 1970, or as plain numbers, with the axis that says which.

    `known` is the axis of numbers that `load_events` stored. With `infer_year`, the dates may have no year.
    """
    values = _in_own_dtype(column.values)
    column = replace(column, values=values)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        zone = options.timezone or name_of_zone(values.dt.tz)
        seconds = seconds_of(values.dt.tz_convert(None).to_numpy())
        return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"dates, shown in {zone}", placeholder_dates(seconds))
    if isinstance(values.dtype, pd.PeriodDtype):
        period = period_of_pandas(values.dropna().iloc[0]) if values.notna().any() else "D"
        return _from_periods(values.dt.to_timestamp().to_numpy(), period, "period", column, options, reading)
    if values.dtype.kind == "M":
        return from_wall_clock(seconds_of(values.to_numpy()), "dates", column, options, reading)
    if values.dtype.kind == "m":
        return ParsedTimes(seconds_of(values.to_numpy()), TimeAxis(unit="s"), "durations, in seconds")
    if options.time_format and "%" in options.time_format:
        return from_written(parse_pattern(as_text(values), options.time_format), column, options, reading)

    sample = [cell_text(value) for value in sample_of(values)]
    if not options.time_format and options.year is None and read_labels(sample):
        codes, distinct = pd.factorize(as_text(values).to_pandas())
        if labels := read_labels(distinct.tolist()):
            return _from_periods(labels[0][codes], labels[1], labels[2], column, options, reading)
    numbers_are = reading.recall("numeric times")
    may_infer = not (known or options.time_format or options.time_unit or numbers_are == "plain")
    is_number = options.time_format or values.dtype.kind in "iuf" or common_kind(sample) is CellKind.NUMBER
    if not is_number or (may_infer and dates.mostly_compact_dates(sample)):
        may_lack_years = (infer_year or options.year is not None) and not {*map(kind_of, sample)} <= _WHOLE_DATES
        dated = _with_years(column, options, reading) if may_lack_years else column
        return from_written(_parse_dates(dated, options, reading), column, options, reading)
    if may_infer and numbers_are != "excel" and (form := numbers_are or dates.digit_form(sample)):
        if numbers_are or names_a_date(column.name) or form == "date and hour":
            reading.settled["numeric times"] = form
            return _from_digits(column, form, options, reading)
        if len(set(sample)) >= _FEWEST_DATES_TO_SUSPECT:
            reading.warnings.append(
                f"{column.name!r} may hold dates written as digits, such as {sample[0]!r}, but stays as plain numbers. "
                "Pass their pattern, such as time_format='%y%m%d', or time_format='number' to confirm."
            )
            may_infer = False

    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(np.float64, na_value=np.nan)
    else:
        is_wrapped = any(respell_cell(cell) != cell for cell in sample[:5])
        bare = replace(column, values=respell(as_text(values)).to_pandas()) if is_wrapped else column
        numbers = parse_numbers(bare, options.decimal or reading.recall(f"decimal in {column.name}"))
        if any("," in cell for cell in sample):
            reading.settled.setdefault(f"decimal in {column.name}", options.decimal or decimal_mark(bare))
    if np.isinf(numbers).any():
        numbers = np.where(np.isinf(numbers), np.nan, numbers)
    if known is not None and known.unit:
        return _from_known_seconds(numbers, known, column, options, reading)
    if "excel" in (options.time_format, numbers_are) or (may_infer and _are_day_numbers(numbers, column.name, reading)):
        reading.settled["numeric times"] = "excel"
        wall = np.round((numbers - dates.EXCEL_DAY_OF_1970) * DAY, 3)
        return from_wall_clock(wall, "spreadsheet day numbers", column, options, reading)
    placeholders = None if known or options.time_format else placeholder_epochs(numbers)
    real = numbers if placeholders is None else np.where(placeholders, np.nan, numbers)
    return replace(_from_numbers(real, may_infer, column, options, reading), placeholders=placeholders)


def _in_own_dtype(values: pd.Series) -> pd.Series:
    """Returns the column in the NumPy-backed dtype that its values have, if they share one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.table({"time": pa.array(values)}).to_pandas(date_as_object=False)["time"]
    return values.infer_objects() if values.dtype == object else values


def _with_years(column: Column, options: ReadingOptions, reading: Reading) -> Column:
    found = add_years(as_text(column.values), options.year, options.dayfirst)
    if found is None:
        return column
    text, reading.first_year = found
    if options.year is None:
        reading.warnings.append(
            f"The dates have no year, as in {column.quote(0)}, so the log is taken to begin in {reading.first_year}. "
            "Pass year to say when it does."
        )
    return replace(column, values=text.to_pandas())


def _from_digits(column: Column, form: str, options: ReadingOptions, reading: Reading) -> ParsedTimes:
    if form == "month":
        reading.warnings.append(
            f"{column.name!r} is read as years and months, each event on the 1st. "
            "Pass time_format='%Y%m' to confirm, or time_format='%y%m%d' if these are days."
        )
    text = dates.spell_out_form(as_text(column.values), form)
    written = _parse_dates(replace(column, values=text.to_pandas()), options, reading)
    return from_written(written, column, options, reading)


def _parse_dates(column: Column, options: ReadingOptions, reading: Reading) -> WrittenTimes:
    written = parse_stamps(column, reading.recall("date order") or options.dayfirst, options.timezone)
    for order, name in ORDER_NAMES.items():
        if name in written.description:
            reading.settled["date order"] = order
    return written


def _from_periods(
    starts: np.ndarray, period: str, label: str, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    parsed = from_wall_clock(seconds_of(starts), "periods", column, options, reading)
    return replace(parsed, axis=replace(parsed.axis, period=period, label=label))


def _are_day_numbers(numbers: np.ndarray, name: str, reading: Reading) -> bool:
    """Whether to read a spreadsheet's dates. Where they only may be, says so."""
    some = _spread_of(numbers)
    some = some[~np.isin(np.floor(some), _NO_EXCEL_DAY if names_a_date(name) else ())]
    if not len(some) or some.min() < _JULIAN_OR_EXCEL_DAYS[0] or some.max() > _JULIAN_OR_EXCEL_DAYS[1]:
        return False
    if dates.are_day_numbers(some):
        if dates.fall_on_whole_seconds(some):
            return True
        if names_a_date(name):
            reading.warnings.append(
                f"{name!r} is read as a spreadsheet's day numbers, in which 45658 is 1 January 2025. "
                "Pass time_format='excel' to confirm, or time_format='number' to keep the numbers."
            )
            return True
    if names_a_date(name) or (_RECENT_EXCEL_DAYS[0] <= some.min() and some.max() <= _RECENT_EXCEL_DAYS[1]):
        reading.warnings.append(
            f"{name!r} looks like a spreadsheet's day numbers, but stays as plain numbers. "
            "Pass time_format='excel' to read dates, or time_format='number' to confirm."
        )
    return False


def _from_known_seconds(
    seconds: np.ndarray, axis: TimeAxis, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    if options.time_unit:
        reading.notes.append("time_unit is not applied, as these times are already in seconds.")
    if axis.is_datetime and axis.timezone is None:
        parsed = from_wall_clock(seconds, "dates", column, options, reading)
        return replace(parsed, axis=replace(axis, timezone=options.timezone))
    if axis.is_datetime and options.timezone:
        axis = replace(axis, timezone=options.timezone)
    return ParsedTimes(seconds, axis, f"dates, shown in {axis.timezone}" if axis.is_datetime else "seconds")


def _from_numbers(
    numbers: np.ndarray, may_infer: bool, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    """Reads numbers as Unix times where the options or their size say so, and otherwise as they are."""
    zone, unit = options.timezone or "UTC", options.time_unit
    if unit:
        seconds = to_seconds(numbers, unit)
        if options.timezone or (dates.epoch_unit(seconds) == "s" and not options.time_format):
            return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"Unix time in {unit}, shown in {zone}")
        return ParsedTimes(seconds, TimeAxis(unit="s"), f"numbers in {unit}, converted to seconds")
    if may_infer and (likely := dates.epoch_unit(numbers)):
        if likely == "s":
            return ParsedTimes(numbers, TimeAxis(True, zone, "s"), f"Unix time in s, shown in {zone}")
        reading.warnings.append(
            f"{column.name!r} looks like Unix time in {likely}, but stays as plain numbers. "
            f"Pass time_unit={likely!r} to read dates."
        )
    elif may_infer and len(some := _spread_of(numbers)) and dates.epoch_unit(np.quantile(some, [0.2, 0.8])):
        reading.warnings.append(
            f"Most of {column.name!r} looks like Unix time, but not all: it runs from {np.nanmin(numbers):.15g} to "
            f"{np.nanmax(numbers):.15g}. It stays as plain numbers. Pass time_unit and timezone to read dates."
        )
    if options.timezone:
        reading.warnings.append("timezone is not applied to plain numbers. If they are Unix times, pass time_unit too.")
    reading.settled["numeric times"] = "plain"
    return ParsedTimes(numbers, TimeAxis(), "plain numbers")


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
        reading.warnings.append(
            f"Left out {counted(int(placeholders.sum()), 'row')} whose time only stands for no date, such as {example}."
        )
    if bad.any():
        first = int(np.argmax(bad))
        if not cell_text(column.values.iloc[first]):
            fault, advice = f"The time in {column.name!r} is empty at {column.place(first)}.", ""
        elif parsed.skipped_by_clocks is not None and parsed.skipped_by_clocks[first]:
            fault = f"The time {column.quote(first)} does not exist in {options.timezone}, as the clocks went forward."
            advice = " Check timezone."
        else:
            expected = "a number or a date" if bad.all() else f"like the others, which are {parsed.description}"
            fault = f"The time {column.quote(first)} in {column.name!r} is not {expected}."
            advice = (
                " Check time_column and dayfirst, give the pattern as time_format (like '%d/%m/%Y %H:%M'), "
                "give year if the dates have none, or give timezone if the times end in its abbreviation."
                if bad.mean() > 0.2 and bad.sum() > 1
                else ""
            )
        refuse_or_skip(bad, fault, advice, options, reading)
    return kept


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
    labels = axis.to_instants(distinct).tz_localize(None)
    is_told = options.period_label == "end"
    if np.diff(distinct).min(initial=np.inf) < DAY - 3600 or (reading.settled.get("period") or "").endswith("s"):
        if not is_told:
            return parsed
        period = reading.settled.get("period") or f"{np.diff(distinct).min():.0f}s"
        return replace(parsed, values=parsed.values - int(period[:-1]), axis=replace(axis, period=period, label="end"))

    if isinstance(freq, pd.offsets.BMonthEnd | pd.offsets.BQuarterEnd | pd.offsets.BYearEnd):
        labels, is_told = labels + pd.offsets.MonthEnd(0), True  # the last working day stands for the whole month
    after = labels.normalize() + _ONE_DAY
    days = np.diff(after.to_numpy()) // np.timedelta64(1, "D")
    is_shown = isinstance(freq, pd.offsets.Week | pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd)
    if is_shown and len(after) == 1:
        after_last = (labels[0] + freq).normalize() + _ONE_DAY
        period = _period_between(after.append(pd.DatetimeIndex([after_last])))
    else:
        period = reading.settled.get("period") or _period_between(after)
    are_month_ends = len(after) > 2 and after.is_month_start.all()
    are_weeks = len(days) > 1 and not (days % 7).any() and not are_month_ends
    is_end = is_told or is_shown or are_month_ends
    if are_weeks and not is_told:
        # pandas' weeks end on a Sunday, and most others start on a Monday.
        remarks = reading.notes if labels[0].weekday() == (6 if is_end else 0) else reading.warnings
        taken, other = ("last", "start") if is_end else ("first", "end")
        remarks.append(
            f"Each date in {name!r}, a {labels[0].day_name()}, is taken as the {taken} day of its period. "
            f"If it is the period's {other}, pass period_label={other!r}."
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
