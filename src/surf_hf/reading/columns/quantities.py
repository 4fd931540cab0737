"""The numbers beside an event: its value, and how many events its row stands for."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.cells import Column, sample_of
from surf_hf.reading.columns.amounts import Amounts, read_settled_amounts
from surf_hf.reading.columns.bad_rows import refuse_or_skip
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, find_column


def read_values(
    table: RawTable,
    column_of: Callable[[str], Column],
    times: np.ndarray,
    kept: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> np.ndarray | None:
    """A value for each event, NaN where it is missing. Rows that are left out are cleared in `kept`."""
    if options.value_column is None:
        return _evident_values(table, column_of, times, kept, options, reading)
    if options.value_column is False:
        return None
    reading.value_column = find_column(table, options.value_column, "value_column")
    column = column_of(reading.value_column)
    amounts = read_settled_amounts(column, options, reading)
    if (bad := amounts.unreadable & kept).any() and (options.skip_bad_rows or not amounts.are_numbers(times, kept)):
        fault = f"The value {column.quote(int(np.argmax(bad)))} in {column.name!r} is not a finite number."
        refuse_or_skip(bad[kept], fault, " Check value_column and decimal.", options, reading)
        kept &= ~bad
    if np.isnan(amounts.numbers[kept]).all() and not reading.is_batch:
        reading.warnings.append(f"{column.name!r} is empty, so the events have no values.")
        return None
    warn_of_amounts(column, amounts, kept, reading)
    return amounts.numbers


def read_counts(column: Column, kept: np.ndarray, options: ReadingOptions, reading: Reading) -> np.ndarray:
    """Returns the count or amount of each row, NaN where it is blank. Bad rows are cleared in `kept`."""
    amounts = read_settled_amounts(column, options, reading, whole=True)
    counts = amounts.numbers
    if amounts.warning:
        reading.warnings.append(amounts.warning)
    if (bad := kept & (amounts.unreadable | (counts < 0))).any():
        fault = f"The count {column.quote(int(np.argmax(bad)))} in {column.name!r} is not a number from 0 up."
        advice = " If the column holds amounts that can be negative, pass it as value_column."
        refuse_or_skip(bad[kept], fault, advice, options, reading)
        kept &= ~bad
    if not reading.is_batch and not (counts[kept] > 0).any():
        fault = f"{column.name!r} is empty" if np.isnan(counts[kept]).all() else f"every count in {column.name!r} is 0"
        raise InputError(f"There are no events in {reading.source}: {fault}.")
    return counts


def warn_of_amounts(column: Column, amounts: Amounts, kept: np.ndarray, reading: Reading) -> None:
    if (stray := amounts.unreadable & kept).any():
        reading.warnings.append(
            f"{column.name!r} is not a number in {counted(int(stray.sum()), 'row')}, such as "
            f"{column.quote(int(np.argmax(stray)))}. Those cells are read as missing."
        )
    if amounts.warning:
        reading.warnings.append(amounts.warning)
    if len(amounts.currencies) > 1:
        reading.warnings.append(
            f"{column.name!r} has several currencies, {listed(amounts.currencies, 5)}, which are read as one. "
            "If they differ, convert them first."
        )


def _evident_values(
    table: RawTable,
    column_of: Callable[[str], Column],
    times: np.ndarray,
    kept: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> np.ndarray | None:
    free = [name for name in table.names if name not in reading.used_columns]
    for name in columns_named(free, names.VALUE_NAMES, key=names.value_key_of):
        try:
            column = column_of(name)
            amounts = read_settled_amounts(column, options, reading)
        except InputError as error:
            reading.warnings.append(f"{name!r} is not read as the values. {error}")
            continue
        if amounts.are_numbers(times, kept):
            warn_of_amounts(column, amounts, kept, reading)
            reading.value_column = name
            return amounts.numbers
        if (stray := amounts.unreadable & kept).any():
            has_digits = any(re.search(r"\d", cell) for cell in sample_of(column.values) if isinstance(cell, str))
            (reading.warnings if has_digits else reading.notes).append(
                f"{name!r} is not read as the values, as too many of its cells are not numbers, such as "
                f"{column.quote(int(np.argmax(stray)))}. Mend them, or pass value_column=False to confirm."
            )
    return None
