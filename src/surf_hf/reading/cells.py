"""Columns of uninterpreted cells: their text, numbers and lists, and the limits on how large a table may grow."""

from __future__ import annotations

import ast
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from numbers import Real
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
MAX_BYTES = 8 * 2**30
MAX_EXPANSION = 1100  # gzip alone cannot pass 1,032
FREE_BYTES = 2**26
_FREE_CELLS = 2**21
_CELLS_PER_FILLED_CELL = 16
_WORD_BYTES = 8
_PIECE = 2**16
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it scatters similar words
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(_WORD_BYTES + 1)], np.uint64)


def row_number(row: int) -> str:
    return f"row {row}"


@dataclass(frozen=True)
class Column:
    """A column's cells. `place` turns a position into words such as "line 12", for messages."""

    name: str
    values: pd.Series
    place: RowLocator

    @classmethod
    def of_text(cls, name: str, cells: list[str]) -> Column:
        return cls(name, pd.Series(cells, dtype="str"), row_number)

    def quote(self, position: int) -> str:
        return f"{cell_text(self.values.iloc[position])[:80]!r} ({self.place(position)})"

    def example(self, rows: np.ndarray) -> str:
        """Returns the first cell that a mask picks, quoted with its place."""
        return self.quote(int(np.argmax(rows)))


def cell_text(value: Any) -> str:
    """Returns the same text for 7, 7.0 and "7", and "" for a missing value."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_text(values: pd.Series) -> pa.Array:
    """Returns the `cell_text` of every cell."""
    if isinstance(values.dtype, pd.StringDtype) or pd.api.types.is_integer_dtype(values):
        text = pc.utf8_trim_whitespace(pc.cast(pa.array(values), pa.large_string()).fill_null(""))
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    try:
        return pa.array([cell_text(value) for value in values.tolist()], pa.large_string())
    except UnicodeEncodeError as error:
        raise InputError(f"The text {error.object[:80]!r} is not valid Unicode.") from None


def numbers_among(values: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Returns the cells that are numbers already, NaN elsewhere, and the column with those cells made blank."""
    if isinstance(values.dtype, pd.StringDtype):
        return np.broadcast_to(np.nan, len(values)), values
    if values.dtype.kind in "iuf":
        return values.to_numpy(np.float64, na_value=np.nan), pd.Series("", values.index, "str")
    cells = values.to_numpy(object)
    is_number = np.array([isinstance(cell, Real | Decimal) and not isinstance(cell, bool) for cell in cells], bool)
    numbers = np.full(len(cells), np.nan)
    numbers[is_number] = [float(str(cell) if isinstance(cell, int) else cell) for cell in cells[is_number]]
    return numbers, pd.Series(np.where(is_number, None, cells), values.index, object)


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
        if all(map(_start_visibly, text.chunks if isinstance(text, pa.ChunkedArray) else [text])):
            return np.zeros(len(text), bool)
        return np.asarray(pc.or_(pc.equal(text, ""), pc.utf8_is_space(text)).fill_null(True))
    if values.dtype == object:
        return values.isna().to_numpy() | np.array([isinstance(v, str) and not v.strip() for v in values], bool)
    return values.isna().to_numpy()


def _start_visibly(text: pa.Array) -> bool:
    """Whether every cell begins with a printing ASCII character, which is quick to see."""
    if text.null_count or not len(text) or text.type != pa.large_string():
        return False
    offsets, content = bytes_of(text)
    return bool((offsets[1:] > offsets[:-1]).all() and content.view(np.int8).take(offsets[:-1]).min() > ord(" "))


def bytes_of(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Returns the offsets of a large_string array's cells, `[cells + 1]`, and the bytes that they index."""
    _, offsets, content = text.buffers()
    return np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset), np.frombuffer(content or b"", np.uint8)


def rows_of(values: pd.Series, positions: np.ndarray) -> pd.Series:
    """Returns the cells at rising positions. On text in many chunks, `iloc` would first copy all of it into one."""
    text = pa.array(values) if isinstance(values.dtype, pd.StringDtype) else None
    if not isinstance(text, pa.ChunkedArray) or not text.num_chunks:
        return values.iloc[positions]
    firsts = np.cumsum([0, *map(len, text.chunks)])[:-1]
    parts = zip(text.chunks, np.split(positions, np.searchsorted(positions, firsts[1:])), firsts, strict=True)
    taken = pa.chunked_array([chunk.take(part - first) for chunk, part, first in parts])
    return pd.Series(taken, values.index[positions], values.dtype, values.name)


