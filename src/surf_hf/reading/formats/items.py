"""Plain lists: of times, of records, of rows or of sequences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import RowLocator, row_number
from surf_hf.reading.formats.headers import names_the_time
from surf_hf.reading.formats.records import columns_of, from_records
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.size_limits import check_size
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.kinds import CellKind, kind_of

WIDEST_BARE_ROW = 3  # (id, time, type)


def from_items(items: list[Any], options: ReadingOptions, place: RowLocator = row_number) -> RawTable:
    """A list of times, of records, of rows, or of sequences (each a list of times or of records)."""
    first: Any = next((item for item in items if not is_list(item) or len(item)), None)
    if isinstance(first, Mapping):
        return from_records(items, place)
    if not is_list(first) and not any(map(is_list, items[:1])):
        return RawTable(pd.DataFrame({"time": pd.Series(items, dtype=object)}), place)
    for number, item in enumerate(items):
        if not is_list(item):
            raise InputError(f"Expected a list at {place(number)}, like those before it, not {str(item)[:60]!r}.")
    check_size(sum(map(len, items)) // (len(first) if isinstance(first, tuple) else 1))
    if first is not None and isinstance(next(iter(first)), Mapping):
        return from_records([columns_of(sequence) or {next(iter(first[0])): []} for sequence in items], place)
    if first is None or not _are_rows(items, options):
        return RawTable(pd.DataFrame({"time": pd.Series([*items, None], dtype=object)[:-1]}), place)
    if hasattr(first, "_fields"):
        return from_records([row._asdict() for row in items], place)
    if all(isinstance(cell, str) for cell in first) and names_the_time(list(first), options):
        rows = [dict(zip(first, row, strict=False)) for row in items[1:]]
        return from_records(rows, lambda number: place(number + 1))
    return from_records([dict(enumerate(row)) for row in items], place)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) >= 1


def _are_rows(items: list[Any], options: ReadingOptions) -> bool:
    if options.time_keys:
        return True
    if len({len(item) for item in items}) > 1:
        return False
    width = len(items[0])
    has_labels = any(isinstance(cell, str) and kind_of(cell) is CellKind.TEXT for cell in items[0])
    return has_labels or (width <= WIDEST_BARE_ROW and (len(items) > width + 1 or isinstance(items[0], tuple)))
