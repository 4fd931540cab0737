"""What the encoder is told about each event."""

from __future__ import annotations

from functools import cache

import numpy as np

from surf_hf.data.features.gap_model import MIN_WIDTH, NUM_STATISTICS
from surf_hf.data.features.summary import GAP_SITUATIONS
from surf_hf.data.features.view import View

SPANS = (2, 4, 8, 16, 32, 1 << 30)
NUM_TIME_FEATURES = 24 + 3 * len(SPANS)
NUM_TYPE_FEATURES = 14
NUM_CONTEXT_FEATURES = 12 + NUM_STATISTICS * len(GAP_SITUATIONS)
NUM_PLAIN_FEATURES = NUM_TIME_FEATURES + 3
NUM_TOKEN_FEATURES = NUM_TIME_FEATURES + NUM_TYPE_FEATURES + NUM_CONTEXT_FEATURES


def squash(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(values)


def token_features(view: View, *, statistics: bool) -> np.ndarray:
    """[positions, features]: times and their scale alone, or with the `statistics` of types and of the context."""
    blocks = _time_features(view)
    blocks += _type_features(view) + _context_features(view) if statistics else _scale_features(view)
    return np.concatenate([block.reshape(len(view), -1) for block in blocks], axis=1, dtype=np.float32)


@cache
def _span_masks(width: int) -> np.ndarray:
    return (np.arange(width)[:, None] < np.array(SPANS)).astype(np.float32)


def _time_features(view: View) -> list[np.ndarray]:
    logs, spread, known = view.logs, view.spread[:, None], view.known.astype(np.float32)
    spans = _span_masks(logs.shape[1])
    counts = known @ spans
    present, counts = counts > 0, np.maximum(counts, 1)
    means = (logs @ spans) / counts
    # Taken about the newest gap, which keeps a steady beat's tiny variance exact in float32.
    centred = (logs - logs[:, :1]) * known
    variances = np.maximum((centred**2 @ spans) / counts - ((centred @ spans) / counts) ** 2, 0)
    paces = np.log((np.exp(logs.clip(-60, 60)) * known) @ spans / counts + 1e-30) * present
    ties = (view.gaps == 0).astype(np.float32)
    timed = view.has_scale & (view.position > 0)
    elapsed = (np.log(np.maximum(view.elapsed, view.tie_gap)) - view.location) * timed
    return [
        squash(logs[:, :4] / spread),
        squash(logs[:, :2] / 2),
        squash((logs[:, :1] - logs[:, 1:3]) * known[:, 1:3] / (0.1 * spread)) / 2,
        known[:, :3],
        ties[:, :2],
        2 * (ties @ spans[:, 3::2]) / counts[:, 3::2],
        squash(means / spread),
        np.log(variances + MIN_WIDTH**2) / 4 * present,
        squash(paces / spread),
        np.log(spread) / 2,
        view.has_scale,
        np.log1p(np.minimum(view.position, 255)) / 2 - 1,
        np.minimum(elapsed, 12) / 4,
        np.clip(elapsed - np.log1p(view.position), -8, 8) / 2,
        squash((np.log(np.maximum(view.longest, view.tie_gap)) - view.location) / view.spread) - 1,
        squash((np.log(4 * view.tie_gap) - view.location) / view.spread) * view.has_scale + 1,
        ((logs < logs[:, :1] - MIN_WIDTH) * known).sum(1) / counts[:, -1] * 2 - 1,
        np.log1p(((np.abs(centred) < 2 * MIN_WIDTH) * known).sum(1)) - 1,
    ]


def _scale_features(view: View) -> list[np.ndarray]:
    """Times against the context's scale, through which a fine-tuned model knows its own unit."""
    context = view.summary.gaps
    offset = (view.location - context.mean) * (context.num_gaps > 0)
    elapsed = np.log(np.maximum(view.elapsed, view.tie_gap)) - view.location + offset
    return [squash(offset), squash(view.logs[:, 0] + offset), squash(elapsed * view.has_scale / 2)]


def _type_features(view: View) -> list[np.ndarray]:
    size = view.lookback
    once = view.same_types[0]
    twice = once & view.same_types[1]
    matched = (once & view.known[:, :size]).astype(np.float32)
    count, scores = matched.sum(1), view.scores[:, :size]
    mean = np.einsum("nr,nr->n", matched, scores) / np.maximum(count, 1)
    variance = np.einsum("nr,nr->n", matched, (scores - mean[:, None]) ** 2) / np.maximum(count, 1)
    seen, lag = once.any(1), once.argmax(1)
    latest = scores[np.arange(len(view)), lag] * seen
    repeats = (view.types[:, :size] == view.types[:, 1 : size + 1]) & (view.types[:, :size] >= 0)
    history = np.clip(view.position, 1, size)
    return [
        once[:, :2],
        np.log1p(count) / 2,
        2 * once.sum(1) / history,
        2 * twice.sum(1) / (view.same_types[1].sum(1) + 1),
        np.log1p(twice.sum(1)) / 2,
        seen,
        np.log1p(lag) / 2,
        squash(mean),
        squash(latest),
        np.log(variance + 1e-3) / 3 * (count > 1),
        2 * repeats.sum(1) / history,
        _best_repetition(view),
    ]


def _best_repetition(view: View) -> np.ndarray:
    """How closely the last three gaps repeat any earlier three, as is and among moments of the same type."""
    size = view.lookback
    errors = view.gap_errors[2] + np.float32(3) * ~view.known[:, 3 : size + 3]
    best = np.stack([errors.min(1), (errors + np.float32(3) * ~view.same_types[0]).min(1)], axis=1)
    return np.log(best + 0.02) / 2


def _context_features(view: View) -> list[np.ndarray]:
    summary, context = view.summary, view.summary.gaps
    statistics = [
        context.statistics[name][summary.tables[f"gap_after_{name}"].rows(view.situations[name])]
        for name in GAP_SITUATIONS
    ]
    scaled = context.num_gaps > 0
    known = view.known[:, : view.lookback] * np.float32(scaled)
    ranks, spans = context.ranks[view.bins] * known, _span_masks(view.lookback)[:, 1::2]
    last, previous = np.maximum(view.types[:, 0], 0), view.types[:, 1].astype(np.int64)
    transitions = summary.tables["type_after_type"]
    rows = transitions.rows(previous)
    # How well the context foresaw the event that has just happened: the encoder learns how far to trust it.
    foreseen_type = transitions.counts[rows, last] / (transitions.counts.sum(1)[rows] + 1)
    foreseen_gap = context.lifts["type"][summary.tables["gap_after_type"].rows(previous), view.bins[:, 0]]
    return [
        *statistics,
        np.full(len(view), np.log1p(context.num_gaps) / 4),
        2 * ranks[:, 0],
        2 * (ranks @ spans) / np.maximum(known @ spans, 1),
        squash((context.mean - view.location) / view.spread) * scaled,
        np.log((np.sqrt(context.variance) + MIN_WIDTH) / view.spread) * scaled / 2,
        np.log(context.shares[view.bins[:, 0]] * len(context.shares)) * known[:, 0] / 2,
        (view.gaps[:, 0] > 1.01 * summary.longest) & scaled,
        2 * summary.type_counts[last] / (summary.type_counts.sum() + 1) * (view.types[:, 0] >= 0),
        2 * foreseen_type,
        foreseen_gap * known[:, 0],
    ]
