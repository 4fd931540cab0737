"""The heads' inputs: earlier gaps for recall, the evidence for each type, and the components of the next value."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from surf_hf.features.next_event.bins import NUM_BINS, NUM_CELLS, NUM_VALUE_BINS, pair_key
from surf_hf.features.next_event.context_statistics import GAP_SITUATIONS, TYPE_SITUATIONS
from surf_hf.features.next_event.normalised_history import MATCH_DEPTH, NormalisedHistory
from surf_hf.features.next_event.past_types import (
    NUM_AFFINITY_FEATURES,
    normalised,
    preference_states,
    recency_states,
    smoothed,
    totals,
    transition_states,
    wait_states,
)

NUM_HISTORY_FEATURES = 14
NUM_WHOLE_LOG_BIN_FEATURES = 2
NUM_BIN_FEATURES = len(GAP_SITUATIONS) + 10


def history_recall_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """Returns a kernel for each past gap, with features of how closely what led up to it matches the present."""
    size = history.lookback
    features = np.empty((len(history), NUM_HISTORY_FEATURES, size), np.float32)
    same = history.same_types
    features[:, 0] = same[0]
    features[:, 1] = same[0] & same[1]
    features[:, 2] = same[0] & same[1] & same[2]
    features[:, 3] = same.sum(0, dtype=np.uint8) * np.float32(2 / MATCH_DEPTH)

    compared = np.maximum(history.position[:, None].astype(np.float32) - np.arange(1, size + 1, dtype=np.float32), 0)
    for column, depth in enumerate((1, 2, MATCH_DEPTH), start=4):
        count = np.minimum(compared, depth)
        mean_error = history.gap_errors[depth - 1] / np.maximum(count, 1)
        features[:, column] = np.log(mean_error + 0.02) * (count / (-2 * depth))
    features[:, 7] = np.arcsinh(history.gap_differences[0])

    scores = np.arcsinh(history.scores[:, :size])
    features[:, 8] = scores
    features[:, 9] = scores**2 / 2
    features[:, 10] = history.gaps[:, :size] == 0
    features[:, 11] = 1 - np.log1p(np.arange(size)) / 2
    features[:, 12] = np.exp(-np.arange(size) / 1.5)
    features[:, 13] = 1
    return {
        "history_features": features,
        "history_centres": np.where(history.known[:, :size], history.logs[:, :size], np.float32(np.nan)),
        "history_types": history.types[:, :size].astype(np.int64),
    }


def context_recall_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """Returns a kernel for each bin of the context's gaps, with features of how much likelier the bin is now."""
    context, size = history.statistics.gaps, history.lookback
    features = np.zeros((len(history), NUM_BIN_FEATURES, NUM_BINS), np.float32)
    if not context.num_gaps:
        return {"context_features": features, "context_centres": np.full_like(features[:, 0], np.nan)}

    by_type = history.rows("type")
    centres = (context.centres[by_type] - history.location[:, None]).astype(np.float32)
    scores = np.arcsinh(centres / history.spread[:, None])
    # The first two features are also where the model starts a bin's weight and width from.
    features[:, 0] = np.log(context.shares * NUM_BINS)
    features[:, 1] = context.log_widths[by_type] / 4
    features[:, 2] = context.log_bin_widths / 4
    features[:, 3] = scores
    features[:, 4] = scores**2 / 2
    features[:, 5] = context.ranks
    features[:, 6, 0] = 1
    features[:, 7] = 1
    places = (np.arange(len(history))[:, None] * NUM_BINS + history.bins).ravel()
    known = history.known[:, :size]
    for column, weights in enumerate((known * 0.97 ** np.arange(size), known & history.same_types[0]), start=8):
        counts = np.bincount(places, weights.ravel(), len(history) * NUM_BINS).astype(np.float32)
        features[:, column] = context.lift(counts.reshape(-1, NUM_BINS))
    for column, name in enumerate(GAP_SITUATIONS, start=10):
        features[:, column] = context.lifts[name][history.rows(name)]
    return {"context_features": features, "context_centres": np.where(context.occupied, centres, np.float32(np.nan))}


def whole_log_bin_features(history: NormalisedHistory) -> np.ndarray:
    """Returns how much likelier the silences and the last value make each bin, `[positions, 2, bins]`."""
    statistics = history.statistics
    features = np.zeros((len(history), NUM_WHOLE_LOG_BIN_FEATURES, NUM_BINS), np.float32)
    if statistics.silences is not None:
        features[:, 0] = statistics.silences.lifts
    if history.values is not None and statistics.gaps.num_gaps:
        features[:, 1] = statistics.gaps.lifts["value"][history.rows("value")]
    return features


NUM_CANDIDATE_FEATURES = 3 * len(TYPE_SITUATIONS) + 28
NUM_WAIT_FEATURES = 8
_NEARNESS = np.r_[0.4 ** np.arange(4), np.zeros(3 * NUM_CELLS)]  # by the distance between two cells


