"""What the types that a sequence has had say of its next one, as when buyers of one product go on to another.

It is a ridge regression on the context. Only its sums are kept, so they add and subtract like the other counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.features.next_event.count_table import CountTable
from surf_hf.features.next_event.past_types import PastTypes, totals
from surf_hf.features.next_event.type_tendencies import TENDENCY_LOOKBACK
from surf_hf.sequences.streams import Streams

AFFINITY_TABLES = ("affinity_moments", "affinity_outcomes")
NUM_AFFINITY_FEATURES = 3
MAX_TYPES = 64  # the sums grow as the square of this; a log of more types has none
MAX_CELLS = 2_000_000  # events × types. Of a larger context, the last events are read
RIDGE = 30.0
FLOOR = 0.15  # of a type's overall share, added before a logarithm, since a linear guess can be negative


def _regressors(lasts: np.ndarray, counts: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """[positions, 2 + 2 * types]. Each type's two columns are neighbours, so that more types only add columns."""
    regressors = np.empty((len(counts), 2 + 2 * counts.shape[1]))
    regressors[:, 0], regressors[:, 1] = 1, np.log1p(np.minimum(positions, TENDENCY_LOOKBACK)) / 3 - 1
    regressors[:, 2::2] = lasts[:, None] == np.arange(counts.shape[1])
    regressors[:, 3::2] = np.sqrt(counts / np.maximum(totals(counts), 1))
    return regressors


def measure(streams: Streams, following: np.ndarray, num_types: int) -> dict[str, CountTable]:
    """The regression's sums, for the tokens `following`, which each have one before them."""
    if not 1 < num_types <= MAX_TYPES:
        return dict.fromkeys(AFFINITY_TABLES, CountTable.empty(1))
    first = max(streams.num_tokens - MAX_CELLS // num_types, 0)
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
    """The weights if a type's guess may read only its own count, by the Frisch-Waugh theorem."""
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
        """None without events, or with one type or too many."""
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
        """[positions, types, NUM_AFFINITY_FEATURES], of which the first is the log of how much likelier a type is."""
        guesses = self.overall + _regressors(past.types[:, 0], past.counts, positions) @ self.weights
        whole, plain = np.log(np.maximum(guesses, 0) + FLOOR * self.overall, dtype=np.float32)
        return np.stack([whole - plain, whole / 3 + 1, np.full_like(whole, self.strength)], axis=2)
