"""Reads a table that has one row a sequence, as Datasets and EasyTPP's files do, or one column a sequence."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import UNMARKED
from surf_hf.reading import names
from surf_hf.reading.amounts import parse_numbers
from surf_hf.reading.assembly import FieldReader, into_log
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, as_text, flatten, holds_lists, is_blank, list_cells, without_padding
from surf_hf.reading.columns.labels import means_nothing, number_labels, number_types, warn_of_guests
from surf_hf.reading.columns.time_columns import several_times
from surf_hf.reading.columns.time_values import parse_times, readable_times
from surf_hf.reading.event_rows import read_event_rows
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, find_column, free_columns, named_column

EASYTPP_TIMES, EASYTPP_GAPS = "time_since_start", "time_since_last_event"
_FEWEST_ROWS = 4
_ROWS_TO_LOOK_AT = 50
_TYPE_LIST_NAMES = (*names.TYPE_NAMES, *names.LIKELY_TYPE_NAMES, "events", "activities")
_ID_NAMES = ("id", *names.SEQUENCE_NAMES, *names.ENTITY_NAMES, "itemid")


def read_sequence_rows(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog | None:
    """Returns None unless the times are lists, or each column is a sequence."""
    table = _from_spike_columns(table, options, reading) or table
    if (time_name := _find_time_lists(table, options, reading)) is None:
        return None
    if (events := _from_pages(table, time_name, options)) is not None:
        return read_event_rows(events, options, reading)
    return _read_sequences(table, time_name, options, reading)


def _find_time_lists(table: RawTable, options: ReadingOptions, reading: Reading) -> str | None:
    """Returns the name of the time column if its cells are lists, or else None."""
    if options.time_keys:
        found = [find_column(table, options.time_keys[0], "time_column")]
    else:
        found = columns_named(free_columns(table, reading), (*names.TIME_NAMES, names.key_of(EASYTPP_GAPS)))
        found += [name for name in table.names if not found and {"times", "timestamps"} & {*names.words_of(name)}]
    lists = [name for name in found if holds_lists(table.frame[name])]
    if lists and len(options.time_keys) > 1:
        raise InputError("time_column must be a single column when each row is a sequence.")
    if len({name.rpartition(".")[0] for name in lists}) > 1:
        raise several_times(lists, lists[0])
    return lists[0] if lists else None


def _from_pages(table: RawTable, time_name: str, options: ReadingOptions) -> RawTable | None:
    """Returns one row an event if the rows are mere pages of events, each with its own id, or else None."""
    if options.id_column is False:
        return None
    found = columns_named(table.names, (*names.SEQUENCE_NAMES, *names.ENTITY_NAMES))
    found = found if options.id_column is None else [find_column(table, options.id_column, "id_column")]
    if not found or not all(holds_lists(table.frame[name]) for name in found):
        return None
    if options.id_column is None and "id" in table.names and not holds_lists(table.frame["id"]):
        return None
    times, lengths = flatten(table.column(time_name))
    lists = {name: flatten(table.column(name)) for name in table.names if holds_lists(table.frame[name])}
    columns = {name: items.values for name, (items, counts) in lists.items() if np.array_equal(counts, lengths)}
    return RawTable(pd.DataFrame(columns), times.place) if found[0] in columns else None


def _read_sequences(table: RawTable, time_name: str, options: ReadingOptions, reading: Reading) -> EventLog:
    """Reads a table whose column `time_name` holds each sequence's times, perhaps beside its start and end."""
    reading.time_columns = [time_name]
    own_list = time_name.rpartition(".")[0]
    other_lists = {name.rpartition(".")[0] for name in columns_named(table.names, names.TIME_NAMES)} - {own_list, ""}
    table = replace(table, frame=table.frame[[n for n in table.names if n.rpartition(".")[0] not in other_lists]])
    reading.note("Each row is a sequence.")
    events, lengths = flatten(table.column(time_name))
    free = free_columns(table, reading)
    edges = {edge: table.column(name) for edge in ("start", "end") for name in columns_named(free, [edge])[:1]}
    is_easytpp = time_name in (EASYTPP_TIMES, EASYTPP_GAPS)
    if is_easytpp and EASYTPP_GAPS in table.names and (time_name == EASYTPP_GAPS or not options.time_keys):
        events = _from_gaps(table, events, lengths, reading)

    # The windows are parsed with the events, so that all get the same reading.
    filled = {edge: np.flatnonzero(~is_blank(column.values)) for edge, column in edges.items()}
    column = _with_edges(events, [(edges[edge], rows) for edge, rows in filled.items()], reading)
    parsed = parse_times(column, options, reading, table.axis or (TimeAxis() if is_easytpp else None))
    reading.time_format = parsed.description
    total = len(events.values)
    kept = readable_times(parsed, column, options, reading)[:total]
    windows = {edge: np.full(len(lengths), np.nan) for edge in edges}
    for edge, known in filled.items():
        windows[edge][known] = parsed.values[total : total + len(known)]
        total += len(known)
    times, owners = parsed.values[: len(kept)], np.repeat(np.arange(len(lengths)), lengths)
    _check_windows(times, owners, windows, events, table.column(time_name))

    fields = _ids(table, options, reading)
    fields |= {"axis": parsed.axis, "starts": windows.get("start"), "ends": windows.get("end"), "reading": reading}
    reading.type_column = _column_of_role(table, "type_column", _TYPE_LIST_NAMES, True, options, reading)
    reader = FieldReader(table, partial(_flatten_beside, table, lengths=lengths), times, kept, options, reading)
    # One number for a whole sequence is no value of its events, unless the user says so.
    rows = reader.read([name for name in table.names if options.count_column or holds_lists(table.frame[name])])
    labels = [UNMARKED]
    if reading.type_column is not None:
        column = reader.column_of(reading.type_column)
        codes, labels = number_types(column, *number_labels(column.values.rename(column.name)), kept, reading)
        rows = replace(rows, codes=codes)
    is_guest = np.array([not name for name in fields["ids"]])
    rows = rows if kept.all() else Events(**rows.columns_at(kept))
    return into_log(rows, owners[kept], is_guest, options.merge_ties, labels=labels, **fields)


