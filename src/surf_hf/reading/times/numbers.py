"""Numbers written as text, with either decimal mark."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, as_text, cast_text, fully_match


def _pattern(decimal: str, thousands: str) -> str:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+{lakhs})"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decimal_mark(column: Column, digits: pa.Array | None = None) -> str:
    """Returns the mark under which most cells are numbers. A comma that could be either is an error."""
    text = as_text(column.values) if digits is None else digits
    point, comma = (fully_match(text, PATTERNS[mark]) for mark in ".,")
    if point.sum() == comma.sum() and (unclear := point & comma & fully_match(text, ".*,.*")).any():
        raise InputError(
            f"The comma in {column.quote(int(np.argmax(unclear)))} may mark decimals or thousands. "
            "Pass decimal=',' or decimal='.'."
        )
    return "," if comma.sum() > point.sum() else "."


def parse_numbers(column: Column, decimal: str | None, digits: pa.Array | None = None) -> np.ndarray:
    """NaN where a cell is not a number under the one decimal mark that suits the column.

    `digits` are read in place of the cells, which messages still quote.
    """
    if digits is None and decimal != "," and (plain := cast_text(column.values, pa.float64())) is not None:
        return plain
    text = pc.utf8_normalize(as_text(column.values) if digits is None else digits, "NFKC")
    decimal = decimal or decimal_mark(column, text)
    fits = fully_match(text, PATTERNS[decimal])
    bare = pc.replace_substring_regex(text.filter(fits), rf"[^\deE{decimal}+-]", "")
    numbers = np.full(len(text), np.nan)
    numbers[fits] = pc.cast(pc.replace_substring(bare, ",", "."), pa.float64()).to_numpy()
    return numbers