def candidate_features(history: NormalisedHistory) -> np.ndarray:
    """Returns the evidence for each type being the next, `[positions * types, features]`."""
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
    """Returns the log of how much likelier each type is after a value like the last, `[positions * types, 1]`."""
    statistics = history.statistics
    if history.values is None:
        return np.zeros((len(history) * statistics.num_types, 1), np.float32)
    counts = statistics.tables["type_after_value"].lookup(history.situations["value"])
    overall = smoothed(statistics.tables["type_after_value"].counts.sum(0), statistics.type_shares)
    return np.log(smoothed(counts / 4, overall) / overall).astype(np.float32).reshape(-1, 1)


def affinity_features(history: NormalisedHistory) -> np.ndarray:
    """Returns what each history's types say of the next one, `[positions * types, features]`."""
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
        np.arcsinh(age * past.counts / (ages[:, -1:] + 0.01)),  # about 1 when the type is due at its usual rate
        np.arcsinh(past.weigh(history.scores[:, :size]) / (past.counts + 1)),
    ]


def _type_tendencies(history: NormalisedHistory, after_last: np.ndarray) -> list[np.ndarray]:
    past, lifts = history.past_types, history.statistics.tendency_lifts
    taste = lifts["taste"][preference_states(past, history.statistics.type_shares)]
    recency, routine = lifts["recency"][recency_states(past)], lifts["routine"][transition_states(past)]
    combined = normalised(after_last * np.exp(taste + recency + routine / 2))
    overall = lifts["recency"][:4].mean(), lifts["taste"][7:10].mean()
    return [taste, recency, routine, np.log(combined) / 3, 2 * combined, *overall]


class WaitEvidence:
    """What the wait's cell says about each type. Built once, and asked for one cell or for each in turn."""

    def __init__(self, history: NormalisedHistory) -> None:
        self.history, self.past, self.overall = history, history.past_types, history.statistics.type_shares
        self.after_last = smoothed(
            history.statistics.tables["type_after_type"].lookup(history.situations["type"]), self.overall
        )
        self.own_shares = smoothed(self.past.counts, self.overall)
        self.past_cells = np.where(history.known[:, : history.lookback], history.past_cells(), 3 * NUM_CELLS)
        self.recency = recency_states(self.past)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """Returns the evidence, `[positions * types, features]`, of a wait in each position's cell."""
        statistics, past = self.history.statistics, self.past
        features = np.zeros((NUM_WAIT_FEATURES, *past.shape), np.float32)
        if statistics.grid.has_scale:
            by_wait = smoothed(statistics.tables["type_after_wait"].lookup(cells), self.overall) / self.overall
            prior = normalised(self.after_last * by_wait)
            counts = statistics.tables["type_after_type_and_wait"].lookup(
                pair_key(self.history.situations["type"], cells)
            )
            features[0], features[1] = np.log(by_wait), np.log(smoothed(counts, prior) / prior)
            features[2] = statistics.tendency_lifts["recency_and_wait"][wait_states(self.recency, cells)]
            features[2] -= statistics.tendency_lifts["recency"][self.recency]
        nearness = _NEARNESS[np.abs(self.past_cells - cells[:, None])]
        features[3] = np.log(smoothed(past.weigh(nearness), self.own_shares) / self.own_shares)
        features[4] = np.log1p(past.weigh(nearness * past.followed_last))
        rank = (2 * cells / (NUM_CELLS - 1) - 1)[:, None]
        features[5], features[6], features[7] = rank, rank**2, (cells == 0)[:, None]
        features *= self.history.has_scale[:, None]
        return features.reshape(NUM_WAIT_FEATURES, -1).T


OWN_COMPONENTS = ("last", "recent", "all", "same_type", "last_of_same_type")  # each is made exactly, and roughly
CONTEXT_COMPONENTS = ("same_type", "after_same_value", "all")
NUM_VALUE_COMPONENTS = 2 * len(OWN_COMPONENTS) + len(CONTEXT_COMPONENTS)
EXACT_WIDTH = 0.01  # of a logistic kernel in log value
ROUGH_WIDTH = 0.3  # in spreads
BISECTIONS = 22


