"""Evidence for each type being the next one. It is all counts, so labels never matter."""

from __future__ import annotations

import numpy as np

from surf_hf.data.features.grid import NUM_CELLS, pair_key
from surf_hf.data.features.summary import TYPE_SITUATIONS
from surf_hf.data.features.tokens import squash
from surf_hf.data.features.view import View

NUM_CANDIDATE_FEATURES = 3 * len(TYPE_SITUATIONS) + 21
NUM_WAIT_FEATURES = 7
PRIOR_COUNT = 3.0


def _smoothed(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return (counts + PRIOR_COUNT * prior) / (counts.sum(-1, keepdims=True) + PRIOR_COUNT)


def _overall_shares(view: View) -> np.ndarray:
    return _smoothed(view.summary.type_counts, np.float32(1 / view.summary.num_types))  # type: ignore[arg-type]


class _PastTypes:
    """Sums [positions, lookback] weights by the type of the past event."""

    def __init__(self, view: View) -> None:
        self.shape = (len(view), view.summary.num_types)
        types = view.types[:, : view.lookback]
        self.size = self.shape[0] * self.shape[1]
        self.places = np.where(types >= 0, np.arange(len(view))[:, None] * self.shape[1] + types, self.size)

    def count(self, weights: np.ndarray) -> np.ndarray:
        flat = np.broadcast_to(weights, self.places.shape).ravel()
        return np.bincount(self.places.ravel(), flat, self.size + 1)[:-1].reshape(self.shape).astype(np.float32)

    def latest(self) -> np.ndarray:
        """The lag of each type's latest event, or the lookback if it has none."""
        lookback = self.places.shape[1]
        lags = np.full(self.size + 1, lookback)
        np.minimum.at(lags, self.places.ravel(), np.tile(np.arange(lookback), self.shape[0]))
        return lags[:-1].reshape(self.shape)


def candidate_features(view: View) -> np.ndarray:
    """[positions * types, features]"""
    summary, size = view.summary, view.lookback
    overall = _overall_shares(view)
    columns = [np.log(overall) / 3, np.log1p(summary.type_counts) / 4, np.float32(np.log(summary.num_types) / 2)]
    shares = {"": overall}
    for name, simpler in zip(TYPE_SITUATIONS, ("", "type", "two_types", "type", ""), strict=True):
        counts = summary.tables[f"type_after_{name}"].lookup(view.situation(name))
        shares[name] = _smoothed(counts, shares[simpler])
        columns += [np.log(shares[name]) / 3, np.log1p(counts) / 3, np.log1p(counts.sum(1, keepdims=True)) / 3]

    past, lags = _PastTypes(view), np.arange(size)
    once = view.same_types(0)
    twice = once & view.same_types(1)
    own = past.count(np.ones(size))
    own_shares = _smoothed(own, overall)
    columns += [np.log(own_shares) / 3, np.log1p(own) / 2, np.log1p(own.sum(1, keepdims=True)) / 3]
    columns += [np.log(_smoothed(past.count(decay**lags), own_shares)) / 3 for decay in (0.7, 0.93)]
    for matches, prior in ((once, shares["type"]), (twice, shares["two_types"])):
        counts = past.count(matches)
        columns += [np.log(_smoothed(counts, prior)) / 3, np.log1p(counts) / 2]
        columns += [np.log1p(counts.sum(1, keepdims=True)) / 2]

    latest = past.latest()
    ages = np.zeros((len(view), size + 1), np.float32)
    np.cumsum(np.exp(view.logs[:, :size].clip(-60, 60)) * view.known[:, :size], axis=1, out=ages[:, 1:])
    age = np.take_along_axis(ages, latest, axis=1)
    columns += [latest == 0, latest == 1, latest == size, np.log1p(latest) / 2, np.log(age + 0.01) / 4]
    columns += [squash(age * own / (ages[:, -1:] + 0.01))]  # about 1 when the type is due at its usual rate
    columns += [squash(past.count(view.logs[:, :size] / view.spread[:, None]) / (own + 1))]

    features = np.empty((len(columns), len(view), summary.num_types), np.float32)
    for feature, column in zip(features, columns, strict=True):
        feature[:] = column
    return features.reshape(len(columns), -1).T


class WaitEvidence:
    """What the wait's cell says about each type. Built once, and asked for one cell or for each in turn."""

    def __init__(self, view: View) -> None:
        self.tables, self.last = view.summary.tables, view.situation("type")
        self.overall = _overall_shares(view)
        self.after_last = _smoothed(self.tables["type_after_type"].lookup(self.last), self.overall)
        self.past = _PastTypes(view)
        known = view.known[:, : view.lookback]
        self.past_cells = np.where(known, view.cells(view.gaps[:, : view.lookback]), 3 * NUM_CELLS)
        self.same_type = view.same_types(0)
        self.own_shares = _smoothed(self.past.count(known), self.overall)
        self.has_scale, self.context_has_scale = view.has_scale, view.summary.grid.has_scale

    def features(self, cells: np.ndarray) -> np.ndarray:
        """[positions * types, features]"""
        features = np.zeros((NUM_WAIT_FEATURES, *self.past.shape), np.float32)
        if self.context_has_scale:
            by_wait = _smoothed(self.tables["type_after_wait"].lookup(cells), self.overall) / self.overall
            prior = self.after_last * by_wait
            prior /= prior.sum(1, keepdims=True)
            by_both = _smoothed(self.tables["type_after_type_and_wait"].lookup(pair_key(self.last, cells)), prior)
            features[0], features[1] = np.log(by_wait), np.log(by_both / prior)
        nearness = (0.4 ** np.arange(3 * NUM_CELLS + 1) * (np.arange(3 * NUM_CELLS + 1) < 4))[
            np.abs(self.past_cells - cells[:, None])
        ]
        features[2] = np.log(_smoothed(self.past.count(nearness), self.own_shares) / self.own_shares)
        features[3] = np.log1p(self.past.count(nearness * self.same_type))
        rank = (2 * cells / (NUM_CELLS - 1) - 1)[:, None]
        features[4], features[5], features[6] = rank, rank**2, (cells == 0)[:, None]
        features *= self.has_scale[:, None]
        return features.reshape(NUM_WAIT_FEATURES, -1).T
