"""What the types in a sequence's own past say about its next type, measured on the context.

*Tendencies* are tables of how often a type in some state came next, over how often it was expected to: in one corpus a
type that has just occurred is likely again, and in another it is avoided. States are counts and lags, never labels.

*Affinities* are a ridge regression of the next type on the types so far, as when buyers of one product go on to
another. Only its sums are kept, so they add and subtract like the other counts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.features.next_event.bins import NUM_CELLS, CountTable
from surf_hf.sequences.streams import Streams

PRIOR_COUNT = 3.0


def totals(counts: np.ndarray) -> np.ndarray:
    """Sums along the last axis, which is kept. A product is several times faster than `sum` over short rows."""
    return counts @ np.ones((counts.shape[-1], 1), counts.dtype)


def smoothed(counts: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Shares along the last axis, drawn towards `prior`."""
    return (counts + PRIOR_COUNT * prior) / (totals(counts) + PRIOR_COUNT)


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / totals(weights)


class PastTypes:
    """Results are [positions, types], from `types` of [positions, more than lookback], newest first."""

    def __init__(self, types: np.ndarray, lookback: int, num_types: int) -> None:
        self.types, self.lookback, self.shape = types, lookback, (len(types), num_types)
        self.size = len(types) * num_types
        past = types[:, :lookback]
        self.places = np.where(past >= 0, np.arange(0, self.size, num_types)[:, None] + past, self.size)

    def weigh(self, weights: np.ndarray) -> np.ndarray:
        """Sums [positions, lookback] weights by the type of the past event."""
        return self._bins(self.places.ravel(), np.broadcast_to(weights, self.places.shape).ravel())

    def count(self, where: np.ndarray) -> np.ndarray:
        return self._bins(self.places[where], None)

    def _bins(self, places: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(places, weights, self.size + 1)[:-1].reshape(self.shape).astype(np.float32)

    @cached_property
    def counts(self) -> np.ndarray:
        return self._bins(self.places.ravel(), None)

    @cached_property
    def followed_last(self) -> np.ndarray:
        """Whether each past event came after the same type as the newest, `[positions, lookback]`."""
        return (self.types[:, 1 : self.lookback + 1] == self.types[:, :1]) & (self.types[:, :1] >= 0)

    @cached_property
    def counts_after_last(self) -> np.ndarray:
        return self.count(self.followed_last)

    @cached_property
    def latest(self) -> np.ndarray:
        """The lag of each type's latest event, or the lookback if it has none."""
        lags = np.full(self.size + 1, self.lookback)
        np.minimum.at(lags, self.places.ravel(), np.tile(np.arange(self.lookback), self.shape[0]))
        return lags[:-1].reshape(self.shape)


TENDENCY_LOOKBACK = 64
TENDENCIES = ("taste", "recency", "routine", "recency_and_wait")
_LAG_EDGES = np.array([1, 2, 3, 4, 6, 9, 14, 24])
NUM_STATES = (len(_LAG_EDGES) + 2) * (NUM_CELLS // 2 + 1)


def sample_of(events: np.ndarray, num_types: int) -> np.ndarray:
    """Evenly spaced events, enough to measure a few dozen rates."""
    size = min(len(events), 512 + len(events) // 16, 8192, 2_000_000 // num_types)
    return events[np.arange(size) * len(events) // max(size, 1)]


def preference_states(past: PastTypes, overall: np.ndarray) -> np.ndarray:
    return (2.5 * np.log(smoothed(past.counts, overall) / overall) + 6.51).clip(0, 16).astype(np.int64)


def recency_states(past: PastTypes) -> np.ndarray:
    by_lag = np.searchsorted(_LAG_EDGES, np.arange(past.lookback + 1), side="right")
    by_lag[-1] = len(_LAG_EDGES) + 1
    return by_lag[past.latest]


def transition_states(past: PastTypes) -> np.ndarray:
    counts = past.counts_after_last
    total = totals(counts)
    return (np.ceil(3.99 * counts / np.maximum(total, 1)) + 5 * np.ceil(np.minimum(total, 9) ** 0.5)).astype(np.int64)


def wait_states(recency: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return recency + (len(_LAG_EDGES) + 2) * ((cells[:, None] + 1) // 2)


def tendency_lifts(table: CountTable) -> np.ndarray:
    """Returns the log of the observed over the expected count, for each state."""
    observed, expected = table.counts[:2]
    return np.log((observed + 4) / (expected + 4))


def measure_tendencies(
    past: PastTypes, overall: np.ndarray, after_last: np.ndarray, types: np.ndarray, cells: np.ndarray
) -> dict[str, CountTable]:
    """`types` came next, in `cells`. Taste is measured against `after_last`, and the rest once taste is allowed for."""

    def tally(states: np.ndarray, expected: np.ndarray) -> CountTable:
        counts = np.zeros((3, NUM_STATES), np.float32)
        counts[0] = np.bincount(states[np.arange(len(types)), types], minlength=NUM_STATES)
        counts[1] = np.bincount(states.ravel(), expected.ravel(), NUM_STATES)
        return CountTable(np.arange(2), counts)

    preferences, recency = preference_states(past, overall), recency_states(past)
    taste = tally(preferences, after_last)
    expected = normalised(after_last * np.exp(tendency_lifts(taste))[preferences])
    others = (tally(states, expected) for states in (recency, transition_states(past), wait_states(recency, cells)))
    return dict(zip(TENDENCIES, (taste, *others), strict=True))


AFFINITY_TABLES = ("affinity_moments", "affinity_outcomes")
NUM_AFFINITY_FEATURES = 3
MAX_AFFINITY_TYPES = 64  # the sums grow as the square of this; a log of more types has none
MAX_AFFINITY_CELLS = 2_000_000  # events × types. Of a larger context, the last events are read
RIDGE = 30.0
FLOOR = 0.15  # of a type's overall share, added before a logarithm, since a linear estimate can be negative


def _regressors(lasts: np.ndarray, counts: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Returns `[positions, 2 + 2 * types]`. A type's two columns are neighbours, so more types only add columns."""
    regressors = np.empty((len(counts), 2 + 2 * counts.shape[1]))
    regressors[:, 0], regressors[:, 1] = 1, np.log1p(np.minimum(positions, TENDENCY_LOOKBACK)) / 3 - 1
    regressors[:, 2::2] = lasts[:, None] == np.arange(counts.shape[1])
    regressors[:, 3::2] = np.sqrt(counts / np.maximum(totals(counts), 1))
    return regressors


def measure_affinities(streams: Streams, following: np.ndarray, num_types: int) -> dict[str, CountTable]:
    """The regression's sums, for the tokens `following`, which each have one before them."""
    if not 1 < num_types <= MAX_AFFINITY_TYPES:
        return dict.fromkeys(AFFINITY_TABLES, CountTable.empty(1))
    first = max(streams.num_tokens - MAX_AFFINITY_CELLS // num_types, 0)
    following, types = following[following >= first + TENDENCY_LOOKBACK * (first > 0)], np.arange(num_types)
    so_far = np.zeros((streams.num_tokens - first + 1, num_types), np.float32)
    np.cumsum(streams.types[first:, None] == types, axis=0, out=so_far[1:])
    positions = streams.positions[following]
    counts = so_far[following - first] - so_far[following - first - np.minimum(positions, TENDENCY_LOOKBACK)]
    regressors = _regressors(streams.types[following - 1], counts, positions - 1)
    sums = regressors.T @ regressors, regressors.T @ (streams.types[following, None] == types)
    return {
        name: CountTable(np.arange(len(rows)), np.pad(rows, ((0, 1), (0, 0))).astype(np.float32))
        for name, rows in zip(AFFINITY_TABLES, sums, strict=True)
    }


def _without_other_types(moments: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The weights if a type's estimate may read only its own count, by the Frisch-Waugh theorem."""
    shared, own = np.r_[1, 0 : len(moments) : 2], np.arange(3, len(moments), 2)
    crossed, types = moments[np.ix_(shared, own)], np.arange(len(own))
    plain, explained = np.split(np.linalg.solve(moments[np.ix_(shared, shared)], np.c_[excess[shared], crossed]), 2, 1)
    slopes = (excess[own, types] - (crossed * plain).sum(0)) / (moments[own, own] - (crossed * explained).sum(0))
    weights = np.zeros(excess.shape)
    weights[shared], weights[own, types] = plain - explained * slopes, slopes
    return weights


@dataclass(frozen=True)
class TypeAffinities:
    overall: np.ndarray  # [types] shares
    weights: np.ndarray  # [2, regressors, types] with every regressor, and without the counts of the other types
    strength: float  # of what those counts add, beyond what chance would

    @classmethod
    def fit(cls, tables: dict[str, CountTable], overall: np.ndarray) -> TypeAffinities | None:
        """Returns the fitted regression, or None if there are no events, one type, or too many."""
        size = len(overall)
        moments, outcomes = (tables[name].counts[:-1].astype(np.float64) for name in AFFINITY_TABLES)
        if outcomes.shape != (2 + 2 * size, size) or moments[0, 0] < 1:
            return None
        excess, moments = outcomes - moments[:, :1] * overall, moments + RIDGE * np.eye(len(moments))
        weights = np.stack([np.linalg.solve(moments, excess), _without_other_types(moments, excess)])
        freedom = size - RIDGE * np.linalg.inv(moments).diagonal()[3::2].sum()
        gain = ((weights[0] - weights[1]) * excess / overall).sum() - freedom * (size - 2 + 1 / size)
        return cls(overall, weights, float(np.arcsinh(10 * gain / moments[0, 0])))

    def features(self, past: PastTypes, positions: np.ndarray) -> np.ndarray:
        """Returns `[positions, types, features]`, of which the first is the log of how much likelier a type is."""
        estimates = self.overall + _regressors(past.types[:, 0], past.counts, positions) @ self.weights
        whole, plain = np.log(np.maximum(estimates, 0) + FLOOR * self.overall, dtype=np.float32)
        return np.stack([whole - plain, whole / 3 + 1, np.full_like(whole, self.strength)], axis=2)
