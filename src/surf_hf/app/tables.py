"""A table's cells as a person reads them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.formatting import duration_text, time_writer

MOST_DECIMALS = 12
RIGHT = "text-align: right; justify-content: flex-end"


def wall_clock(times: Any) -> pd.Index:
    """Dates as the zone's clocks show them. Plain numbers stay."""
    index = pd.Index(times)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def time_cells(times: pd.Series, detail: Any) -> list[Any]:
    """Dates as text that sorts in time order, fine enough to show a difference of `detail`."""
    write = time_writer(times, detail)
    return [write(time) if times.dtype.kind == "M" or pd.isna(time) else float(write(time)) for time in times]


def rounded(numbers: pd.Series) -> pd.Series:
    """To about three digits of the larger ones. Durations are rounded when they are written."""
    if numbers.dtype.kind == "m":
        return numbers
    sizes = numbers[np.isfinite(numbers) & (numbers != 0)].abs()
    typical = sizes.quantile(0.95) if len(sizes) else 1
    return numbers.round(int(np.clip(2 - np.floor(np.log10(typical)), 0, MOST_DECIMALS))) + 0  # never -0


def percent(shares: pd.Series) -> pd.Series:
    return (100 * shares).round() + 0


def cell_texts(column: pd.Series, *, separators: bool = True) -> list[str]:
    """Numbers have the same decimals all the way down. A missing cell is blank."""
    if column.dtype.kind == "m":
        return ["" if pd.isna(cell) else duration_text(cell) for cell in column]
    if column.dtype.kind not in "iuf":
        return ["" if pd.isna(cell) else str(cell) for cell in column]
    known = column[np.isfinite(column)].to_numpy(float)
    decimals = next((n for n in range(MOST_DECIMALS) if np.allclose(known.round(n), known, 1e-14, 0)), MOST_DECIMALS)
    return [f"{cell:{',' * separators}.{decimals}f}" if np.isfinite(cell) else "" for cell in column]


def grid(table: pd.DataFrame) -> dict[str, Any]:
    """For Gradio's table, which sorts by `data` and shows `display_value`."""
    columns = [column for _, column in table.items()]
    values = [column.dt.total_seconds() if column.dtype.kind == "m" else column for column in columns]
    cells = [
        column.astype(object).where(np.isfinite(column), None).tolist()
        if column.dtype.kind in "iuf"
        else cell_texts(column)
        for column in values
    ]
    styles = [RIGHT if column.dtype.kind in "iuf" else "" for column in values]
    return {
        "headers": list(table.columns),
        "data": [list(row) for row in zip(*cells, strict=True)],
        "metadata": {
            "display_value": [list(row) for row in zip(*map(cell_texts, columns), strict=True)],
            "styling": [styles] * len(table),
        },
    }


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
