"""A column that remembers where its cells came from, so that a fault can be reported by line."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError

RowLocator = Callable[[int], str]
SAMPLE_SIZE = 200
THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)


def row_number(row: int) -> str:
    return f"row {row}"


@dataclass(frozen=True)
class Column:
    name: str
    values: pd.Series
    place: RowLocator

    @classmethod
    def of_text(cls, name: str, cells: list[str]) -> Column:
        return cls(name, pd.Series(cells, dtype="str"), row_number)

    def quote(self, position: int) -> str:
        return f"{cell_text(self.values.iloc[position])[:80]!r} ({self.place(position)})"


def cell_text(value: Any) -> str:
    """The same text for 7, 7.0 and "7"; empty for a missing value."""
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
    """`cell_text` of a whole column."""
    if isinstance(values.dtype, pd.StringDtype) or pd.api.types.is_integer_dtype(values):
        text = pc.utf8_trim_whitespace(pc.cast(pa.array(values), pa.large_string()).fill_null(""))
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    try:
        return pa.array([cell_text(value) for value in values.tolist()], pa.large_string())
    except UnicodeEncodeError as error:
        raise InputError(f"The text {error.object[:80]!r} is not valid Unicode.") from None


def cast_text(values: pd.Series, kind: pa.DataType) -> np.ndarray | None:
    """Arrow's quick reading of a text column, or None if any cell does not suit it."""
    text = pa.array(values) if isinstance(values.dtype, pd.StringDtype) else as_text(values)
    try:
        pc.cast(text[:100], kind)  # a failing cast is slow, as it goes on to the end
        return np.asarray(pc.cast(text, kind))
    except pa.ArrowInvalid:
        return None


def is_blank(values: pd.Series) -> np.ndarray:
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
    """Where each cell of a large_string array starts, then where the last ends; and the bytes that these index."""
    _, offsets, content = text.buffers()
    return np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset), np.frombuffer(content or b"", np.uint8)


def rows_of(values: pd.Series, positions: np.ndarray) -> pd.Series:
    """The cells at rising positions. On text in many chunks, `iloc` would first copy all of it into one."""
    text = pa.array(values) if isinstance(values.dtype, pd.StringDtype) else None
    if not isinstance(text, pa.ChunkedArray) or not text.num_chunks:
        return values.iloc[positions]
    firsts = np.cumsum([0, *map(len, text.chunks)])[:-1]
    parts = zip(text.chunks, np.split(positions, np.searchsorted(positions, firsts[1:])), firsts, strict=True)
    taken = pa.chunked_array([chunk.take(part - first) for chunk, part, first in parts])
    return pd.Series(taken, values.index[positions], values.dtype, values.name)


def sample_of(values: pd.Series) -> pd.Series:
    """Filled cells from all along the column, in order."""
    spread = rows_of(values, np.arange(0, len(values), max(1, len(values) // SAMPLE_SIZE)))
    return spread[~is_blank(spread)]


def fully_match(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)
