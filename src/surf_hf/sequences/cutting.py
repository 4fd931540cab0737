"""Selects, cuts and joins logs, all of their sequences at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surf_hf.reading import EventLog
from surf_hf.sequences.dates import PLAIN_NUMBERS
from surf_hf.sequences.labelled import vocabulary_of
from surf_hf.sequences.streams import offsets_of, ranges


def count_until(log: EventLog, times: np.ndarray) -> np.ndarray:
    """How many of each sequence's events come no later than its entry in `times`."""
    return np.bincount(log.owners[log.times <= times[log.owners]], minlength=len(log))


def slices(log: EventLog, begins: np.ndarray, ends: np.ndarray) -> EventLog:
    """Each range of events, which must lie within one sequence, as a sequence with no name and no window."""
    columns = log.columns_at(ranges(begins, ends))
    return EventLog(**columns, labels=log.labels, offsets=offsets_of(ends - begins), axis=log.axis)


def select(log: EventLog, rows: np.ndarray) -> EventLog:
    chosen = slices(log, log.offsets[rows], log.offsets[rows + 1])
    return replace(chosen, starts=log.watched_from[rows], ends=log.watched_until[rows])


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
    return replace(past, codes=codes, labels=labels, starts=log.watched_from[rows], ends=ends), rows


def joined(first: EventLog | None, second: EventLog) -> EventLog:
    if first is None:
        return second
    values = [np.full(len(part.times), np.nan) if part.values is None else part.values for part in (first, second)]
    labels = vocabulary_of(first.labels, second.labels)
    return EventLog(
        times=np.r_[first.times, second.times],
        codes=np.r_[first.codes, pd.Index(labels).get_indexer(second.labels)[second.codes]],
        values=None if first.values is None and second.values is None else np.concatenate(values),
        labels=labels,
        offsets=np.r_[first.offsets, second.offsets[1:] + first.offsets[-1]],
        starts=np.r_[first.watched_from, second.watched_from],
        ends=np.r_[first.watched_until, second.watched_until],
        axis=second.axis if first.axis.is_datetime == second.axis.is_datetime else PLAIN_NUMBERS,
    )


def token_times(log: EventLog) -> np.ndarray:
    """The time of each token of the log's streams."""
    opened = ~np.isnan(log.watched_from)
    return np.insert(log.times, log.offsets[:-1][opened], log.watched_from[opened])
