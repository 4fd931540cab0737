"""The way in: `read_drivers`."""

from __future__ import annotations

import re
import warnings
from functools import cache, partial
from pathlib import PurePath
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.reading.drivers.assembly import assemble
from surf_hf.reading.drivers.moments import DAY, Moments, read_moments
from surf_hf.reading.drivers.numbers import decimal_mark_of
from surf_hf.reading.drivers.opening import open_table
from surf_hf.reading.drivers.overlaps import union
from surf_hf.reading.drivers.review import Drivers, DriverWarning
from surf_hf.reading.drivers.scopes import find_scope_columns
from surf_hf.reading.drivers.spans import Spans, spans_of_ranges, spans_of_times
from surf_hf.reading.drivers.time_columns import choose_times
from surf_hf.reading.drivers.values import NONE, Values, is_free_text, read_values
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import FILE_COLUMN

LISTED_DAY = "listed day"
# The log's reader ends its messages with options that are the log's alone.
_ADVICE = re.compile(r"(?<=\.) (?:Pass|Choose one|If the year is first|If [^.]*, pass|Mend it, or pass) .*", re.DOTALL)
_OWN_ADVICE = {"may be day-month-year": " Write the dates like 2024-03-31.", "is not valid utf-8": " Save it as UTF-8."}


def read_drivers(source: Any, log: EventLog, *, dayfirst: bool | None = None, decimal: str | None = None) -> Drivers:
    """Reads a frame, mapping, path or open file of drivers for a log that has dates.

    `dayfirst` and `decimal` are those that were given for the log. They settle what the table leaves open.
    """
    reading = Reading()
    try:
        drivers = _read(source, log, ReadingOptions(dayfirst=dayfirst, decimal=decimal), reading)
    except InputError as error:
        raise _of_drivers(error) from None
    for message in dict.fromkeys(reading.warnings):
        warnings.warn(f"`drivers`: {_readvised(message)}", DriverWarning, stacklevel=2)
    return drivers


def driver_names(source: Any) -> list[str]:
    """The table's columns other than its times. An open file is left where it was, so it must be able to seek."""
    position = source.tell() if hasattr(source, "seekable") and source.seekable() else None
    try:
        table = open_table(source, ReadingOptions(), Reading())
        first, last = choose_times(table)
    except InputError as error:
        raise _of_drivers(error) from None
    finally:
        if position is not None:
            source.seek(position)
    return [name for name in table.names if name not in (*first, *last)]


def _of_drivers(error: InputError) -> InputError:
    return InputError(f"`drivers` cannot be read. {_readvised(str(error))}")


def _readvised(message: str) -> str:
    return _ADVICE.sub("", message) + "".join(advice for fault, advice in _OWN_ADVICE.items() if fault in message)


def _read(source: Any, log: EventLog, hints: ReadingOptions, reading: Reading) -> Drivers:
    table = open_table(source, ReadingOptions(), reading)
    first, last = choose_times(table)
    outcomes = {key_of(name) for name in (log.reading.count_column, log.reading.value_column) if name is not None}
    others = [name for name in table.names if name not in (*first, *last, FILE_COLUMN)]
    free = [name for name in others if key_of(name) not in outcomes]
    scopes = find_scope_columns(table, free, log, reading)
    titles = [name for name in free if name not in [scope.name for scope in scopes]]
    has_outcomes = len(free) < len(others)

    decimal_mark = cache(partial(decimal_mark_of, table, titles, hints.decimal, reading.separator))
    columns = [found for name in titles if (found := read_values(table.column(name), decimal_mark, reading))]
    zone = log.axis.timezone
    moments = read_moments(table, first, log, hints, reading)
    if last:
        ends = read_moments(table, last, log, hints, reading, are_ends=True)
        spans = spans_of_ranges(moments, ends, zone, reading, on_one_day=first[0] == last[0])
    else:
        spans = _spans_of_rows(moments, zone, columns, has_outcomes, reading)

    columns = _without_free_text(columns, spans, reading)
    if not columns and not has_outcomes and not (titles and _has_no_gaps(spans)):
        columns = [Values(_name_of_list(reading), "flag", np.ones(len(table.frame)))]
    drivers = assemble(columns, spans, scopes, zone, reading)
    if not drivers:
        reasons = "".join(f" {message}" for message in reading.warnings)
        raise InputError(
            f"None of {listed(table.names)} is a driver. The log's own counts and values never are.{reasons}"
        )
    covered = union(spans.starts, spans.ends)
    is_sparse = not spans.is_regular and np.diff(covered).sum() < 0.5 * np.ptp(covered)
    if is_sparse and all(values.kind == "number" for values in columns):
        reading.warnings.append(
            f"Between its rows, {listed([values.name for values in columns])} is taken to have its usual value, "
            "not 0. If the rows list promotions or the like, add a column that is 1 in each."
        )
    return Drivers(tuple(drivers), covered, spans.is_regular)


