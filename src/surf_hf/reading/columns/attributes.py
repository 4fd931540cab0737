"""Columns that describe an id as of each event, as numbers or as categories."""

from __future__ import annotations

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import MAX_TYPES
from surf_hf.reading.cells import Column, sample_of
from surf_hf.reading.columns.amounts import read_settled_amounts
from surf_hf.reading.columns.ids import means_nothing
from surf_hf.reading.columns.labels import number_labels, warn_of_near_twins
from surf_hf.reading.columns.quantities import warn_of_amounts
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading


def read_attribute(
    column: Column, times: np.ndarray, kept: np.ndarray, options: ReadingOptions, reading: Reading
) -> np.ndarray | pd.Categorical:
    """Numbers, if text is the exception and the column is not declared categorical."""
    if any(isinstance(cell, list | dict | np.ndarray) for cell in sample_of(column.values)):
        raise InputError(f"The attribute {column.name!r} holds lists or records, not one number or label a row.")
    is_numeric = reading.settled.get("numeric attributes", {}).get(column.name)
    if is_numeric or (is_numeric is None and not isinstance(column.values.dtype, pd.CategoricalDtype)):
        amounts = read_settled_amounts(column, options, reading, signs_only=True)
        if is_numeric or amounts.are_numbers(times, kept):
            warn_of_amounts(column, amounts, kept, reading)
            return amounts.numbers
    categories = as_categories(column.values, np.where(kept, times, np.inf))
    warn_of_near_twins(categories.categories[:MAX_TYPES].tolist(), reading, f"{column.name!r} categories")
    return categories


def stored_attribute(cells: pd.Series, times: np.ndarray) -> np.ndarray | pd.Categorical:
    """One that `load_events` stored, whose kind is settled."""
    return cells.to_numpy(np.float64) if cells.dtype.kind == "f" else as_categories(cells, times)


def as_categories(cells: pd.Series, times: np.ndarray) -> pd.Categorical:
    """Numbered by first time and then by name, so that neither row order nor later rows change a code."""
    codes, labels = number_labels(Column(str(cells.name), cells, str))
    firsts = np.full(len(labels), np.inf)
    np.fmin.at(firsts, codes, times)
    used = np.flatnonzero(np.isfinite(firsts) & ~means_nothing(labels))
    order = sorted(used, key=lambda code: (firsts[code], labels[code]))
    numbers = np.full(len(labels), -1)
    numbers[order] = np.arange(len(order))
    return pd.Categorical.from_codes(numbers[codes], pd.Index([labels[code] for code in order], dtype="str"))
