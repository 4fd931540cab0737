"""The steps that both layouts of a table end with: values, counts and attributes, then types and order."""

from __future__ import annotations

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.limits import MAX_TYPES, UNMARKED
from surf_hf.reading import names
from surf_hf.reading.cells import THREADS, Column, cell_text, sample_of
from surf_hf.reading.columns.amounts import Amounts, read_settled_amounts
from surf_hf.reading.columns.labels import (
    LabelNumbering,
    means_nothing,
    number_labels,
    number_types,
    renumber,
    warn_of_near_twins,
)
from surf_hf.reading.log import Events, as_key, blocks_of, is_nearly_unique
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, find_column, refuse_or_skip

_MOST_ROWS_FOR_UNASKED_KEYS = 2_000_000
_MOST_UNASKED_KEYS = 16


def name_keys(table: RawTable, options: ReadingOptions, reading: Reading) -> None:
    """Finds `key_columns`, once the id and the type are chosen, since a key may be one of those too."""
    keys = [key for key in keys_of(options.key_columns) if key not in ("id", "type") or key in table.names]
    reading.key_columns = [*dict.fromkeys(find_column(table, key, "by") for key in keys)]


def read_details(
    table: RawTable,
    column_of: Callable[[str], Column],
    times: np.ndarray,
    kept: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> Events:
    """Every row's columns but its type. Rows left out are cleared in `kept`."""
    counts = None
    if options.count_column is not None and options.count_column is not False:
        reading.count_column = find_column(table, options.count_column, "count_column")
        counts = read_counts(column_of(reading.count_column), kept, options, reading)
    values = read_values(table, column_of, times, kept, options, reading)
    if values is not None and counts is not None:
        values = np.where(counts == 0, 0, values)
    attributes = {
        name: read_attribute(column_of(name), times, kept, options, reading)
        for name in reading.attribute_columns
        if name not in table.attributes.values()
    }
    keys = _read_keys(table, column_of, len(times), options, reading)
    codes = np.zeros(len(times), np.uint8)
    return Events(times=times, codes=codes, values=values, counts=counts, attributes=attributes, keys=keys)


def _read_keys(
    table: RawTable, column_of: Callable[[str], Column], rows: int, options: ReadingOptions, reading: Reading
) -> dict[str, pd.Categorical]:
    """Returns the keys that were asked for, or else those columns that could be keys, where that is cheap."""
    names = reading.settled.get("keys", reading.key_columns)
    is_asked = reading.is_batch or options.key_columns is not None
    if not is_asked and rows == len(table.frame) and (reading.count_column or rows <= _MOST_ROWS_FOR_UNASKED_KEYS):
        taken = (*reading.time_columns, *reading.step_columns, reading.value_column, reading.count_column)
        taken += (reading.type_column,) * bool(reading.step_columns)
        names = [name for name in table.names if name not in taken and _may_be_a_key(table.frame[name])]
        names = names[:_MOST_UNASKED_KEYS]
    keys = {}
    for name in names:
        if name not in table.names:
            reading.warnings.append(f"The new rows have no {name!r}, so it is blank for them.")
            keys[name] = pd.Categorical.from_codes(np.full(rows, -1), [])
        elif reading.is_batch or name != reading.id_column:  # the log has the ids already
            try:
                key = as_key(column_of(name).values, reading.is_untyped)
            except (TypeError, NotImplementedError):
                if is_asked:
                    raise InputError(f"{name!r} holds lists or records, so the log cannot be split by it.") from None
            else:
                if is_asked or not is_nearly_unique(key):
                    keys[name] = key
    return keys


def _may_be_a_key(cells: pd.Series) -> bool:
    sample = sample_of(cells)
    if cells.dtype.kind == "f":
        return bool((sample % 1 == 0).all())
    return cells.dtype.kind not in "mM" and not any(re.fullmatch(r"-?\d*[.,]\d+|.{200,}", cell_text(c)) for c in sample)


def order_events(
    rows: Events,
    types: LabelNumbering | None,
    kept: np.ndarray,
    owners: np.ndarray,
    is_guest: np.ndarray,
    options: ReadingOptions,
    reading: Reading,
) -> tuple[Events, np.ndarray, list[str]]:
    """The ordered events, their offsets and their labels.

    `owners` are those of the `kept` rows alone, and `is_guest` has an entry for each sequence.
    """
    labels = [UNMARKED]
    if types is not None:
        codes, labels = number_types(types, kept, reading)
        # Small enough to shuffle within the cache.
        rows = replace(rows, codes=codes.astype(np.uint8 if len(labels) <= 256 else np.int32))
    events, offsets = into_sequences(
        rows if kept.all() else Events(**rows.columns_at(kept)), owners, len(is_guest), reading
    )
    if options.merge_ties:
        events, offsets = merge_ties(events, offsets, is_guest, reading)
    codes, labels = renumber(events.codes, labels)
    return replace(events, codes=codes), offsets, labels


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


def into_sequences(events: Events, owners: np.ndarray, sequences: int, reading: Reading) -> tuple[Events, np.ndarray]:
    """The events by sequence and then by time, and the offsets of the sequences."""
    if sequences > 1:
        events, offsets = _grouped(events, owners, sequences)
    else:  # copied, as these may be the caller's own arrays
        events, offsets = Events(**events.columns(lambda column: column.copy())), np.array([0, len(owners)], np.int64)
    times = events.times
    if falls := count_within(times[1:] < times[:-1], offsets):
        # In a log that runs backwards, tied events do too.
        newest_first = falls > 1 and not count_within(times[1:] > times[:-1], offsets)
        reading.notes.append("The events came newest first." if newest_first else "The events were sorted by time.")
        events = Events(**events.columns_at(_reversing(offsets) if newest_first else _sorting(times, offsets)))
    return events, offsets


def merge_ties(
    events: Events, offsets: np.ndarray, is_guest: np.ndarray, reading: Reading
) -> tuple[Events, np.ndarray]:
    """One event for each instant of a sequence, with the first one's type and the sum of the values."""
    is_first = np.diff(events.times, prepend=-np.inf) != 0
    is_first[offsets[offsets < len(is_first)]] = True
    counts = None if events.counts is None else np.minimum(events.counts, 1)
    for guest in np.flatnonzero(is_guest):
        own = slice(offsets[guest], offsets[guest + 1])
        if not (np.diff(events.times[own]) % 3600).any():  # on so coarse a clock, tied guests are different people
            is_first[own] = True
    firsts = shown = np.flatnonzero(is_first)
    if len(firsts) == len(is_first):
        return replace(events, counts=counts), offsets
    values = None
    if events.values is not None:
        any_known = np.logical_or.reduceat(~np.isnan(events.values), firsts)
        values = np.where(any_known, np.add.reduceat(np.nan_to_num(events.values), firsts), np.nan)
    if counts is not None:  # a row that counts nothing gives no type
        counting = np.minimum.reduceat(np.where(counts > 0, np.arange(len(counts)), len(counts)), firsts)
        shown = np.where(counting < len(counts), counting, firsts)
    if reading.step_columns:  # a case that closed at once must stay closed
        shown = np.r_[firsts[1:], len(is_first)] - 1
    merged = Events(**replace(events, counts=counts).columns_at(shown) | {"values": values})
    mixes_types = (np.diff(events.codes) != 0)[~is_first[1:]].any()
    reading.notes.append(
        f"Merged {events.event_count:,} events into {counted(merged.event_count, 'event')}, "
        "one for each id and instant."
        + f" Each has the type of its {'last' if reading.step_columns else 'first'} row."
        * int(mixes_types)
    )
    return merged, np.searchsorted(firsts, offsets)


def count_within(steps: np.ndarray, offsets: np.ndarray) -> int:
    """How many of `steps`, one for each pair of neighbours, are true within a sequence. Overwrites the others."""
    steps[offsets[(offsets > 0) & (offsets <= len(steps))] - 1] = False
    return int(np.count_nonzero(steps))


def _grouped(events: Events, owners: np.ndarray, sequences: int) -> tuple[Events, np.ndarray]:
    """Transposing a sparse row whose column numbers are the owners is a stable counting sort, which NumPy lacks."""
    from scipy.sparse import csr_array

    owners, ends = owners.astype(np.int32, copy=False), np.array([0, len(owners)], np.int32)

    def transposed(array: np.ndarray | None) -> Any:
        return None if array is None else csr_array((array, owners, ends), (1, sequences)).tocsc()

    if events.counts is not None or events.attributes or events.keys:
        order = transposed(np.arange(len(owners), dtype=np.int32))
        return Events(**events.columns_at(order.data)), order.indptr.astype(np.int64)
    with ThreadPoolExecutor(THREADS) as workers:
        times, codes, values = workers.map(transposed, (events.times, events.codes, events.values))
    return Events(
        times=times.data, codes=codes.data, values=None if values is None else values.data
    ), times.indptr.astype(np.int64)


def _reversing(offsets: np.ndarray) -> np.ndarray:
    return np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets)) - np.arange(offsets[-1])


def _sorting(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    order = np.empty(len(times), np.int64)
    for first, last in blocks_of(offsets):
        events = slice(offsets[first], offsets[last])
        order[events] = offsets[first] + _order_within(times[events], offsets[first : last + 1] - offsets[first])
    return order


def _order_within(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Laying the sequences side by side on one line lets a single quick sort order them all."""
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    order = np.argsort(4 * owners + times / np.abs(times).max(initial=1), kind="stable")
    if count_within(np.diff(times[order]) < 0, offsets):  # some times were too close to be told apart there
        return np.lexsort((times, owners))
    return order
