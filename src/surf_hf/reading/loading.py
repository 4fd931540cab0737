"""The ways in. Each opens the source as a table, reads that by its layout, and reports what it chose."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.batches import check_columns, check_times, empty_log, resolved_choices
from surf_hf.reading.cells import check_size, sample_of
from surf_hf.reading.columns.labels import warn_of_near_duplicates
from surf_hf.reading.event_rows import read_event_rows, read_step_rows
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions, keys_of
from surf_hf.reading.report import NoEventsError, Reading, ReadingWarning
from surf_hf.reading.sequence_rows import (
    as_event_rows,
    find_time_lists,
    from_spike_columns,
    read_sequence_rows,
)
from surf_hf.reading.table import FILE_COLUMN, RawTable, find_column
from surf_hf.signatures import passes_on

if TYPE_CHECKING:
    from datasets import Dataset

logger = logging.getLogger("surf_hf")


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
    return _read(source, {**options, "key_columns": []}, expand=True).to_dataset()


@passes_on(ReadingOptions)
def read_log(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `load_events`, with the same options, but returns flat arrays and the record of how they were read."""
    return _read(source, options, expand=True)


@passes_on(ReadingOptions)
def read_rows(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `read_log`, but a table of counts keeps one entry a row, with its `counts`: NaN where they are blank."""
    return _read(source, options)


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
    checked, axis = _checked({**resolved["options"], **options}), TimeAxis(**resolved["axis"])  # type: ignore[typeddict-item]
    reading = Reading(is_batch=True, settled=dict(resolved["settled"]), resolved=dict(resolved))
    try:
        table = _open(source, checked, reading)
    except NoEventsError:
        return empty_log(checked, axis, reading)
    check_columns(table, checked, reading)
    log = _read_table(table, checked, reading)
    check_times(table, log, axis)
    _announce(log)
    return replace(log, axis=axis)


def _checked(keywords: ReadingKeywords) -> ReadingOptions:
    known = [option.name for option in fields(ReadingOptions)]
    for name in keywords.keys() - known:
        raise TypeError(f"{name!r} is not an option for reading events. The options are {', '.join(known)}.")
    return ReadingOptions(**keywords)


def _read(source: Any, keywords: ReadingKeywords, expand: bool = False) -> EventLog:
    options, reading = _checked(keywords), Reading()
    table = _open(source, options, reading)
    if options.count_column is None and _is_nixtla_table(table, options, whole=expand):
        options = replace(options, count_column="y")
    log = _read_table(table, options, reading)
    reading.resolved = resolved_choices(log, options)
    if expand and log.counts is not None:
        blank = np.isnan(log.counts)
        if gaps := int(np.count_nonzero(blank & (log.times < log.times[~blank].max(initial=-np.inf)))):
            reading.warnings.append(
                f"{reading.count_column!r} is blank in {counted(gaps, 'row')}, which give no events here. "
                "To keep those counts unknown, pass the table itself to the forecast."
            )
    log = log.expanded() if expand else log
    _announce(log)
    return log


def _is_nixtla_table(table: RawTable, options: ReadingOptions, whole: bool) -> bool:
    """Whether the columns are `ds` and `y`, as statsforecast and Prophet name them, and `y` could be a count."""
    named = [key for name, value in vars(options).items() if "column" in name for key in keys_of(value)]
    if not {"ds", "y"} <= {*table.names} or "x" in table.names or "y" in {*named} - {*keys_of(options.ignore_columns)}:
        return False
    numbers = pd.to_numeric(sample_of(table.frame["y"]).astype(str), errors="coerce")
    return bool(numbers.notna().mean() > 0.8 and not (numbers < 0).any() and not (whole and (numbers % 1 > 0).any()))


def _open(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    table = open_source(source, options, reading)
    if len({*table.names} - {FILE_COLUMN}) > 1:  # in a bare list of times, a missing one is a fault
        table = table.without_blank_rows()
    if options.query is not None and not reading.is_query:
        raise InputError(f"query needs a database, and {reading.source} is none. Pass a database's URL or file.")
    check_size(len(table.frame))
    if table.frame.empty:
        raise NoEventsError(f"There are no events in {reading.source}.")
    reading.columns = table.names
    reading.categorical_columns = [*table.frame.columns[table.frame.dtypes == "category"]]
    return table


def _read_table(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    _set_aside(table, options, reading)
    log = _read_layout(table, options, reading)
    reading.notes += table.notes
    for option, applied in (("split", reading.split), ("table", reading.table), ("year", reading.first_year)):
        if applied is None and (given := getattr(options, option)) is not None:
            reading.warnings.append(f"{option}={given!r} is not applied, as {reading.source} has no use for it.")
    if table.axis is None:
        warn_of_near_duplicates(log.labels, reading)
    return log


def _announce(log: EventLog) -> None:
    size = f"{counted(log.event_count, 'event')} in {counted(len(log), 'sequence')}"
    logger.info("Read %s from %s.\n%s", size, log.reading.source, "\n".join(log.reading.describe()))
    for message in log.reading.warnings:
        warnings.warn(message, ReadingWarning, stacklevel=4 - log.reading.is_batch)


def _read_layout(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    if keys_of(options.step_columns):
        return read_step_rows(table, options, reading)
    table = from_spike_columns(table, options, reading) or table
    if (time_lists := find_time_lists(table, options, reading)) is None:
        return read_event_rows(table, options, reading)
    if (batched := as_event_rows(table, time_lists, options)) is not None:
        return read_event_rows(batched, options, reading)
    return read_sequence_rows(table, time_lists, options, reading)


def _set_aside(table: RawTable, options: ReadingOptions, reading: Reading) -> None:
    """Finds the columns that must not be chosen for anything else."""
    keys = keys_of(options.attribute_columns)
    named = [table.attributes.get(str(key)) or find_column(table, key, "attribute_columns") for key in keys]
    reading.attribute_columns = [
        *dict.fromkeys(table.attributes.values() if options.attribute_columns is None else named)
    ]
    reading.ignored_columns = [name for name in table.attributes.values() if name not in reading.attribute_columns]
    for key in keys_of(options.ignore_columns):
        with suppress(InputError):
            reading.ignored_columns.append(find_column(table, key, "ignore_columns"))
