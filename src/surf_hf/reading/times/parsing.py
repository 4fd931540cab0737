"""Chooses one reading for a whole column of times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.names import words_of
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, counted
from surf_hf.reading.table import Column, as_text, cell_text, sample_of
from surf_hf.reading.times.kinds import Kind, common_kind, mostly_compact_dates
from surf_hf.reading.times.numbers import parse_numbers
from surf_hf.reading.times.stamps import DAY, Stamps, parse_pattern, parse_stamps, seconds_of
from surf_hf.reading.times.units import to_seconds
from surf_hf.reading.times.zones import localize, name_of_zone, offset_name

EVIDENT_EPOCHS = (631_152_000, 4_102_444_800)  # 1990 to 2100
_EXCEL_DAY_OF_1970 = 25_569
_LIKELY_EXCEL_DAYS = (29_000, 60_000)


@dataclass(frozen=True)
class ParsedTimes:
    """`values` is NaN where a cell could not be read."""

    values: np.ndarray
    axis: TimeAxis
    description: str
    skipped_by_clocks: np.ndarray | None = None


def parse_times(column: Column, options: Options, reading: Reading, known: TimeAxis | None = None) -> ParsedTimes:
    """`known` is the axis of numbers that need no guessing."""
    values = _natural(column.values)
    column = replace(column, values=values)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        zone = options.timezone or name_of_zone(values.dt.tz)
        seconds = seconds_of(values.dt.tz_convert(None).to_numpy())
        return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"dates, shown in {zone}")
    if values.dtype.kind == "M":
        return _from_wall(seconds_of(values.to_numpy()), "dates", column, options, reading)
    if values.dtype.kind == "m":
        return ParsedTimes(seconds_of(values.to_numpy()), TimeAxis(unit="s"), "durations, in seconds")
    if options.time_format and "%" in options.time_format:
        return _from_stamps(parse_pattern(as_text(values), options.time_format), column, options, reading)

    sample = [cell_text(value) for value in sample_of(values)]
    may_guess = not (known or options.time_format or options.time_unit)
    is_number = options.time_format or values.dtype.kind in "iuf" or common_kind(sample) is Kind.NUMBER
    if not is_number or (may_guess and mostly_compact_dates(sample)):
        stamps = parse_stamps(column, options.dayfirst, options.timezone)
        return _from_stamps(stamps, column, options, reading)
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(np.float64, na_value=np.nan)
    else:
        numbers = parse_numbers(column, options.decimal)
    if np.isinf(numbers).any():
        numbers = np.where(np.isinf(numbers), np.nan, numbers)
    if known is not None and known.unit:
        return _from_known_seconds(numbers, known, column, options, reading)
    if options.time_format == "excel":
        wall = np.round((numbers - _EXCEL_DAY_OF_1970) * DAY, 3)
        return _from_wall(wall, "spreadsheet day numbers", column, options, reading)
    return _from_numbers(numbers, may_guess, column, options, reading)


def _natural(values: pd.Series) -> pd.Series:
    """The column in the NumPy-backed type that its values have, if they share one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.table({"time": pa.array(values)}).to_pandas()["time"]
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    return values.infer_objects() if values.dtype == object else values


def _from_known_seconds(
    seconds: np.ndarray, axis: TimeAxis, column: Column, options: Options, reading: Reading
) -> ParsedTimes:
    if options.time_unit:
        reading.notes.append("time_unit is not applied, as these times are already in seconds.")
    if axis.is_datetime and axis.timezone is None:
        return _from_wall(seconds, "dates", column, options, reading)
    if axis.is_datetime and options.timezone:
        axis = replace(axis, timezone=options.timezone)
    return ParsedTimes(seconds, axis, f"dates, shown in {axis.timezone}" if axis.is_datetime else "seconds")


