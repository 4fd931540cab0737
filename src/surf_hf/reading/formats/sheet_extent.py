"""Measures a workbook's sheets. calamine makes room for every cell up to the farthest, or ends the process."""

from __future__ import annotations

import re
import zipfile

from surf_hf.errors import InputError
from surf_hf.reading.size_limits import most_cells

_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,18})""")


def check_extent(archive: zipfile.ZipFile, source: str) -> None:
    for name in archive.namelist():
        if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            width, height, stored = (_ods_extent if name == "content.xml" else _xlsx_extent)(archive.read(name))
            if width * height > most_cells(stored) + 3 * most_cells(0):
                raise InputError(
                    f"A sheet of {source} reaches to column {width:,} and row {height:,}, but stores few cells. "
                    "Delete any stray cells, or save it as CSV."
                )


def _xlsx_extent(sheet: bytes) -> tuple[int, int, int]:
    """The last column and row with a value, and how many values are stored."""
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
