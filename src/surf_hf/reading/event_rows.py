"""Reads a table that has one row an event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.reading.assembly import name_keys, order_events, read_details
from surf_hf.reading.cells import cell_text
from surf_hf.reading.columns.bad_rows import readable_times, refuse_or_skip
from surf_hf.reading.columns.ids import Ids, read_ids
from surf_hf.reading.columns.labels import LabelNumbering
from surf_hf.reading.columns.period_ends import to_period_starts
from surf_hf.reading.columns.time_columns import choose_time_columns
from surf_hf.reading.columns.time_joining import join_columns
from surf_hf.reading.columns.time_parts import ColumnSample
from surf_hf.reading.columns.time_values import parse_times
from surf_hf.reading.columns.type_and_id import choose_type_and_id
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.review.events import review_events
from surf_hf.reading.review.stray_times import review_stray_times
from surf_hf.reading.review.unused_columns import review_unused_columns
from surf_hf.reading.review.values import review_values
from surf_hf.reading.steps import as_steps, step_candidates
from surf_hf.reading.table import RawTable

ONLY_ID = "all"
_TOTALS = ("total", "totals", "grandtotal", "sum")


def read_step_rows(table: RawTable, options: ReadingOptions, reading: Reading) -> EventLog:
    steps = as_steps(table, options, reading)
    log = read_event_rows(steps.table, steps.options, reading, steps.is_later)
    reading.time_columns, reading.type_column = reading.step_columns[:1], None
    if reading.id_column in steps.own_columns:
        reading.id_column = None
        reading.notes.append("Each row is an id, numbered from 0.")
    return log


def read_event_rows(
    table: RawTable, options: ReadingOptions, reading: Reading, is_later_step: np.ndarray | None = None
) -> EventLog:
    samples = [ColumnSample.of(name, table.frame[name]) for name in table.names]
    undescribing = [sample for sample in samples if sample.name not in reading.attribute_columns]
    reading.time_columns = choose_time_columns(table, undescribing or samples, options, reading)
    reading.type_column, reading.id_column = choose_type_and_id(table, options, reading)
    types, numbered_ids = (
        None if name is None else LabelNumbering(table.column(name))
        for name in (reading.type_column, reading.id_column)
    )
    column = join_columns([table.column(name) for name in reading.time_columns], bool(options.time_format), reading)
    guess_year = table.is_application_log or len(reading.time_columns) > 1
    parsed = parse_times(column, options, reading, table.axis, guess_year)
    reading.time_format = parsed.description
    kept = readable_times(parsed, column, options, reading)
    if _ends_with_totals(table, parsed.values):
        totals = np.arange(len(kept)) == len(kept) - 1
        fault = f"The row at {column.place(len(kept) - 1)} holds totals, not an event."
        refuse_or_skip(totals, fault, "", options, reading)
        kept &= ~totals
    if options.count_column is not None and options.count_column is not False:
        parsed = to_period_starts(parsed, table.freq, options, reading, column.name)
    name_keys(table, options, reading)
    rows = read_details(table, table.column, parsed.values, kept, options, reading)
    if is_later_step is not None and rows.values is not None:  # a case's value is summed once
        rows = replace(rows, values=np.where(is_later_step, 0 * rows.values, rows.values))
    if numbered_ids is None:
        ids = Ids(np.zeros(kept.sum(), np.int32), [ONLY_ID], None, np.zeros(1, bool))
    else:
        ids = read_ids(numbered_ids, rows.counts, kept, options, reading)

    events, offsets, labels = order_events(rows, types, kept, ids.owners, ids.is_guest, options, reading)
    log = EventLog(
        **events.columns(),
        offsets=offsets,
        labels=labels,
        ids=ids.names,
        id_values=ids.values,
        axis=parsed.axis,
        reading=reading,
    ).with_guests(ids.is_guest)
    if reading.is_batch:
        return log
    review_unused_columns(table, samples, parsed.values, log, options)
    review_stray_times(log)
    if is_later_step is None:
        review_events(table, samples, log, options)
        reading.step_candidates = step_candidates(table, samples, parsed.values, log, options)
        if reading.step_candidates:
            reading.notes.append(f"If each row is a case, step_columns={reading.step_candidates!r} reads its steps.")
    review_values(table, samples, options, reading)
    return log


def _ends_with_totals(table: RawTable, times: np.ndarray) -> bool:
    """A sum of numeric times is itself a readable time."""
    is_labelled = any(key_of(cell_text(cell)[:20]) in _TOTALS for cell in table.frame.iloc[-1])
    return is_labelled and len(times) > 2 and bool(np.isclose(times[-1], np.nansum(times[:-1]), rtol=1e-3))
