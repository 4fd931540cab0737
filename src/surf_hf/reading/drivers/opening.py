"""Opens a source of drivers as a table. A log's reader would take some of these shapes for sequences of events."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import cell_text
from surf_hf.reading.formats.sources import open_source
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.kinds import CellKind, common_kind

UNNAMED = "driver"
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean")


def open_table(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    if source is None or isinstance(source, int | float):
        raise InputError(f"It must be a table or a path, not {source!r}.")
    try:
        table = open_source(_as_frame(source), options, reading)
    except NoEventsError:
        raise InputError("The table has no rows.") from None
    if table.frame.empty or (table := table.without_blank_rows()).frame.empty:
        raise InputError("The table has no rows.")
    return _without_margins(table, reading)


def _without_margins(table: RawTable, reading: Reading) -> RawTable:
    """Leaves out a row of units under the header, and a last row of totals."""
    frame = table.frame
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    if len(frame) < 2 or not texts:
        return table
    margins = {}
    if any(key_of(_text(frame[name].iloc[-1])) in _TOTALS for name in texts) and not _has_a_date(frame, -1):
        margins[frame.index[-1]] = "totals"
    has_numbers = any(re.match(r"\W*\d", _text(frame[name].iloc[0])) for name in frame)
    if not has_numbers and not _has_a_date(frame, 0) and _has_a_date(frame, 1):
        margins[frame.index[0]] = "units"
    for row, content in margins.items():
        reading.warnings.append(f"The row at {table.place(int(row))} has no date, and is left out as {content}.")
    return replace(table, frame=frame.drop(index=list(margins))) if margins else table


def _text(cell: Any) -> str:
    return cell_text(cell)[:100] if pd.api.types.is_scalar(cell) else ""


def _has_a_date(frame: pd.DataFrame, row: int) -> bool:
    return any(_are_dates([frame[name].iloc[row]]) for name in frame)


def _are_dates(cells: Iterable[Any]) -> bool:
    texts = [cell_text(cell) for cell in islice(cells, 20) if pd.api.types.is_scalar(cell)]
    return common_kind(texts) in (CellKind.DATE, CellKind.DATETIME)


def _as_frame(source: Any) -> Any:
    if isinstance(source, Mapping):
        source = _from_mapping(source)
    if isinstance(source, list | tuple) and source and all(isinstance(row, list | tuple) for row in source):
        source = pd.DataFrame(list(source))
    if not isinstance(source, pd.Series | pd.DataFrame):
        return source
    index = source.index
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex)
    if not is_dated and index.dtype.kind == "O" and _are_dates(index):
        source, is_dated = source.rename_axis(index.name or "time"), True
    if isinstance(index, pd.MultiIndex) and None in index.names:
        titles = [
            name or ("time" if _are_dates(level) else None)
            for name, level in zip(index.names, index.levels, strict=True)
        ]
        source = source.rename_axis(titles)
    if isinstance(source, pd.Series) and is_dated:
        return source.to_frame(UNNAMED if source.name is None else source.name)
    return source


def _from_mapping(source: Mapping[Any, Any]) -> Any:
    """Columns by name, or values by date."""
    if _are_dates(source):
        is_nested = all(isinstance(row, Mapping) for row in source.values())
        rows = list(source.values()) if is_nested else {UNNAMED: list(source.values())}
        return pd.DataFrame(rows, index=pd.Index(list(source), name="time"))
    if all(pd.api.types.is_scalar(cells) for cells in source.values()):
        return pd.DataFrame([source])
    try:
        return pd.DataFrame(dict(source))
    except (ValueError, TypeError) as error:
        raise InputError(f"Its columns do not make a table: {error}.") from None
