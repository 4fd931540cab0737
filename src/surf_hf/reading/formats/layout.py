"""Works out how a text file is laid out: its separator, its comments and its header."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from surf_hf.errors import InputError
from surf_hf.reading.formats.headers import SAMPLE_ROWS, Row, Start, find_start, names_the_time
from surf_hf.reading.options import WHITESPACE, Options
from surf_hf.reading.times.kinds import Kind, common_kind, kind_of

_SAMPLE_BYTES = 2**20
_COMMENT = re.compile(r"(?:#+|%+|//)(?:\s|$)|```")
_UNUSED = "\x1f"


@dataclass(frozen=True)
class Dialect:
    """Blanks that match `gap` are rewritten as the `delimiter` before parsing."""

    delimiter: str
    gap: bytes | None = None

    @property
    def separator(self) -> str | None:
        return WHITESPACE if self.gap else None if self.delimiter == _UNUSED else self.delimiter

    def prepare(self, data: bytes) -> bytes:
        if self.gap is None:
            return data
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
        if self is SPACED and b"  " not in data and b"\t" not in data:
            return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        mark = self.delimiter.encode()
        return re.sub(self.gap, mark, data).replace(mark + b"\n", b"\n").replace(b"\n" + mark, b"\n").strip(mark)

    def records(self, data: bytes, first_line: int = 1) -> Iterator[tuple[int, Row]]:
        """Each record of prepared `data` with the line that it starts on. Empty lines are not records."""
        csv.field_size_limit(max(csv.field_size_limit(), 2**30))
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        for cells in reader:
            if cells:
                yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num

    def is_comment(self, row: Row, width: int | None = None) -> bool:
        """ "#1001" may be an id and "#" a column's name, so such a row is a comment only if it does not fit."""
        if self.gap is None and row[0] in ("#", "%") and len(row) > 1:
            return False
        return bool(_COMMENT.match(row[0])) or (row[0].startswith("#") and width is not None and len(row) != width)


SPACED = Dialect(" ", rb"[ \t]+")
_ALIGNED = Dialect("\t", rb"[ \t]{2,}")
_SPACED_BUT_STAMPS = Dialect("\t", rb"(?<!\d)[ \t]+|[ \t]+(?![ \t]|\d\d?:\d\d)")
_ONE_COLUMN = Dialect(_UNUSED)
_PUNCTUATED = [Dialect(delimiter) for delimiter in "\t;|,"]


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    lines: list[int]  # on which each of `rows` starts
    rows: list[Row]
    start: Start
    width: int
    commented_header: Row | None = None

    @property
    def header(self) -> Row | None:
        return self.commented_header if self.start.header is None else self.rows[self.start.header]

    @property
    def merit(self) -> tuple[bool, ...]:
        is_named = self.start.names_the_time or self.commented_header is not None
        return is_named and len(self.header or []) == self.width, self.start.has_values, self.dialect.gap is None

    @property
    def fitting_rows(self) -> int:
        return sum(len(row) == self.width for row in self.rows)


def find_layout(data: bytes, options: Options) -> Layout:
    head = data if len(data) <= _SAMPLE_BYTES else data[: data.find(b"\n", _SAMPLE_BYTES) + 1 or None]
    separator = options.separator
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', head):  # Excel's own first line
        separator, head = separator or declared[1].decode(), b"\n" + head[declared.end() :]
    if separator is not None:
        dialects = [SPACED, _ALIGNED, _SPACED_BUT_STAMPS] if separator == WHITESPACE else [Dialect(separator)]
    else:
        single = _lay_out(head, _ONE_COLUMN, options)
        if single is not None and _is_one_column(single, options):
            return single
        dialects = [*_PUNCTUATED, SPACED, _ALIGNED, _SPACED_BUT_STAMPS, _ONE_COLUMN]
    layouts = [layout for dialect in dialects if (layout := _lay_out(head, dialect, options))]
    if not layouts:
        raise InputError("There are no events: the file has only comments and empty rows.")
    split = [layout for layout in layouts if layout.width > 1]
    return max(split, key=lambda layout: (layout.merit, layout.fitting_rows)) if split else layouts[-1]


def _is_one_column(single: Layout, options: Options) -> bool:
    """Whether whole lines are times, in which case their spaces and commas separate nothing."""
    cells = [row[0] for row in single.rows[single.start.first_data :]]
    kind = common_kind(cells)
    header = (single.header or [""])[0]
    if kind is Kind.TEXT or re.search(r"[,;|\t]", header):
        return False
    if kind is Kind.NUMBER and any(re.search("[, ]", cell) for cell in cells):
        has_one_name = bool(header) and (names_the_time([header], options) or " " not in header)
        return has_one_name or options.decimal == ","
    return len(options.time_keys) < 2 and not any(re.search(r"[;|\t]", cell) for cell in cells)


def _lay_out(head: bytes, dialect: Dialect, options: Options) -> Layout | None:
    # Rewriting blanks is slow, and only the first rows are needed.
    first_lines = b"\n".join(head.split(b"\n", 20 * SAMPLE_ROWS)[: 20 * SAMPLE_ROWS])
    filled = ((line, row) for line, row in dialect.records(dialect.prepare(first_lines)) if any(row))
    comments: list[tuple[int, Row]] = []
    records: list[tuple[int, Row]] = []
    for record in filled:
        (comments if dialect.is_comment(record[1]) else records).append(record)
        if len(records) == SAMPLE_ROWS:
            break
    if not records:
        return None
    unmarked = [row for _, row in records if not row[0].startswith("#")] or [row for _, row in records]
    width = Counter(len(row) for row in reversed(unmarked)).most_common(1)[0][0]
    records = [(line, row) for line, row in records if not _is_tight_comment(row, width, dialect, options)] or records
    lines, rows = [line for line, _ in records], [row for _, row in records]
    start = find_start(rows, options)
    commented_header = None
    if start.header is None:
        # NumPy and gnuplot put the header in the last comment.
        for _, row in islice((c for c in reversed(comments) if c[0] < lines[start.first_data]), 1):
            bare = row[0].lstrip("#%/ ")
            row = [bare, *row[1:]] if bare else row[1:]
            if len(row) == width and names_the_time(row, options):
                commented_header = row
    return Layout(dialect, lines, rows, start, width, commented_header)


def _is_tight_comment(row: Row, width: int, dialect: Dialect, options: Options) -> bool:
    """A comment with no space after its mark, like "#exported today"."""
    is_table_row = names_the_time(row, options) or any(kind_of(cell) is not Kind.TEXT for cell in row)
    return dialect.is_comment(row, width) or (row[0].startswith("#") and width == 1 and not is_table_row)