def _flatten_beside(table: RawTable, name: str, lengths: np.ndarray) -> Column:
    column = table.column(name)
    if not holds_lists(column.values):  # one value for the whole sequence
        owners = np.repeat(np.arange(len(lengths)), lengths)
        return Column(name, column.values.iloc[owners], lambda position: column.place(int(owners[position])))
    items, counts = flatten(column)
    for row in np.flatnonzero(counts != lengths)[:1]:
        raise InputError(f"At {column.place(int(row))} there are {lengths[row]} times but {counts[row]} of {name!r}.")
    return items


def _with_edges(events: Column, edges: list[tuple[Column, np.ndarray]], reading: Reading) -> Column:
    """Returns the events' times followed by these rows of the start and end columns."""
    places = [(column, int(row)) for column, rows in edges for row in rows]

    def place(position: int) -> str:
        if position < len(events.values):
            return events.place(position)
        column, row = places[position - len(events.values)]
        return f"{column.place(row)}, {column.name!r}"

    pieces = [events.values, *(column.values.iloc[rows] for column, rows in edges)]
    if not any(len(piece) for piece in pieces):
        raise InputError(f"There are no events in {reading.source}.")
    return Column(events.name, pd.concat([piece for piece in pieces if len(piece)], ignore_index=True), place)


def _check_windows(
    times: np.ndarray, owners: np.ndarray, windows: dict[str, np.ndarray], events: Column, rows: Column
) -> None:
    unknown = np.full(len(rows.values), np.nan)
    starts, ends = windows.get("start", unknown), windows.get("end", unknown)
    for row in np.flatnonzero(ends < starts)[:1]:
        raise InputError(f"The window at {rows.place(int(row))} ends before it starts.")
    for event in np.flatnonzero((times < starts[owners]) | (times > ends[owners]))[:1]:
        raise InputError(f"The time {events.quote(int(event))} lies outside its sequence's start and end.")


def _column_of_role(
    table: RawTable, option: str, usual: tuple[str, ...], is_list: bool, options: ReadingOptions, reading: Reading
) -> str | None:
    """Returns the column that the option names, or else the first with a usual name and the right kind of cell."""
    if getattr(options, option) is not None:
        return named_column(table, options, option)
    found = columns_named(free_columns(table, reading), usual)
    return next((name for name in found if holds_lists(table.frame[name]) == is_list), None)


def _ids(table: RawTable, options: ReadingOptions, reading: Reading) -> dict[str, Any]:
    """Returns the log's `ids` and `id_values`. A row's id is its number if no column has one, and "" for guests."""
    reading.id_column = _column_of_role(table, "id_column", _ID_NAMES, False, options, reading)
    if reading.id_column is None:
        return {"ids": [*map(str, range(len(table.frame)))]}
    column = table.column(reading.id_column)
    codes, labels = number_labels(column.values)
    ids = [labels[code] for code in codes]
    is_guest = np.array([not name for name in ids])
    advice = "Pass id_column=False to number the sequences."
    if is_guest.all():
        raise InputError(f"The id in {column.name!r} is empty at {column.place(0)}. {advice}")
    if is_guest.any() and table.axis is None:  # `load_events` has warned of its own
        warn_of_guests(column, is_guest, reading)
    if (is_repeat := pd.Index(codes).duplicated() & ~is_guest).any():
        repeat = column.example(is_repeat)
        reading.warn(f"The id {repeat} is used again, and its rows stay separate sequences. {advice}")
    return {"ids": ids, "id_values": pd.Index(column.values)}


