"""Reads a table that has one row an event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.data.reading.assembly import arrange, readable_times, reject
from surf_hf.data.reading.columns import choose_type_and_id
from surf_hf.data.reading.labels import number_labels, renumber
from surf_hf.data.reading.log import EventLog
from surf_hf.data.reading.options import Options
from surf_hf.data.reading.report import Reading
from surf_hf.data.reading.table import Table
from surf_hf.data.reading.time_columns import choose_time_columns
from surf_hf.data.reading.times.joining import join_columns
from surf_hf.data.reading.times.parsing import parse_times

ONLY_ID = "all"


def read_event_rows(table: Table, options: Options, reading: Reading) -> EventLog:
    reading.time_columns = choose_time_columns(table, options, reading)
    reading.type_column, reading.id_column = choose_type_and_id(table, options.type_column, options.id_column, reading)
    column = join_columns([table.column(name) for name in reading.time_columns], bool(options.time_format), reading)
    parsed = parse_times(column, options, reading, table.axis)
    reading.time_format = parsed.description
    kept = readable_times(parsed, column, options, reading)

    if reading.id_column is None:
        owners, ids, id_values = np.zeros(kept.sum(), np.int32), [ONLY_ID], None
    else:
        id_column = table.column(reading.id_column)
        owners, ids = number_labels(id_column)
        if "" in ids and (blank := kept & (owners == ids.index(""))).any():
            fault = f"The id in {id_column.name!r} is empty at {id_column.place(int(np.argmax(blank)))}."
            advice = " To read the log as one sequence, pass id_column=False."
            reject(blank[kept], fault, advice, options, reading)
            kept &= ~blank
        owners, ids = renumber(owners[kept], ids)
        first_rows = np.flatnonzero(kept)[np.diff(np.maximum.accumulate(owners), prepend=-1) > 0]
        id_values = pd.Index(id_column.values.iloc[first_rows])

    types = None if reading.type_column is None else table.column(reading.type_column)
    offsets, times, codes, labels = arrange(parsed.values[kept], owners, len(ids), types, kept, reading)
    return EventLog(ids, offsets, times, codes, labels, axis=parsed.axis, id_values=id_values, reading=reading)
