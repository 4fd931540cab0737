"""The steps that both layouts of a table end with: values, counts and attributes, then types and order."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import UNMARKED
from surf_hf.reading.cells import Column, cell_text, sample_of
from surf_hf.reading.columns.attributes import read_attribute
from surf_hf.reading.columns.labels import LabelNumbering, number_types, renumber
from surf_hf.reading.columns.quantities import read_counts, read_values
from surf_hf.reading.keys import as_key, is_nearly_unique
from surf_hf.reading.log import Events
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.ordering import into_sequences, merge_ties
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable, find_column

_MOST_ROWS_FOR_UNASKED_KEYS = 2_000_000
_MOST_UNASKED_KEYS = 16


def name_keys(table: RawTable, options: ReadingOptions, reading: Reading) -> None:
    """Finds `key_columns`, once the id and the type are chosen, since a key may be one of those too."""
    keys = [key for key in keys_of(options.key_columns) if key not in ("id", "type") or key in table.names]
    reading.key_columns = [*dict.fromkeys(find_column(table, key, "by") for key in keys)]


def read_details(
    table: RawTable,
    column_of: Callable[[str], Column],
    times: np.ndarray,
    kept: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> Events:
    """Every row's columns but its type. Rows left out are cleared in `kept`."""
    counts = None
    if options.count_column is not None and options.count_column is not False:
        reading.count_column = find_column(table, options.count_column, "count_column")
        counts = read_counts(column_of(reading.count_column), kept, options, reading)
    values = read_values(table, column_of, times, kept, options, reading)
    if values is not None and counts is not None:
        values = np.where(counts == 0, 0, values)
    attributes = {
        name: read_attribute(column_of(name), times, kept, options, reading)
        for name in reading.attribute_columns
        if name not in table.attributes.values()
    }
    keys = _read_keys(table, column_of, len(times), options, reading)
    codes = np.zeros(len(times), np.uint8)
    return Events(times=times, codes=codes, values=values, counts=counts, attributes=attributes, keys=keys)


def _read_keys(
    table: RawTable, column_of: Callable[[str], Column], rows: int, options: ReadingOptions, reading: Reading
) -> dict[str, pd.Categorical]:
    """Returns the keys that were asked for, or else those columns that could be keys, where that is cheap."""
    names = reading.settled.get("keys", reading.key_columns)
    is_asked = reading.is_batch or options.key_columns is not None
    if not is_asked and rows == len(table.frame) and (reading.count_column or rows <= _MOST_ROWS_FOR_UNASKED_KEYS):
        taken = (*reading.time_columns, *reading.step_columns, reading.value_column, reading.count_column)
        taken += (reading.type_column,) * bool(reading.step_columns)
        names = [name for name in table.names if name not in taken and _may_be_a_key(table.frame[name])]
        names = names[:_MOST_UNASKED_KEYS]
    keys = {}
    for name in names:
        if name not in table.names:
            reading.warnings.append(f"The new rows have no {name!r}, so it is blank for them.")
            keys[name] = pd.Categorical.from_codes(np.full(rows, -1), [])
        elif reading.is_batch or name != reading.id_column:  # the log has the ids already
            try:
                key = as_key(column_of(name).values, reading.separator is not None)
            except (TypeError, NotImplementedError):
                if is_asked:
                    raise InputError(f"{name!r} holds lists or records, so the log cannot be split by it.") from None
            else:
                if is_asked or not is_nearly_unique(key):
                    keys[name] = key
    return keys


def _may_be_a_key(cells: pd.Series) -> bool:
    sample = sample_of(cells)
    if cells.dtype.kind == "f":
        return bool((sample % 1 == 0).all())
    return cells.dtype.kind not in "mM" and not any(re.fullmatch(r"-?\d*[.,]\d+|.{200,}", cell_text(c)) for c in sample)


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
