"""Excel and OpenDocument workbooks. Sheets with the same columns are read as one table."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from datetime import timedelta
from typing import Any

import pandas as pd

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading.cells import cell_text, most_cells
from surf_hf.reading.formats.choices import SAMPLE_ROWS, Row, TableStart, find_start, report_skipped
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import RawTable, join_tables, share_columns, unique_names

_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,18})""")


def read_workbook(data: bytes, options: ReadingOptions, reading: Reading) -> RawTable:
    sheets: dict[str, tuple[RawTable, list[Row], TableStart]] = {}
    for title, cells in _load(data, options.sheet, reading).items():
        filled = {number: row for number, raw in enumerate(cells) if (row := _row_text(raw))}
        rows = list(filled.values())
        if rows and (start := find_start(rows[:SAMPLE_ROWS], options)).first_data < len(rows):
            sheets[title] = _table_of(rows, list(filled), cells, start), rows, start
    if not sheets:
        raise NoEventsError(f"There are no events in {reading.source}.")
    main = max(sheets.values(), key=lambda sheet: (sheet[2].has_values, sheet[2].names_the_time, len(sheet[1])))[0]
    titles = [title for title, (table, _, _) in sheets.items() if share_columns(table.names, main.names)]
    reading.note(f"Read the sheet{'s' * (len(titles) > 1)} {listed(titles)}.")
    if others := [title for title in sheets if title not in titles]:
        reading.warn(f"Left out sheets with other columns: {listed(others)}. Choose one with sheet.")
    for title in titles:
        report_skipped(*sheets[title][1:], reading)
    return join_tables([(f"sheet {title!r}", sheets[title][0]) for title in titles])


def _table_of(rows: list[Row], numbers: list[int], cells: list[list[Any]], start: TableStart) -> RawTable:
    """Returns a sheet's table. `rows` are the text of its filled rows, and `numbers` their places among `cells`."""
    header, width = start.header, max(map(len, rows[start.header or 0 :]))
    rows = [(row + [""] * width)[:width] for row in rows]
    titles = [""] * width if header is None else rows[header]
    if header and sum(map(bool, rows[header - 1])) > 1:  # under merged cells, a column takes the name above
        titles = [own or above for own, above in zip(titles, rows[header - 1], strict=True)]
    frame = pd.DataFrame(rows[start.first_data :], numbers[start.first_data :], unique_names(titles), "str")
    for place, (name, text) in enumerate(frame.items()):
        if text.str.contains(r"\d[.,]\d").any():  # numbers stay numbers, so that 1.255 is never taken for 1,255
            stored = pd.Series([cells[number][place] for number in frame.index], frame.index, object)
            frame[name] = stored.where([type(cell) in (int, float) for cell in stored], text)
    return RawTable(frame, lambda row: f"row {row + 1}")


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
    _check_extent(archive, reading.source)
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


def _check_extent(archive: zipfile.ZipFile, source: str) -> None:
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
