"""Columns of uninterpreted cells: their text, numbers and lists, and the limits on how large a table may grow."""

from __future__ import annotations

import ast
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.limits import MAX_EVENTS

RowLocator = Callable[[int], str]
SAMPLE_SIZE = 200
THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)
_FREE_CELLS = 2**21
_CELLS_PER_FILLED_CELL = 16


def row_number(row: int) -> str:
    return f"row {row}"


@dataclass(frozen=True)
class Column:
    """A column's cells. `place` turns a position into words such as "line 12", for messages."""

    name: str
    values: pd.Series
    place: RowLocator = row_number

    def quote(self, position: int) -> str:
        return f"{cell_text(self.values.iloc[position])[:80]!r} ({self.place(position)})"

    def first_place(self, rows: np.ndarray) -> str:
        """Returns where the first cell that a mask picks is."""
        return self.place(int(np.argmax(rows)))

    def example(self, rows: np.ndarray) -> str:
        """Returns the first cell that a mask picks, quoted with its place."""
        return self.quote(int(np.argmax(rows)))


def cell_text(value: Any) -> str:
    """Returns the same text for 7, 7.0 and "7", and "" for a missing value."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if pd.isna(value) is True else str(value)


def as_text(values: pd.Series) -> pa.Array:
    """Returns the `cell_text` of every cell."""
    if isinstance(values.dtype, pd.StringDtype) or pd.api.types.is_integer_dtype(values):
        text = pc.utf8_trim_whitespace(pc.cast(pa.array(values), pa.large_string()).fill_null(""))
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    try:
        return pa.array([cell_text(value) for value in values.tolist()], pa.large_string())
    except UnicodeEncodeError as error:
        raise InputError(f"The text {error.object[:80]!r} is not valid Unicode.") from None


def cast_text(values: pd.Series, kind: pa.DataType) -> np.ndarray | None:
    """Returns Arrow's quick reading of a text column as `kind`, or None if any cell does not suit it."""
    text = pa.array(values) if isinstance(values.dtype, pd.StringDtype) else as_text(values)
    try:
        pc.cast(text[:100], kind)  # a failing cast is slow, as it goes on to the end
        return np.asarray(pc.cast(text, kind))
    except pa.ArrowInvalid:
        return None


def is_blank(values: pd.Series) -> np.ndarray:
    """Returns which cells are missing or hold only spaces."""
    if isinstance(values.dtype, pd.StringDtype):
        text = pa.array(values)
        return np.asarray(pc.or_(pc.equal(text, ""), pc.utf8_is_space(text)).fill_null(True))
    if values.dtype == object:
        return values.isna().to_numpy() | np.array([isinstance(v, str) and not v.strip() for v in values], bool)
    return np.asarray(pd.isna(values.array))


def filled_cells(values: pd.Series) -> pd.Series:
    return values[~blank] if (blank := is_blank(values)).any() else values


def rows_of(values: pd.Series, positions: np.ndarray) -> pd.Series:
    """Returns `values.iloc[positions]`. On text in many chunks, that would first copy all of it into one."""
    text = pa.array(values) if isinstance(values.dtype, pd.StringDtype) else None
    if not isinstance(text, pa.ChunkedArray) or text.num_chunks < 2 or (np.diff(positions) < 0).any():
        return values.iloc[positions]
    firsts = np.cumsum([0, *map(len, text.chunks)])[:-1]
    parts = zip(text.chunks, np.split(positions, np.searchsorted(positions, firsts[1:])), firsts, strict=True)
    taken = pa.chunked_array([chunk.take(part - first) for chunk, part, first in parts])
    return pd.Series(taken, values.index[positions], values.dtype, values.name)


