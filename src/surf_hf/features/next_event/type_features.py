"""Evidence for each type being the next one. It is all counts, so labels never matter."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event import type_tendencies
from surf_hf.features.next_event.context_statistics import TYPE_SITUATIONS
from surf_hf.features.next_event.event_features import squash
from surf_hf.features.next_event.gap_bins import NUM_CELLS, pair_key
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.past_types import normalised, smoothed, totals
from surf_hf.features.next_event.type_affinities import NUM_AFFINITY_FEATURES

NUM_CANDIDATE_FEATURES = 3 * len(TYPE_SITUATIONS) + 28
NUM_WAIT_FEATURES = 8
_NEARNESS = np.r_[0.4 ** np.arange(4), np.zeros(3 * NUM_CELLS)]  # by the distance between two cells


def candidate_features(history: NormalisedHistory) -> np.ndarray:
    """[positions * types, features]"""
    statistics = history.statistics
    columns = [
        np.log(statistics.type_shares) / 3,
        np.log1p(statistics.type_counts) / 4,
        np.log(statistics.num_types) / 2,
    ]
    shares = {"": statistics.type_shares}
    for name, simpler in zip(TYPE_SITUATIONS, ("", "type", "two_types", "type", ""), strict=True):
        counts = statistics.tables[f"type_after_{name}"].lookup(history.situations[name])
        shares[name] = smoothed(counts, shares[simpler])
        columns += [np.log(shares[name]) / 3, np.log1p(counts) / 3, np.log1p(totals(counts)) / 3]
    columns += _own_counts(history, shares) + _own_timing(history) + _type_tendencies(history, shares["type"])

    features = np.empty((len(columns), len(history), statistics.num_types), np.float32)
    for feature, column in zip(features, columns, strict=True):
        feature[:] = column
    return features.reshape(len(columns), -1).T


def value_lifts(history: NormalisedHistory) -> np.ndarray:
    """[positions * types, 1] the log of how much likelier each type is after a value like the last."""
    statistics = history.statistics
    if history.values is None:
        return np.zeros((len(history) * statistics.num_types, 1), np.float32)
    counts = statistics.tables["type_after_value"].lookup(history.situations["value"])
    overall = smoothed(statistics.tables["type_after_value"].counts.sum(0), statistics.type_shares)
    return np.log(smoothed(counts / 4, overall) / overall).astype(np.float32).reshape(-1, 1)


def affinity_features(history: NormalisedHistory) -> np.ndarray:
    """[positions * types, NUM_AFFINITY_FEATURES]"""
    if (affinities := history.statistics.affinities) is None:
        return np.zeros((len(history) * history.statistics.num_types, NUM_AFFINITY_FEATURES), np.float32)
    return affinities.features(history.past_types, history.position).reshape(-1, NUM_AFFINITY_FEATURES)


def _own_counts(history: NormalisedHistory, context_shares: dict[str, np.ndarray]) -> list[np.ndarray]:
    past = history.past_types
    shares = smoothed(past.counts, context_shares[""])
    columns = [np.log(shares) / 3, np.log1p(past.counts) / 2, np.log1p(totals(past.counts)) / 3]
    columns += [np.log(smoothed(past.weigh(decay ** np.arange(history.lookback)), shares)) / 3 for decay in (0.7, 0.93)]
    after_two = past.count(past.followed_last & history.same_types[1])
    for counts, prior in ((past.counts_after_last, context_shares["type"]), (after_two, context_shares["two_types"])):
        columns += [np.log(smoothed(counts, prior)) / 3, np.log1p(counts) / 2]
        columns += [np.log1p(totals(counts)) / 2]
    return columns


def _own_timing(history: NormalisedHistory) -> list[np.ndarray]:
    past, size = history.past_types, history.lookback
    ages = np.zeros((len(history), size + 1), np.float32)
    np.cumsum(np.exp(history.logs[:, :size].clip(-60, 60)) * history.known[:, :size], axis=1, out=ages[:, 1:])
    age = ages.take(past.latest + np.arange(0, ages.size, size + 1)[:, None])
    return [
        past.latest == 0,
        past.latest == 1,
        past.latest == size,
        np.log1p(past.latest) / 2,
        np.log(age + 0.01) / 4,
        squash(age * past.counts / (ages[:, -1:] + 0.01)),  # about 1 when the type is due at its usual rate
        squash(past.weigh(history.scores[:, :size]) / (past.counts + 1)),
    ]


def _type_tendencies(history: NormalisedHistory, after_last: np.ndarray) -> list[np.ndarray]:
    past, lifts = history.past_types, history.statistics.tendency_lifts
    taste = lifts["taste"][type_tendencies.taste_states(past, history.statistics.type_shares)]
    recency, routine = (
        lifts["recency"][type_tendencies.recency_states(past)],
        lifts["routine"][type_tendencies.routine_states(past)],
    )
    combined = normalised(after_last * np.exp(taste + recency + routine / 2))
    return [
        taste,
        recency,
        routine,
        np.log(combined) / 3,
        2 * combined,
        lifts["recency"][:4].mean(),
        lifts["taste"][7:10].mean(),
    ]


class WaitEvidence:
    """What the wait's cell says about each type. Built once, and asked for one cell or for each in turn."""

    def __init__(self, history: NormalisedHistory) -> None:
        self.history, self.past, self.overall = history, history.past_types, history.statistics.type_shares
        self.after_last = smoothed(
            history.statistics.tables["type_after_type"].lookup(history.situations["type"]), self.overall
        )
        self.own_shares = smoothed(self.past.counts, self.overall)
        self.past_cells = np.where(history.known[:, : history.lookback], history.past_cells(), 3 * NUM_CELLS)
        self.recency = type_tendencies.recency_states(self.past)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """[positions * types, features]"""
        statistics, past = self.history.statistics, self.past
        features = np.zeros((NUM_WAIT_FEATURES, *past.shape), np.float32)
        if statistics.grid.has_scale:
            by_wait = smoothed(statistics.tables["type_after_wait"].lookup(cells), self.overall) / self.overall
            prior = normalised(self.after_last * by_wait)
            counts = statistics.tables["type_after_type_and_wait"].lookup(
                pair_key(self.history.situations["type"], cells)
            )
            features[0], features[1] = np.log(by_wait), np.log(smoothed(counts, prior) / prior)
            features[2] = statistics.tendency_lifts["recency_and_wait"][
                type_tendencies.wait_states(self.recency, cells)
            ]
            features[2] -= statistics.tendency_lifts["recency"][self.recency]
        nearness = _NEARNESS[np.abs(self.past_cells - cells[:, None])]
        features[3] = np.log(smoothed(past.weigh(nearness), self.own_shares) / self.own_shares)
        features[4] = np.log1p(past.weigh(nearness * past.followed_last))
        rank = (2 * cells / (NUM_CELLS - 1) - 1)[:, None]
        features[5], features[6], features[7] = rank, rank**2, (cells == 0)[:, None]
        features *= self.history.has_scale[:, None]
        return features.reshape(NUM_WAIT_FEATURES, -1).T