def _from_gaps(table: RawTable, events: Column, lengths: np.ndarray, reading: Reading) -> Column:
    """Returns each sequence's first time plus the running sum of its gaps, as published results on EasyTPP do."""
    columns = (_flatten_beside(table, EASYTPP_GAPS, lengths), events)
    gaps, times = (pd.to_numeric(column.values, errors="coerce").to_numpy(np.float64) for column in columns)
    starts = np.cumsum(lengths) - lengths
    owners = np.repeat(np.arange(len(lengths)), lengths)
    later = np.diff(owners, prepend=-1) == 0
    if (bad := later & ~(gaps >= 0)).any():
        raise InputError(
            f"The gap in {EASYTPP_GAPS!r} at {events.first_place(bad)} is negative or not a number. "
            f"Pass time_column={EASYTPP_TIMES!r} to read the stored times."
        )
    rebuilt = times.copy() if events.name == EASYTPP_TIMES else np.zeros(len(gaps))
    steps = np.diff(rebuilt, prepend=0.0)
    for row in np.unique(owners[later & ~np.isclose(steps, gaps, rtol=1e-9, atol=0)]):
        first, end = starts[row], starts[row] + lengths[row]
        rebuilt[first + 1 : end] = rebuilt[first] + np.cumsum(gaps[first + 1 : end])
    reading.note(f"The times follow the stored gaps in {EASYTPP_GAPS!r}, as published results do.")
    if events.name == EASYTPP_TIMES and (differing := later & ~np.isclose(steps, gaps, rtol=1e-3, atol=1e-6)).any():
        reading.warn(
            f"{differing.sum():,} of {later.sum():,} stored gaps differ from the steps between the stored times. "
            f"The gaps are used, as in published results; pass time_column={EASYTPP_TIMES!r} to use the times."
        )
    return replace(events, values=pd.Series(rebuilt))


def _from_spike_columns(table: RawTable, options: ReadingOptions, reading: Reading) -> RawTable | None:
    """Returns one row a sequence if each column evidently holds rising, padded times, or else None."""
    has_times = names.columns_named(table.names, names.TIME_NAMES, names.time_key_of)
    if options.named_columns or reading.attribute_columns or has_times or len(table.frame) < _FEWEST_ROWS:
        return None
    head = RawTable(table.frame.iloc[:_ROWS_TO_LOOK_AT])
    if any(_train(head, name, options) is None for name in table.names):
        return None
    trains = {name: train for name in table.names if (train := _train(table, name, options)) is not None}
    if len(trains) < len(table.names):
        return None
    if np.array_equal(trains[table.names[0]], np.arange(len(table.frame))):  # a saved index
        del trains[table.names[0]]
    trains = {name: train for name, train in trains.items() if len(train) or not name.isdecimal()}  # a last separator
    stems = {re.sub(r"\d+|[ _-][a-zA-Z]$", "", name) for name in trains}
    are_numbered = len(stems) == 1 and stems != {""}
    are_ragged = len({len(train) for train in trains.values()}) > 1
    is_plain = not any(names.names_a_timestamp(name) or names.TIME_WORDS & {*names.words_of(name)} for name in trains)
    if len(trains) < 2 or not (are_numbered or (are_ragged and is_plain)):
        return None
    reading.warn(
        f"The numbers rise down {listed([*trains], 3)}, so each column is read as a sequence of times. "
        "If each row is an event, pass time_column."
    )
    times = list_cells(trains.values())
    return RawTable(pd.DataFrame({"id": [*trains], "time": times}), lambda row: f"column {[*trains][row]!r}")


def _train(table: RawTable, name: str, options: ReadingOptions) -> np.ndarray | None:
    """Returns the column's numbers less their padding, or None unless they rise."""
    column = table.column(name)
    if column.values.dtype.kind not in "iufO":
        return None
    try:
        numbers, _ = parse_numbers(column, options.decimal)
    except InputError:
        return None
    if (np.isnan(numbers) & ~means_nothing(as_text(column.values))).any():
        return None
    train = without_padding(numbers)
    return train if (np.diff(train) >= 0).all() and not np.isnan(train).any() else None
