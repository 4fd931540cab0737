"""Reads a column's cells as numbers, flags or categories. Each distinct text is looked at once."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.amounts import currency_of, read_amounts
from surf_hf.reading.cells import Column, as_text, fully_match, map_text
from surf_hf.reading.columns.labels import label_key, number_labels
from surf_hf.reading.drivers.driver import NONE, Kind
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import CellKind, common_kind

_EMPTY = "is empty"
_REMARKS = r"(?:note|comment|remark)s?|(?:bemerkung|notiz)(?:en)?|kommentare?"
_MISSING = r"(?i)|[-–—]+|\?|\.|na|n/a|n\.a\.|#n/a|#nv|#value!|#div/0!|#ref!|nan|nat|null|\\N|<na>"
_ON = r"(?i)1|1[.,]0+|true|t|yes|y|x|on|[✓✔☑✅]\x{FE0F}?|ja|j|wahr|oui|vrai|s[iíì]|sim|verdadero|vero|waar"
_OFF = r"(?i)0|0[.,]0+|false|f|no|n|off|none|☐|nein|falsch|non|faux|não|nee|falso|onwaar"
_MOST_UNIQUE_SHARE = 0.9  # text in which more of the rows differ is no category
_FEWEST_TO_BE_FREE_TEXT = 8
_MOST_LABELS = 500
_WITH_UNIT = r"^(?P<number>.*?[\pN.)-]) *(?P<unit>(?:[%％°℃℉\pL][^\pN\p{Sc})]{0,11}[23²³]?)?)$"


@dataclass(frozen=True)
class Values:
    name: str
    kind: Kind
    cells: np.ndarray  # NaN where blank
    labels: tuple[str, ...] = ()  # sorted, with "none" last
    is_percent: bool = False


def read_values(column: Column, mark: str | None, reading: Reading, is_category: bool = False) -> Values | None:
    """Returns None, with a warning, for a column that cannot be a driver. `mark` is the table's `likely_mark`."""
    kind = column.values.dtype.kind
    found: Values | str
    if is_category:
        codes, labels = number_labels(column.values)
        found = _as_category(column.name, codes, labels, ~fully_match(pa.array(labels, pa.large_string()), _MISSING))
    elif kind in "biuf":
        found = _from_numbers(column, column.values.to_numpy(np.float64, na_value=np.nan), reading)
    elif kind in "Mmc":
        found = "holds complex numbers" if kind == "c" else "holds dates or times"
    else:
        found = _from_text(column, mark, reading)
    if isinstance(found, Values):
        return found
    if found != _EMPTY or not column.name.isdecimal():  # as is left by a separator at each line's end
        reading.warn(f"{column.name!r} {found}, so it is not used as a driver.")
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
    reading.warn(
        f"{column.name!r} is not a finite number in {counted(int(bad.sum()), 'row')}, such as "
        f"{column.example(bad)}. Those cells count as blank."
    )


def _from_text(column: Column, mark: str | None, reading: Reading) -> Values | str:
    try:
        codes, labels = number_labels(column.values)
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

    if not isinstance(column.values.dtype, pd.CategoricalDtype) and fully_match(text, r".*\pN.*").mean() >= 0.1:
        firsts = Column(column.name, text.to_pandas(), lambda code: column.first_place(codes == code))
        numbers, is_percent = _read_numbers(firsts, mark, reading)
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


def likely_mark(table: RawTable, titles: list[str], given: str | None) -> str | None:
    """What the table's other numbers use, or else what was given for the log, or what goes with its separator."""
    texts = [table.sample(name) for name in titles if table.frame[name].dtype.kind == "O"]
    clear = r"^\D*(?:0[{0}]\d+|.*\d[{0}](?:\d\d?|\d{{4,}}))\D*$"
    evident = [mark for mark in ".," if any(sample.mostly(clear.format(mark), share=0.5) for sample in texts)]
    return evident[0] if len(evident) == 1 else given or ("." if table.separator == "," else None)


def _read_numbers(column: Column, mark: str | None, reading: Reading) -> tuple[np.ndarray, bool]:
    """Reads amounts as the log's are read, but allows a unit, as in "15%" or "21,5 °C".

    Returns the numbers, with NaN where a cell is none, and whether they are percentages.
    """
    parts = pc.extract_regex(text := as_text(column.values), _WITH_UNIT)
    bare = pc.coalesce(pc.struct_field(parts, "number"), text).to_pandas()
    amounts = read_amounts(replace(column, values=bare), None, signs_only=True, likely_mark=mark)
    reading.warnings += amounts.warnings
    numbers, units = amounts.numbers, pc.utf8_normalize(pc.struct_field(parts, "unit"), "NFKC")
    units = map_text(lambda unit: "" if currency_of(unit, signs_only=False) else unit, units)
    # Zero needs no unit. Other numbers cannot be compared with those in the commonest one.
    is_size = np.nan_to_num(numbers) != 0
    if {*units[is_size]} == {"", "%"}:
        is_bare = is_size & (units == "")
        scale = 100 if np.abs(numbers[is_bare]).max() <= 1 else 1
        reading.warn(
            f"{column.name!r} has percentages such as {column.example(units == '%')} beside plain numbers such as "
            f"{column.example(is_bare)}, which is read as {scale * numbers[is_bare][0]:g}%. Write them all one way."
        )
        return np.where(is_bare, scale * numbers, numbers), True
    usual = pd.Series(units[is_size]).mode().min() if is_size.any() else ""
    return np.where((units == usual) | ~is_size, numbers, np.nan), usual == "%"
