"""Selects, cuts and joins checked sequences, all at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surf_hf.sequences.dates import PLAIN_NUMBERS
from surf_hf.sequences.labelled import Sequences, vocabulary_of
from surf_hf.sequences.streams import offsets_of, ranges


def owners_of(sequences: Sequences) -> np.ndarray:
    """The sequence of each event."""
    return np.repeat(np.arange(len(sequences)), np.diff(sequences.offsets))


def first_times(sequences: Sequences) -> np.ndarray:
    """When each sequence's record begins: its start, or else its first event."""
    firsts = np.where(np.diff(sequences.offsets) > 0, np.r_[sequences.times, np.nan][sequences.offsets[:-1]], np.nan)
    return np.fmin(sequences.starts, firsts)


def last_times(sequences: Sequences) -> np.ndarray:
    """Each sequence's last event, or its start if it has none."""
    return np.where(
        np.diff(sequences.offsets) > 0, np.r_[np.nan, sequences.times][sequences.offsets[1:]], sequences.starts
    )


def count_until(sequences: Sequences, times: np.ndarray) -> np.ndarray:
    """How many of each sequence's events come no later than its entry in `times`."""
    owners = owners_of(sequences)
    return np.bincount(owners[sequences.times <= times[owners]], minlength=len(sequences))


def slices(sequences: Sequences, begins: np.ndarray, ends: np.ndarray) -> Sequences:
    """Each range of events, which must lie within one sequence, as a sequence with no window."""
    events, unknown = ranges(begins, ends), np.full(len(begins), np.nan)
    offsets = offsets_of(ends - begins)
    values = None if sequences.values is None else sequences.values[events]
    times, codes = sequences.times[events], sequences.codes[events]
    return Sequences(times, codes, sequences.labels, offsets, unknown, unknown, None, values, sequences.axis)


def select(sequences: Sequences, rows: np.ndarray) -> Sequences:
    chosen = slices(sequences, sequences.offsets[rows], sequences.offsets[rows + 1])
    return replace(chosen, starts=sequences.starts[rows], ends=sequences.ends[rows])


def until(sequences: Sequences, nows: np.ndarray) -> tuple[Sequences, np.ndarray]:
    """The sequences that had begun by their entry in `nows`, as they stood then, and their rows.

    Types that appear only later are forgotten too.
    """
    rows = np.flatnonzero(first_times(sequences) <= nows)
    begins = sequences.offsets[rows]
    past = slices(sequences, begins, begins + count_until(sequences, nows)[rows])
    codes, seen = pd.factorize(past.codes)
    labels = [sequences.labels[code] for code in seen]
    ends = np.fmin(sequences.ends, nows)[rows]
    return replace(past, codes=codes, labels=labels, starts=sequences.starts[rows], ends=ends), rows


def joined(first: Sequences | None, second: Sequences) -> Sequences:
    if first is None:
        return second
    values = [np.full(len(part.times), np.nan) if part.values is None else part.values for part in (first, second)]
    labels = vocabulary_of(first.labels, second.labels)
    return Sequences(
        np.r_[first.times, second.times],
        np.r_[first.codes, pd.Index(labels).get_indexer(second.labels)[second.codes]],
        labels,
        np.r_[first.offsets, second.offsets[1:] + first.offsets[-1]],
        np.r_[first.starts, second.starts],
        np.r_[first.ends, second.ends],
        None,
        None if first.values is None and second.values is None else np.concatenate(values),
        second.axis if first.axis.is_datetime == second.axis.is_datetime else PLAIN_NUMBERS,
    )


def token_times(sequences: Sequences) -> np.ndarray:
    """The time of each token of the sequences' streams."""
    opened = ~np.isnan(sequences.starts)
    return np.insert(sequences.times, sequences.offsets[:-1][opened], sequences.starts[opened])
