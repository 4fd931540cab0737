"""How much a sequence's own past says about its next type, measured on the context.

In one corpus a type that has just occurred is likely again, and in another it is avoided. Each table holds how often
types in some state came next, and how often they were expected to. States are counts and lags, never labels.
"""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.count_table import CountTable
from surf_hf.features.next_event.gap_bins import NUM_CELLS
from surf_hf.features.next_event.past_types import PastTypes, normalised, smoothed, totals

TENDENCY_LOOKBACK = 64
TENDENCIES = ("taste", "recency", "routine", "recency_and_wait")
_LAG_EDGES = np.array([1, 2, 3, 4, 6, 9, 14, 24])
NUM_STATES = (len(_LAG_EDGES) + 2) * (NUM_CELLS // 2 + 1)


def sample_of(events: np.ndarray, num_types: int) -> np.ndarray:
    """Evenly spaced events, enough to measure a few dozen rates."""
    size = min(len(events), 512 + len(events) // 16, 8192, 2_000_000 // num_types)
    return events[np.arange(size) * len(events) // max(size, 1)]


def taste_states(past: PastTypes, overall: np.ndarray) -> np.ndarray:
    return (2.5 * np.log(smoothed(past.counts, overall) / overall) + 6.51).clip(0, 16).astype(np.int64)


def recency_states(past: PastTypes) -> np.ndarray:
    by_lag = np.searchsorted(_LAG_EDGES, np.arange(past.lookback + 1), side="right")
    by_lag[-1] = len(_LAG_EDGES) + 1
    return by_lag[past.latest]


def routine_states(past: PastTypes) -> np.ndarray:
    counts = past.counts_after_last
    total = totals(counts)
    return (np.ceil(3.99 * counts / np.maximum(total, 1)) + 5 * np.ceil(np.minimum(total, 9) ** 0.5)).astype(np.int64)


def wait_states(recency: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return recency + (len(_LAG_EDGES) + 2) * ((cells[:, None] + 1) // 2)


def lifts(table: CountTable) -> np.ndarray:
    """[NUM_STATES] the log of observed over expected."""
    observed, expected = table.counts[:2]
    return np.log((observed + 4) / (expected + 4))


def measure(
    past: PastTypes, overall: np.ndarray, after_last: np.ndarray, types: np.ndarray, cells: np.ndarray
) -> dict[str, CountTable]:
    """`types` came next, in `cells`. Taste is measured against `after_last`, and the rest once taste is allowed for."""

    def tally(states: np.ndarray, expected: np.ndarray) -> CountTable:
        counts = np.zeros((3, NUM_STATES), np.float32)
        counts[0] = np.bincount(states[np.arange(len(types)), types], minlength=NUM_STATES)
        counts[1] = np.bincount(states.ravel(), expected.ravel(), NUM_STATES)
        return CountTable(np.arange(2), counts)

    tastes, recency = taste_states(past, overall), recency_states(past)
    taste = tally(tastes, after_last)
    expected = normalised(after_last * np.exp(lifts(taste))[tastes])
    others = (tally(states, expected) for states in (recency, routine_states(past), wait_states(recency, cells)))
    return dict(zip(TENDENCIES, (taste, *others), strict=True))
