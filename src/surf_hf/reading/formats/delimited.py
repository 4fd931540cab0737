"""CSV, TSV and whitespace-separated text. Every cell stays text, so "007" and "NA" survive."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import MAX_EVENTS
from surf_hf.reading.formats.dialects import Dialect
from surf_hf.reading.formats.headers import Row, names_the_time, report_skipped
from surf_hf.reading.formats.layout import Layout
from surf_hf.reading.formats.regular_text import QUOTE, marks_in, read_regular
from surf_hf.reading.names import FREE_TEXT_NAMES, key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.size_limits import check_size, most_cells
from surf_hf.reading.table import RawTable, unique_names
from surf_hf.reading.times.kinds import CellKind, common_kind

_BATCH_ROWS = 50_000


def read_delimited(data: bytes, layout: Layout, options: ReadingOptions, reading: Reading) -> RawTable:
    if len(data) > (layout.width + 1) * MAX_EVENTS:  # a smaller file takes little room, however many rows it has
        check_size(data.count(b"\n") - 1)
    dialect = layout.dialect
    reading.format, reading.separator = "text", dialect.separator
    report_skipped(layout.rows, layout.start, reading)
    if layout.start.first_data == len(layout.rows):
        raise NoEventsError(
            f"There are no events in {reading.source}: no rows follow {' '.join(layout.rows[-1])[:80]!r}."
        )
    names = unique_names(_titles(layout, options, reading))
    first_line = layout.lines[layout.start.first_data]
    data = dialect.prepare(data)
    offset = 0
    for _ in range(first_line - 1):
        offset = data.index(b"\n", offset) + 1

    def line_of_record(number: int) -> str:
        return f"line {next(islice(dialect.records(data[offset:], first_line), number, None))[0]}"

    marks = marks_in(data, offset)
    if (
        regular := read_regular(data, offset, names, _epoch_columns(layout, names, options), dialect, marks)
    ) is not None:
        table = RawTable(regular.to_pandas(), line_of_record)
    else:
        rows, lines = _read_irregular(dialect.records(data[offset:], first_line), names, dialect, options, reading)
        regular, table = rows, RawTable(rows.to_pandas(), lambda number: f"line {lines[number]}")
    if QUOTE in marks:
        _check_quotes(regular, table, dialect, reading)
    return table.without_blank_rows() if len(names) == 1 else table


def _titles(layout: Layout, options: ReadingOptions, reading: Reading) -> Row:
    """The header, with "" for a column that it does not name: R's row names, or Event Viewer's messages."""
    header = layout.header or [""] * layout.width
    if len(header) != layout.width - 1 or not layout.is_regular or key_of(header[-1]) in FREE_TEXT_NAMES:
        return header
    rows = [row for row in layout.body if len(row) == layout.width]
    times = [n for n, title in enumerate(header) if names_the_time([title], options)][:1]
    own, shifted = (common_kind(row[n + shift] for row in rows for n in times) for shift in (0, 1))
    is_numbered = [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]
    rank = {CellKind.TEXT: 0, CellKind.NUMBER: 1}
    if rank.get(shifted, 2) > rank.get(own, 2) or (is_numbered and layout.dialect.gap and shifted is not CellKind.TEXT):
        titles = ["", *header]
    elif (
        layout.dialect.gap is None
        and layout.has_dates
        and sum(len(row[-1].split()) > 2 for row in rows) > len(rows) / 2
    ):
        titles = [*header, ""]
    else:
        return header
    reading.notes.append(f"The {'last' if titles[0] == header[0] else 'first'} column has no name.")
    return titles


def _epoch_columns(layout: Layout, names: list[str], options: ReadingOptions) -> list[str]:
    """Times of ten digits or more lose nothing by being read as integers, which is quicker."""
    rows = [row for row in layout.body if len(row) == len(names)]
    times = [(n, name) for n, name in enumerate(names) if names_the_time([name], options)]
    return [name for n, name in times if rows and all(re.fullmatch(r"[1-9][0-9]{9,18}", row[n]) for row in rows)]


def _read_irregular(
    records: Iterator[tuple[int, Row]], names: list[str], dialect: Dialect, options: ReadingOptions, reading: Reading
) -> tuple[pa.Table, np.ndarray]:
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
    for found, remarks, remark in (
        (comments, reading.notes, "Skipped {} that began with a comment mark, first at line {}."),
        (misfits, reading.warnings, "Left out {} with the wrong number of fields, first at line {}."),
        (short, reading.warnings, "Took the last fields as empty in {} with too few, first at line {}."),
    ):
        if found:
            remarks.append(remark.format(counted(len(found), "row"), found[0]))
    return pa.Table.from_batches(batches, schema), np.array(lines)


def _check_quotes(cells: pa.Table, table: RawTable, dialect: Dialect, reading: Reading) -> None:
    """A quote that is never closed swallows the rows after it, which would then be lost unseen."""
    delimiter = f"\\x{ord(dialect.delimiter):02x}"
    whole_row = rf"\n(?:[^\n{delimiter}]*{delimiter}){{{min(cells.num_columns - 1, 50)}}}[^\n]"
    for name in table.names:
        if cells[name].type == pa.large_string() and pc.any(pc.match_substring(cells[name], "\n")).as_py():
            row = pc.index(pc.match_substring_regex(cells[name], whole_row), True).as_py()
            if row >= 0:
                reading.warnings.append(
                    f"The quoted text in {name!r} at {table.place(row)} runs over lines that look like rows. "
                    "If its quote is not closed, those events are lost."
                )
