"""What every layout of a table ends with: counts, values, attributes and keys, and then the order of the events."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.amounts import Amounts, read_amounts
from surf_hf.reading.cells import Column, sample_of
from surf_hf.reading.columns.labels import means_nothing, number_labels, renumber, warn_of_near_duplicates
from surf_hf.reading.dataset import blocks_of
from surf_hf.reading.keys import read_keys
from surf_hf.reading.log import EventLog, Events
from surf_hf.reading.names import columns_named
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.table import RawTable, named_column, refuse_or_skip


@dataclass(frozen=True)
class FieldReader:
    """Reads the columns that go with the times. Rows that it leaves out are cleared in `kept`."""

    table: RawTable
    column_of: Callable[[str], Column]  # gives a column with one cell an event
    times: np.ndarray
    kept: np.ndarray
    options: ReadingOptions
    reading: Reading

    def read(self, value_candidates: list[str]) -> Events:
        """Returns each row's time, count, value, attributes and keys. An unnamed value is one of the candidates."""
        table, reading = self.table, self.reading
        reading.count_column = named_column(table, self.options, "count_column")
        reading.value_column = named_column(table, self.options, "value_column")
        counts = None if reading.count_column is None else self._counts(self.column_of(reading.count_column))
        if reading.value_column is not None:
            values = self._named_values(self.column_of(reading.value_column))
        else:
            values = self._evident_values(value_candidates if self.options.value_column is None else [])
        stored = {column: name for name, column in table.attributes.items()}
        return Events(
            times=self.times,
            codes=np.zeros(len(self.times), np.uint8),
            values=values if values is None or counts is None else np.where(counts == 0, 0, values),
            counts=counts,
            attributes={
                stored.get(name, name): self._attribute(name, name in stored) for name in reading.attribute_columns
            },
            keys=read_keys(table, self.column_of, len(self.times), self.options, reading),
        )

    def _counts(self, column: Column) -> np.ndarray:
        """Returns the count or amount of each row, NaN where it is blank."""
        amounts = self._amounts(column, whole=True)
        self.reading.warnings += amounts.warnings
        advice = " If the column holds amounts that can be negative, pass it as value_column."
        self._refuse(amounts.unreadable | (amounts.numbers < 0), column, "count", "a number from 0 up", advice)
        if not self.reading.is_batch and not ((counts := amounts.numbers[self.kept]) > 0).any():
            fault = f"{column.name!r} is empty" if np.isnan(counts).all() else f"every count in {column.name!r} is 0"
            raise InputError(f"There are no events in {self.reading.source}: {fault}.")
        return amounts.numbers

    def _named_values(self, column: Column) -> np.ndarray | None:
        amounts = self._amounts(column)
        if amounts.unreadable.any() and (self.options.skip_bad_rows or not amounts.are_numbers(self.times, self.kept)):
            self._refuse(amounts.unreadable, column, "value", "a finite number", " Check value_column and decimal.")
        if np.isnan(amounts.numbers[self.kept]).all() and not self.reading.is_batch:
            self.reading.warn(f"{column.name!r} is empty, so the events have no values.")
            return None
        return self._checked(amounts, column)

    def _evident_values(self, candidates: list[str]) -> np.ndarray | None:
        """Returns the first column that is named like a value and holds numbers."""
        reading = self.reading
        free = [name for name in candidates if name not in reading.used_columns]
        for name in columns_named(free, names.VALUE_NAMES, key=names.value_key_of):
            try:
                amounts = self._amounts(column := self.column_of(name))
            except InputError as error:
                reading.warn(f"{name!r} is not read as the values. {error}")
                continue
            if amounts.are_numbers(self.times, self.kept):
                reading.value_column = name
                return self._checked(amounts, column)
            if (stray := amounts.unreadable & self.kept).any():
                reading.warn(
                    f"{name!r} is not read as the values, as too many of its cells are not numbers, such as "
                    f"{column.example(stray)}. Mend them, or pass value_column=False to confirm.",
                    routine=not any(isinstance(c, str) and re.search(r"\d", c) for c in sample_of(column.values)),
                )
        return None

    def _attribute(self, name: str, is_stored: bool) -> np.ndarray | pd.Categorical:
        """Returns numbers if text is the exception and the column is not a pandas categorical, or else categories."""
        column = self.column_of(name)
        if is_stored:
            return stored_attribute(column.values.infer_objects(), self.times)
        if any(isinstance(cell, list | dict | np.ndarray) for cell in sample_of(column.values)):
            raise InputError(f"The attribute {name!r} holds lists or records, not one number or label a row.")
        was_numeric = (self.reading.recall("numeric attributes") or {}).get(name)
        if was_numeric or (was_numeric is None and not isinstance(column.values.dtype, pd.CategoricalDtype)):
            amounts = self._amounts(column, signs_only=True)
            if was_numeric or amounts.are_numbers(self.times, self.kept):
                return self._checked(amounts, column)
        categories = _as_categories(column.values, np.where(self.kept, self.times, np.inf))
        warn_of_near_duplicates(categories.categories.tolist(), self.reading, f"{name!r} categories")
        return categories

    def _amounts(self, column: Column, signs_only: bool = False, whole: bool = False) -> Amounts:
        """Reads a column with the decimal mark that it had in the log's first rows, or records its mark."""
        decimal = self.options.decimal or self.reading.recall(f"decimal in {column.name}")
        likely = {",": ".", ";": ","}.get(self.reading.separator or "") if whole else None
        amounts = read_amounts(column, decimal, signs_only, whole, likely)
        self.reading.settled.setdefault(f"decimal in {column.name}", amounts.decimal)
        return amounts

    def _checked(self, amounts: Amounts, column: Column) -> np.ndarray:
        """Returns the numbers, after warning of stray text, a guessed decimal mark and mixed currencies."""
        if (stray := amounts.unreadable & self.kept).any():
            self.reading.warn(
                f"{column.name!r} is not a number in {counted(int(stray.sum()), 'row')}, such as "
                f"{column.example(stray)}. Those cells are read as missing."
            )
        self.reading.warnings += amounts.warnings
        if len(amounts.currencies) > 1:
            self.reading.warn(
                f"{column.name!r} has several currencies, {listed(amounts.currencies, 5)}, which are read as one. "
                "If they differ, convert them first."
            )
        return amounts.numbers

    def _refuse(self, bad: np.ndarray, column: Column, noun: str, expected: str, advice: str) -> None:
        if (bad := bad & self.kept).any():
            fault = f"The {noun} {column.example(bad)} in {column.name!r} is not {expected}."
            refuse_or_skip(bad[self.kept], fault, advice, self.options, self.reading)
            self.kept[bad] = False


