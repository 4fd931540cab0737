"""A table as a CSV file. The browser saves it from the page, so no result is ever written on the server."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from surf_hf.app.cells import cell_texts

FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# The byte order mark tells Excel that the file is UTF-8.
SAVE_IN_BROWSER = """(file) => {
    if (!file) return;
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["\\ufeff", file.text], {type: "text/csv"}));
    link.download = file.name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}"""


def csv_text(table: pd.DataFrame) -> str:
    """With durations in seconds, and no label that a spreadsheet would run."""
    written = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "m":
            written[name] = column.dt.total_seconds()
        elif column.dtype.kind not in "biufM":
            written[name] = column.astype(object).map(_inert)
    return written.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")


def readable_csv_text(shown: pd.DataFrame) -> str:
    """As on the screen, but with no separators in numbers, which a spreadsheet might take for text."""
    return csv_text(pd.DataFrame({name: cell_texts(column, separators=False) for name, column in shown.items()}))


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) and not NUMBER.fullmatch(value) else value
