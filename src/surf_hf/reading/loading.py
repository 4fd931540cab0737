"""The ways in. Each opens the source as a table, reads that by its layout, and reports what it chose."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import check_size, sample_of
from surf_hf.reading.columns.labels import warn_of_near_duplicates
from surf_hf.reading.event_rows import read_event_rows, read_step_rows
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingKeywords, ReadingOptions, keys_of
from surf_hf.reading.report import NoEventsError, Reading, listed, warn_user
from surf_hf.reading.sequence_rows import EASYTPP_TIMES, read_sequence_rows
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column
from surf_hf.signatures import passes_on

if TYPE_CHECKING:
    from datasets import Dataset

logger = logging.getLogger("surf_hf")
_KEPT_OPTIONS = "time_unit dayfirst timezone time_format encoding separator decimal skip_bad_rows merge_ties"


@passes_on(ReadingOptions)
def load_events(source: Any, **options: Unpack[ReadingKeywords]) -> Dataset:
    """Reads an event log into a Dataset with one row a sequence: `id`, `time` (sorted float64) and `mark` (text).

    Whatever is not given is worked out, and logged. What cannot be worked out raises an `InputError`.

    Args:
        source: A path, folder, glob or list of paths; "-" for standard input; an open file; a pandas or polars
            frame; a list or array; a `datasets` object; a database's URL; a Hub dataset id or one of `BENCHMARKS`.
        time_column: A name or a position from 0; or a list, (date, time) or (year, month, day, ...).
        type_column: A name or position, or False if the events have no types.
        id_column: The column that says which sequence an event is in, or False for a single sequence.
        time_unit: The unit of numeric times ("s", "ms", "us", "ns", "min", "h", "d", "w"). They become seconds.
        dayfirst: Whether 03/04/2024 is in April.
        timezone: The zone of dates that have none (otherwise read as UTC), and the zone that answers are given in.
        split: The split of a Hub dataset, DatasetDict, folder or EasyTPP pickle.
        time_format: A strptime pattern, "excel" for a spreadsheet's day numbers, or "number" to guess no dates.
        encoding: The encoding of a text file.
        separator: The character between fields, "tab", or "space" for any run of blanks.
        decimal: The decimal mark of numeric times and values, "." or ",".
        sheet: The name or position of the one sheet to read from a workbook.
        skip_bad_rows: Leave out rows that cannot be read, with a warning, instead of stopping at them.
        value_column: The column with one number an event, such as an amount, or False to read none.
            Values become the Dataset's `value` column, NaN where missing.
        count_column: The column that says how many events a row stands for. They share the row's value.
        merge_ties: Make one event of an id's rows at one instant, and sum their values.
        table: The table of a database, or the list of a JSON file, that holds the events.
        year: The year of the earliest event, for dates written with none, as in syslog.
        attribute_columns: Columns of numbers or categories that describe an id as of each event, such as a priority.
        step_columns: Several time columns of one row, such as created and closed. Each filled cell is an event of
            that row's id, with the column's name as its type.
        ignore_columns: Columns that are not taken as the type, id or value, nor warned of. They need not be there.
        key_columns: The columns that `by` may later name, such as store and product. By default `read_log` and
            `read_rows` keep those whose values repeat, unless that would slow down a very large log.
        period_label: Whether the dates of a table of counts are the "start" or the "end" of their periods.
        query: A SELECT statement whose result is the log, when the source is a database.
    """
    return read_table(*open_table(source, {**options, "key_columns": []}), expand=True).to_dataset()


@passes_on(ReadingOptions)
def read_log(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `load_events`, with the same options, but returns flat arrays and the record of how they were read."""
    return read_table(*open_table(source, options), expand=True)