def stored_attribute(cells: pd.Series, times: np.ndarray) -> np.ndarray | pd.Categorical:
    """Returns an attribute that `load_events` stored, whose dtype says whether it holds numbers or categories."""
    return cells.to_numpy(np.float64) if cells.dtype.kind == "f" else _as_categories(cells, times)


def _as_categories(cells: pd.Series, times: np.ndarray) -> pd.Categorical:
    """Numbers the labels by first time and then by name, so that neither row order nor later rows change a code."""
    codes, labels = number_labels(cells)
    firsts = np.full(len(labels), np.inf)
    np.fmin.at(firsts, codes, times)
    used = np.flatnonzero(np.isfinite(firsts) & ~means_nothing(labels))
    order = sorted(used, key=lambda code: (firsts[code], labels[code]))
    numbers = np.full(len(labels), -1)
    numbers[order] = np.arange(len(order))
    return pd.Categorical.from_codes(numbers[codes], pd.Index([labels[code] for code in order], dtype="str"))


def into_log(rows: Events, owners: np.ndarray, is_guest: np.ndarray, merge_ties: bool, **fields: Any) -> EventLog:
    """Returns rows as a log, by sequence and then by time.

    Args:
        owners: The sequence of each row.
        is_guest: For each sequence, whether its rows have no id.
        fields: The log's other fields, among them its `labels` and `reading`.
    """
    reading = fields["reading"]
    events, offsets = _grouped(rows, owners, len(is_guest))
    times = events.times
    if falls := _count_within(times[1:] < times[:-1], offsets):
        # In a log that runs backwards, tied events do too.
        newest_first = falls > 1 and not _count_within(times[1:] > times[:-1], offsets)
        reading.note("The events came newest first." if newest_first else "The events were sorted by time.")
        events = Events(**events.columns_at(_reversing(offsets) if newest_first else _sorting(times, offsets)))
    if merge_ties:
        events, offsets = _merge_ties(events, offsets, is_guest, reading)
    fields["codes"], fields["labels"] = renumber(events.codes, fields["labels"])
    return EventLog(**events.columns() | fields, offsets=offsets).with_guests(is_guest)