def sample_of(values: pd.Series) -> pd.Series:
    """Returns a few hundred filled cells from all along the column, in order."""
    step = max(1, len(values) // SAMPLE_SIZE)
    is_text = isinstance(values.dtype, pd.StringDtype)
    return filled_cells(rows_of(values, np.arange(0, len(values), step)) if is_text else values.iloc[::step])


def join_text(*parts: pa.Array | str, separator: str = "") -> pa.Array:
    """Returns the parts joined cell by cell. A part that is a str is the same for every cell."""
    typed = (pa.scalar(part) if isinstance(part, str) else part for part in (*parts, separator))
    return pc.binary_join_element_wise(*(part.cast(pa.large_string()) for part in typed))


def fully_match(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def distinct_text(text: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Returns a code for each cell, and the distinct cells in order of first appearance. A missing cell is ""."""
    encoded = text.fill_null("").cast(pa.large_string()).dictionary_encode()
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    return encoded.indices.to_numpy(), encoded.dictionary


def map_text(function: Callable[[str], Any], text: pa.Array) -> np.ndarray:
    """Returns the function of every cell. It is called once for each distinct one."""
    codes, distinct = distinct_text(text)
    return np.array([function(cell) for cell in distinct.to_pylist()])[codes]


def check_size(events: int, reason: str = "") -> None:
    if events > MAX_EVENTS:
        raise InputError(
            f"There are {events:,} events, above the limit of {MAX_EVENTS:,}.{reason} Read a part of the log."
        )


def most_cells(filled: int) -> int:
    """Returns how many cells a table may have, empty ones included, when `filled` of them hold something."""
    return _FREE_CELLS + _CELLS_PER_FILLED_CELL * filled


def as_list(cell: Any) -> Any:
    """Returns the cell's items, or None if it is not a list. A CSV file holds a list as text, like "[0.5, 2]"."""
    if isinstance(cell, str):
        if not cell.lstrip().startswith("["):
            return None
        try:
            cell = ast.literal_eval(cell.strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None
    if isinstance(cell, list | tuple | range | pd.Series | pd.Index):
        return cell
    return np.asarray(cell) if getattr(cell, "ndim", 0) >= 1 else None


def holds_lists(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.ArrowDtype):
        return pa.types.is_nested(kind := values.dtype.pyarrow_dtype) and hasattr(kind, "value_type")
    filled = (cell for cell in values.iloc[:100] if as_list(cell) is not None or cell_text(cell))
    return values.dtype.kind == "O" and as_list(next(filled, None)) is not None


def list_cells(lists: Iterable[Any]) -> pd.Series:
    """Returns a column with one list a cell. Lists of equal length would otherwise become a matrix."""
    return pd.Series([*lists, None], dtype=object)[:-1]


def without_padding(times: np.ndarray) -> np.ndarray:
    """Returns a sequence less the NaNs, zeros or negative numbers that pad it to the length of others."""
    is_padding = np.isnan(times) | ((times <= 0) & (np.fmax.accumulate(times) > 0))
    return times[: len(times) - np.logical_and.accumulate(is_padding[::-1]).sum()]


def flatten(column: Column) -> tuple[Column, np.ndarray]:
    """Returns the items of a column of lists end to end, and how many each row has."""
    if isinstance(column.values.dtype, pd.ArrowDtype):
        cells = pa.array(column.values)
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy().astype(np.int64)
        check_size(int(lengths.sum()))
        items = pc.list_flatten(cells).to_pandas()
    else:
        rows = [as_list(cell) for cell in column.values]
        for number, row in enumerate(rows):
            if row is None and cell_text(column.values.iloc[number]):
                raise InputError(f"{column.quote(number)} is not a list, unlike the other cells of {column.name!r}.")
        lengths = np.array([0 if row is None else len(row) for row in rows], np.int64)
        check_size(int(lengths.sum()))
        items = pd.Series(list(chain.from_iterable(row for row in rows if row is not None)), dtype=object)
    ends = np.cumsum(lengths)

    def place(position: int) -> str:
        row = int(np.searchsorted(ends, position, side="right"))
        return f"{column.place(row)}, item {position - ends[row] + lengths[row]}"

    return Column(column.name, items, place), lengths