def _from_numbers(
    numbers: np.ndarray, may_guess: bool, column: Column, options: Options, reading: Reading
) -> ParsedTimes:
    def all_within(bounds: tuple[int, int], unit: str = "s") -> bool:
        low, high = to_seconds(np.array([np.fmin.reduce(numbers), np.fmax.reduce(numbers)]), unit)
        return bool(bounds[0] <= low and high <= bounds[1])

    zone, unit = options.timezone or "UTC", options.time_unit
    if unit:
        if options.timezone or (all_within(EVIDENT_EPOCHS, unit) and not options.time_format):
            axis = TimeAxis(True, zone, "s")
            return ParsedTimes(to_seconds(numbers, unit), axis, f"Unix time in {unit}, shown in {zone}")
        return ParsedTimes(to_seconds(numbers, unit), TimeAxis(unit="s"), f"numbers in {unit}, converted to seconds")
    if may_guess:
        if all_within(EVIDENT_EPOCHS):
            return ParsedTimes(numbers, TimeAxis(True, zone, "s"), f"Unix time in s, shown in {zone}")
        for likely in ("ms", "us", "ns"):
            if all_within(EVIDENT_EPOCHS, likely):
                reading.warnings.append(
                    f"{column.name!r} looks like Unix time in {likely}, but stays as plain numbers. "
                    f"Pass time_unit={likely!r} to read dates."
                )
        if all_within(_LIKELY_EXCEL_DAYS) and {"date", "datetime", "timestamp", "at"} & {*words_of(column.name)}:
            reading.warnings.append(
                f"{column.name!r} looks like a spreadsheet's day numbers, but stays as plain numbers. "
                "Pass time_format='excel' to read dates."
            )
    if options.timezone:
        reading.warnings.append("timezone is not applied to plain numbers. If they are Unix times, pass time_unit too.")
    return ParsedTimes(numbers, TimeAxis(), "plain numbers")


def _from_stamps(stamps: Stamps, column: Column, options: Options, reading: Reading) -> ParsedTimes:
    if not stamps.has_dates:
        reading.warnings.append(
            f"{column.name!r} has no dates, so it is read as hours:minutes[:seconds] from one start. "
            "If the date is in another column, pass time_column=[date, time]."
        )
        return ParsedTimes(stamps.wall, TimeAxis(unit="s"), "clock times, in seconds")
    readable = np.isfinite(stamps.wall)
    zoned = readable & np.isfinite(stamps.offsets)
    if not zoned.any():
        return _from_wall(stamps.wall, stamps.description, column, options, reading)
    seconds, skipped = stamps.wall - stamps.offsets, None
    if (bare := readable & ~zoned).any():
        if options.timezone is None:
            raise InputError(
                f"The time {column.quote(int(np.argmax(zoned)))} has a zone, but "
                f"{column.quote(int(np.argmax(bare)))} has none. Pass timezone='UTC', or the zone that it is in."
            )
        local = _from_wall(np.where(bare, stamps.wall, np.nan), stamps.description, column, options, reading)
        seconds, skipped = np.where(bare, local.values, seconds), local.skipped_by_clocks
    offsets = stamps.offsets[zoned]
    zone = options.timezone or (offset_name(offsets[0]) if (offsets == offsets[0]).all() else "UTC")
    return ParsedTimes(seconds, TimeAxis(True, zone, "s"), f"{stamps.description}, shown in {zone}", skipped)


def _from_wall(wall: np.ndarray, description: str, column: Column, options: Options, reading: Reading) -> ParsedTimes:
    if options.timezone is None:
        return ParsedTimes(wall, TimeAxis(True, None, "s"), f"{description} with no zone")
    seconds, doubtful = localize(wall, options.timezone)
    if doubtful.any():
        reading.warnings.append(
            f"{column.quote(int(np.argmax(doubtful)))} happened twice in {options.timezone}, as the clocks went back. "
            f"The earlier is assumed for {counted(int(doubtful.sum()), 'event')}."
        )
    axis = TimeAxis(True, options.timezone, "s")
    return ParsedTimes(seconds, axis, f"{description} in {options.timezone}", np.isfinite(wall) & np.isnan(seconds))
