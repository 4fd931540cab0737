"""Excel and OpenDocument workbooks. Sheets with the same columns are read as one table."""

from __future__ import annotations

import io
import zipfile
import zlib
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading.cells import cell_text
from surf_hf.reading.formats.headers import SAMPLE_ROWS, Row, TableStart, find_start, report_skipped
from surf_hf.reading.formats.sheet_extent import check_extent
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import RawTable, share_columns, unique_names


@dataclass(frozen=True)
class _Sheet:
    title: str
    numbers: list[int]  # of `rows`, as the spreadsheet shows them
    rows: list[Row]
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
            sheets.append(_Sheet(title, list(filled), rows, find_start(rows[:SAMPLE_ROWS], options)))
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
        frames.append(pd.DataFrame(body, columns=names, dtype="str"))
        places += [(sheet.title, number) for number in sheet.numbers[sheet.start.first_data :]]
    return RawTable(pd.concat(frames, ignore_index=True), lambda row: "sheet {!r}, row {}".format(*places[row]))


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
