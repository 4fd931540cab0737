"""Gaps that have happened before, in the history or the context, and how well each fits the present moment."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.context_statistics import GAP_SITUATIONS
from surf_hf.features.next_event.event_features import squash
from surf_hf.features.next_event.gap_bins import NUM_BINS
from surf_hf.features.next_event.normalised_history import MATCH_DEPTH, NormalisedHistory

NUM_HISTORY_FEATURES = 14
NUM_WHOLE_LOG_BIN_FEATURES = 2
NUM_BIN_FEATURES = len(GAP_SITUATIONS) + 10


def history_recall_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """One precedent for each past event: did the moment before it look like now?"""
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
        features[:, column] = np.log(history.gap_errors[depth - 1] / np.maximum(count, 1) + 0.02) * (
            count / (-2 * depth)
        )
    features[:, 7] = squash(history.gap_differences[0])

    scores = squash(history.scores[:, :size])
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
    """One precedent for each bin of the context's gaps: how much likelier is it at moments like now?"""
    statistics, context, size = history.statistics, history.statistics.gaps, history.lookback
    features = np.zeros((len(history), NUM_BIN_FEATURES, NUM_BINS), np.float32)
    if not context.num_gaps:
        return {"context_features": features, "context_centres": np.full_like(features[:, 0], np.nan)}

    by_type = statistics.tables["gap_after_type"].rows(history.situations["type"])
    centres = (context.centres[by_type] - history.location[:, None]).astype(np.float32)
    scores = squash(centres / history.spread[:, None])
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
        features[:, column] = context.lifts[name][statistics.tables[f"gap_after_{name}"].rows(history.situations[name])]
    return {"context_features": features, "context_centres": np.where(context.occupied, centres, np.float32(np.nan))}


def whole_log_bin_features(history: NormalisedHistory) -> np.ndarray:
    """[positions, NUM_WHOLE_LOG_BIN_FEATURES, bins] how much likelier the silences and the last value make each bin."""
    statistics = history.statistics
    features = np.zeros((len(history), NUM_WHOLE_LOG_BIN_FEATURES, NUM_BINS), np.float32)
    if statistics.silences is not None:
        features[:, 0] = statistics.silences.lifts
    if history.values is not None and statistics.gaps.num_gaps:
        rows = statistics.tables["gap_after_value"].rows(history.situations["value"])
        features[:, 1] = statistics.gaps.lifts["value"][rows]
    return features
