"""Reads a table that has one row an event, or one row a case with a time column for each of its steps."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import UNMARKED
from surf_hf.reading import names
from surf_hf.reading.assembly import FieldReader, into_log
from surf_hf.reading.cells import as_text, cell_text, is_blank, rows_of
from surf_hf.reading.columns import labels
from surf_hf.reading.columns.labels import means_nothing
from surf_hf.reading.columns.time_columns import choose_time_columns, join_columns
from surf_hf.reading.columns.time_values import ParsedTimes, parse_times, readable_times, to_period_starts
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.review import review
from surf_hf.reading.table import RawTable, find_column, free_columns, named_column, refuse_or_skip, unique_names
from surf_hf.reading.times.dates import DAY
from surf_hf.reading.times.zones import to_local

ONLY_ID = "all"


def read_event_rows(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    """Chooses the columns of a table with one row an event, reads them, and warns of what looks wrong."""
    reading.time_columns = choose_time_columns(table, options, reading)
    reading.type_column, reading.id_column = roles = labels.choose_type_and_id(table, options, reading)
    with ThreadPoolExecutor() as workers:  # labels are numbered while the times are parsed
        numbered = {name: workers.submit(labels.number_labels, table.frame[name]) for name in roles if name}
        parsed, kept = _read_times(table, options, reading)
    times = _in_step_order(table, parsed, reading) if reading.step_columns else parsed.values
    rows = FieldReader(table, table.column, times, kept, options, reading).read(table.names)
    if reading.step_columns and rows.values is not None:  # a case's value is summed once
        rows = replace(rows, values=np.where(table.frame.index.duplicated(), 0 * rows.values, rows.values))

    owners, ids, id_values, is_guest = np.zeros(len(kept), np.int32), [ONLY_ID], None, np.zeros(1, bool)
    if reading.id_column is not None:
        column, (owners, ids) = table.column(reading.id_column), numbered[reading.id_column].result()
        is_guest = labels.check_ids(column, owners, ids, kept, options, reading)
        owners, firsts, old_numbers = _in_order_of_first_events(owners, len(ids), kept, rows.counts)
        ids, is_guest = [ids[number] for number in old_numbers.tolist()], is_guest[old_numbers]
        id_values = pd.Index(rows_of(column.values, firsts))
    types = [UNMARKED]
    if (name := reading.type_column) is not None:
        codes, types = labels.number_types(table.column(name), *numbered[name].result(), kept, reading)
        rows = replace(rows, codes=codes)

    events, owners = (rows, owners) if kept.all() else (Events(**rows.columns_at(kept)), owners[kept])
    fields = {"labels": types, "ids": ids, "id_values": id_values, "axis": parsed.axis, "reading": reading}
    log = into_log(events, owners, is_guest, options.merge_ties, **fields)
    review(table, rows, kept, log, options)
    return log


def _in_order_of_first_events(
    owners: np.ndarray, size: int, kept: np.ndarray, counts: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numbers the ids as if the rows that are left out or count 0 came last, and drops those with no kept row.

    Returns each row's new number, and each new number's first row and old number.
    """
    if counts is None and kept.all():
        return owners, labels.first_rows(owners, size), np.arange(size)
    rows = np.flatnonzero(kept)
    rows = rows if counts is None else rows[np.argsort(~(counts[rows] > 0), kind="stable")]
    firsts = np.sort(labels.first_rows(owners[rows], size))
    firsts, numbers = rows[firsts[firsts < len(rows)]], np.zeros(size, np.int32)
    numbers[owners[firsts]] = np.arange(len(firsts))
    return numbers[owners], firsts, owners[firsts]


def _read_times(table: RawTable, options: ReadingOptions, reading: Reading) -> tuple[ParsedTimes, np.ndarray]:
    """Returns the time of each row, and which rows are kept."""
    column = join_columns(table, reading.time_columns, bool(options.time_format), reading)
    infer_year = table.is_application_log or len(reading.time_columns) > 1
    parsed = parse_times(column, options, reading, table.axis, infer_year)
    reading.time_format = parsed.description
    kept = readable_times(parsed, column, options, reading)
    if _ends_with_totals(table, parsed.values):
        totals = np.arange(len(kept)) == len(kept) - 1
        fault = f"The row at {column.place(len(kept) - 1)} holds totals, not an event."
        refuse_or_skip(totals, fault, "", options, reading)
        kept &= ~totals
    if named_column(table, options, "count_column") is not None:
        parsed = to_period_starts(parsed, table.freq, options, reading, column.name)
    return parsed, kept


def _ends_with_totals(table: RawTable, times: np.ndarray) -> bool:
    """Whether the last row says "Total" and its time is the sum of the others, which would pass for a time."""
    is_labelled = any(key_of(cell_text(cell)[:20]) in names.TOTAL_NAMES for cell in table.frame.iloc[-1])
    return is_labelled and len(times) > 2 and bool(np.isclose(times[-1], np.nansum(times[:-1]), rtol=1e-3))


