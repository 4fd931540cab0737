"""CSV, TSV and whitespace-separated text. Every cell stays text, so "007" and "NA" survive."""

from __future__ import annotations

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading.cells import THREADS, check_size, list_cells, most_cells
from surf_hf.reading.formats.choices import Row, names_the_time, report_skipped
from surf_hf.reading.formats.layout import Dialect, Layout
from surf_hf.reading.names import FREE_TEXT_NAMES, key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.table import RawTable, unique_names
from surf_hf.reading.times.stamps import CellKind, common_kind

_BATCH_ROWS = 50_000
_COMMENT_LINE = re.compile(rb"\n(?:#+\s|%+\s|//\s|```)")
_SLICE_BYTES = 2**20
_BLOCK_BYTES = 2**22
_FEWEST_IN_LONGEST = 4  # fewer rising numbers are more likely columns
_FEWEST_IN_EQUAL_LINES = 5
_LINES_TO_LOOK_AT = 100
_PADDING = ("", "nan", "NaN", "NA")


def read_delimited(data: bytes, layout: Layout, options: ReadingOptions, reading: Reading) -> RawTable:
    """Returns the rows of UTF-8 text that has this `layout`."""
    if len(data) > (layout.width + 1) * MAX_EVENTS:  # a smaller file takes little room, however many rows it has
        check_size(data.count(b"\n") - 1)
    dialect = layout.dialect
    reading.format, reading.separator = "text", dialect.separator
    report_skipped(layout.rows, layout.start, reading)
    if layout.start.first_data == len(layout.rows):
        header = " ".join(layout.rows[-1])[:80]
        raise NoEventsError(f"There are no events in {reading.source}: no rows follow {header!r}.")
    names = unique_names(_titles(layout, options, reading))
    first_line = layout.lines[layout.start.first_data]
    data = dialect.prepare(data)
    offset = 0
    for _ in range(first_line - 1):
        offset = data.index(b"\n", offset) + 1

    def line_of_record(number: int) -> str:
        return f"line {next(islice(dialect.records(data[offset:], first_line), number, None))[0]}"

    has_quotes = data.find(b'"', offset) >= 0
    cells = _read_regular(data, offset, names, _epoch_columns(layout, names, options), dialect, has_quotes)
    if cells is not None:
        table = RawTable(cells.to_pandas(), line_of_record, separator=dialect.separator)
    else:
        cells, lines = _read_irregular(dialect.records(data[offset:], first_line), names, dialect, options, reading)
        table = RawTable(cells.to_pandas(), lambda number: f"line {lines[number]}", separator=dialect.separator)
    if has_quotes:
        _check_quotes(cells, table, dialect, reading)
    return table.without_blank_rows() if len(names) == 1 else table


def _titles(layout: Layout, options: ReadingOptions, reading: Reading) -> Row:
    """Returns the header, with "" for a column that it does not name: R's row names, or Event Viewer's messages."""
    header = layout.header or [""] * layout.width
    if len(header) != layout.width - 1 or not layout.is_regular or key_of(header[-1]) in FREE_TEXT_NAMES:
        return header
    rows = [row for row in layout.body if len(row) == layout.width]
    times = [n for n, title in enumerate(header) if names_the_time([title], options)][:1]
    own, shifted = (common_kind(row[n + shift] for row in rows for n in times) for shift in (0, 1))
    is_numbered = [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]
    rank = {CellKind.TEXT: 0, CellKind.NUMBER: 1}
    if rank.get(shifted, 2) > rank.get(own, 2) or (is_numbered and layout.dialect.gap and shifted is not CellKind.TEXT):
        reading.note("The first column has no name.")
        return ["", *header]
    ends_in_text = sum(len(row[-1].split()) > 2 for row in rows) > len(rows) / 2
    if layout.dialect.gap is None and layout.has_dates and ends_in_text:
        reading.note("The last column has no name.")
        return [*header, ""]
    return header


def _epoch_columns(layout: Layout, names: list[str], options: ReadingOptions) -> list[str]:
    """Returns the time columns of ten digits or more, which lose nothing by being read quickly as integers."""
    rows = [row for row in layout.body if len(row) == len(names)]
    times = [(n, name) for n, name in enumerate(names) if names_the_time([name], options)]
    return [name for n, name in times if rows and all(re.fullmatch(r"[1-9][0-9]{9,18}", row[n]) for row in rows)]


