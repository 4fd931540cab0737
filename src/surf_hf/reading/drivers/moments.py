"""The times of a table of drivers, as seconds on a wall clock."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, fully_match, is_blank
from surf_hf.reading.columns.time_joining import join_columns
from surf_hf.reading.columns.time_values import parse_times
from surf_hf.reading.columns.time_zones import ParsedTimes
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.zones import zone_named

HOUR, DAY = 3600.0, 86400.0
FAR_PAST, FAR_FUTURE = -98_615 * DAY, 84_006 * DAY  # 1700 and 2200, which stand for "always"
_MONTH = r"0?[1-9]|1[0-2]"
_MONTH_NAME = r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*"
MONTH_ONLY = rf"(?i)^(?:(\d{{4}})[-/ M]({_MONTH})|({_MONTH}|{_MONTH_NAME})[-/ ](\d{{4}}))$"


@dataclass(frozen=True)
class Moments:
    wall: np.ndarray  # NaN for a blank cell
    zone: str | None  # whose clocks show `wall`, if it is not the log's
    column: Column

    def lack_a_clock(self) -> np.ndarray | None:
        """Which were written as a bare date. None if they are not text, in which case it cannot be seen."""
        if self.column.values.dtype.kind != "O":
            return None
        return (self.wall % DAY == 0) & ~fully_match(as_text(self.column.values), r".*\d:\d\d.*")


def moment_text(wall: float) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ").removesuffix(":00").removesuffix(" 00:00")


def shown_in(zone: str | None, seconds: np.ndarray) -> np.ndarray:
    """Unix seconds as the zone's clocks showed them."""
    if zone in (None, "UTC"):
        return seconds
    whole = np.floor(np.nan_to_num(seconds))
    return seconds + (TimeAxis(True, zone).to_instants(whole).tz_localize(None).as_unit("s").asi8 - whole)


def moved(wall: np.ndarray, zone: str | None, to: str | None) -> np.ndarray:
    """From one zone's clocks to another's."""
    if zone is None:
        return wall
    whole = np.floor(wall)
    aware = pd.DatetimeIndex(whole.astype("datetime64[s]")).tz_localize(
        zone_named(zone), ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
    )
    return shown_in(to, wall + (aware.as_unit("s").asi8 - whole))


def read_moments(
    table: RawTable, parts: list[str], log: EventLog, options: ReadingOptions, reading: Reading, are_ends: bool = False
) -> Moments:
    column = _joined(table, parts, reading)
    parsed = _parse(column, log, options, reading)
    if not parsed.axis.is_datetime and not names.names_a_date(column.name):  # digits may be dates under "start" too
        reading.warnings[:] = [message for message in reading.warnings if not message.startswith(repr(column.name))]
        parsed = _parse(replace(column, name=f"{column.name} date"), log, options, reading)
    if not parsed.axis.is_datetime:
        raise InputError(f"{column.name!r} must hold dates, as the log does, but has {column.quote(0)}.")
    seconds, bad = parsed.values, np.isnan(parsed.values)
    if are_ends and bad.any():
        bad &= ~is_blank(table.frame[parts[0]])
    if parsed.placeholders is not None:  # such as 9999-12-31, for a price that still holds
        seconds = np.where(parsed.placeholders, FAR_FUTURE if are_ends else FAR_PAST, seconds)
        bad &= ~parsed.placeholders
    if bad.any():
        first = int(np.argmax(bad))
        if is_blank(column.values)[first]:
            raise InputError(f"The time in {column.name!r} is empty at {column.place(first)}.")
        raise InputError(f"The time {column.quote(first)} in {column.name!r} is not a date like '2024-03-31 14:30'.")
    seconds = np.clip(seconds, FAR_PAST, FAR_FUTURE)

    own, wanted = parsed.axis.timezone, log.axis.timezone
    if own is None:
        return Moments(seconds, None, column)
    if wanted is None:
        if own != "UTC":
            reading.warnings.append(
                f"Its times are in {own}, but the log's have no zone, so they are taken to be in {own} too. "
                "If they are not, give the log's timezone."
            )
        return Moments(shown_in(own, seconds), None, column)
    local = shown_in(wanted, seconds)
    # Rows are evenly spaced on their own clock, which may change on other days than the log's.
    if own == wanted or not (np.nan_to_num(local) % DAY).any():
        return Moments(local, None, column)
    return Moments(shown_in(own, seconds), own, column)


def _joined(table: RawTable, parts: list[str], reading: Reading) -> Column:
    """One column of times. A month is given its first day."""
    columns = [table.column(name) for name in parts]
    if [found and found[0] for found in map(names.date_part_of, parts)] == ["year", "month"]:
        columns.append(replace(columns[1], name="day", values=pd.Series(1, table.frame.index)))
    column = join_columns(columns, False, reading)
    if column.values.dtype.kind == "O" and fully_match(as_text(column.values.iloc[:1]), MONTH_ONLY).all():
        days = pc.replace_substring_regex(as_text(column.values), MONTH_ONLY, r"\1\4-\2\3-01")
        return replace(column, values=days.to_pandas())
    return column


def _parse(column: Column, log: EventLog, options: ReadingOptions, reading: Reading) -> ParsedTimes:
    """What the table leaves open, the log settles: the order of day and month, and the zone of times with none."""
    orders = {"day-month-year": True, "month-day-year": False}
    dayfirst = next((first for order, first in orders.items() if order in log.reading.time_format), None)
    like_the_log = replace(options, dayfirst=dayfirst if options.dayfirst is None else options.dayfirst)
    try:
        return parse_times(column, options, reading)
    except InputError:
        try:
            return parse_times(column, like_the_log, reading)
        except InputError:
            return parse_times(column, replace(like_the_log, timezone=log.axis.timezone), reading)
