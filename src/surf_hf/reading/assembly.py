"""The steps that both layouts of a table end with: types, values and counts, then order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surf_hf.limits import UNMARKED
from surf_hf.reading.cells import Column
from surf_hf.reading.columns.labels import LabelNumbering, number_types, renumber
from surf_hf.reading.columns.quantities import read_counts, read_values
from surf_hf.reading.log import Events
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.ordering import into_sequences, merge_ties
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable, find_column


def kept_rows(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return values if kept.all() else values[kept]


def read_quantities(
    table: RawTable, column_of: Callable[[str], Column], kept: np.ndarray, options: ReadingOptions, reading: Reading
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The value and count of each row, if there are any. Rows that give no event are cleared in `kept`."""
    counts = None
    if options.count_column is not None and options.count_column is not False:
        reading.count_column = find_column(table, options.count_column, "count_column")
        counts = read_counts(column_of(reading.count_column), kept, options, reading)
    return read_values(table, column_of, kept, options, reading), counts


def order_events(
    times: np.ndarray,
    types: LabelNumbering | None,
    values: np.ndarray | None,
    counts: np.ndarray | None,
    kept: np.ndarray,
    owners: np.ndarray,
    sequences: int,
    options: ReadingOptions,
    reading: Reading,
) -> tuple[Events, np.ndarray, list[str]]:
    """The ordered events, their offsets and their labels. `owners` are those of the `kept` rows alone."""
    codes, labels = (
        (np.zeros(len(times), np.int32), [UNMARKED]) if types is None else number_types(types, kept, reading)
    )
    codes = codes.astype(np.uint8 if len(labels) <= 256 else np.int32)  # small enough to shuffle within the cache
    events = Events(**Events(times=times, codes=codes, values=values).columns(lambda column: kept_rows(column, kept)))
    if counts is not None:
        counts = kept_rows(counts, kept)
        rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        shares = None if events.values is None else events.values / counts
        events, owners = Events(**replace(events, values=shares).columns_at(rows)), owners[rows]
    events, offsets = into_sequences(events, owners, sequences, reading)
    if options.merge_ties:
        events, offsets = merge_ties(events, offsets, reading)
    codes, labels = renumber(events.codes, labels)
    return replace(events, codes=codes), offsets, labels