def read_step_rows(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    """Reads a table with one row a case. Each filled cell of `step_columns` is an event, and the last one closes it."""
    log = read_event_rows(*_one_row_a_step(table, options, reading), reading)
    reading.time_columns, reading.type_column = reading.step_columns[:1], None
    if (name := reading.id_column) is not None and name not in table.names:
        reading.id_column = None
        reading.note("Each row is an id, numbered from 0.")
    elif name is not None and (options.id_column is None or _names_a_case(name)):
        text = as_text(table.frame[name])
        if (is_repeat := text.to_pandas().duplicated().to_numpy() & ~means_nothing(text)).any():
            reading.warn(
                f"{name!r} is repeated in {counted(int(is_repeat.sum()), 'row')}, such as "
                f"{table.column(name).example(is_repeat)}. Rows with one id are read as one case. If exports overlap, "
                "keep only the newest row of each case; if they are different cases, give them different ids."
            )
    closes = log.is_marked and reading.settled["steps are in order"]
    return replace(log, closing_type=reading.step_columns[-1] if closes else None)


def _one_row_a_step(table: RawTable, options: ReadingOptions, reading: Reading) -> tuple[RawTable, ReadingOptions]:
    """Returns a row for each filled cell of `step_columns`, with its case's index, and the options that read those."""
    steps = [*dict.fromkeys(find_column(table, key, "step_columns") for key in keys_of(options.step_columns))]
    if len(steps) < 2:
        raise InputError(f"step_columns must name at least two columns, not only {listed(steps)}. Use time_column.")
    if options.time_keys or not (options.type_column is None or options.type_column is False):
        raise InputError("step_columns gives both the times and the types, so leave out time_column and type_column.")
    reading.step_columns = steps
    filled = np.column_stack([_is_filled(table.frame[name]) for name in steps])
    if not filled.any():
        raise InputError(f"There are no events in {reading.source}: {listed(steps)} are empty.")
    if (is_empty := filled.sum(axis=1) == 0).any():
        place = table.column(steps[0]).first_place(is_empty)
        reading.warn(f"No step has a time in {is_empty.sum():,} of the rows, first at {place}. They give no event.")

    rows, kinds = np.nonzero(filled)
    time, step, row_id = unique_names([*table.names, "step time", "step", "row"])[-3:]
    roles = ("id_column", "value_column", "count_column")
    chosen: dict[str, Any] = {role: name for role in roles if (name := named_column(table, options, role))}
    # The steps' cells become one column, so that all get one reading.
    cells = [table.frame[name][own] for name, own in zip(steps, filled.T, strict=True) if own.any()]
    added = {
        time: pd.concat(cells, ignore_index=True).array[np.argsort(np.nonzero(filled.T)[1], kind="stable")],
        step: pd.Categorical.from_codes(kinds, steps),
    }
    if options.id_column is None:
        chosen["id_column"] = _case_column(table, reading) or row_id
        added |= {row_id: rows} if chosen["id_column"] == row_id else {}
    frame = table.frame.drop(columns=list({*steps} - {*chosen.values(), *reading.attribute_columns}))
    chosen |= {"time_column": time, "type_column": options.type_column is None and step}
    return replace(table, frame=frame.iloc[rows].assign(**added), type_name=step), replace(options, **chosen)


def _is_filled(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind != "O":
        return ~is_blank(cells)
    text = as_text(cells)
    return ~means_nothing(text) & (np.asarray(text) != "-")


def _in_step_order(table: RawTable, parsed: ParsedTimes, reading: Reading) -> np.ndarray:
    """Returns the steps' times, where a date alone follows that day's earlier steps, and the last step follows all."""
    times, (first, *_, last) = parsed.values, reading.step_columns
    cases, kinds = table.frame.index.factorize()[0], table.frame[table.type_name].cat.codes.to_numpy()
    grid = np.full((cases[-1] + 1, len(reading.step_columns)), np.nan)
    grid[cases, kinds] = times
    latest = np.fmax.accumulate(grid, axis=1)[cases, kinds]
    is_date = parsed.axis.is_datetime & (to_local(times, parsed.axis.timezone) % DAY == 0)
    is_same_day = is_date & (latest - times < DAY + 3600) & (latest - times != DAY)
    is_last = kinds == grid.shape[1] - 1
    is_early = is_last & (times < latest) & ~is_same_day
    if not reading.is_batch:
        reading.settled["steps are in order"] = bool(is_early.sum() <= max(2, is_last.sum() / 2))
    if not reading.settled["steps are in order"]:
        reading.warn(
            f"{last!r} usually comes before another step, so it is not taken to close a case. "
            "List step_columns in the order in which they happen."
        )
        return times
    if (is_wrong := is_early & (times < grid[cases, 0])).any():
        place = table.column(table.names[0]).first_place(is_wrong)
        reading.warn(
            f"{last!r} is before {first!r} in {counted(int(is_wrong.sum()), 'row')}, first at {place}. "
            "Such a case is taken to have closed as soon as it began. Mend its times if you know them."
        )
    return np.where((is_last | is_same_day) & (times < latest), latest, times)


def _names_a_case(name: str) -> bool:
    words = {*names.words_of(name)}
    return bool(names.CASE_WORDS & words or key_of(name).removesuffix("id") in ("", *names.CASE_WORDS))


def _case_column(table: RawTable, reading: Reading) -> str | None:
    """Returns the column that names each row, but for a few slips. A customer's would join their tickets into one."""
    free = free_columns(table, reading)
    named = [name for name in free if names.names_an_identifier(name) or key_of(name) in names.CASE_WORDS]
    for name in sorted(named, key=lambda name: not _names_a_case(name)):
        text = as_text(table.frame[name])
        distinct = len(text.filter(~means_nothing(text)).unique())
        is_whose = bool((names.WHO_WORDS - names.CASE_WORDS) & {*names.words_of(name)})
        if distinct >= len(text) * (1 if is_whose else 0.5 if _names_a_case(name) else 0.9):
            return name
        if _names_a_case(name) and not is_whose:
            reading.warn(
                f"{name!r} is repeated or blank in most rows, so it is not taken as the id of a case. "
                f"Pass id_column={name!r} if it is."
            )
    return None
