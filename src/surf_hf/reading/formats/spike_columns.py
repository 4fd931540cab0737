"""A table with one column a sequence, as spike sorters export them: rising numbers, padded at the end."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import names
from surf_hf.reading.cells import as_text
from surf_hf.reading.columns.ids import means_nothing
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.numbers import parse_numbers

_FEWEST_ROWS = 4
_ROWS_TO_LOOK_AT = 50


def from_spike_columns(table: RawTable, options: ReadingOptions, reading: Reading) -> RawTable | None:
    """One row a sequence. None unless the columns evidently are sequences."""
    keys = (options.time_column, options.type_column, options.id_column, options.value_column, options.count_column)
    if any(key is not None and key is not False for key in keys) or reading.attribute_columns:
        return None
    if len(table.frame) < _FEWEST_ROWS or names.columns_named(table.names, names.TIME_NAMES, names.time_key_of):
        return None
    head = RawTable(table.frame.iloc[:_ROWS_TO_LOOK_AT])
    if any(_train(head, name, options) is None for name in table.names):
        return None
    trains = {name: train for name in table.names if (train := _train(table, name, options)) is not None}
    if len(trains) < len(table.names):
        return None
    if np.array_equal(trains[table.names[0]], np.arange(len(table.frame))):  # a saved index
        del trains[table.names[0]]
    trains = {name: train for name, train in trains.items() if len(train) or not name.isdecimal()}  # a last separator
    stems = {re.sub(r"\d+|[ _-][a-zA-Z]$", "", name) for name in trains}
    are_numbered = len(stems) == 1 and stems != {""}
    are_ragged = len({len(train) for train in trains.values()}) > 1
    is_plain = not any(names.names_a_moment(name) or names.TIME_WORDS & {*names.words_of(name)} for name in trains)
    if len(trains) < 2 or not (are_numbered or (are_ragged and is_plain)):
        return None
    reading.warnings.append(
        f"The numbers rise down {listed([*trains], 3)}, so each column is read as a sequence of times. "
        "If each row is an event, pass time_column."
    )
    times = pd.Series([*trains.values(), None], dtype=object)[:-1]
    return RawTable(pd.DataFrame({"id": [*trains], "time": times}), lambda row: f"column {[*trains][row]!r}")


def _train(table: RawTable, name: str, options: ReadingOptions) -> np.ndarray | None:
    """The column's numbers less their padding, if they rise."""
    column = table.column(name)
    if column.values.dtype.kind not in "iufO":
        return None
    try:
        numbers = parse_numbers(column, options.decimal)
    except InputError:
        return None
    if (np.isnan(numbers) & ~means_nothing(as_text(column.values))).any():
        return None
    is_padding = np.isnan(numbers) | ((numbers <= 0) & (np.fmax.accumulate(numbers) > 0))
    train = numbers[: len(numbers) - np.logical_and.accumulate(is_padding[::-1]).sum()]
    return train if (np.diff(train) >= 0).all() and not np.isnan(train).any() else None
