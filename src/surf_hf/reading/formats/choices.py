"""Finds the events within a source: the row at which a table starts, and the right split or table of several."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import cell_text
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.times.dates import epoch_unit, numbers_in
from surf_hf.reading.times.stamps import CellKind, common_kind, kind_of

Row = list[str]
SAMPLE_ROWS = 120
_BODY_ROWS = 12
_PERIOD_NAMES = ("period", "month", "quarter", "week")
_VALIDATION = ("validation", "dev", "valid", "val")
SPLIT_NAMES = ("train", *_VALIDATION, "test")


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
    """Finds the header and the first row of data among the first filled `rows`, whose cells are trimmed."""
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
    near = rows[: (first_data or 0) + _BODY_ROWS]
    titled = [n for n, row in enumerate(near) if names_the_time(row, options) and could_be_header(row)]
    if titled and (first_data is None or titled[0] < first_data or not _recurs(titled[0], rows)):
        above_data = [n for n in titled if first_data is not None and n < first_data] or titled[:1]
        header = max(above_data, key=lambda n: (_filled(rows[n]), n))
        return TableStart(header, header + 1, names_the_time=True, has_values=bool(valued))
    if first_data is None:
        return TableStart(0, 1, has_values=False)
    candidates = [n for n in range(first_data) if could_be_header(rows[n])]
    if not candidates:
        return TableStart(None, first_data)
    header = max(candidates, key=lambda n: (_filled(rows[n]), bool(names.columns_named(rows[n], _PERIOD_NAMES)), -n))
    return TableStart(None, header) if _recurs(header, rows) else TableStart(header, header + 1)


def report_skipped(rows: list[Row], start: TableStart, reading: Reading) -> None:
    """Rows above the table are a note; if one is as full as the table's and has a number or date, a warning."""
    top = start.first_data if start.header is None else start.header
    if not top:
        return
    full = [row for row in rows[:top] if start.header is None or _filled(row) >= _filled(rows[top])]
    suspects = [row for row in full if any(kind_of(cell) is not CellKind.TEXT for cell in row)]
    shown = " ".join(cell for cell in (suspects or rows)[0] if cell)[:60]
    reading.warn(f"Skipped {counted(top, 'row')} above the table, such as {shown!r}.", routine=not suspects)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _recurs(position: int, rows: list[Row]) -> bool:
    """A row that shares some labels, not all, with a row below is an event with a bad time, not a header."""
    row = rows[position]
    below = (other for other in rows[position + 1 :] if other != row)
    return any(cell and cell == twin for other in below for cell, twin in zip(row, other, strict=False))


def choose_split(available: list[str], options: ReadingOptions, reading: Reading) -> str:
    """Returns the split that was asked for, or the only one, or "train" with a warning."""
    wanted = None if options.split is None else str(options.split)
    if wanted is None and len(available) > 1:
        if "train" not in available:
            raise InputError(f"{reading.source} has the splits {listed(available)}. Choose one with split.")
        reading.warn(f"Of the splits {listed(available)}, only 'train' is read. Choose one with split.")
        wanted = "train"
    spellings = available if wanted is None else [wanted, *(_VALIDATION if wanted in _VALIDATION else ())]
    for name in spellings:
        if name in available:
            reading.split = name
            return name
    raise InputError(f"split={wanted!r} is not in {reading.source}, which has {listed(available) or 'none'}.")


def choose_table(sizes: dict[str, int], timed: list[str], options: ReadingOptions, reading: Reading) -> str:
    """Returns the table to read, given each one's number of rows. `timed` are those that seem to have times."""
    if options.table is not None:
        wanted = str(options.table)
        found = [wanted] if wanted in sizes else names.columns_named(list(sizes), [names.key_of(wanted)])
        if not found:
            raise InputError(f"table={wanted!r} is not in {reading.source}, which has {listed(list(sizes))}.")
        reading.table = found[0]
        return reading.table
    candidates = sorted(timed or sizes, key=lambda name: (lists_entities(name), -sizes[name]))
    if not timed and len(candidates) > 1:
        raise InputError(f"None of {listed(candidates)} evidently has times. Choose one with table.")
    evident = names.columns_named(candidates, ("events", "event", "eventlog"))
    reading.table = [*evident, *candidates][0]
    if others := [name for name in candidates if name != reading.table]:
        advice = f"Pass table={others[0]!r} to read that instead."
        reading.warn(f"The events come from {reading.table!r}. {advice}", routine=len(evident) == 1)
    return reading.table


def lists_entities(name: str) -> bool:
    """Whether a table is named after users or the like. Such a table has times too, those of signing up."""
    last = "".join(names.words_of(name)[-1:]).removesuffix("s")
    return last in (*names.ENTITIES, "object", "product", "people", "migration") and last != "session"


def seem_timed(records: list[dict[str, Any]], options: ReadingOptions) -> bool:
    """Whether these first records of a table have a field that is named as the time, or holds dates."""
    fields = [(str(key), cell) for record in records for key, cell in record.items()]
    cells = [(key, cell_text(cell)) for key, cell in fields if np.isscalar(cell) or isinstance(cell, date)]
    if options.time_keys:
        return names_the_time([key for key, _ in cells], options)
    return any(_is_a_time(key, cell) for key, cell in cells)


def _is_a_time(key: str, cell: str) -> bool:
    if (kind := kind_of(cell)) is not CellKind.NUMBER:
        return kind in (CellKind.DATE, CellKind.DATETIME)
    is_epoch = names.names_a_timestamp(key) and epoch_unit(numbers_in([cell])) is not None
    return is_epoch or names.time_key_of(key.rpartition(".")[2]) in names.TIME_NAMES
