"""Events as flat arrays, and the log that holds them id by id."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.limits import UNMARKED
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import check_size
from surf_hf.reading.dataset import sequence_table, to_dataset
from surf_hf.reading.keys import as_key, is_nearly_unique
from surf_hf.reading.names import key_of
from surf_hf.reading.report import Reading, listed

if TYPE_CHECKING:
    from datasets import Dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class Events:
    """The columns that have one entry an event. Both kinds of log extend this, so a new column is added here alone."""

    times: np.ndarray  # float64
    codes: np.ndarray  # of the types, in order of first appearance and never of name
    values: np.ndarray | None = None  # float64, NaN where missing
    counts: np.ndarray | None = None  # float64: the count or amount of a table's row, NaN if blank. Its value is a sum
    attributes: Mapping[str, Any] = field(default_factory=dict)  # float64 with NaN, or a pandas Categorical
    keys: Mapping[str, Any] = field(default_factory=dict)  # pandas Categoricals, by which an answer can be split

    def columns(self, change: Callable[[Any], Any] = lambda column: column) -> dict[str, Any]:
        """Returns each column, after `change`, as keywords for a constructor."""
        arrays = {name: getattr(self, name) for name in ("times", "codes", "values", "counts")}
        changed = {name: None if array is None else change(array) for name, array in arrays.items()}
        groups = {"attributes": self.attributes, "keys": self.keys}
        return changed | {kind: {name: change(each) for name, each in group.items()} for kind, group in groups.items()}

    def columns_at(self, places: np.ndarray | slice) -> dict[str, Any]:
        return self.columns(lambda column: column[places])

    @property
    def event_count(self) -> int:
        return len(self.times) if self.counts is None else round(np.nansum(self.counts))

    def _expanded_columns(self) -> dict[str, Any]:
        """Returns the columns with one entry an event. The events of a row share its value."""
        assert self.counts is not None
        rows = np.repeat(np.arange(len(self.counts), dtype=np.int32), np.nan_to_num(self.counts).astype(np.int64))
        shares = None if self.values is None else self.values / np.fmax(self.counts, 1)
        return Events(**self.columns() | {"values": shares, "counts": None}).columns_at(rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class EventLog(Events):
    """Events by id: sequence `i` is `ids[i]`, and its events are `offsets[i]:offsets[i + 1]`, in order of time."""

    offsets: np.ndarray  # int64
    labels: list[str]  # what the `codes` stand for
    ids: list[Any] = field(default_factory=list)  # in order of first appearance; empty if the sequences have no names
    id_values: pd.Index | None = None  # the ids in the source's own dtype, if it has an id column
    starts: np.ndarray | None = None  # of each observation window, NaN if unknown
    ends: np.ndarray | None = None
    guests: Events | None = None  # the events with no id, by time. They share `labels`, and are in no sequence
    closing_type: str | None = None  # the label that the source says ends a case: the last of `step_columns`
    axis: TimeAxis = field(default_factory=TimeAxis)
    reading: Reading = field(default_factory=Reading)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def watched_from(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.starts is None else self.starts

    @property
    def watched_until(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.ends is None else self.ends

    @property
    def names(self) -> pd.Index:
        """The ids as the user wrote them."""
        return pd.Index(self.ids) if self.id_values is None else self.id_values

    @property
    def is_marked(self) -> bool:
        return self.labels not in ([], [UNMARKED])

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def token_counts(self) -> np.ndarray:
        """The number of tokens in each sequence: its events, and its start if that is known."""
        return self.lengths + ~np.isnan(self.watched_from)

    @cached_property
    def owners(self) -> np.ndarray:
        """The sequence of each event."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def first_times(self) -> np.ndarray:
        """When each sequence's record begins: its start, or else its first event."""
        firsts = np.where(self.lengths > 0, np.r_[self.times, np.nan][self.offsets[:-1]], np.nan)
        return np.fmin(self.watched_from, firsts)

    @cached_property
    def last_times(self) -> np.ndarray:
        """Each sequence's last event, or its start if it has none."""
        return np.where(self.lengths > 0, np.r_[np.nan, self.times][self.offsets[1:]], self.watched_from)

    def unmarked(self) -> Self:
        guests = self.guests and replace(self.guests, codes=np.zeros_like(self.guests.codes))
        return replace(self, codes=np.zeros_like(self.codes), labels=[UNMARKED], guests=guests)

    def expanded(self) -> Self:
        """Returns the log with one entry an event, without blank counts and the ids and types that have no event."""
        if self.counts is None:
            return self
        for part in (self, self.guests or self):
            if part.counts is not None and (part.counts % 1 > 0).any():
                raise InputError(
                    f"{self.reading.count_column!r} holds amounts such as {part.counts[part.counts % 1 > 0][0]:g}, "
                    "but this needs a whole number of events in each row. Forecast the amounts with predict_counts, "
                    "or pass the column as value_column."
                )
        guest_count = 0 if self.guests is None else self.guests.event_count
        check_size(self.event_count + guest_count, " Counts can be forecast from the rows, but this needs each event.")
        offsets = np.r_[0, np.nancumsum(self.counts).astype(np.int64)][self.offsets]
        guests = Events(**self.guests._expanded_columns()) if self.guests and guest_count else None
        log = replace(self, **self._expanded_columns(), offsets=offsets, guests=guests)
        was_watched = ~np.isnan(self.watched_from) | ~np.isnan(self.watched_until)
        return log._with_only((log.lengths > 0) | (self.lengths == 0) | was_watched)

    def without_blanks(self) -> Self:
        """Returns the log without the rows whose count is blank. Every id keeps its place."""
        if self.counts is None:
            return self
        filled, guests = ~np.isnan(self.counts), self.guests
        if guests is not None and guests.counts is not None:
            guests = Events(**guests.columns_at(~np.isnan(guests.counts)))
        return replace(self, **self.columns_at(filled), offsets=np.r_[0, filled.cumsum()][self.offsets], guests=guests)

    def with_keys(self, names: Sequence[str]) -> Self:
        """Returns the log with exactly these `keys`. A name is any column of the source, or "id" or "type"."""
        keys = {name: self._key(self, name, self.owners) for name in names}
        for name, key in keys.items():
            if name not in ("id", "type") and is_nearly_unique(key):
                raise InputError(
                    f"{name!r} is different in nearly every row, so it names no series. "
                    "Split by a column whose values repeat, such as a store or a product."
                )
        if (guests := self.guests) is not None:
            nobody = np.full(len(guests.times), -1)
            guests = replace(guests, keys={name: self._key(guests, name, nobody) for name in names})
        return replace(self, keys=keys, guests=guests)

    def _key(self, events: Events, name: str, owners: np.ndarray) -> pd.Categorical:
        """Returns the key of each of `events`, whose sequences are `owners`, or says why `name` is no key."""
        reading = self.reading
        alike = [column for column in reading.columns if key_of(column) == key_of(str(name))]
        column = alike[0] if len(alike) == 1 and name not in events.keys else name
        is_text_file = reading.is_untyped and column in reading.columns
        is_role = name in ("id", "type") and getattr(reading, f"{name}_column") not in (None, column)
        if column in events.keys and not is_role:
            return events.keys[column]
        if column == reading.id_column or name == "id":
            return as_key(pd.Series(self.names), is_text_file).take(owners, allow_fill=True)
        if column == reading.type_column or name == "type":
            return as_key(pd.Series(self.labels, dtype="str"), is_text_file).take(events.codes)
        if column in events.attributes:
            return as_key(pd.Series(events.attributes[column]))
        known = [*filter(None, [reading.id_column, reading.type_column]), *events.keys, *events.attributes]
        choices = f"The log can be split by {listed([*dict.fromkeys(known)]) or 'no column'}."
        if column not in reading.columns:
            raise InputError(f"by={name!r} is not a column. {choices}")
        raise InputError(
            f"{column!r} was not kept as a key, as it holds times or amounts, is different in nearly every row, or "
            f"was not asked for. {choices} To keep another column, read the log with key_columns={[column]!r}."
        )

    def key_values(self, name: str, codes: np.ndarray) -> Any:
        """Returns the values that these codes of `keys[name]` stand for, in the source's dtype. -1 is missing."""
        key, codes = self.keys[name], np.asarray(codes)
        if key_of(name) in map(key_of, self.reading.categorical_columns):
            return pd.Categorical.from_codes(codes, dtype=key.dtype)
        values = key.categories
        if (codes < 0).any() and values.dtype.kind in "iub":
            return pd.Series(values).convert_dtypes().array.take(codes, allow_fill=True)
        return values.array.take(codes, allow_fill=True) if (codes < 0).any() else values[codes]

    def with_guests(self, is_guest: np.ndarray) -> Self:
        """Returns the log with the events of these sequences as its `guests`."""
        if not is_guest.any():
            return self
        events = np.flatnonzero(np.repeat(is_guest, self.lengths))
        guests = Events(**self.columns_at(events[np.argsort(self.times[events], kind="stable")]))
        return replace(self, guests=guests if len(events) else None)._with_only(~is_guest)

    def _with_only(self, chosen: np.ndarray) -> Self:
        """Returns the sequences that the mask chooses, with the types numbered afresh."""
        columns = self.columns() if chosen.all() else self.columns_at(np.repeat(chosen, self.lengths))
        size = len(columns["times"])
        codes, seen = pd.factorize(np.r_[columns["codes"], self.guests.codes] if self.guests else columns["codes"])
        codes = codes.astype(np.int32)
        return replace(
            self,
            **columns | {"codes": codes[:size]},
            guests=self.guests and replace(self.guests, codes=codes[size:]),
            labels=[self.labels[code] for code in seen],
            offsets=np.r_[0, np.cumsum(self.lengths[chosen])],
            ids=list(compress(self.ids, chosen)),
            id_values=None if self.id_values is None else self.id_values[chosen],
            starts=None if self.starts is None else self.starts[chosen],
            ends=None if self.ends is None else self.ends[chosen],
        )

    def to_dataset(self) -> Dataset:
        """One row a sequence: `id`, `time`, `mark`, and `value`, `start`, `end` and the attributes if known.

        Guests are a last row, whose id is None.
        """
        log = self.expanded()
        tables = [sequence_table(log.columns(), log.labels, log.ids, log.offsets, start=log.starts, end=log.ends)]
        if log.guests is not None:
            tables.append(sequence_table(log.guests.columns(), log.labels, [None], np.r_[0, len(log.guests.times)]))
        return to_dataset(tables, log.axis, [*log.attributes])
