"""A table as a person reads it: its cells, its HTML for the page, and its CSV file."""

from __future__ import annotations

import re
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.formatting import duration_text, time_writer

MOST_DECIMALS = 12
PHONE_COLUMNS = 4  # above which a phone shows each row as a card
OVER, NEVER = pd.Timedelta(seconds=-1), pd.Timedelta(days=100_000)  # durations that sort first and last
IN_WORDS = {OVER: "nothing more", NEVER: "may be stuck"}
FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def wall_clock(times: Any) -> pd.Index:
    """Returns dates as the zone's clocks show them. Plain numbers stay."""
    index = pd.Index(times)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def time_cells(times: pd.Series, detail: Any) -> list[Any]:
    """Returns dates as text that sorts in time order, fine enough to show a difference of `detail`."""
    write = time_writer(times, detail)
    return [write(time) if times.dtype.kind == "M" or pd.isna(time) else float(write(time)) for time in times]


def rounded(numbers: pd.Series) -> pd.Series:
    """Rounds to about three digits of the larger ones. Durations are rounded when they are written."""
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
        return ["" if pd.isna(cell) else IN_WORDS.get(cell) or duration_text(cell) for cell in column]
    if column.dtype.kind not in "iuf":
        return ["" if pd.isna(cell) else str(cell) for cell in column]
    column = column.astype(float)
    known = column[np.isfinite(column)].to_numpy()
    decimals = next((n for n in range(MOST_DECIMALS) if np.allclose(known.round(n), known, 1e-14, 0)), MOST_DECIMALS)
    return [f"{cell:{',' * separators}.{decimals}f}" if np.isfinite(cell) else "" for cell in column]


def table_html(shown: pd.DataFrame, *, can_pick: bool = False, as_cards: bool = True) -> str:
    """Returns the table for the page. Each cell has its column's title, which a phone shows in place of a heading."""
    headings, columns = [], []
    for title, column in shown.items():
        kind, title = ' class="number"' * (column.dtype.kind in "iufm"), escape(str(title))
        numbers = column.dt.total_seconds() if column.dtype.kind == "m" else column
        orders = [f' data-order="{number:.12g}"' for number in numbers.astype(float)] if kind else [""] * len(column)
        headings.append(f"<th{kind}><button>{title}</button></th>")
        cells = zip(orders, map(escape, cell_texts(column)), strict=True)
        columns.append([f'<td{kind} data-title="{title}"{order}>{text}</td>' for order, text in cells])
    start = '<tr tabindex="0">' if can_pick else "<tr>"
    rows = "".join(f"{start}{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
    classes = "surf-table" + " surf-cards" * (as_cards and len(columns) > PHONE_COLUMNS)
    return (
        f'<div class="{classes}"><table><thead><tr>{"".join(headings)}</tr></thead><tbody>{rows}</tbody></table></div>'
    )


def csv_text(table: pd.DataFrame) -> str:
    """Returns the file, with durations in seconds and no label that a spreadsheet would run."""
    written = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "m":
            written[name] = column.dt.total_seconds()
        elif column.dtype.kind not in "biufM":
            written[name] = column.astype(object).map(_inert)
    return written.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")


def readable_csv_text(shown: pd.DataFrame) -> str:
    """Returns the file as on the screen, with no separators in numbers, which a spreadsheet might take for text."""
    return csv_text(pd.DataFrame({name: cell_texts(column, separators=False) for name, column in shown.items()}))


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) and not NUMBER.fullmatch(value) else value
