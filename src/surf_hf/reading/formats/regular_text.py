"""The fast way to read delimited text, for a body in which every line is a row of the right width."""

from __future__ import annotations

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import pyarrow as pa
import pyarrow.csv

from surf_hf.reading.cells import THREADS
from surf_hf.reading.formats.dialects import Dialect

QUOTE = ord('"')
_MARKS = {QUOTE, *b"#%/`"}
_COMMENT_LINE = re.compile(rb"\n(?:#+\s|%+\s|//\s|```)")
_CACHED_BYTES = 2**18
_SLICE_BYTES = 2**20
_BLOCK_BYTES = 2**22


def marks_in(data: bytes, offset: int) -> set[int]:
    """The quote and comment marks that occur. Looking for single bytes, a cached block at a time, is very quick."""
    found: set[int] = set()
    for begin in range(offset, len(data), _CACHED_BYTES):
        found |= {mark for mark in _MARKS - found if data.find(mark, begin, begin + _CACHED_BYTES) >= 0}
    return found


def read_regular(
    data: bytes, offset: int, names: list[str], integers: list[str], dialect: Dialect, marks: set[int]
) -> pa.Table | None:
    """None if some line is no such row. The columns in `integers` are read as such if all their cells are."""
    has_quotes = QUOTE in marks
    has_padded_quotes = has_quotes and not dialect.gap and data.find(f'{dialect.delimiter} "'.encode(), offset) >= 0
    if has_padded_quotes or (marks - {QUOTE} and _COMMENT_LINE.search(data, offset)):
        return None
    # A quoted cell may hold a line end, so only Arrow can tell where such text may be cut.
    starts = [] if has_quotes else range(offset + _SLICE_BYTES, len(data), _SLICE_BYTES)
    cuts = sorted({offset, *(data.find(b"\n", start) + 1 or len(data) for start in starts), len(data)})
    types = dict.fromkeys(names, pa.large_string()) | dict.fromkeys(integers, pa.int64())
    read = partial(
        pyarrow.csv.read_csv,
        read_options=pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=has_quotes),
        parse_options=pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=has_quotes),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False, null_values=[]),
        memory_pool=pa.system_memory_pool(),  # reuses freed buffers, where Arrow's own pool takes new pages
    )
    slices = [pa.BufferReader(pa.py_buffer(data)[begin:end]) for begin, end in pairwise(cuts)]
    try:
        with ThreadPoolExecutor(THREADS) as workers:
            return pa.concat_tables(list(workers.map(read, slices)))
    except pa.ArrowInvalid:
        return read_regular(data, offset, names, [], dialect, marks) if integers else None
