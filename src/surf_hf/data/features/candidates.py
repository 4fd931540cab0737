"""Evidence for each type being the next one. It is all counts, so labels never matter."""

from __future__ import annotations

import numpy as np

from surf_hf.data.features import habits
from surf_hf.data.features.grid import NUM_CELLS, pair_key
from surf_hf.data.features.past_types import normalised, smoothed, totals
from surf_hf.data.features.summary import TYPE_SITUATIONS
from surf_hf.data.features.tokens import squash
from surf_hf.data.features.view import View

NUM_CANDIDATE_FEATURES = 3 * len(TYPE_SITUATIONS) + 28
NUM_WAIT_FEATURES = 8
_NEARNESS = np.r_[0.4 ** np.arange(4), np.zeros(3 * NUM_CELLS)]  # by the distance between two cells


def candidate_features(view: View) -> np.ndarray:
    """[positions * types, features]"""
    summary = view.summary
    columns = [np.log(summary.type_shares) / 3, np.log1p(summary.type_counts) / 4, np.log(summary.num_types) / 2]
    shares = {"": summary.type_shares}
    for name, simpler in zip(TYPE_SITUATIONS, ("", "type", "two_types", "type", ""), strict=True):
        counts = summary.tables[f"type_after_{name}"].lookup(view.situations[name])
        shares[name] = smoothed(counts, shares[simpler])
        columns += [np.log(shares[name]) / 3, np.log1p(counts) / 3, np.log1p(totals(counts)) / 3]
    columns += _own_counts(view, shares) + _own_timing(view) + _habits(view, shares["type"])

    features = np.empty((len(columns), len(view), summary.num_types), np.float32)
    for feature, column in zip(features, columns, strict=True):
        feature[:] = column
    return features.reshape(len(columns), -1).T


def _own_counts(view: View, context_shares: dict[str, np.ndarray]) -> list[np.ndarray]:
    past = view.past_types
    shares = smoothed(past.counts, context_shares[""])
    columns = [np.log(shares) / 3, np.log1p(past.counts) / 2, np.log1p(totals(past.counts)) / 3]
    columns += [np.log(smoothed(past.weigh(decay ** np.arange(view.lookback)), shares)) / 3 for decay in (0.7, 0.93)]
    after_two = past.count(past.followed_last & view.same_types[1])
    for counts, prior in ((past.counts_after_last, context_shares["type"]), (after_two, context_shares["two_types"])):
        columns += [np.log(smoothed(counts, prior)) / 3, np.log1p(counts) / 2]
        columns += [np.log1p(totals(counts)) / 2]
    return columns


def _own_timing(view: View) -> list[np.ndarray]:
    past, size = view.past_types, view.lookback
    ages = np.zeros((len(view), size + 1), np.float32)
    np.cumsum(np.exp(view.logs[:, :size].clip(-60, 60)) * view.known[:, :size], axis=1, out=ages[:, 1:])
    age = ages.take(past.latest + np.arange(0, ages.size, size + 1)[:, None])
    return [
        past.latest == 0,
        past.latest == 1,
        past.latest == size,
        np.log1p(past.latest) / 2,
        np.log(age + 0.01) / 4,
        squash(age * past.counts / (ages[:, -1:] + 0.01)),  # about 1 when the type is due at its usual rate
        squash(past.weigh(view.scores[:, :size]) / (past.counts + 1)),
    ]


def _habits(view: View, after_last: np.ndarray) -> list[np.ndarray]:
    past, lifts = view.past_types, view.summary.habit_lifts
    taste = lifts["taste"][habits.taste_states(past, view.summary.type_shares)]
    recency, routine = lifts["recency"][habits.recency_states(past)], lifts["routine"][habits.routine_states(past)]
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

    def __init__(self, view: View) -> None:
        self.view, self.past, self.overall = view, view.past_types, view.summary.type_shares
        self.after_last = smoothed(view.summary.tables["type_after_type"].lookup(view.situations["type"]), self.overall)
        self.own_shares = smoothed(self.past.counts, self.overall)
        self.past_cells = np.where(view.known[:, : view.lookback], view.past_cells(), 3 * NUM_CELLS)
        self.recency = habits.recency_states(self.past)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """[positions * types, features]"""
        summary, past = self.view.summary, self.past
        features = np.zeros((NUM_WAIT_FEATURES, *past.shape), np.float32)
        if summary.grid.has_scale:
            by_wait = smoothed(summary.tables["type_after_wait"].lookup(cells), self.overall) / self.overall
            prior = normalised(self.after_last * by_wait)
            counts = summary.tables["type_after_type_and_wait"].lookup(pair_key(self.view.situations["type"], cells))
            features[0], features[1] = np.log(by_wait), np.log(smoothed(counts, prior) / prior)
            features[2] = summary.habit_lifts["recency_and_wait"][habits.wait_states(self.recency, cells)]
            features[2] -= summary.habit_lifts["recency"][self.recency]
        nearness = _NEARNESS[np.abs(self.past_cells - cells[:, None])]
        features[3] = np.log(smoothed(past.weigh(nearness), self.own_shares) / self.own_shares)
        features[4] = np.log1p(past.weigh(nearness * past.followed_last))
        rank = (2 * cells / (NUM_CELLS - 1) - 1)[:, None]
        features[5], features[6], features[7] = rank, rank**2, (cells == 0)[:, None]
        features *= self.view.has_scale[:, None]
        return features.reshape(NUM_WAIT_FEATURES, -1).T
