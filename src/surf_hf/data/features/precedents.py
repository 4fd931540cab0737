"""Gaps that have happened before, in the history or the context, and how well each fits the present moment."""

from __future__ import annotations

import numpy as np

from surf_hf.data.features.grid import NUM_BINS
from surf_hf.data.features.summary import GAP_SITUATIONS
from surf_hf.data.features.tokens import squash
from surf_hf.data.features.view import MATCH_DEPTH, View

NUM_HISTORY_FEATURES = 14
NUM_BIN_FEATURES = len(GAP_SITUATIONS) + 10


def history_precedents(view: View) -> dict[str, np.ndarray]:
    """One precedent for each past event: did the moment before it look like now?"""
    size = view.lookback
    features = np.empty((len(view), NUM_HISTORY_FEATURES, size), np.float32)
    same = view.same_types
    features[:, 0] = same[0]
    features[:, 1] = same[0] & same[1]
    features[:, 2] = same[0] & same[1] & same[2]
    features[:, 3] = same.sum(0, dtype=np.uint8) * np.float32(2 / MATCH_DEPTH)

    compared = np.maximum(view.position[:, None].astype(np.float32) - np.arange(1, size + 1, dtype=np.float32), 0)
    for column, depth in enumerate((1, 2, MATCH_DEPTH), start=4):
        count = np.minimum(compared, depth)
        features[:, column] = np.log(view.gap_errors[depth - 1] / np.maximum(count, 1) + 0.02) * (count / (-2 * depth))
    features[:, 7] = squash(view.gap_differences[0])

    scores = squash(view.scores[:, :size])
    features[:, 8] = scores
    features[:, 9] = scores**2 / 2
    features[:, 10] = view.gaps[:, :size] == 0
    features[:, 11] = 1 - np.log1p(np.arange(size)) / 2
    features[:, 12] = np.exp(-np.arange(size) / 1.5)
    features[:, 13] = 1
    return {
        "history_features": features,
        "history_centres": np.where(view.known[:, :size], view.logs[:, :size], np.float32(np.nan)),
        "history_types": view.types[:, :size].astype(np.int64),
    }


def context_precedents(view: View) -> dict[str, np.ndarray]:
    """One precedent for each bin of the context's gaps: how much likelier is it at moments like now?"""
    summary, context, size = view.summary, view.summary.gaps, view.lookback
    features = np.zeros((len(view), NUM_BIN_FEATURES, NUM_BINS), np.float32)
    if not context.num_gaps:
        return {"context_features": features, "context_centres": np.full_like(features[:, 0], np.nan)}

    by_type = summary.tables["gap_after_type"].rows(view.situations["type"])
    centres = (context.centres[by_type] - view.location[:, None]).astype(np.float32)
    scores = squash(centres / view.spread[:, None])
    # The first two features are also where the model starts a bin's weight and width from.
    features[:, 0] = np.log(context.shares * NUM_BINS)
    features[:, 1] = context.log_widths[by_type] / 4
    features[:, 2] = context.log_bin_widths / 4
    features[:, 3] = scores
    features[:, 4] = scores**2 / 2
    features[:, 5] = context.ranks
    features[:, 6, 0] = 1
    features[:, 7] = 1
    places = (np.arange(len(view))[:, None] * NUM_BINS + view.bins).ravel()
    known = view.known[:, :size]
    for column, weights in enumerate((known * 0.97 ** np.arange(size), known & view.same_types[0]), start=8):
        counts = np.bincount(places, weights.ravel(), len(view) * NUM_BINS).astype(np.float32)
        features[:, column] = context.lift(counts.reshape(-1, NUM_BINS))
    for column, name in enumerate(GAP_SITUATIONS, start=10):
        features[:, column] = context.lifts[name][summary.tables[f"gap_after_{name}"].rows(view.situations[name])]
    return {"context_features": features, "context_centres": np.where(context.occupied, centres, np.float32(np.nan))}