@passes_on(ReadingOptions)
def read_rows(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `read_log`, but a table of counts keeps one entry a row, with its `counts`: NaN where they are blank."""
    return read_table(*open_table(source, options))


@passes_on(ReadingOptions)
def read_columns(source: Any, **options: Unpack[ReadingKeywords]) -> list[str]:
    """Returns the names of a source's columns, as the options call them. No cell is interpreted."""
    return open_source(source, _checked(options), Reading()).names


@passes_on(ReadingOptions)
def preview(source: Any, rows: int = 10, **options: Unpack[ReadingKeywords]) -> pd.DataFrame:
    """Returns a source's first rows, uninterpreted, so that its columns can be chosen when reading it has failed."""
    frame = open_source(source, _checked({**options, "skip_bad_rows": True}), Reading()).frame
    return frame.head(rows).reset_index(drop=True)


def read_batch(source: Any, resolved: Mapping[str, Any], **options: Unpack[ReadingKeywords]) -> EventLog:
    """Reads new rows of a log as its first rows were read, however few they are.

    Args:
        source: The new rows, in any format.
        resolved: The first log's `reading.resolved`.
        options: Reading options for this source alone, such as `query` or `sheet`.

    Returns:
        A log as from `read_rows`, on the first log's axis. Other columns or another time zone raise an `InputError`.
    """
    return read_batch_and_table(source, resolved, options)[0]


def _checked(keywords: Mapping[str, Any]) -> ReadingOptions:
    known = [option.name for option in fields(ReadingOptions)]
    for name in keywords.keys() - known:
        raise TypeError(f"{name!r} is not an option for reading events. The options are {', '.join(known)}.")
    return ReadingOptions(**keywords)


def open_table(source: Any, keywords: Mapping[str, Any]) -> tuple[RawTable, ReadingOptions, Reading]:
    """Returns a source's cells, the checked options, and the record of the choices so far."""
    options, reading = _checked(keywords), Reading()
    table = open_source(source, options, reading)
    if len({*table.names} - {FILE_COLUMN}) > 1:  # in a bare list of times, a missing one is a fault
        table = table.without_blank_rows()
    if options.query is not None and not reading.is_query:
        raise InputError(f"query needs a database, and {reading.source} is none. Pass a database's URL or file.")
    check_size(len(table.frame))
    if table.frame.empty:
        raise NoEventsError(f"There are no events in {reading.source}.")
    reading.columns = table.names
    reading.categorical_columns = [name for name, dtype in table.frame.dtypes.items() if dtype.name == "category"]
    return table, options, reading


def read_table(table: RawTable, options: ReadingOptions, reading: Reading, expand: bool = False) -> EventLog:
    """Returns the log in an open table, and issues its warnings. With `expand`, a row of counts becomes its events."""
    if options.count_column is None and _is_nixtla_table(table, options, whole=expand):
        options = replace(options, count_column="y")
    log = _interpret(table, options, reading)
    reading.resolved = _resolved_choices(log, options)
    if expand and log.counts is not None:
        blank = np.isnan(log.counts)
        if gaps := int(np.count_nonzero(blank & (log.times < log.times[~blank].max(initial=-np.inf)))):
            reading.warn(
                f"{reading.count_column!r} is blank in {counted(gaps, 'row')}, which give no events here. "
                "To keep those counts unknown, pass the table itself to the forecast."
            )
    return _announced(log.expanded() if expand else log)


def _is_nixtla_table(table: RawTable, options: ReadingOptions, whole: bool) -> bool:
    """Whether the columns are `ds` and `y`, as statsforecast and Prophet name them, and `y` could be a count."""
    named = [*options.named_columns, *keys_of(options.key_columns)]
    if not {"ds", "y"} <= {*table.names} or "x" in table.names or "y" in named:
        return False
    numbers = pd.to_numeric(sample_of(table.frame["y"]).astype(str), errors="coerce")
    return bool(numbers.notna().mean() > 0.8 and not (numbers < 0).any() and not (whole and (numbers % 1 > 0).any()))


def _interpret(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    """Sets aside the attributes and the ignored columns, and reads the rest by what a row is."""
    keys = table.attributes if options.attribute_columns is None else keys_of(options.attribute_columns)
    named = (table.attributes.get(str(key)) or find_column(table, key, "attribute_columns") for key in keys)
    reading.attribute_columns = [*dict.fromkeys(named)]
    reading.ignored_columns = [name for name in table.attributes.values() if name not in reading.attribute_columns]
    for key in keys_of(options.ignore_columns):
        with suppress(InputError):
            reading.ignored_columns.append(find_column(table, key, "ignore_columns"))

    if keys_of(options.step_columns):
        log = read_step_rows(table, options, reading)
    elif (sequences := read_sequence_rows(table, options, reading)) is not None:
        log = sequences
    else:
        log = read_event_rows(table, options, reading)
    reading.notes += table.notes
    for option, applied in (("split", reading.split), ("table", reading.table), ("year", reading.first_year)):
        if applied is None and (given := getattr(options, option)) is not None:
            reading.warn(f"{option}={given!r} is not applied, as {reading.source} has no use for it.")
    if table.axis is None:
        warn_of_near_duplicates(log.labels, reading)
    return log


def _announced(log: EventLog) -> EventLog:
    size = f"{counted(log.event_count, 'event')} in {counted(len(log), 'sequence')}"
    logger.info("Read %s from %s.\n%s", size, log.reading.source, "\n".join(log.reading.describe()))
    for message in log.reading.warnings:
        warn_user(message)
    return log


def _resolved_choices(log: EventLog, options: ReadingOptions) -> dict[str, Any]:
    """Returns every choice that was made of the log's columns and cells, and nothing of where it came from."""
    reading = log.reading
    chosen = {name: getattr(options, name) for name in _KEPT_OPTIONS.split()}
    chosen |= {name: getattr(reading, name) or False for name in ("id_column", "value_column", "count_column")}
    chosen |= {name: getattr(reading, name) for name in ("attribute_columns", "key_columns")}
    chosen |= {"ignore_columns": reading.ignored_columns, "period_label": "end" if log.axis.label == "end" else "start"}
    if reading.step_columns:
        chosen |= {"step_columns": reading.step_columns, "id_column": reading.id_column}
        chosen["type_column"] = False if options.type_column is False else None
    else:
        follows_gaps = reading.time_columns == [EASYTPP_TIMES] and not options.time_keys
        chosen["time_column"] = None if follows_gaps else reading.time_columns
        chosen["type_column"] = reading.type_column or False
    settled = reading.settled | {
        "keys": [*log.keys],
        "period": log.axis.period if log.axis.label == "end" else None,
        "numeric attributes": {name: isinstance(column, np.ndarray) for name, column in log.attributes.items()},
    }
    needed = [name for name in reading.columns if name in reading.used_columns - {*reading.ignored_columns}]
    axis = asdict(log.axis)
    return {"options": chosen, "settled": settled, "axis": axis, "columns": reading.columns, "needed": needed}


def read_batch_and_table(
    source: Any, resolved: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[EventLog, RawTable | None]:
    """As `read_batch`, and also returns the cells that were read, or None if there are no rows."""
    axis = TimeAxis(**resolved["axis"])
    recalled: dict[str, Any] = {"is_batch": True, "settled": dict(resolved["settled"]), "resolved": dict(resolved)}
    try:
        table, options, reading = open_table(source, {**resolved["options"], **keywords})
    except NoEventsError:
        return _empty_log(resolved, axis, Reading(**recalled)), None
    _check_columns(table, options, resolved)
    log = _interpret(table, options, replace(reading, **recalled))
    _check_times(table, log, axis)
    return _announced(replace(log, axis=axis)), table


def _empty_log(resolved: Mapping[str, Any], axis: TimeAxis, reading: Reading) -> EventLog:
    """Returns a log with no rows, and the columns of the log that was read first."""
    numbers, labels = np.zeros(0), pd.Categorical([])
    return EventLog(
        times=numbers,
        codes=np.zeros(0, np.int32),
        values=numbers if resolved["options"]["value_column"] else None,
        counts=numbers if resolved["options"]["count_column"] else None,
        attributes={name: numbers if each else labels for name, each in reading.settled["numeric attributes"].items()},
        keys=dict.fromkeys(reading.settled["keys"], labels),
        offsets=np.zeros(1, np.int64),
        labels=[],
        axis=axis,
        reading=reading,
    )


def _check_columns(table: RawTable, options: ReadingOptions, resolved: Mapping[str, Any]) -> None:
    """Raises an `InputError` if the new rows lack a column that the log uses, or have one that it never had."""
    if options.step_columns and options.id_column is None:
        raise InputError(
            "The log's cases have no id, so new rows cannot be told from the old ones. "
            "Prepare it again with an id_column."
        )
    known = {key_of(str(name)) for name in (*resolved["columns"], FILE_COLUMN, *keys_of(options.ignore_columns))}
    lacking = [name for name in resolved["needed"] if key_of(name) not in map(key_of, table.names)]
    added = [name for name in table.names if key_of(name) not in known]
    if faults := [f"{verb} {listed(found)}" for verb, found in (("lack", lacking), ("add", added)) if found]:
        raise InputError(
            f"The new rows have other columns than the log: they {' and '.join(faults)}. "
            f"The log's columns are {listed(resolved['columns'])}."
        )


def _check_times(table: RawTable, log: EventLog, axis: TimeAxis) -> None:
    """Raises an `InputError` unless the new rows' times are of the kind, zone and period of the first log's `axis`."""
    ours, theirs = ((each.is_datetime, each.unit, each.timezone is None) for each in (axis, log.axis))
    # Written offsets change with the season, but a column's named zone does not.
    is_named = any(isinstance(table.frame.dtypes.get(name), pd.DatetimeTZDtype) for name in log.reading.time_columns)
    if ours != theirs or (is_named and log.axis.timezone != axis.timezone):
        raise InputError(
            f"The log's times are {_kind_of_times(axis)}, but the new ones are {_kind_of_times(log.axis)}. "
            "Write them as the log does, in the same time zone."
        )
    if log.axis.period and axis.period and log.axis.period.split("-")[0] != axis.period.split("-")[0]:
        raise InputError(f"The log's rows are periods of {axis.period!r}, but the new ones of {log.axis.period!r}.")


def _kind_of_times(axis: TimeAxis) -> str:
    if not axis.is_datetime:
        return "seconds" if axis.unit else "plain numbers"
    return f"dates in {axis.timezone}" if axis.timezone else "dates with no time zone"
