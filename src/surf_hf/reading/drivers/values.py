"""Reads a column's cells as numbers, flags or categories. Each distinct text is looked at once."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import Column, fully_match
from surf_hf.reading.columns.labels import number_labels
from surf_hf.reading.report import Reading
from surf_hf.reading.times.kinds import CellKind, common_kind
from surf_hf.reading.times.numbers import parse_numbers

NONE = "none"
_MISSING = r"(?i)|[-–—]+|\?|\.|na|n/a|n\.a\.|#n/a|#nv|#value!|#div/0!|#ref!|nan|nat|null|\\N|<na>"
_ON = r"(?i)1|1[.,]0+|true|t|yes|y|x|on|[✓✔☑✅]\x{FE0F}?|ja|j|wahr|oui|vrai|s[iíì]|sim|verdadero|vero|waar"
_OFF = r"(?i)0|0[.,]0+|false|f|no|n|off|none|☐|nein|falsch|non|faux|não|nee|falso|onwaar"
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL|kr\.?|zł)"
_WITH_UNIT = (
    r"^(?P<number>[+-]?[.,]?\d(?:[\d.,'’\s\p{Zs}]*\d)?(?:[eE][+-]?\d+)?\.?)[\s\p{Zs}]*(?P<unit>[^\d]{0,12}[²³23]?)$"
)
_MOST_UNIQUE_SHARE = 0.9  # text in which more of the rows differ is no category
_FEWEST_TO_BE_FREE_TEXT = 8
_MOST_LABELS = 500


@dataclass(frozen=True)
class Values:
    name: str
    kind: Literal["number", "flag", "category"]
    cells: np.ndarray  # NaN where blank
    labels: tuple[str, ...] = ()  # sorted, with "none" last


def read_values(column: Column, decimal: str | None, reading: Reading) -> Values | None:
    """None, with a warning, for a column that cannot be a driver."""
    kind = column.values.dtype.kind
    found: Values | str
    if kind in "biuf":
        found = _from_numbers(column, column.values.to_numpy(np.float64, na_value=np.nan), reading)
    elif kind in "Mmc":
        found = "holds complex numbers" if kind == "c" else "holds dates or times"
    else:
        found = _from_text(column, decimal, reading)
    if isinstance(found, Values):
        return found
    reading.warnings.append(f"{column.name!r} {found}, so it is not used as a driver.")
    return None


def _from_numbers(column: Column, numbers: np.ndarray, reading: Reading) -> Values | str:
    if (infinite := np.isinf(numbers)).any():
        _warn_of_unreadable(column, infinite, reading)
        numbers = np.where(infinite, np.nan, numbers)
    blank = np.isnan(numbers)
    if blank.all():
        return "is empty"
    is_unnamed = re.fullmatch(r"\d+|#|unnamed\d+|index|row|id|no|nr", names.key_of(column.name))
    if is_unnamed and len(numbers) > 2 and (np.diff(np.sort(numbers)) == 1).all():
        return "only numbers the rows"
    return Values(column.name, "flag" if (blank | (numbers == 0) | (numbers == 1)).all() else "number", numbers)


def _warn_of_unreadable(column: Column, bad: np.ndarray, reading: Reading) -> None:
    reading.warnings.append(
        f"{column.name!r} is not a finite number in {counted(int(bad.sum()), 'row')}, such as "
        f"{column.quote(int(np.argmax(bad)))}. Those cells count as blank."
    )


def _from_text(column: Column, decimal: str | None, reading: Reading) -> Values | str:
    try:
        codes, labels = number_labels(column)
    except InputError:
        return "holds lists or records"
    text = pa.array(labels, pa.large_string())
    filled = ~fully_match(text, _MISSING)
    if not filled.any():
        return "is empty"
    is_on = fully_match(text, _ON)
    if (is_on | fully_match(text, _OFF))[filled].all():
        return Values(column.name, "flag", np.where(filled, is_on, np.nan)[codes])
    if common_kind(labels[:50]) in (CellKind.DATE, CellKind.DATETIME, CellKind.CLOCK):
        return "holds dates or times"

    if not isinstance(column.values.dtype, pd.CategoricalDtype):
        firsts = Column(column.name, text.to_pandas(), lambda code: column.place(int(np.argmax(codes == code))))
        numbers = _numbers(firsts, decimal)
        is_number = ~np.isnan(numbers)
        if is_number[filled].mean() > 0.5 and is_number[codes].sum() > 0.5 * filled[codes].sum():
            if (bad := filled & ~is_number).any():
                _warn_of_unreadable(column, bad[codes], reading)
            return _from_numbers(column, numbers[codes], reading)
    return _as_category(column.name, codes, labels, filled)


def _numbers(column: Column, decimal: str | None) -> np.ndarray:
    """NaN where a cell is no number. "$1,200.50", "(3.10)", "15%" and "21,5 °C" are numbers, in one unit a column."""
    text = pc.replace_substring(pa.array(column.values), "\N{MINUS SIGN}", "-")
    text = pc.replace_substring_regex(text, rf"[\s\p{{Zs}}]*(?:{_CURRENCY}|%)[\s\p{{Zs}}]*", "")
    text = pc.replace_substring_regex(text, r"^\((.+)\)$|^(.*\d)-$", r"-\1\2")  # as accountants write a loss
    parts = pc.extract_regex(text, _WITH_UNIT)
    bare, units = (pc.struct_field(parts, n).fill_null("") for n in range(2))
    try:
        numbers = parse_numbers(replace(column, values=bare.to_pandas()), decimal)
    except InputError:
        example = column.quote(int(np.argmax(fully_match(bare, ".*,.*"))))
        raise InputError(
            f"The comma in {example} of {column.name!r} may mark decimals or thousands. Write the numbers without it."
        ) from None
    # Zero needs no unit. Other numbers cannot be compared with those in the commonest one.
    telling = units.filter(np.nan_to_num(numbers) != 0)
    if len(tally := pc.value_counts(telling)) > 1:
        usual = min(tally.to_pylist(), key=lambda entry: (-entry["counts"], entry["values"]))["values"]
        return np.where(np.asarray(pc.equal(units, usual)) | (numbers == 0), numbers, np.nan)
    return numbers


def _as_category(name: str, codes: np.ndarray, labels: list[str], filled: np.ndarray) -> Values:
    """ "Rain" and "rain" are one label. Single letters differ by case on purpose."""
    keys = [label.casefold() if len(label) > 1 else label for label in labels]
    spellings = {key: label for label, key, kept in sorted(zip(labels, keys, filled, strict=True))[::-1] if kept}
    order = sorted(spellings, key=lambda key: (key == NONE, key))
    places = {key: place for place, key in enumerate(order)}
    cells = np.array([places.get(key, np.nan) for key in keys], float)[codes]
    return Values(name, "category", cells, tuple(spellings[key] for key in order))


def is_free_text(values: Values) -> bool:
    """Whether hardly any label comes twice, so that nothing can be learned of it."""
    rows, labels = np.count_nonzero(~np.isnan(values.cells)), len(values.labels)
    return labels > _MOST_LABELS or (rows >= _FEWEST_TO_BE_FREE_TEXT and labels > _MOST_UNIQUE_SHARE * rows)
