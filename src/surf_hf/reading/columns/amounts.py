"""Numbers and money as people write them, and whether a column holds them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.reading.cells import SAMPLE_SIZE, Column, as_text, cast_text, fully_match
from surf_hf.reading.columns.money import GROUP_OR_FRACTION, read_money
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading

_MISSING = r"(?i)|-+|\?|\.|na|n/a|#n/a|nan|null|none|nil|\\N|<na>"
_EARLIEST_CELLS = 20  # few, so that they lie before any `now` that is worth asking about
_MOST_STRAY_SHARE = 0.2


@dataclass(frozen=True)
class Amounts:
    numbers: np.ndarray  # NaN where missing or unreadable
    unreadable: np.ndarray  # the cells that are neither a finite number nor missing
    currencies: list[str] = field(default_factory=list)
    warning: str | None = None  # that the decimal mark is a guess
    decimal: str | None = None  # the mark, if any cell was text with one

    def are_numbers(self, times: np.ndarray, kept: np.ndarray) -> bool:
        """Whether text is the exception. The earliest rows suffice, so that neither order nor later text has a say."""
        filled = kept & (self.unreadable | ~np.isnan(self.numbers))
        is_stray = self.unreadable[filled]
        if not len(is_stray) or _are_few(is_stray):
            return bool(len(is_stray))
        times, last = times[filled], min(_EARLIEST_CELLS, len(is_stray)) - 1
        return _are_few(is_stray[times <= np.partition(times, last)[last]])


def _are_few(is_stray: np.ndarray) -> bool:
    strays = np.count_nonzero(is_stray)
    return bool(strays <= max(1, _MOST_STRAY_SHARE * len(is_stray)) and 2 * strays < len(is_stray))


def read_amounts(column: Column, decimal: str | None, signs_only: bool = False, whole: bool = False) -> Amounts:
    """With `signs_only`, a cell with letters is no amount of money. With `whole`, fractions are unlikely."""
    cells = column.values.infer_objects() if column.values.dtype == object else column.values
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
    elif (numbers := _plain_numbers(cells, decimal)) is None:  # type: ignore[assignment]
        text = as_text(cells)
        money = read_money(column, text, decimal, signs_only, whole)
        numbers = money.numbers
        if cells.dtype == object:  # a number among text is not a matter of spelling
            is_float = np.array([isinstance(cell, float) for cell in cells], bool)
            numbers[is_float] = cells[is_float].to_numpy(np.float64)
        finite = np.isfinite(numbers)
        unreadable = ~finite & ~fully_match(text, _MISSING)
        return Amounts(np.where(finite, numbers, np.nan), unreadable, money.currencies, money.doubt, money.decimal)
    infinite = np.isinf(numbers)
    numbers = np.where(infinite, np.nan, numbers) if infinite.any() else numbers
    has_points = cells.dtype.kind == "O" and (numbers[:10_000] % 1 > 0).any()
    return Amounts(numbers, infinite, decimal="." if has_points else None)


def read_settled_amounts(column: Column, options: ReadingOptions, reading: Reading, **how: bool) -> Amounts:
    """As `read_amounts`, with the decimal mark that the column had in earlier rows of the log."""
    key = f"decimal in {column.name}"
    amounts = read_amounts(column, options.decimal or reading.settled.get(key), **how)
    if amounts.decimal:
        reading.settled[key] = amounts.decimal
    return amounts


def _plain_numbers(cells: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The quick way, for digits whose points are evidently decimal."""
    if decimal == "," or (numbers := cast_text(cells, pa.float64())) is None:
        return None
    if decimal is None:
        for part in (cells.iloc[:SAMPLE_SIZE], cells):
            dotted = (text := as_text(part)).filter(pc.match_substring(text, "."))
            if not fully_match(dotted, f"-?{GROUP_OR_FRACTION}").all():
                return numbers
        return None if len(dotted) else numbers
    return numbers
