"""Excel and OpenDocument workbooks. Sheets with the same columns are read as one table."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading.cells import cell_text, most_cells
from surf_hf.reading.formats.choices import SAMPLE_ROWS, Row, TableStart, find_start, report_skipped
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import RawTable, share_columns, unique_names

_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,18})""")


@dataclass(frozen=True)
class _Sheet:
    title: str
    numbers: list[int]  # of `rows`, as the spreadsheet shows them
    rows: list[Row]
    cells: list[list[Any]]  # of every row, as they are stored
    start: TableStart

    @property
    def names(self) -> list[str]:
        """A column with no name takes the one above, as under a two-row header with merged cells."""
        if (header := self.start.header) is None:
            return unique_names([""] * max(map(len, self.rows)))
        width = max(map(len, self.rows[header:]))
        above, own = ((row + [""] * width)[:width] for row in (self.rows[header - 1], self.rows[header]))
        is_merged = header > 0 and sum(map(bool, above)) > 1
        return unique_names(name or (upper if is_merged else "") for name, upper in zip(own, above, strict=True))


def read_workbook(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    sheets = []
    for title, cells in _load(data, options.sheet, reading).items():
        filled = {number: row for number, raw in enumerate(cells, 1) if (row := _row_text(raw))}
        if rows := list(filled.values()):
            sheets.append(_Sheet(title, list(filled), rows, cells, find_start(rows[:SAMPLE_ROWS], options)))
    sheets = [sheet for sheet in sheets if sheet.start.first_data < len(sheet.rows)]
    if not sheets:
        raise NoEventsError(f"There are no events in {reading.source}.")
    main = max(sheets, key=lambda sheet: (sheet.start.has_values, sheet.start.names_the_time, len(sheet.rows)))
    joined = [sheet for sheet in sheets if share_columns(sheet.names, main.names)]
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
        frames.append(_with_numbers(pd.DataFrame(body, columns=names, dtype="str"), sheet))
        places += [(sheet.title, number) for number in sheet.numbers[sheet.start.first_data :]]
    return RawTable(pd.concat(frames, ignore_index=True), lambda row: "sheet {!r}, row {}".format(*places[row]))


def _with_numbers(frame: pd.DataFrame, sheet: _Sheet) -> pd.DataFrame:
    """Where a column has a decimal mark, its numbers stay numbers, so that 1.255 is never taken for 1,255."""
    for place, name in enumerate(frame.columns):
        if frame[name].str.contains(r"\d[.,]\d").any():
            stored = (sheet.cells[number - 1][place] for number in sheet.numbers[sheet.start.first_data :])
            cells = [
                cell if type(cell) in (int, float) else text for cell, text in zip(stored, frame[name], strict=True)
            ]
            frame[name] = pd.Series(cells, dtype=object)
    return frame


def _load(data: bytes, wanted: str | int | None, reading: Reading) -> dict[str, list[list[Any]]]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise MissingExtraError("Reading workbooks", "excel") from None
    try:
        reading.format = _zipped_format(data, reading) if data.startswith(b"PK") else "xls"
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        titles = titles if wanted is None else [_title_of(wanted, titles)]
        return {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, OSError) as error:
        raise InputError(
            f"{reading.source} is a damaged or password-protected workbook, or another kind of document ({error}). "
            "Save it as plain xlsx or CSV."
        ) from None


def _zipped_format(data: bytes, reading: Reading) -> str:
    archive = zipfile.ZipFile(io.BytesIO(data))
    for folder, what in (("word/", "a Word document"), ("ppt/", "a PowerPoint presentation")):
        if any(name.startswith(folder) for name in archive.namelist()):
            raise InputError(f"{reading.source} is {what}, which is not read. Save the events as xlsx or CSV.")
    check_extent(archive, reading.source)
    return "ods" if "content.xml" in archive.namelist() else "xlsx"


def _title_of(wanted: str | int, titles: list[str]) -> str:
    for title in titles:
        if isinstance(wanted, str) and title.casefold().strip() == wanted.casefold().strip():
            return title
    if str(wanted).isdecimal() and int(wanted) < len(titles):
        return titles[int(wanted)]
    if str(wanted) in titles:
        return str(wanted)
    raise InputError(f"sheet={wanted!r} is not in the workbook, which has {listed(titles)}.")


def _row_text(cells: list[Any]) -> Row:
    if cells.count("") == len(cells):
        return []
    row = [_clock_text(cell) if isinstance(cell, timedelta) else cell_text(cell) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _clock_text(elapsed: timedelta) -> str:
    minutes, seconds = divmod(elapsed.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"


def check_extent(archive: zipfile.ZipFile, source: str) -> None:
    """Refuses a huge, nearly empty sheet: calamine makes room for every cell up to the farthest, or aborts."""
    for name in archive.namelist():
        if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            width, height, stored = (_ods_extent if name == "content.xml" else _xlsx_extent)(archive.read(name))
            if width * height > most_cells(stored) + 3 * most_cells(0):
                raise InputError(
                    f"A sheet of {source} reaches to column {width:,} and row {height:,}, but stores few cells. "
                    "Delete any stray cells, or save it as CSV."
                )


def _xlsx_extent(sheet: bytes) -> tuple[int, int, int]:
    """Returns the last column and row with a value, and how many values are stored."""
    cells = _XLSX_CELL.findall(sheet)
    letters = max(((len(column), column) for column, _ in cells), default=(0, b""))[1]
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
    return width, max((int(row) for _, row in cells), default=0), len(cells)


def _ods_extent(content: bytes) -> tuple[int, int, int]:
    """As for xlsx, over all the sheets. A row or cell may say that it repeats."""
    width = height = stored = row = column = 0
    for tag, attributes in map(re.Match.groups, _ODS_TAG.finditer(content)):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if tag == b"table":
            row = height
        elif tag == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in attributes:
                width, height, stored = max(width, column), row, stored + 1
    return width, height, stored
