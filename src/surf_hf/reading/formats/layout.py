"""Works out how a text file is laid out: its separator, its comments and its header."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from surf_hf.reading.formats.dialects import (
    ALIGNED,
    ONE_COLUMN,
    PUNCTUATED,
    RARE,
    SPACED,
    SPACED_BUT_STAMPS,
    WITH_ENDINGS,
    Dialect,
)
from surf_hf.reading.formats.headers import SAMPLE_ROWS, Row, TableStart, find_start, names_the_time
from surf_hf.reading.options import WHITESPACE, ReadingOptions
from surf_hf.reading.report import NoEventsError
from surf_hf.reading.times.kinds import CellKind, common_kind, kind_of

_SAMPLE_BYTES = 2**20
_SAMPLE_LINES = 20 * SAMPLE_ROWS


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    lines: list[int]  # on which each of `rows` starts
    rows: list[Row]
    start: TableStart
    width: int
    commented_header: Row | None = None

    @property
    def header(self) -> Row | None:
        return self.commented_header if self.start.header is None else self.rows[self.start.header]

    @property
    def is_named(self) -> bool:
        return self.start.names_the_time or self.commented_header is not None

    @property
    def body(self) -> list[Row]:
        return self.rows[self.start.first_data :]

    @property
    def is_regular(self) -> bool:
        return sum(len(row) == self.width for row in self.body) >= 0.95 * len(self.body)

    @property
    def has_header(self) -> bool:
        """Whether a row evidently names the columns, as the first line of a traceback does not."""
        header = self.header or []
        if any(re.search(r"\d:\d\d|\d-\d\d-\d|\d{9}", cell) for cell in header) and not self.is_named:
            return False
        if self.dialect.gap is not None or self.width == 1:
            is_near = self.start.first_data < 3
            return (self.is_named or self.is_regular) and 0 < len(header) <= self.width + 1 and is_near
        return len(header) > 1 and (self.is_named or len(header) == self.width)

    @cached_property
    def column_kinds(self) -> set[CellKind]:
        columns = ([row[n] for row in self.body[:10] if n < len(row)] for n in range(min(self.width, 50)))
        return set(map(common_kind, columns))

    @property
    def has_dates(self) -> bool:
        return bool({CellKind.DATE, CellKind.DATETIME} & self.column_kinds)

    @property
    def merit(self) -> tuple[bool, ...]:
        is_punctuated, header_fits = self.dialect.gap is None, len(self.header or []) == self.width
        is_neat = is_punctuated and header_fits and self.has_header and self.is_regular and self.start.first_data < 3
        return (
            is_neat and (self.is_named or self.has_dates),
            self.is_named and header_fits,
            self.is_named and is_punctuated and len(self.header or []) > 1,
            is_neat,
            self.start.has_values,
            is_punctuated and self.has_dates,
            is_punctuated,
        )

    @property
    def fitting_rows(self) -> int:
        return sum(len(row) == self.width for row in self.rows)


def find_layout(data: bytes, options: ReadingOptions) -> Layout:
    head = data if len(data) <= _SAMPLE_BYTES else data[: data.find(b"\n", _SAMPLE_BYTES) + 1 or None]
    head = b"\n".join(head.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES])  # rewriting blanks is slow
    separator = options.separator
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', head):  # Excel's own first line
        separator, head = separator or declared[1].decode(), b"\n" + head[declared.end() :]
    if separator is not None:
        dialects = [SPACED, ALIGNED, SPACED_BUT_STAMPS] if separator == WHITESPACE else [Dialect(separator)]
    else:
        first_line = head.partition(b"\n")[0]
        punctuated = [dialect for dialect in PUNCTUATED if dialect.delimiter.encode() in head]
        only = _lay_out(head, punctuated[0], options) if len(punctuated) == 1 else None
        if only is not None and only.width > 1 and all(only.merit[:3]):  # the usual file needs no contest
            return only
        single = _lay_out(head, ONE_COLUMN, options)
        if single is not None and _is_one_column(single, options):
            return single
        with_endings = WITH_ENDINGS if re.search(rb":\d\d[.\d]* (?:[AP]M|[+-]\d\d)", head) else []
        rare = [dialect for mark, dialect in RARE.items() if mark in first_line]
        dialects = [*punctuated, *rare, SPACED, ALIGNED, SPACED_BUT_STAMPS, *with_endings, ONE_COLUMN]
    layouts = [layout for dialect in dialects if (layout := _lay_out(head, dialect, options))]
    if not layouts:
        raise NoEventsError("There are no events: the file has only comments and empty rows.")
    split = [layout for layout in layouts if layout.width > 1]
    return max(split, key=lambda layout: (layout.merit, layout.fitting_rows)) if split else layouts[-1]


def _is_one_column(single: Layout, options: ReadingOptions) -> bool:
    """Whether whole lines are times, in which case their spaces and commas separate nothing."""
    cells = [row[0] for row in single.rows[single.start.first_data :]]
    kind = common_kind(cells)
    header = (single.header or [""])[0]
    if kind is CellKind.TEXT or re.search(r"[,;|\t]", header):
        return False
    if kind is CellKind.NUMBER and any(re.search("[, ]", cell) for cell in cells):
        has_one_name = bool(header) and (names_the_time([header], options) or " " not in header)
        return has_one_name or options.decimal == ","
    return len(options.time_keys) < 2 and not any(re.search(r"[;|\t]", cell) for cell in cells)


def _lay_out(head: bytes, dialect: Dialect, options: ReadingOptions) -> Layout | None:
    filled = ((line, row) for line, row in dialect.records(dialect.prepare(head)) if any(row))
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
    fields = [row for _, row in records if row[0].lower() in ("#fields", "#fields:")][:1]
    records = [(line, row) for line, row in records if not _is_tight_comment(row, width, dialect, options)] or records
    lines, rows = [line for line, _ in records], [row for _, row in records]
    start = find_start(rows, options)
    commented_header = None
    if start.header is None:
        # NumPy and gnuplot put the header in the last comment, and web servers after "#Fields:".
        above = [row for line, row in reversed(comments) if line < lines[start.first_data]]
        for row in fields or above[:1]:
            bare = re.sub(r"(?i)^[#%/ ]+(?:fields:?)?", "", row[0])
            row = [bare, *row[1:]] if bare else row[1:]
            if len(row) == width and names_the_time(row, options):
                commented_header = row
    return Layout(dialect, lines, rows, start, width, commented_header)


def _is_tight_comment(row: Row, width: int, dialect: Dialect, options: ReadingOptions) -> bool:
    """A comment with no space after its mark, like "#exported today"."""
    is_table_row = names_the_time(row, options) or any(kind_of(cell) is not CellKind.TEXT for cell in row)
    return dialect.is_comment(row, width) or (row[0].startswith("#") and width == 1 and not is_table_row)
