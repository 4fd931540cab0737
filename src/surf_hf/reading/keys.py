"""Keys: the columns that an answer can be split by, such as store and product, in the source's own dtypes."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, as_text
from surf_hf.reading.columns.labels import number_labels, warn_of_near_duplicates
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading
from surf_hf.reading.samples import ColumnSample
from surf_hf.reading.table import RawTable, find_column

_INTEGER = r"0|-?[1-9]\d{0,17}"
_MOST_EVENTS_WITH_UNASKED_KEYS = 2_000_000
_MOST_UNASKED_KEYS = 16


def read_keys(
    table: RawTable, column_of: Callable[[str], Column], rows: int, options: ReadingOptions, reading: Reading
) -> dict[str, pd.Categorical]:
    """Returns the keys that were asked for, or else every column that could be one, where that is cheap."""
    asked = [key for key in keys_of(options.key_columns) if key not in ("id", "type") or key in table.names]
    reading.key_columns = [*dict.fromkeys(find_column(table, key, "by") for key in asked)]
    names = reading.recall("keys") or [name for name in reading.key_columns if name != reading.id_column]
    is_asked = options.key_columns is not None
    if not is_asked and rows == len(table.frame) and (reading.count_column or rows <= _MOST_EVENTS_WITH_UNASKED_KEYS):
        taken = [*reading.time_columns, reading.id_column, reading.value_column, reading.count_column]
        if reading.step_columns or isinstance(table.frame.dtypes.get(reading.type_column), pd.StringDtype):
            taken.append(reading.type_column)  # the log's labels are those values already
        names = [name for name in table.names if name not in taken and _may_be_a_key(table.sample(name))]
    keys = {}
    for name in names if is_asked else names[:_MOST_UNASKED_KEYS]:
        if name not in table.names:
            reading.warn(f"The new rows have no {name!r}, so it is blank for them.")
        try:
            cells = column_of(name).values if name in table.names else pd.Series([None] * rows)
            keys[name] = as_key(cells, reading.is_untyped)
        except (TypeError, NotImplementedError, InputError):
            if is_asked:
                raise InputError(f"{name!r} holds lists or records, so the log cannot be split by it.") from None
    for name in keys.keys() & {*reading.key_columns} - {reading.type_column}:
        warn_of_near_duplicates([*map(str, keys[name].categories)], reading, f"{name!r} values")
    return {name: key for name, key in keys.items() if is_asked or not is_nearly_unique(key)}


def _may_be_a_key(sample: ColumnSample) -> bool:
    """Whether a column seems to hold no fractions, dates or long text."""
    is_odd = any(re.fullmatch(r"-?\d*[.,]\d+(?:e-\d+)?|.{100,}", cell) for cell in sample.cells)
    return sample.dtype.kind not in "mM" and not is_odd


def as_key(cells: pd.Series, is_text_file: bool = False) -> pd.Categorical:
    """Returns a code for each cell, -1 where blank. A text file's whole numbers become integers, as in pandas."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.Categorical(cells)
    if not is_text_file:
        codes, values = pd.factorize(cells)
        return pd.Categorical.from_codes(codes, pd.Index(values).infer_objects(), validate=False)
    codes, labels = number_labels(cells)
    are_whole = all(re.fullmatch(rf"|(?:{_INTEGER})(?:\.0+)?", label, re.ASCII) for label in labels)
    filled = [(int(label.partition(".")[0]) if are_whole else label) if label else None for label in labels]
    places, values = pd.factorize(np.array(filled, object))
    return pd.Categorical.from_codes(places[codes], pd.Index(values, np.int64 if are_whole else "str"))


def is_nearly_unique(key: pd.Categorical) -> bool:
    """Whether a key differs in over nine rows of ten, like a receipt's number, so that it names no series."""
    return len(key) >= 20 and int(np.count_nonzero(np.bincount(key.codes[key.codes >= 0]))) > 0.9 * len(key)


def join_keys(first: pd.Categorical, second: pd.Categorical) -> pd.Categorical:
    """Returns one key column after the other. The first keeps its codes, and 7 and "7" are one value."""
    known, given = (pd.Index(as_text(pd.Series(part.categories)).to_pandas()) for part in (first, second))
    places = first.categories.get_indexer(second.categories)
    if known.is_unique:
        places = np.where(places < 0, known.get_indexer(given), places)
    new, categories = second.categories[places < 0], first.categories
    if len(new):
        if new.dtype != categories.dtype and len(categories):
            if categories.dtype.kind in "iu" and given[places < 0].str.fullmatch(_INTEGER).all():
                new = given[places < 0].astype(np.int64)
            elif "O" in (categories.dtype.kind, new.dtype.kind):  # numbers beside text all become text
                categories, new = known, given[places < 0]
        categories = categories.append(new) if len(categories) else new
        places[places < 0] = np.arange(len(categories) - len(new), len(categories))
    return pd.Categorical.from_codes(np.r_[first.codes, np.r_[places, -1][second.codes]], categories)
