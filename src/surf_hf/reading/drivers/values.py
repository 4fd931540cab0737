"""Reads a column's cells as numbers, flags or categories. Each distinct text is looked at once."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, fully_match, sample_of
from surf_hf.reading.columns.labels import number_labels
from surf_hf.reading.drivers.driver import NONE, Kind, label_key
from surf_hf.reading.parsing import read_amounts
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import CellKind, common_kind

DecimalMark = Callable[[], str | None]  # asked only where a column leaves it open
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
    kind: Kind
    cells: np.ndarray  # NaN where blank
    labels: tuple[str, ...] = ()  # sorted, with "none" last
    is_percent: bool = False


def read_values(
    column: Column, decimal_mark: DecimalMark, reading: Reading, is_category: bool = False
) -> Values | None:
    """Returns None, with a warning, for a column that cannot be a driver."""
    kind = column.values.dtype.kind
    found: Values | str
    if is_category:
        codes, labels = number_labels(column)
        found = _as_category(column.name, codes, labels, ~fully_match(pa.array(labels, pa.large_string()), _MISSING))
    elif kind in "biuf":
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
        numbers, is_percent = _read_numbers(firsts, decimal_mark, reading)
        is_number = ~np.isnan(numbers)
        if is_number[filled].mean() > 0.5 and is_number[codes].sum() > 0.5 * filled[codes].sum():
            if (bad := filled & ~is_number).any():
                _warn_of_unreadable(column, bad[codes], reading)
            found = _from_numbers(column, numbers[codes], reading)
            return replace(found, is_percent=is_percent) if isinstance(found, Values) else found
    if re.fullmatch(_REMARKS, names.key_of(column.name)):
        return "holds remarks"
    return _as_category(column.name, codes, labels, filled)


def _as_category(name: str, codes: np.ndarray, labels: list[str], filled: np.ndarray) -> Values:
    keys = [label_key(label) for label in labels]
    spellings = {key: label for label, key, kept in sorted(zip(labels, keys, filled, strict=True))[::-1] if kept}
    order = sorted(spellings, key=lambda key: (key == NONE, key))
    places = {key: place for place, key in enumerate(order)}
    cells = np.array([places.get(key, np.nan) for key in keys], float)[codes]
    return Values(name, "category", cells, tuple(spellings[key] for key in order))


def is_free_text(values: Values) -> bool:
    """Whether hardly any label comes twice, so that nothing can be learned of it."""
    rows, labels = int(np.count_nonzero(~np.isnan(values.cells))), len(values.labels)
    return labels > _MOST_LABELS or (rows >= _FEWEST_TO_BE_FREE_TEXT and labels > _MOST_UNIQUE_SHARE * rows)


_WITH_UNIT = r"^(?P<number>.*?[\pN.)-]) *(?P<unit>(?:[%％°℃℉\pL][^\pN\p{Sc})]{0,11}[23²³]?)?)$"
_MAYBE_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def decimal_mark_of(table: RawTable, titles: list[str], given: str | None, separator: str | None) -> str | None:
    """What the table's other numbers use, or else what was given for the log, or what goes with its separator."""
    texts = [as_text(sample_of(table.frame[name])) for name in titles if table.frame[name].dtype.kind == "O"]
    evident = [
        mark
        for mark in ".,"
        if any(
            fully_match(text, rf"\D*(?:0[{mark}]\d+|.*\d[{mark}](?:\d\d?|\d{{4,}}))\D*").mean() > 0.5
            for text in texts
            if len(text)
        )
    ]
    return evident[0] if len(evident) == 1 else given or ("." if separator == "," else None)


def _read_numbers(column: Column, decimal_mark: DecimalMark, reading: Reading) -> tuple[np.ndarray, bool]:
    """Reads amounts as the log's are read, but allows a unit, as in "15%" or "21,5 °C".

    Returns the numbers, with NaN where a cell is none, and whether they are percentages.
    """
    text = as_text(column.values)
    parts = pc.extract_regex(text, _WITH_UNIT)
    bare = pc.coalesce(pc.struct_field(parts, 0), text)
    codes, units = pd.factorize(pc.utf8_normalize(pc.struct_field(parts, 1).fill_null(""), "NFKC").to_pandas())
    digits = pc.replace_substring_regex(bare, r"^[^\d.,]+|[^\d.,]+$", "")
    if np.mean(fully_match(text, r"\PN*")) > 0.9:
        return np.full(len(bare), np.nan), False
    mark = _mark(column, digits, decimal_mark, reading)
    numbers = read_amounts(replace(column, values=bare.to_pandas()), mark, signs_only=True).numbers
    is_currency = ~read_amounts(replace(column, values=pd.Series("1 " + units)), ".").unreadable
    units = np.where(is_currency, "", units)[codes]
    # Zero needs no unit. Other numbers cannot be compared with those in the commonest one.
    is_size = np.nan_to_num(numbers) != 0
    if {*units[is_size]} == {"", "%"}:
        is_bare = is_size & (units == "")
        scale = 100 if np.abs(numbers[is_bare]).max() <= 1 else 1
        reading.warnings.append(
            f"{column.name!r} has percentages such as {column.quote(int(np.argmax(units == '%')))} beside plain "
            f"numbers such as {column.quote(int(is_bare.argmax()))}, which is read as "
            f"{scale * numbers[is_bare][0]:g}%. Write them all one way."
        )
        return np.where(is_bare, scale * numbers, numbers), True
    usual = pd.Series(units[is_size]).mode().min() if is_size.any() else ""
    return np.where((units == usual) | ~is_size, numbers, np.nan), usual == "%"


def _mark(column: Column, bare: pa.Array, decimal_mark: DecimalMark, reading: Reading) -> str | None:
    """None if the cells settle it. 1,234 and 1.234 do not."""
    is_unclear = fully_match(bare, _MAYBE_THOUSANDS)
    if not is_unclear.any() or (fully_match(bare, ".*[.,].*") & ~is_unclear).any():
        return None
    if (mark := decimal_mark()) is not None:
        return mark
    row = int(np.argmax(is_unclear))
    problem = f"in {column.quote(row)} of {column.name!r} may mark decimals or thousands."
    if fully_match(bare, ".*,.*").any():
        raise InputError(f"The comma {problem} Write the numbers without it.")
    if fully_match(bare, r"[+-]?\d{3}").any():
        reading.warnings.append(f"The point {problem} It is read as a decimal point.")
    return "."
