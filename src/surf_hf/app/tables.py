"""A table as a person reads it: its cells, and its HTML for the page."""

from __future__ import annotations

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.formatting import duration_text, time_writer

MOST_DECIMALS = 12
PHONE_COLUMNS = 4  # above which a phone shows each row as a card
OVER, NEVER = pd.Timedelta(seconds=-1), pd.Timedelta(days=100_000)  # durations that sort first and last
IN_WORDS = {OVER: "nothing more", NEVER: "may be stuck"}


def wall_clock(times: Any) -> pd.Index:
    """Returns dates as the zone's clocks show them. Plain numbers stay."""
    index = pd.Index(times)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def time_cells(times: pd.Series, detail: Any) -> list[Any]:
    """Returns dates as text that sorts in time order, fine enough to show a difference of `detail`."""
    write = time_writer(times, detail)
    return [write(time) if times.dtype.kind == "M" or pd.isna(time) else float(write(time)) for time in times]


def rounded(numbers: pd.Series, like: pd.Series | None = None) -> pd.Series:
    """Rounds to about three digits of the larger ones, or of those `like` them. Durations stay."""
    if numbers.dtype.kind == "m":
        return numbers
    like = numbers if like is None else like
    sizes = like[np.isfinite(like) & (like != 0)].abs()
    typical = sizes.quantile(0.95) if len(sizes) else 1
    return (
        numbers.round(int(np.clip(2 - np.floor(np.log10(typical)) - (typical < 1), 0, MOST_DECIMALS))) + 0
    )  # never -0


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
    table = f"<table><thead><tr>{''.join(headings)}</tr></thead><tbody>{rows}</tbody></table>"
    return f'<div class="{classes}">{table}</div>'


def as_on_screen(shown: pd.DataFrame) -> pd.DataFrame:
    """Returns the cells' text for a download, with no separators in numbers, which a spreadsheet takes for text."""
    return pd.DataFrame({name: cell_texts(column, separators=False) for name, column in shown.items()})
