"""The numbers beside an event: its value, and how many events its row stands for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import Column, as_text, cast_text, fully_match
from surf_hf.reading.columns.bad_rows import refuse_or_skip
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.size_limits import check_size
from surf_hf.reading.table import RawTable, find_column
from surf_hf.reading.times.numbers import parse_numbers

_MISSING = r"(?i)|-+|\?|\.|na|n/a|#n/a|nan|null|none|nil|\\N|<na>"
_CURRENCY = r"\s*(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|BRL|kr\.?|zł)\s*"
_MOST_UNREADABLE_SHARE = 0.1


def read_values(
    table: RawTable, column_of: Callable[[str], Column], kept: np.ndarray, options: ReadingOptions, reading: Reading
) -> np.ndarray | None:
    """A value for each event, NaN where it is missing. Rows that are left out are cleared in `kept`."""
    if options.value_column is None:
        return _evident_values(table, column_of, options, reading)
    if options.value_column is False:
        return None
    reading.value_column = find_column(table, options.value_column, "value_column")
    column = column_of(reading.value_column)
    values, unreadable = _numbers(column, options.decimal)
    if (bad := unreadable & kept).any():
        fault = f"The value {column.quote(int(np.argmax(bad)))} in {column.name!r} is not a finite number."
        refuse_or_skip(bad[kept], fault, " Check value_column and decimal.", options, reading)
        kept &= ~bad
    if np.isnan(values[kept]).all():
        reading.warnings.append(f"{column.name!r} is empty, so the events have no values.")
        return None
    return values


def read_counts(column: Column, kept: np.ndarray, options: ReadingOptions, reading: Reading) -> np.ndarray:
    """How many events each row stands for. Rows with none, or left out, are cleared in `kept`."""
    counts, _ = _numbers(column, options.decimal)
    if (bad := kept & ~((counts >= 0) & (counts == np.floor(counts)))).any():
        fault = f"The count {column.quote(int(np.argmax(bad)))} in {column.name!r} is not a whole number from 0 up."
        refuse_or_skip(bad[kept], fault, " If the column holds amounts, pass it as value_column.", options, reading)
        kept &= ~bad
    kept &= counts > 0
    if not kept.any():
        raise InputError(f"There are no events in {reading.source}: every count in {column.name!r} is 0.")
    check_size(int(np.minimum(counts[kept], 1e18).sum()))
    return np.where(kept, counts, 0).astype(np.int64)


def _evident_values(
    table: RawTable, column_of: Callable[[str], Column], options: ReadingOptions, reading: Reading
) -> np.ndarray | None:
    free = [name for name in table.names if name not in reading.used_columns]
    for name in columns_named(free, names.VALUE_NAMES, key=names.value_key_of):
        try:
            column = column_of(name)
            values, unreadable = _numbers(column, options.decimal)
        except InputError as error:
            reading.warnings.append(f"{name!r} is not read as the values. {error}")
            continue
        known, bad = np.count_nonzero(~np.isnan(values)), int(unreadable.sum())
        if not known or bad > _MOST_UNREADABLE_SHARE * (known + bad):
            continue
        if bad:
            reading.warnings.append(
                f"{name!r} is not a number in {counted(bad, 'row')}, such as "
                f"{column.quote(int(np.argmax(unreadable)))}. Those values are missing; value_column=False reads none."
            )
        reading.value_column = name
        return values
    return None


def _numbers(column: Column, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and which cells are neither a finite number nor missing. "$1,200.50" and "(3.10)" are numbers."""
    cells = column.values
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
    elif decimal == "," or (numbers := cast_text(cells, pa.float64())) is None:  # type: ignore[assignment]
        text = as_text(cells)
        bare = pc.replace_substring(pc.replace_substring_regex(text, _CURRENCY, ""), "\N{MINUS SIGN}", "-")
        bare = pc.replace_substring_regex(bare, r"^\((.+)\)$|^(.+)-$", r"-\1\2")  # as accountants write a loss
        numbers = parse_numbers(replace(column, values=bare.to_pandas()), decimal)
        finite = np.isfinite(numbers)
        return np.where(finite, numbers, np.nan), ~finite & ~fully_match(text, _MISSING)
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if infinite.any() else numbers, infinite
