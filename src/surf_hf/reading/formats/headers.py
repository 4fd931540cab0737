"""Finds where a table starts among titles and comments, in text files and sheets alike."""

from __future__ import annotations

from dataclasses import dataclass

from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.times.kinds import CellKind, common_kind, kind_of

Row = list[str]
SAMPLE_ROWS = 120
_BODY_ROWS = 12


@dataclass(frozen=True)
class TableStart:
    """Positions among the rows that were looked at."""

    header: int | None
    first_data: int
    names_the_time: bool = False
    has_values: bool = True


def names_the_time(row: Row, options: ReadingOptions) -> bool:
    wanted = {names.key_of(key) for key in options.time_keys if isinstance(key, str) and not key.isdecimal()}
    return any(names.key_of(cell) in wanted if wanted else names.time_key_of(cell) in names.TIME_NAMES for cell in row)


def find_start(rows: list[Row], options: ReadingOptions) -> TableStart:
    """`rows` are the first filled rows, their cells trimmed."""
    body = rows[len(rows) // 2 :][-_BODY_ROWS:]
    width = max(map(len, body))
    valued = [n for n in range(width) if common_kind(row[n] for row in body if n < len(row)) is not CellKind.TEXT]
    usual_fill = sorted(map(_filled, body))[len(body) // 2]

    def has_values(row: Row) -> bool:
        return any(n < len(row) and kind_of(row[n]) is not CellKind.TEXT for n in valued)

    def could_be_header(row: Row) -> bool:
        return 2 * _filled(row) > usual_fill - (not row[0]) and not has_values(row)

    first_data = next((n for n, row in enumerate(rows) if has_values(row) and 2 * _filled(row) > usual_fill), None)
    # Details of an export can look like data, so a row that names the time is trusted a little past them.
    titled = [
        n
        for n, row in enumerate(rows[: (first_data or 0) + _BODY_ROWS])
        if names_the_time(row, options) and could_be_header(row)
    ]
    if titled and (first_data is None or titled[0] < first_data or not _recurs(titled[0], rows)):
        above_data = [n for n in titled if first_data is not None and n < first_data] or titled[:1]
        header = max(above_data, key=lambda n: (_filled(rows[n]), n))
        return TableStart(header, header + 1, names_the_time=True, has_values=bool(valued))
    if first_data is None:
        return TableStart(0, 1, has_values=False)
    candidates = [n for n in range(first_data) if could_be_header(rows[n])]
    if not candidates:
        return TableStart(None, first_data)
    header = max(candidates, key=lambda n: (_filled(rows[n]), -n))
    return TableStart(None, header) if _recurs(header, rows) else TableStart(header, header + 1)


def report_skipped(rows: list[Row], start: TableStart, reading: Reading) -> None:
    """Rows above the table are a note; if one is as full as the table's and has a number or date, a warning."""
    top = start.first_data if start.header is None else start.header
    if not top:
        return
    suspects = [
        row
        for row in rows[:top]
        if (start.header is None or _filled(row) >= _filled(rows[top]))
        and any(kind_of(cell) is not CellKind.TEXT for cell in row)
    ]
    shown = " ".join(cell for cell in (suspects or rows)[0] if cell)[:60]
    remarks = reading.warnings if suspects else reading.notes
    if (remark := f"Skipped {counted(top, 'row')} above the table, such as {shown!r}.") not in remarks:
        remarks.append(remark)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _recurs(position: int, rows: list[Row]) -> bool:
    """A row that shares some labels, not all, with a row below is an event with a bad time, not a header."""
    row = rows[position]
    below = (other for other in rows[position + 1 :] if other != row)
    return any(cell and cell == twin for other in below for cell, twin in zip(row, other, strict=False))