def sample_of(values: pd.Series) -> pd.Series:
    """Returns a few hundred filled cells from all along the column, in order."""
    spread = rows_of(values, np.arange(0, len(values), max(1, len(values) // SAMPLE_SIZE)))
    return spread[~is_blank(spread)]


def join_text(*parts: pa.Array | str, separator: str = "") -> pa.Array:
    """Returns the parts joined cell by cell. A part that is a str is the same for every cell."""
    typed = (pa.scalar(part) if isinstance(part, str) else part for part in (*parts, separator))
    return pc.binary_join_element_wise(*(part.cast(pa.large_string()) for part in typed))


def fully_match(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def check_size(events: int, reason: str = "") -> None:
    if events > MAX_EVENTS:
        raise InputError(
            f"There are {events:,} events, above the limit of {MAX_EVENTS:,}.{reason} Read a part of the log."
        )


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The log is larger than the limit of {MAX_BYTES / 2**30:g} GiB. Read a part of it.")


def most_cells(filled: int) -> int:
    """Returns how many cells a table may have, empty ones included, when `filled` of them hold something."""
    return _FREE_CELLS + _CELLS_PER_FILLED_CELL * filled


@dataclass
class ByteBudget:
    """Counts the bytes of all a source's files and layers of packing, so that nested archives gain nothing."""

    stored: int = 0
    unpacked: int = 0

    def add_stored(self, size: int) -> None:
        self.stored += size
        check_bytes(self.stored)

    def add_unpacked(self, size: int) -> None:
        self.unpacked += size
        check_bytes(self.unpacked)
        if self.unpacked > FREE_BYTES + MAX_EXPANSION * self.stored:
            raise InputError(
                f"The log's {self.stored:,} bytes unpack to more than the limit of {MAX_EXPANSION:,} times their "
                "size. If you trust the file, unpack it first, or pass it as a DataFrame."
            )


def distinct_text(text: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Returns a code for each cell, and the distinct cells in order of first appearance. A missing cell is ""."""
    text = text.fill_null("").cast(pa.large_string())
    chunks = [chunk for chunk in (text.chunks if isinstance(text, pa.ChunkedArray) else [text]) if len(chunk)]
    if not chunks:
        return np.zeros(0, np.int32), pa.array([], pa.large_string())
    if len(chunks) == 1:  # in pieces that stay in the cache
        chunks = [chunks[0][start : start + _PIECE] for start in range(0, len(text), _PIECE)]
    if (found := _distinct_words(chunks, len(text))) is None:
        return _encode(chunks)
    codes, words = found
    return codes, pa.array(words.view(f"S{_WORD_BYTES}"), pa.binary()).cast(pa.large_string())


def _encode(chunks: list[Any]) -> tuple[np.ndarray, pa.Array]:
    encoded = pa.chunked_array(chunks).dictionary_encode()  # whose chunks share one dictionary
    return np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks]), encoded.chunks[0].dictionary


def _distinct_words(chunks: list[pa.Array], size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Most labels show up early. They go into a small table, and only cells that miss it are hashed in full."""
    early = [_as_words(chunk) for chunk in chunks[: 1 + len(chunks) // 20]]
    if any(words is None for words in early):
        return None
    early_codes, distinct = _encode(early)
    known = distinct.to_numpy()
    bits = len(known).bit_length() + 3
    table = np.zeros(2**bits, np.min_scalar_type(len(known)))
    table[_slots(known, bits)] = np.arange(len(known))

    codes, start = np.empty(size, np.int32), len(early_codes)
    codes[:start] = early_codes
    missed_rows, missed_words = [np.zeros(0, np.int64)], [known]
    for chunk in chunks[len(early) :]:
        if (words := _as_words(chunk)) is None:
            return None
        codes[start : start + len(words)] = guesses = table.take(_slots(words, bits), mode="clip")
        missed = np.flatnonzero(known.take(guesses, mode="clip") != words)
        missed_rows.append(start + missed)
        missed_words.append(words[missed])
        start += len(words)
    late_codes, distinct = _encode(missed_words)
    codes[np.concatenate(missed_rows)] = late_codes[len(known) :]
    return codes, distinct.to_numpy()


def _slots(words: np.ndarray, bits: int) -> np.ndarray:
    return (words * _GOLDEN_RATIO >> np.uint64(64 - bits)).view(np.int64)


def _as_words(text: pa.Array) -> np.ndarray | None:
    """Returns each cell's bytes as one integer, or None if any is too long. Integers hash far faster than text."""
    offsets, content = bytes_of(text)
    lengths = np.diff(offsets)
    if lengths.max() > _WORD_BYTES:
        return None
    own = content[offsets[0] : offsets[-1]]
    if own.min(initial=1) == 0:  # a NUL would pass for the end of its cell
        return None
    padded = np.concatenate([own, np.zeros(_WORD_BYTES, np.uint8)])
    words = np.ndarray(len(own) + 1, "<u8", padded, strides=(1,))[offsets[:-1] - offsets[0]]
    return words & _MASKS.take(lengths, mode="clip")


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
        return bool(
            pa.types.is_nested(values.dtype.pyarrow_dtype) and hasattr(values.dtype.pyarrow_dtype, "value_type")
        )
    head = values.iloc[:100]
    return any(as_list(cell) is not None for cell in head[~is_blank(head)].iloc[:1])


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
