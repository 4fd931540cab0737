"""Chooses one reading for a whole column of times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, cell_text, sample_of
from surf_hf.reading.columns.time_zones import ParsedTimes, from_wall_clock, from_written
from surf_hf.reading.names import names_a_date
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.times import digit_dates
from surf_hf.reading.times.days import ORDER_NAMES
from surf_hf.reading.times.kinds import CellKind, common_kind, kind_of
from surf_hf.reading.times.numbers import decimal_mark, parse_numbers
from surf_hf.reading.times.periods import period_of_pandas, read_labels
from surf_hf.reading.times.placeholders import placeholder_dates, placeholder_epochs
from surf_hf.reading.times.spellings import respell, respell_cell
from surf_hf.reading.times.stamps import DAY, WrittenTimes, parse_pattern, parse_stamps, seconds_of
from surf_hf.reading.times.units import to_seconds
from surf_hf.reading.times.years import add_years
from surf_hf.reading.times.zones import name_of_zone

_RECENT_EXCEL_DAYS = (36_526, 49_000)  # from 2000. Seconds since midnight usually reach outside
_NO_EXCEL_DAY = (0, 2_958_465)  # placeholders: the calendar's first day and 9999-12-31
_JULIAN_OR_EXCEL_DAYS = (29_000, 62_000)
_FEWEST_DATES_TO_SUSPECT = 6
_WHOLE_DATES = {CellKind.DATE, CellKind.DATETIME}


def parse_times(
    column: Column, options: ReadingOptions, reading: Reading, known: TimeAxis | None = None, guess_year: bool = False
) -> ParsedTimes:
    """`known` is the axis of numbers that need no guessing."""
    values = _natural(column.values)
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
    may_guess = not (known or options.time_format or options.time_unit or numbers_are == "plain")
    is_number = options.time_format or values.dtype.kind in "iuf" or common_kind(sample) is CellKind.NUMBER
    if not is_number or (may_guess and digit_dates.mostly_compact_dates(sample)):
        may_lack_years = (guess_year or options.year is not None) and not {*map(kind_of, sample)} <= _WHOLE_DATES
        dated = _with_years(column, options, reading) if may_lack_years else column
        return from_written(_parse_dates(dated, options, reading), column, options, reading)
    if may_guess and numbers_are != "excel" and (form := numbers_are or digit_dates.digit_form(sample)):
        if numbers_are or names_a_date(column.name) or form == "date and hour":
            reading.settled["numeric times"] = form
            return _from_digits(column, form, options, reading)
        if len(set(sample)) >= _FEWEST_DATES_TO_SUSPECT:
            reading.warnings.append(
                f"{column.name!r} may hold dates written as digits, such as {sample[0]!r}, but stays as plain numbers. "
                "Pass their pattern, such as time_format='%y%m%d', or time_format='number' to confirm."
            )
            may_guess = False

    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(np.float64, na_value=np.nan)
    else:
        is_wrapped = any(respell_cell(cell) != cell for cell in sample[:5])
        bare = replace(column, values=respell(as_text(values)).to_pandas()) if is_wrapped else column
        numbers = parse_numbers(bare, options.decimal or reading.settled.get(f"decimal in {column.name}"))
        if any("," in cell for cell in sample):
            reading.settled.setdefault(f"decimal in {column.name}", options.decimal or decimal_mark(bare))
    if np.isinf(numbers).any():
        numbers = np.where(np.isinf(numbers), np.nan, numbers)
    if known is not None and known.unit:
        return _from_known_seconds(numbers, known, column, options, reading)
    if "excel" in (options.time_format, numbers_are) or (may_guess and _are_day_numbers(numbers, column.name, reading)):
        reading.settled["numeric times"] = "excel"
        wall = np.round((numbers - digit_dates.EXCEL_DAY_OF_1970) * DAY, 3)
        return from_wall_clock(wall, "spreadsheet day numbers", column, options, reading)
    placeholders = None if known or options.time_format else placeholder_epochs(numbers)
    real = numbers if placeholders is None else np.where(placeholders, np.nan, numbers)
    return replace(_from_numbers(real, may_guess, column, options, reading), placeholders=placeholders)


def _natural(values: pd.Series) -> pd.Series:
    """The column in the NumPy-backed type that its values have, if they share one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.table({"time": pa.array(values)}).to_pandas()["time"]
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
    text = digit_dates.spell_out_form(as_text(column.values), form)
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
    if digit_dates.are_day_numbers(some):
        if digit_dates.fall_on_whole_seconds(some):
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
    numbers: np.ndarray, may_guess: bool, column: Column, options: ReadingOptions, reading: Reading
) -> ParsedTimes:
    zone, unit = options.timezone or "UTC", options.time_unit
    if unit:
        seconds = to_seconds(numbers, unit)
        if options.timezone or (digit_dates.epoch_unit(seconds) == "s" and not options.time_format):
            return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"Unix time in {unit}, shown in {zone}")
        return ParsedTimes(seconds, TimeAxis(unit="s"), f"numbers in {unit}, converted to seconds")
    if may_guess and (likely := digit_dates.epoch_unit(numbers)):
        if likely == "s":
            return ParsedTimes(numbers, TimeAxis(True, zone, "s"), f"Unix time in s, shown in {zone}")
        reading.warnings.append(
            f"{column.name!r} looks like Unix time in {likely}, but stays as plain numbers. "
            f"Pass time_unit={likely!r} to read dates."
        )
    elif may_guess and len(some := _spread_of(numbers)) and digit_dates.epoch_unit(np.quantile(some, [0.2, 0.8])):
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
