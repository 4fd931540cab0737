"""Reads a table that has one row an event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.reading.assembly import arrange, only, read_quantities
from surf_hf.reading.bad_rows import readable_times, reject
from surf_hf.reading.columns import choose_type_and_id
from surf_hf.reading.labels import Numbering, first_rows, renumber
from surf_hf.reading.log import EventLog
from surf_hf.reading.names import key_of
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable, cell_text, rows_of
from surf_hf.reading.time_columns import choose_time_columns
from surf_hf.reading.times.joining import join_columns
from surf_hf.reading.times.parsing import parse_times

ONLY_ID = "all"
_TOTALS = ("total", "totals", "grandtotal", "sum")


def read_event_rows(table: RawTable, options: Options, reading: Reading) -> EventLog:
    reading.time_columns = choose_time_columns(table, options, reading)
    reading.type_column, reading.id_column = choose_type_and_id(table, options.type_column, options.id_column, reading)
    types, numbered_ids = (
        None if name is None else Numbering(table.column(name)) for name in (reading.type_column, reading.id_column)
    )
    column = join_columns([table.column(name) for name in reading.time_columns], bool(options.time_format), reading)
    parsed = parse_times(column, options, reading, table.axis)
    reading.time_format = parsed.description
    kept = readable_times(parsed, column, options, reading)
    if _ends_with_totals(table, parsed.values):
        totals = np.arange(len(kept)) == len(kept) - 1
        reject(totals, f"The row at {column.place(len(kept) - 1)} holds totals, not an event.", "", options, reading)
        kept &= ~totals
    values, counts = read_quantities(table, table.column, kept, options, reading)

    if numbered_ids is None:
        owners, ids, id_values = np.zeros(kept.sum(), np.int32), [ONLY_ID], None
    else:
        id_column, (owners, ids) = numbered_ids.column, numbered_ids.result()
        if "" in ids and (blank := kept & (owners == ids.index(""))).any():
            fault = f"The id in {id_column.name!r} is empty at {id_column.place(int(np.argmax(blank)))}."
            advice = " To read the log as one sequence, pass id_column=False."
            reject(blank[kept], fault, advice, options, reading)
            kept &= ~blank
        owners = only(owners, kept)
        if not kept.all():
            owners, ids = renumber(owners, ids)
        id_values = pd.Index(
            rows_of(id_column.values if kept.all() else id_column.values[kept], first_rows(owners, len(ids)))
        )

    events, offsets, labels = arrange(parsed.values, types, values, counts, kept, owners, len(ids), options, reading)
    return EventLog(
        ids, offsets, events.times, events.codes, labels, None, None, parsed.axis, id_values, reading, events.values
    )


def _ends_with_totals(table: RawTable, times: np.ndarray) -> bool:
    """A sum of numeric times is itself a readable time."""
    is_labelled = any(key_of(cell_text(cell)) in _TOTALS for cell in table.frame.iloc[-1])
    return is_labelled and len(times) > 2 and bool(np.isclose(times[-1], np.nansum(times[:-1]), rtol=1e-3))
