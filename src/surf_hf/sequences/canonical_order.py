"""An order of a log's ids and types that depends on their events alone, and not on their names or the rows' order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surf_hf.limits import MAX_COMPARED_IDS
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import select


def in_canonical_order(log: EventLog) -> tuple[EventLog, np.ndarray]:
    """The log with its ids in the order of their last events, and where each was before."""
    keys = (log.token_counts, log.first_times, log.last_times)
    order = np.lexsort(keys)
    if np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0).any():
        order = np.lexsort((_digests(log), *keys))
    ordered = select(log, order)
    codes, seen = pd.factorize(ordered.codes)
    return replace(ordered, codes=codes, labels=[log.labels[code] for code in seen], guests=log.guests), order


def compared_ids(lasts: np.ndarray, firsts: np.ndarray, counts: np.ndarray, largest: np.ndarray | None) -> np.ndarray:
    """Returns the places of an even sample of at most `MAX_COMPARED_IDS` ids, in rising order.

    It takes each id's last and first times, number of events and largest value. Any engine can work those out, and so
    draw the same sample.
    """
    if len(lasts) <= MAX_COMPARED_IDS:
        return np.arange(len(lasts))
    order = np.lexsort((*([] if largest is None else [largest]), counts, firsts, lasts))
    return np.sort(order[((np.arange(MAX_COMPARED_IDS) + 0.5) * (len(lasts) / MAX_COMPARED_IDS)).astype(np.int64)])


def twin_numbers(log: EventLog) -> np.ndarray:
    """For a log in canonical order, a number for each id that only ids with the very same events share."""
    is_twin = (np.diff(log.last_times) == 0) & (np.diff(log.first_times) == 0) & (np.diff(log.lengths) == 0)
    if is_twin.any():
        is_twin &= np.diff(_digests(log)) == 0
    return np.r_[0, np.cumsum(~is_twin)]


def _digests(log: EventLog) -> np.ndarray:
    """One number for each id. It rests on ranks, so that no unit changes it, and a type is known by when it came."""
    times = _mixed(_ranks(log.times))
    of_types = np.zeros(len(log.labels), np.uint64)
    np.add.at(of_types, log.codes, times)
    events = _mixed(times ^ of_types[log.codes])
    for column in (log.values, *log.attributes.values()):
        if column is not None:
            events = _mixed(events + _ranks(column))
    return np.diff(np.r_[np.uint64(0), events.cumsum()][log.offsets])


def _ranks(column: np.ndarray | pd.Categorical) -> np.ndarray:
    if isinstance(column, pd.Categorical):
        return np.r_[column.categories.astype(str).argsort().argsort(), -1][column.codes].astype(np.uint64)
    return pd.factorize(column, sort=True)[0].astype(np.uint64)


def _mixed(numbers: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(numbers + np.uint64(1))
