"""Numbers and money as people write them, and whether a column holds them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.reading.cells import Column, as_text, cast_text, fully_match
from surf_hf.reading.times.numbers import parse_numbers

_MISSING = r"(?i)|-+|\?|\.|na|n/a|#n/a|nan|null|none|nil|\\N|<na>"
_CURRENCY = r"\s*(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL|kr\.?|zł)\s*"
_EARLIEST_CELLS = 20  # few, so that they lie before any `now` that is worth asking about
_MOST_STRAY_SHARE = 0.2


@dataclass(frozen=True)
class Amounts:
    numbers: np.ndarray  # NaN where missing or unreadable
    unreadable: np.ndarray  # the cells that are neither a finite number nor missing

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


def read_amounts(column: Column, decimal: str | None) -> Amounts:
    """ "$1,200.50" and "(3.10)" are numbers."""
    cells = column.values
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
    elif decimal == "," or (numbers := cast_text(cells, pa.float64())) is None:  # type: ignore[assignment]
        text = as_text(cells)
        bare = pc.replace_substring(pc.replace_substring_regex(text, _CURRENCY, ""), "\N{MINUS SIGN}", "-")
        bare = pc.replace_substring_regex(bare, r"^\((.+)\)$|^(.+)-$", r"-\1\2")  # as accountants write a loss
        numbers = parse_numbers(replace(column, values=bare.to_pandas()), decimal)
        finite = np.isfinite(numbers)
        return Amounts(np.where(finite, numbers, np.nan), ~finite & ~fully_match(text, _MISSING))
    infinite = np.isinf(numbers)
    return Amounts(np.where(infinite, np.nan, numbers) if infinite.any() else numbers, infinite)