def _read_irregular(
    records: Iterator[tuple[int, Row]], names: list[str], dialect: Dialect, options: ReadingOptions, reading: Reading
) -> tuple[pa.Table, np.ndarray]:
    """Reads text that has comments or rows of the wrong width. Returns the cells, and the line of each row."""
    width = len(names)
    schema = pa.schema([(name, pa.large_string()) for name in names])
    lines: list[int] = []
    batches, comments, short, misfits = [], [], [], []
    filled, ends_in_free_text = 0, key_of(names[-1]) in FREE_TEXT_NAMES
    while batch := list(islice(records, _BATCH_ROWS)):
        rows = []
        filled += sum(len(row) for _, row in batch)
        if (len(lines) + len(batch)) * width > most_cells(filled):
            raise InputError(f"The header has {width:,} columns, but the rows have far fewer. Check separator.")
        for line, row in batch:
            if ends_in_free_text and len(row) > width:
                row[width - 1 :] = [dialect.delimiter.join(row[width - 1 :])]
            if dialect.is_comment(row, width):
                comments.append(line)
            # Between blanks, there is no telling which field is missing.
            elif any(row[width:]) or (dialect.gap and any(row) and len(row) < width):
                if not options.skip_bad_rows:
                    raise InputError(
                        f"The row at line {line} has {counted(len(row), 'field')}, but the table has "
                        f"{counted(width, 'column')}. Quote any field that holds the separator, check separator, "
                        "or pass skip_bad_rows=True."
                    )
                misfits.append(line)
            elif any(row):
                if len(row) < width:
                    short.append(line)
                rows.append(row[:width] + [""] * (width - len(row)))
                lines.append(line)
        if rows:
            batches.append(pa.record_batch([list(cells) for cells in zip(*rows, strict=True)], schema=schema))
    for found, remark in (
        (comments, "Skipped {} that began with a comment mark, first at line {}."),
        (misfits, "Left out {} with the wrong number of fields, first at line {}."),
        (short, "Took the last fields as empty in {} with too few, first at line {}."),
    ):
        if found:
            reading.warn(remark.format(counted(len(found), "row"), found[0]), routine=found is comments)
    return pa.Table.from_batches(batches, schema), np.array(lines)


def _check_quotes(cells: pa.Table, table: RawTable, dialect: Dialect, reading: Reading) -> None:
    """A quote that is never closed swallows the rows after it, which would then be lost unseen."""
    delimiter = f"\\x{ord(dialect.delimiter):02x}"
    whole_row = rf"\n(?:[^\n{delimiter}]*{delimiter}){{{min(cells.num_columns - 1, 50)}}}[^\n]"
    for name in table.names:
        if cells[name].type == pa.large_string() and pc.any(pc.match_substring(cells[name], "\n")).as_py():
            row = pc.index(pc.match_substring_regex(cells[name], whole_row), True).as_py()
            if row >= 0:
                reading.warn(
                    f"The quoted text in {name!r} at {table.place(row)} runs over lines that look like rows. "
                    "If its quote is not closed, those events are lost."
                )


def _read_regular(
    data: bytes, offset: int, names: list[str], integers: list[str], dialect: Dialect, has_quotes: bool
) -> pa.Table | None:
    """Reads quickly a body whose lines are all rows of the right width, or returns None. `integers` may be such."""
    may_have_comments = any(data.find(mark, offset) >= 0 for mark in b"#%/`")  # far quicker than the pattern
    has_padded_quotes = has_quotes and not dialect.gap and data.find(f'{dialect.delimiter} "'.encode(), offset) >= 0
    if has_padded_quotes or (may_have_comments and _COMMENT_LINE.search(data, offset)):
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
        return _read_regular(data, offset, names, [], dialect, has_quotes) if integers else None


def read_spike_trains(data: bytes, layout: Layout, reading: Reading) -> RawTable | None:
    """Reads text with one sequence of rising numbers a line, or returns None if it is not evidently that."""
    if layout.start.names_the_time or layout.commented_header or layout.dialect.delimiter == ";":
        return None
    head = [_split(line) for _, line in _lines(b"\n".join(data.split(b"\n", _LINES_TO_LOOK_AT)[:_LINES_TO_LOOK_AT]))]
    try:
        trains = [np.array(cells, float) for _, cells in head]
    except ValueError:
        return None
    lengths = np.array([len(train) for train in trains], int)
    rising = [(np.diff(train) >= 0).all() for train in trains if len(train) > 2]
    if not rising or np.mean(rising) < 0.9 or lengths.max() < _FEWEST_IN_LONGEST:
        return None
    if np.bincount(lengths).max() > 0.8 * len(lengths):
        if lengths.max() < _FEWEST_IN_EQUAL_LINES:
            return None
        if len(lengths) > 1:
            reading.warn(
                "The numbers rise along each line, so each line is read as a sequence of times. "
                "If they are columns, pass time_column as a position, counting from 0."
            )
    reading.format = "text, one sequence a line"
    numbers, lines = zip(*_lines(data), strict=True)
    labels, times = zip(*map(_split, lines), strict=True)
    frame = pd.DataFrame({"time": list_cells(times)})
    return RawTable(frame.assign(id=labels) if any(labels) else frame, lambda row: f"line {numbers[row]}")


def _lines(data: bytes) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, data.decode(errors="replace").split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith(("#", "%", "//", "```"))]


def _split(line: str) -> tuple[str, list[str]]:
    """Returns a line's name, if it has one, and its times."""
    named = re.match(r"([^\s,:]+(?: \w+)?):\s|(?!nan|NaN|NA\b)([^\W\d][^\s,:]*):?", line)
    cells = re.split(r"[\s,]+", line[named.end() :] if named else line)
    return (named[1] or named[2]) if named else "", [cell for cell in cells if cell not in _PADDING]
