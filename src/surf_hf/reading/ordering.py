"""The last step for every source: group the events into sequences, sort them, and merge ties if asked."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from surf_hf.formatting import counted
from surf_hf.reading.cells import THREADS
from surf_hf.reading.log import Events, blocks_of
from surf_hf.reading.report import Reading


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
    merged = Events(**replace(events, counts=counts).columns_at(shown) | {"values": values})
    mixes_types = (np.diff(events.codes) != 0)[~is_first[1:]].any()
    reading.notes.append(
        f"Merged {events.event_count:,} events into {counted(merged.event_count, 'event')}, "
        "one for each id and instant." + (" Each has the type of its first row." if mixes_types else "")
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
