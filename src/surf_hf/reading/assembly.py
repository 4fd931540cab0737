"""The steps that both layouts of a table end with: values, counts and attributes, then types and order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surf_hf.limits import UNMARKED
from surf_hf.reading.cells import Column
from surf_hf.reading.columns.attributes import read_attribute
from surf_hf.reading.columns.labels import LabelNumbering, number_types, renumber
from surf_hf.reading.columns.quantities import read_counts, read_values
from surf_hf.reading.log import Events
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.ordering import into_sequences, merge_ties
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable, find_column


def read_details(
    table: RawTable,
    column_of: Callable[[str], Column],
    times: np.ndarray,
    series: list[np.ndarray],
    kept: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> Events:
    """Every row's columns but its type. `series` tell ids and types apart. Rows left out are cleared in `kept`."""
    counts = None
    if options.count_column is not None and options.count_column is not False:
        reading.count_column = find_column(table, options.count_column, "count_column")
        counts = read_counts(column_of(reading.count_column), times, series, kept, options, reading)
    values = read_values(table, column_of, times, kept, options, reading)
    if values is not None and counts is not None:
        values = np.where(counts == 0, 0, values)
    attributes = {
        name: read_attribute(column_of(name), times, kept, options, reading)
        for name in reading.attribute_columns
        if name not in table.attributes.values()
    }
    codes = np.zeros(len(times), np.uint8)
    return Events(times=times, codes=codes, values=values, counts=counts, attributes=attributes)


def order_events(
    rows: Events,
    types: LabelNumbering | None,
    kept: np.ndarray,
    owners: np.ndarray,
    is_guest: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> tuple[Events, np.ndarray, list[str]]:
    """The ordered events, their offsets and their labels.

    `owners` are those of the `kept` rows alone, and `is_guest` has an entry for each sequence.
    """
    labels = [UNMARKED]
    if types is not None:
        codes, labels = number_types(types, kept, reading)
        # Small enough to shuffle within the cache.
        rows = replace(rows, codes=codes.astype(np.uint8 if len(labels) <= 256 else np.int32))
    events, offsets = into_sequences(
        rows if kept.all() else Events(**rows.columns_at(kept)), owners, len(is_guest), reading
    )
    if options.merge_ties:
        events, offsets = merge_ties(events, offsets, is_guest, reading)
    codes, labels = renumber(events.codes, labels)
    return replace(events, codes=codes), offsets, labels