def _spans_of_rows(
    moments: Moments, zone: str | None, columns: list[Values], has_outcomes: bool, reading: Reading
) -> Spans:
    as_table = spans_of_times(moments, zone, lists_occasions=False)
    if has_outcomes or not as_table.is_regular or not _list_occasions(columns):
        return as_table
    if any(values.kind == "number" and np.nanmin(values.cells) < np.nanmax(values.cells) for values in columns):
        if np.median(as_table.ends - as_table.starts) <= DAY and _has_no_gaps(as_table):
            return as_table  # such as the weather, beside a shop that never closed
        flags = listed([values.name for values in columns if values.kind == "flag"])
        reading.warnings.append(
            f"{flags} is never off, so each row is taken to list one day or hour. "
            "If a row holds until the next, leave that column out."
        )
    return spans_of_times(moments, zone, lists_occasions=True)


def _list_occasions(columns: list[Values]) -> bool:
    """Whether every row says that something is on. A table of every week or month would also say when it is not."""
    flags = np.array([values.cells for values in columns if values.kind == "flag"])
    if len(flags):
        is_all_flags = len(flags) == len(columns)
        is_each_on = (flags == 1).any(axis=0).all() if is_all_flags else (flags == 1).all(axis=1).any()
        return bool(is_each_on and not (flags == 0).any())

    def names_each_row(values: Values) -> bool:
        is_unique = len(values.labels) == len(values.cells) or is_free_text(values)
        return is_unique and NONE not in map(str.casefold, values.labels)

    return all((values.cells == values.cells[0]).all() or names_each_row(values) for values in columns)


def _without_free_text(columns: list[Values], spans: Spans, reading: Reading) -> list[Values]:
    """Names that all differ still say when something is on, in a list or on a few days of a table."""
    has_flag = any(values.kind == "flag" for values in columns)
    kept = []
    for values in columns:
        if not is_free_text(values):
            kept.append(values)
            continue
        problem = f"{values.name!r} has {len(values.labels):,} different texts, too many to learn each one's effect"
        if np.isnan(values.cells).mean() > 0.5 or not (spans.is_regular or has_flag or _has_no_gaps(spans)):
            kept.append(Values(values.name, "flag", np.where(np.isnan(values.cells), np.nan, 1.0)))
            reading.warnings.append(f"{problem}, so it is read as a flag that is on where it is filled.")
        else:
            reading.warnings.append(f"{problem}, so it is not used as a driver.")
    return kept


def _has_no_gaps(spans: Spans) -> bool:
    return len(spans.starts) > 1 and len(union(spans.starts, spans.ends)) == 1


def _name_of_list(reading: Reading) -> str:
    name = PurePath(reading.source).name
    return name.partition(".")[0] if re.fullmatch(r"[^.*?']+(?:\.\w+)+", name) else LISTED_DAY
