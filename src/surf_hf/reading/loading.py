"""The ways in: `load_events`, `read_log`, `read_rows` and `read_columns`."""

from __future__ import annotations

import logging
import warnings
from contextlib import suppress
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Unpack

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.columns.labels import warn_of_near_twins
from surf_hf.reading.event_rows import read_event_rows, read_step_rows
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.formats.spike_columns import from_spike_columns
from surf_hf.reading.log import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions, keys_of
from surf_hf.reading.report import Reading, ReadingWarning
from surf_hf.reading.sequence_rows import as_event_rows, find_time_lists, read_sequence_rows
from surf_hf.reading.size_limits import check_size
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
            frame; a list or array; a `datasets` object; a Hub dataset id or one of `BENCHMARKS`.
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
        table: The table of an SQLite database, or the list of a JSON file, that holds the events.
        year: The year of the earliest event, for dates written with none, as in syslog.
        attribute_columns: Columns of numbers or categories that describe an id as of each event, such as a priority.
        step_columns: Several time columns of one row, such as created and closed. Each filled cell is an event of
            that row's id, with the column's name as its type.
        ignore_columns: Columns that are not taken as the type, id or value, nor warned of. They need not be there.
    """
    return _read(source, options).to_dataset()


@passes_on(ReadingOptions)
def read_log(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `load_events`, with the same options, but gives flat arrays and the record of how they were read."""
    return _read(source, options).expanded()


@passes_on(ReadingOptions)
def read_rows(source: Any, **options: Unpack[ReadingKeywords]) -> EventLog:
    """As `read_log`, but with `count_column` each row stays one entry, with its `counts`, even if that is 0."""
    return _read(source, options)


@passes_on(ReadingOptions)
def read_columns(source: Any, **options: Unpack[ReadingKeywords]) -> list[str]:
    """The names of a source's columns, as the options of `load_events` call them. No cell is interpreted."""
    return open_source(source, _checked(options), Reading()).names


def _checked(keywords: ReadingKeywords) -> ReadingOptions:
    known = [option.name for option in fields(ReadingOptions)]
    for name in keywords.keys() - known:
        raise TypeError(f"{name!r} is not an option for reading events. The options are {', '.join(known)}.")
    return ReadingOptions(**keywords)


def _read(source: Any, keywords: ReadingKeywords) -> EventLog:
    options, reading = _checked(keywords), Reading()
    table = open_source(source, options, reading)
    if len({*table.names} - {FILE_COLUMN}) > 1:  # in a bare list of times, a missing one is a fault
        table = table.without_blank_rows()
    check_size(len(table.frame))
    if table.frame.empty:
        raise InputError(f"There are no events in {reading.source}.")
    _set_aside(table, options, reading)
    log = _read_layout(table, options, reading)
    reading.notes += table.notes
    for option, applied in (("split", reading.split), ("table", reading.table), ("year", reading.first_year)):
        if applied is None and (given := getattr(options, option)) is not None:
            reading.warnings.append(f"{option}={given!r} is not applied, as {reading.source} has no use for it.")
    if table.axis is None:
        warn_of_near_twins(log.labels, reading)

    size = f"{counted(log.event_count, 'event')} in {counted(len(log), 'sequence')}"
    logger.info("Read %s from %s.\n%s", size, reading.source, "\n".join(reading.describe()))
    for message in reading.warnings:
        warnings.warn(message, ReadingWarning, stacklevel=3)
    return log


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
