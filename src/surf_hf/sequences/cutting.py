"""Selects, cuts, joins and searches logs, all of their sequences at once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.reading import EventLog, Events
from surf_hf.sequences.labelled import PLAIN_NUMBERS, vocabulary_of
from surf_hf.sequences.streams import offsets_of, ranges


def count_until(log: EventLog, times: np.ndarray) -> np.ndarray:
    """How many of each sequence's events come no later than its entry in `times`."""
    return np.bincount(log.owners[log.times <= times[log.owners]], minlength=len(log))


def slices(log: EventLog, begins: np.ndarray, ends: np.ndarray) -> EventLog:
    """Each range of events, which must lie within one sequence, as a sequence with no name and no window."""
    return _unnamed(log, log.columns_at(ranges(begins, ends)), ends - begins)


def _unnamed(log: EventLog, columns: dict[str, Any], lengths: np.ndarray) -> EventLog:
    offsets = offsets_of(lengths)
    return EventLog(**columns, labels=log.labels, offsets=offsets, axis=log.axis, closing_type=log.closing_type)


def select(log: EventLog, rows: np.ndarray) -> EventLog:
    chosen = slices(log, log.offsets[rows], log.offsets[rows + 1])
    return replace(chosen, starts=log.watched_from[rows], ends=log.watched_until[rows])


def gaps_of(log: EventLog) -> np.ndarray:
    """Returns the times between the events of each id."""
    return np.diff(log.times)[np.diff(log.owners) == 0]


def only_events(log: EventLog, kept: np.ndarray) -> EventLog:
    """Returns the log with the events that a mask keeps. Every id keeps its row."""
    return log if kept.all() else replace(log, **log.columns_at(kept), offsets=np.r_[0, kept.cumsum()][log.offsets])


def until(log: EventLog, nows: np.ndarray) -> tuple[EventLog, np.ndarray]:
    """The sequences that had begun by their entry in `nows`, as they stood then, and their rows.

    Types that appear only later are forgotten too.
    """
    rows = np.flatnonzero(log.first_times <= nows)
    begins = log.offsets[rows]
    past = slices(log, begins, begins + count_until(log, nows)[rows])
    codes, seen = pd.factorize(past.codes)
    labels = [log.labels[code] for code in seen]
    ends = np.fmin(log.watched_until, nows)[rows]
    guests = None
    if log.guests is not None and (size := np.searchsorted(log.guests.times, np.nanmax(nows), side="right")):
        # Their types may be no id's, and only their number and values are ever asked about.
        guests = Events(**log.guests.columns_at(slice(size)) | {"codes": np.zeros(size, np.int64)})
    return replace(past, codes=codes, labels=labels, starts=log.watched_from[rows], ends=ends, guests=guests), rows


def with_labels(log: EventLog, labels: list[str]) -> EventLog:
    """Returns the log with its types numbered by these labels, and any others after them."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys([*labels, *log.labels]))}
    codes = np.array([numbers[label] for label in log.labels], np.int64)
    return replace(log, codes=codes[log.codes], labels=[*numbers])


def joined(first: EventLog | None, second: EventLog) -> EventLog:
    if first is None:
        return second
    values = [np.full(len(part.times), np.nan) if part.values is None else part.values for part in (first, second)]
    labels = vocabulary_of(first.labels, second.labels)
    return EventLog(
        times=np.r_[first.times, second.times],
        codes=np.r_[first.codes, pd.Index(labels).get_indexer(second.labels)[second.codes]],
        values=None if first.values is None and second.values is None else np.concatenate(values),
        attributes={name: _joined_column(first, name, column) for name, column in second.attributes.items()},
        labels=labels,
        offsets=np.r_[first.offsets, second.offsets[1:] + first.offsets[-1]],
        starts=np.r_[first.watched_from, second.watched_from],
        ends=np.r_[first.watched_until, second.watched_until],
        axis=second.axis if first.axis.is_datetime == second.axis.is_datetime else PLAIN_NUMBERS,
        closing_type=second.closing_type,
    )


def _joined_column(first: EventLog, name: str, column: Any) -> Any:
    """Blank for the first log, unless it has an attribute of the same name and kind."""
    own = first.attributes.get(name)
    if not isinstance(column, pd.Categorical):
        return np.r_[own if isinstance(own, np.ndarray) else np.full(len(first.times), np.nan), column]
    earlier = np.asarray(own, object) if isinstance(own, pd.Categorical) else np.full(len(first.times), None)
    return pd.Categorical(np.r_[earlier, np.asarray(column, object)])


def with_starts_as_events(log: EventLog, vocabulary: list[str], other: int = 0) -> EventLog:
    """Returns the sequences that have any token, with each known start as an event.

    Types are numbered by the vocabulary, and one that it lacks gets the number `other`.
    """
    numbers = {label: number for number, label in enumerate(vocabulary)}
    codes = np.array([numbers.get(label, other) for label in log.labels], np.int64)
    log = replace(log, codes=codes[log.codes], labels=vocabulary)
    opened, counts = ~np.isnan(log.watched_from), log.token_counts
    columns = log.columns()
    if opened.any():
        places = np.insert(np.arange(len(log.times)), log.offsets[:-1][opened], -1)
        columns = log.columns(lambda column: pd.api.extensions.take(column, places, allow_fill=True))
        columns |= {"times": token_times(log), "codes": np.nan_to_num(columns["codes"]).astype(np.int64)}
    return _unnamed(log, columns, counts[counts > 0])


def token_times(log: EventLog) -> np.ndarray:
    """The time of each token of the log's streams."""
    opened = ~np.isnan(log.watched_from)
    return np.insert(log.times, log.offsets[:-1][opened], log.watched_from[opened])


class IdIndex:
    """`rows` are ids' places in the log, and `times` has a time for each. A "place" indexes the log's events."""

    def __init__(self, log: EventLog) -> None:
        self.log = log
        self._low, self._high = log.times.min() - 1, log.times.max() + 1
        self._keys = log.owners * (self._high - self._low) + log.times

    def after(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The place of each id's first event later than each time. The arguments broadcast."""
        keys = rows * (self._high - self._low) + np.clip(times, self._low + 0.5, self._high - 0.5)
        return np.searchsorted(self._keys, keys, side="right")

    @cached_property
    def _sums(self) -> np.ndarray:
        values = np.zeros(len(self.log.times)) if self.log.values is None else np.nan_to_num(self.log.values)
        return np.r_[0, values.cumsum()]

    def between(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The count of events in (start, end], and the sum of their values."""
        first, end = self.after(rows, starts), self.after(rows, ends)
        return end - first, self._sums[end] - self._sums[first]

    def so_far(self, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.between(rows, np.array(-np.inf), times)

    def last_event(self, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its time and type. An id with none yet has the start of its record, and the type -1."""
        places = self.after(rows, times) - 1
        has_one = places >= self.log.offsets[rows]
        lasts = np.where(has_one, self.log.times[places], self.log.first_times[rows])
        return lasts, np.where(has_one, self.log.codes[places], -1)
