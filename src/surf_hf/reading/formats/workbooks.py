"""xlsx workbooks. Sheets with the same columns are read as one table."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading.formats.headers import SAMPLE_ROWS, Row, Start, find_start, report_skipped
from surf_hf.reading.names import key_of
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, cell_text, unique_names


@dataclass(frozen=True)
class _Sheet:
    title: str
    numbers: list[int]  # of `rows`, as the spreadsheet shows them
    rows: list[Row]
    start: Start

    @property
    def names(self) -> list[str]:
        """A column with no name takes the one above, as under a two-row header with merged cells."""
        if (header := self.start.header) is None:
            return unique_names([""] * max(map(len, self.rows)))
        width = max(map(len, self.rows[header:]))
        above, own = ((row + [""] * width)[:width] for row in (self.rows[header - 1], self.rows[header]))
        is_merged = header > 0 and sum(map(bool, above)) > 1
        return unique_names(name or (upper if is_merged else "") for name, upper in zip(own, above, strict=True))

    def shares_columns_with(self, other: _Sheet) -> bool:
        """A column or two may come and go over the years."""
        mine, theirs = ({key_of(name) for name in sheet.names} for sheet in (self, other))
        return len(mine & theirs) >= 0.75 * max(len(mine), len(theirs))


def read_workbook(data: bytes, options: Options, reading: Reading) -> RawTable:
    reading.format = "xlsx"
    sheets = []
    for title, cells in _load(data, options.sheet, reading).items():
        filled = {number: row for number, raw in enumerate(cells, 1) if (row := _row_text(raw))}
        if rows := list(filled.values()):
            sheets.append(_Sheet(title, list(filled), rows, find_start(rows[:SAMPLE_ROWS], options)))
    sheets = [sheet for sheet in sheets if sheet.start.first_data < len(sheet.rows)]
    if not sheets:
        raise InputError(f"There are no events in {reading.source}.")
    main = max(sheets, key=lambda sheet: (sheet.start.has_values, sheet.start.names_the_time, len(sheet.rows)))
    joined = [sheet for sheet in sheets if sheet.shares_columns_with(main)]
    titles = [sheet.title for sheet in joined]
    reading.notes.append(f"Read the sheet{'s' * (len(titles) > 1)} {listed(titles)}.")
    if others := [sheet.title for sheet in sheets if sheet.title not in titles]:
        reading.warnings.append(f"Left out sheets with other columns: {listed(others)}. Choose one with sheet.")

    spelling = {key_of(name): name for name in main.names}
    frames, places = [], []
    for sheet in joined:
        report_skipped(sheet.rows, sheet.start, reading)
        names = unique_names(name if name in main.names else spelling.get(key_of(name), name) for name in sheet.names)
        body = [row + [""] * (len(names) - len(row)) for row in sheet.rows[sheet.start.first_data :]]
        frames.append(pd.DataFrame(body, columns=names, dtype="str"))
        places += [(sheet.title, number) for number in sheet.numbers[sheet.start.first_data :]]
    return RawTable(pd.concat(frames, ignore_index=True), lambda row: "sheet {!r}, row {}".format(*places[row]))


def _load(data: bytes, wanted: str | int | None, reading: Reading) -> dict[str, list[tuple[Any, ...]]]:
    try:
        import openpyxl
    except ImportError:
        raise MissingExtraError("Reading xlsx files", "excel") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            titles = list(sheets) if wanted is None else [_title_of(wanted, list(sheets))]
            for title in titles:
                sheets[title].reset_dimensions()  # some programs record too small a size, which would hide rows
            return {title: list(sheets[title].iter_rows(values_only=True)) for title in titles}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{reading.source} is not a readable xlsx workbook: {error}") from None


def _title_of(wanted: str | int, titles: list[str]) -> str:
    for title in titles:
        if isinstance(wanted, str) and title.casefold().strip() == wanted.casefold().strip():
            return title
    if str(wanted).isdecimal() and int(wanted) < len(titles):
        return titles[int(wanted)]
    if str(wanted) in titles:
        return str(wanted)
    raise InputError(f"sheet={wanted!r} is not in the workbook, which has {listed(titles)}.")


def _row_text(cells: tuple[Any, ...]) -> Row:
    row = [_clock_text(cell) if isinstance(cell, timedelta) else cell_text(cell) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _clock_text(elapsed: timedelta) -> str:
    minutes, seconds = divmod(elapsed.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
