"""Reads a column's cells as numbers, flags or categories. Each distinct text is looked at once."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import Column, fully_match
from surf_hf.reading.columns.labels import number_labels
from surf_hf.reading.drivers.numbers import DecimalMark, read_numbers
from surf_hf.reading.report import Reading
from surf_hf.reading.times.kinds import CellKind, common_kind

NONE = "none"
_EMPTY = "is empty"
_REMARKS = r"(?:note|comment|remark)s?|(?:bemerkung|notiz)(?:en)?|kommentare?"
_MISSING = r"(?i)|[-–—]+|\?|\.|na|n/a|n\.a\.|#n/a|#nv|#value!|#div/0!|#ref!|nan|nat|null|\\N|<na>"
_ON = r"(?i)1|1[.,]0+|true|t|yes|y|x|on|[✓✔☑✅]\x{FE0F}?|ja|j|wahr|oui|vrai|s[iíì]|sim|verdadero|vero|waar"
_OFF = r"(?i)0|0[.,]0+|false|f|no|n|off|none|☐|nein|falsch|non|faux|não|nee|falso|onwaar"
_MOST_UNIQUE_SHARE = 0.9  # text in which more of the rows differ is no category
_FEWEST_TO_BE_FREE_TEXT = 8
_MOST_LABELS = 500


@dataclass(frozen=True)
class Values:
    name: str
    kind: Literal["number", "flag", "category"]
    cells: np.ndarray  # NaN where blank
    labels: tuple[str, ...] = ()  # sorted, with "none" last


def read_values(column: Column, decimal_mark: DecimalMark, reading: Reading) -> Values | None:
    """None, with a warning, for a column that cannot be a driver."""
    kind = column.values.dtype.kind
    found: Values | str
    if kind in "biuf":
        found = _from_numbers(column, column.values.to_numpy(np.float64, na_value=np.nan), reading)
    elif kind in "Mmc":
        found = "holds complex numbers" if kind == "c" else "holds dates or times"
    else:
        found = _from_text(column, decimal_mark, reading)
    if isinstance(found, Values):
        return found
    if found != _EMPTY or not column.name.isdecimal():  # as is left by a separator at each line's end
        reading.warnings.append(f"{column.name!r} {found}, so it is not used as a driver.")
    return None


def _from_numbers(column: Column, numbers: np.ndarray, reading: Reading) -> Values | str:
    if (infinite := np.isinf(numbers)).any():
        _warn_of_unreadable(column, infinite, reading)
        numbers = np.where(infinite, np.nan, numbers)
    blank = np.isnan(numbers)
    if blank.all():
        return _EMPTY
    is_unnamed = re.fullmatch(r"\d+|#|unnamed\d+|index|row|id|no|nr", names.key_of(column.name))
    if is_unnamed and len(numbers) > 2 and (np.diff(np.sort(numbers)) == 1).all():
        return "only numbers the rows"
    return Values(column.name, "flag" if (blank | (numbers == 0) | (numbers == 1)).all() else "number", numbers)


def _warn_of_unreadable(column: Column, bad: np.ndarray, reading: Reading) -> None:
    reading.warnings.append(
        f"{column.name!r} is not a finite number in {counted(int(bad.sum()), 'row')}, such as "
        f"{column.quote(int(np.argmax(bad)))}. Those cells count as blank."
    )


def _from_text(column: Column, decimal_mark: DecimalMark, reading: Reading) -> Values | str:
    try:
        codes, labels = number_labels(column)
    except InputError:
        return "holds lists or records"
    text = pa.array(labels, pa.large_string())
    filled = ~fully_match(text, _MISSING)
    if not filled.any():
        return _EMPTY
    is_on = fully_match(text, _ON)
    if (is_on | fully_match(text, _OFF))[filled].all():
        return Values(column.name, "flag", np.where(filled, is_on, np.nan)[codes])
    if common_kind(labels[:50]) in (CellKind.DATE, CellKind.DATETIME, CellKind.CLOCK):
        return "holds dates or times"

    if not isinstance(column.values.dtype, pd.CategoricalDtype):
        firsts = Column(column.name, text.to_pandas(), lambda code: column.place(int(np.argmax(codes == code))))
        numbers = read_numbers(firsts, decimal_mark, reading)
        is_number = ~np.isnan(numbers)
        if is_number[filled].mean() > 0.5 and is_number[codes].sum() > 0.5 * filled[codes].sum():
            if (bad := filled & ~is_number).any():
                _warn_of_unreadable(column, bad[codes], reading)
            return _from_numbers(column, numbers[codes], reading)
    if re.fullmatch(_REMARKS, names.key_of(column.name)):
        return "holds remarks"
    return _as_category(column.name, codes, labels, filled)


def _as_category(name: str, codes: np.ndarray, labels: list[str], filled: np.ndarray) -> Values:
    """ "Rain" and "rain" are one label. Single letters differ by case on purpose."""
    keys = [
        unicodedata.normalize("NFKC", label).casefold().rstrip(".") if len(label) > 1 else label for label in labels
    ]
    spellings = {key: label for label, key, kept in sorted(zip(labels, keys, filled, strict=True))[::-1] if kept}
    order = sorted(spellings, key=lambda key: (key == NONE, key))
    places = {key: place for place, key in enumerate(order)}
    cells = np.array([places.get(key, np.nan) for key in keys], float)[codes]
    return Values(name, "category", cells, tuple(spellings[key] for key in order))


def is_free_text(values: Values) -> bool:
    """Whether hardly any label comes twice, so that nothing can be learned of it."""
    rows, labels = int(np.count_nonzero(~np.isnan(values.cells))), len(values.labels)
    return labels > _MOST_LABELS or (rows >= _FEWEST_TO_BE_FREE_TEXT and labels > _MOST_UNIQUE_SHARE * rows)