def _merge_ties(
    events: Events, offsets: np.ndarray, is_guest: np.ndarray, reading: Reading
) -> tuple[Events, np.ndarray]:
    """Returns one event for each instant of a sequence, with the sum of the values, and the new offsets."""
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
    note = f"Merged {events.event_count:,} events into {counted(merged.event_count, 'event')}, "
    note += "one for each id and instant."
    if (np.diff(events.codes) != 0)[~is_first[1:]].any():
        note += f" Each has the type of its {'last' if reading.step_columns else 'first'} row."
    reading.note(note)
    return merged, np.searchsorted(firsts, offsets)


def _count_within(steps: np.ndarray, offsets: np.ndarray) -> int:
    """Counts the true `steps`, one for each pair of neighbours, within sequences. Clears those between two."""
    steps[offsets[(offsets > 0) & (offsets <= len(steps))] - 1] = False
    return int(np.count_nonzero(steps))


def _grouped(events: Events, owners: np.ndarray, sequences: int) -> tuple[Events, np.ndarray]:
    """Returns the events by sequence, and the offsets of the sequences."""
    if sequences == 1:  # copied, as these may be the caller's own arrays
        return Events(**events.columns(lambda column: column.copy())), np.array([0, len(owners)], np.int64)
    from scipy.sparse import csr_array

    owners, ends = owners.astype(np.int32, copy=False), np.array([0, len(owners)], np.int32)

    def transposed(array: np.ndarray) -> Any:
        """Transposing a sparse row whose column numbers are the owners is a stable counting sort, which NumPy lacks."""
        return csr_array((array, owners, ends), (1, sequences)).tocsc()

    def grouped(column: np.ndarray | pd.Categorical) -> Any:
        if isinstance(column, pd.Categorical):
            return pd.Categorical.from_codes(transposed(column.codes).data, dtype=column.dtype, validate=False)
        return transposed(column).data

    return Events(**events.columns(grouped)), np.r_[0, np.bincount(owners, minlength=sequences).cumsum()]


def _reversing(offsets: np.ndarray) -> np.ndarray:
    return np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets)) - np.arange(offsets[-1])


def _sorting(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Returns the order that sorts each sequence by time."""
    orders = []
    for own in blocks_of(offsets):
        block, owners = times[own[0] : own[-1]], np.repeat(np.arange(len(own) - 1), np.diff(own))
        # Laying the sequences side by side on one line lets a single quick sort order them all.
        order = np.argsort(4 * owners + block / np.abs(block).max(initial=1), kind="stable")
        if _count_within(np.diff(block[order]) < 0, own - own[0]):  # some times were too close to be told apart there
            order = np.lexsort((block, owners))
        orders.append(own[0] + order)
    return np.concatenate(orders)
