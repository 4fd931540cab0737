"""A table of counts as the questions about ids read it: each row that counted anything is one event, of some size."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.reading import EventLog, Events
from surf_hf.sequences.cutting import only_events

ROW_DECAY = 0.95  # of a row's weight in its id's usual size, for each later row
RECENT_PERIODS, BUSY_SHARE = 56, 0.25  # a series has counts in this share of those


def rows_with_counts(table: EventLog, past: CountedPast | None) -> EventLog:
    """Returns the table without its zeros and blanks, and without the row that had not ended by the `past`'s origin."""
    assert table.counts is not None
    is_kept, guests = table.counts > 0, table.guests
    if past is not None:
        is_kept &= (table.times < past.until) | (table.times > past.origin)
    if guests is not None and guests.counts is not None:
        guests = Events(**guests.columns_at(guests.counts > 0) | {"counts": None})
    return replace(only_events(table, is_kept), guests=guests)


def holds_series(past: CountedPast) -> bool:
    """Returns whether most of a table's counts are of ids that have some in many of its periods, unlike customers."""
    assert past.spans is not None and past.events.counts is not None
    edges = past.spans.edges[-RECENT_PERIODS - 1 :]
    recent = past.events.take((past.events.times >= edges[0]) & (past.events.counts > 0))
    filled = np.bincount(recent.owners)[recent.owners] / (len(edges) - 1)
    return bool(np.sum(recent.counts * np.where(filled >= BUSY_SHARE, 1, -1)) >= 0)


class RowSizes(NamedTuple):
    """Each id's total so far, and the mean and the relative variance of its recent rows."""

    totals: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, rows: EventLog) -> RowSizes:
        counts = rows.counts
        assert counts is not None
        weights = ROW_DECAY ** (rows.offsets[rows.owners + 1] - 1 - np.arange(len(counts)))
        totals, number, sums, squares = (
            np.bincount(rows.owners, each, len(rows))
            for each in (counts, weights, weights * counts, weights * counts**2)
        )
        variances = np.maximum(squares * number / np.maximum(sums**2, 1e-300) - 1, 0)
        return cls(totals, sums / np.maximum(number, 1e-300), variances)