class NextValue:
    """The next event's value, as a mixture whose components the network weighs.

    A component is a set of kernels at the last values, or at the context's bins. `type_chances` is [positions, types].
    """

    def __init__(self, history: NormalisedHistory, type_chances: np.ndarray) -> None:
        assert history.values is not None
        self.values, statistics = history.normalised_values, history.statistics
        values, edges, unit = self.values, statistics.value_bins.edges, self.values.unit[:, None]
        self.is_signed = (history.values < 0).any(1) | (edges[0] < 0)
        self.own = _own_shares(history, type_chances)

        by_type, after = statistics.tables["value_by_type"], statistics.tables["value_after_value"]
        counts = by_type.counts.sum(0)
        overall = counts / max(counts.sum(), 1)
        components = [
            type_chances @ smoothed(by_type.lookup(np.arange(statistics.num_types)), overall),
            smoothed(after.lookup(history.situations["value"]), overall),
            np.tile(overall, (len(history), 1)),
        ]
        self.context = np.stack(components, axis=1)
        means = statistics.tables["value_sums"].counts.sum(0) / np.maximum(counts, 1) * statistics.value_bins.size
        bin_widths = np.minimum(np.diff(np.arcsinh(edges / unit)) / 4, 0.3) + EXACT_WIDTH
        is_repeated = np.abs(means - edges[1:]) <= 1e-5 * np.abs(edges[1:])
        self.centres = np.c_[values.logs, values.logs, np.arcsinh(means / unit)]
        self.widths = np.c_[
            np.full(values.logs.shape, EXACT_WIDTH),
            np.broadcast_to(ROUGH_WIDTH * values.spread[:, None], values.logs.shape),
            np.where(is_repeated, EXACT_WIDTH, bin_widths),
        ]

    @property
    def evidence(self) -> np.ndarray:
        """The share of each component that has any value behind it, `[positions, components]`."""
        return np.c_[self.own.sum(2), self.own.sum(2), self.context.sum(2)]

    def densities(self, values: np.ndarray) -> np.ndarray:
        """Returns each component's density at these values' logarithms, `[positions, components]`."""
        chances = expit((np.arcsinh(values / self.values.unit)[:, None] - self.centres) / self.widths)
        kernels = (chances * (1 - chances) / self.widths)[..., None]
        exact, rough = np.split(kernels[:, :-NUM_VALUE_BINS], 2, axis=1)
        return np.hstack([self.own @ exact, self.own @ rough, self.context @ kernels[:, -NUM_VALUE_BINS:]])[..., 0]

    def _kernel_weights(self, weights: np.ndarray) -> np.ndarray:
        exact, rough, context = np.split(weights[:, None], [len(OWN_COMPONENTS), 2 * len(OWN_COMPONENTS)], axis=2)
        return normalised(np.concatenate([exact @ self.own, rough @ self.own, context @ self.context], 2)[:, 0] + 1e-30)

    def _to_values(self, logs: np.ndarray) -> np.ndarray:
        values = np.sinh(logs) * self.values.unit[:, None]
        values = np.where(self.is_signed[:, None], values, np.maximum(values, 0)) * self.values.has_size[:, None]
        return np.where(self.evidence.sum(1, keepdims=True) > 0, values, np.nan)

    def quantiles(self, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Returns quantiles, `[positions, levels]`, given each component's weight, or NaN where no value was seen."""
        kernels = self._kernel_weights(weights).astype(np.float32)
        used = kernels.max(0) > 1e-6
        kernels, centres = kernels[:, used, None], self.centres[:, None, used].astype(np.float32)
        sharpness = (0.5 / self.widths[:, None, used]).astype(np.float32)
        middle, reach = np.zeros((len(kernels), len(levels)), np.float32), 32.0
        for _ in range(BISECTIONS):
            cdf = (np.tanh((middle[..., None] - centres) * sharpness) @ kernels)[..., 0] / 2 + 0.5
            reach /= 2
            middle += np.where(cdf < levels, reach, -reach)
        # Within an exact kernel, the answer is the value that it repeats.
        distances = np.where(
            self.widths[:, None] > EXACT_WIDTH, np.inf, np.abs(middle[..., None] - self.centres[:, None])
        )
        nearest = np.take_along_axis(self.centres, distances.argmin(2), 1)
        return self._to_values(np.where(distances.min(2) < 3 * EXACT_WIDTH, nearest, middle))

    def sample(self, weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Returns a value for each position, from `[2, positions]` uniform draws."""
        totals = self._kernel_weights(weights).cumsum(1)
        kernel = (totals[:, :-1] <= uniforms[0, :, None]).sum(1, keepdims=True)
        centres, widths = (np.take_along_axis(part, kernel, 1) for part in (self.centres, self.widths))
        # The noise is bounded, and left off an exact repeat, so that no path feeds on its own outliers.
        noise = np.log(uniforms[1] / (1 - uniforms[1]) + 1e-9).clip(-4, 4)[:, None] * (widths > EXACT_WIDTH)
        return self._to_values(centres + widths * noise)[:, 0]


def _own_shares(history: NormalisedHistory, type_chances: np.ndarray) -> np.ndarray:
    """Returns each past value's share of each component, `[positions, components, lookback]`."""
    known, lags, past = history.normalised_values.known, np.arange(history.lookback), history.past_types
    types = np.maximum(history.types[:, : history.lookback], 0)

    def overall(decay: float) -> np.ndarray:
        weights = known * decay**lags
        return weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)

    def by_type(decay: float) -> np.ndarray:
        weights = known * decay**lags
        totals = np.maximum(np.take_along_axis(past.weigh(weights), types, 1), 1e-37)
        return weights / totals * np.take_along_axis(type_chances, types, 1)

    return np.stack([overall(0.01), overall(0.8), overall(1.0), by_type(0.97), by_type(0.3)], axis=1)
