"""Numbers that are really dates: 20240304, 240304, Unix times and a spreadsheet's day numbers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.reading.times.days import readings_of

EVIDENT_EPOCHS = (631_152_000, 4_102_444_800)  # 1990 to 2100
EPOCH_SCALES = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
EXCEL_DAY_OF_1970 = 25_569
EXCEL_DAYS = (29_000, 51_000)  # 1979 to 2039. Astronomers' Julian days lie just above
_CLOCK = r"(?:[01]\d|2[0-3])"
# The pattern of the digits, their width with any leading zero, and how to spell them out.
_FORMS = {
    "date": (r"(\d{8})()", 8, r"\1"),
    "short date": (r"(\d{6})()", 6, r"\1"),
    "short date and time": (rf"(\d{{6}})({_CLOCK})([0-5]\d)([0-5]\d)", 12, r"\1 \2:\3:\4"),
    "date and hour": (rf"((?:19|20)\d{{6}})({_CLOCK})", 10, r"\1 \2:00"),
    "month": (r"((?:19|20)\d\d)(0[1-9]|1[0-2])", 6, r"\1-\2-01"),
}
_MOST_MISFITS = 0.1


def mostly_compact_dates(cells: list[str]) -> bool:
    """Whether these numbers are yyyymmdd, with or without hhmm[ss]. Few other numbers are by chance."""
    dates = [
        bool(re.fullmatch(r"(?:1[89]|20)\d{6}(?:[0-2]\d(?:[0-5]\d){1,2})?", cell)) and "sure" in readings_of(cell[:8])
        for cell in cells
    ]
    return sum(dates) > len(dates) * 2 / 3


def digit_form(cells: list[str]) -> str | None:
    """The other way in which these digits spell dates, if any. A numeric column has lost its leading zeros."""
    if not cells or (are_day_numbers(numbers_in(cells)) and not cells[0].startswith("0")):
        return None
    for form in ("month", *_FORMS):
        pattern, width, _ = _FORMS[form]
        fitting = [
            found for cell in cells if len(cell) >= width - 1 and (found := re.fullmatch(pattern, cell.zfill(width)))
        ]
        if form == "month":  # 201203 is also 3 December 2020, but in a column of days some day is past the 12th
            counts = [len(fitting)] if len(fitting) == len(cells) else []
        else:
            readings = [readings_of(found[1]) for found in fitting]
            counts = [sum(order in each for each in readings) for order in ("sure", "ymd", "dmy", "mdy")]
        if max(counts, default=0) >= (1 - _MOST_MISFITS) * len(cells):
            return form
    return None


def spell_out_form(text: pa.Array, form: str) -> pa.Array:
    pattern, width, spelling = _FORMS[form]
    padded = pc.replace_substring_regex(text, rf"^(\d{{{width - 1}}})$", r"0\1")
    return pc.replace_substring_regex(padded, f"^{pattern}$", spelling)


def numbers_in(cells: list[str]) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series([cell.replace(",", ".") for cell in cells], dtype=object), errors="coerce")
    return numbers.to_numpy(np.float64)[np.isfinite(numbers.to_numpy(np.float64))]


def epoch_unit(numbers: np.ndarray) -> str | None:
    """The unit in which all these numbers are Unix times of our own era."""
    if not len(numbers):
        return None
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    fitting = (unit for unit, scale in EPOCH_SCALES.items() if EVIDENT_EPOCHS[0] <= low / scale)
    return next((unit for unit in fitting if high / EPOCH_SCALES[unit] <= EVIDENT_EPOCHS[1]), None)


def are_day_numbers(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and EXCEL_DAYS[0] <= np.fmin.reduce(numbers) and np.fmax.reduce(numbers) <= EXCEL_DAYS[1]


def fall_on_whole_seconds(days: np.ndarray) -> bool:
    """Whether long fractions are whole seconds of a day, which other numbers' fractions are not."""
    long = np.unique(days[np.abs(days * 1e4 - np.round(days * 1e4)) > 1e-3])
    return len(long) >= 4 and bool((np.abs(long * 86_400 - np.round(long * 86_400)) < 0.05).all())
