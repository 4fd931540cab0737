"""What the encoder is told about each event."""

from __future__ import annotations

from functools import cache

import numpy as np

from surf_hf.features.context_statistics import GAP_SITUATIONS
from surf_hf.features.gap_estimates import MIN_WIDTH, NUM_STATISTICS
from surf_hf.features.normalised_history import NormalisedHistory

SPANS = (2, 4, 8, 16, 32, 1 << 30)
NUM_TIME_FEATURES = 24 + 3 * len(SPANS)
NUM_TYPE_FEATURES = 14
NUM_CONTEXT_FEATURES = 12 + NUM_STATISTICS * len(GAP_SITUATIONS)
NUM_PLAIN_FEATURES = NUM_TIME_FEATURES + 3
NUM_TOKEN_FEATURES = NUM_TIME_FEATURES + NUM_TYPE_FEATURES + NUM_CONTEXT_FEATURES


def squash(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(values)


def token_features(history: NormalisedHistory, *, with_statistics: bool) -> np.ndarray:
    """[positions, features]: times and their scale alone, or with the `statistics` of types and of the context."""
    blocks = _time_features(history)
    blocks += _type_features(history) + _context_features(history) if with_statistics else _scale_features(history)
    return np.concatenate([block.reshape(len(history), -1) for block in blocks], axis=1, dtype=np.float32)


@cache
def _span_masks(width: int) -> np.ndarray:
    return (np.arange(width)[:, None] < np.array(SPANS)).astype(np.float32)


def _time_features(history: NormalisedHistory) -> list[np.ndarray]:
    logs, spread, known = history.logs, history.spread[:, None], history.known.astype(np.float32)
    spans = _span_masks(logs.shape[1])
    counts = known @ spans
    present, counts = counts > 0, np.maximum(counts, 1)
    means = (logs @ spans) / counts
    # Taken about the newest gap, which keeps a steady beat's tiny variance exact in float32.
    centred = (logs - logs[:, :1]) * known
    variances = np.maximum((centred**2 @ spans) / counts - ((centred @ spans) / counts) ** 2, 0)
    paces = np.log((np.exp(logs.clip(-60, 60)) * known) @ spans / counts + 1e-30) * present
    ties = (history.gaps == 0).astype(np.float32)
    timed = history.has_scale & (history.position > 0)
    elapsed = (np.log(np.maximum(history.elapsed, history.tie_gap)) - history.location) * timed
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
        history.has_scale,
        np.log1p(np.minimum(history.position, 255)) / 2 - 1,
        np.minimum(elapsed, 12) / 4,
        np.clip(elapsed - np.log1p(history.position), -8, 8) / 2,
        squash((np.log(np.maximum(history.longest, history.tie_gap)) - history.location) / history.spread) - 1,
        squash((np.log(4 * history.tie_gap) - history.location) / history.spread) * history.has_scale + 1,
        ((logs < logs[:, :1] - MIN_WIDTH) * known).sum(1) / counts[:, -1] * 2 - 1,
        np.log1p(((np.abs(centred) < 2 * MIN_WIDTH) * known).sum(1)) - 1,
    ]


def _scale_features(history: NormalisedHistory) -> list[np.ndarray]:
    """Times against the context's scale, through which a fine-tuned model knows its own unit."""
    context = history.statistics.gaps
    offset = (history.location - context.mean) * (context.num_gaps > 0)
    elapsed = np.log(np.maximum(history.elapsed, history.tie_gap)) - history.location + offset
    return [squash(offset), squash(history.logs[:, 0] + offset), squash(elapsed * history.has_scale / 2)]


def _type_features(history: NormalisedHistory) -> list[np.ndarray]:
    size = history.lookback
    once = history.same_types[0]
    twice = once & history.same_types[1]
    matched = (once & history.known[:, :size]).astype(np.float32)
    count, scores = matched.sum(1), history.scores[:, :size]
    mean = np.einsum("nr,nr->n", matched, scores) / np.maximum(count, 1)
    variance = np.einsum("nr,nr->n", matched, (scores - mean[:, None]) ** 2) / np.maximum(count, 1)
    seen, lag = once.any(1), once.argmax(1)
    latest = scores[np.arange(len(history)), lag] * seen
    repeats = (history.types[:, :size] == history.types[:, 1 : size + 1]) & (history.types[:, :size] >= 0)
    reach = np.clip(history.position, 1, size)
    return [
        once[:, :2],
        np.log1p(count) / 2,
        2 * once.sum(1) / reach,
        2 * twice.sum(1) / (history.same_types[1].sum(1) + 1),
        np.log1p(twice.sum(1)) / 2,
        seen,
        np.log1p(lag) / 2,
        squash(mean),
        squash(latest),
        np.log(variance + 1e-3) / 3 * (count > 1),
        2 * repeats.sum(1) / reach,
        _best_repetition(history),
    ]


def _best_repetition(history: NormalisedHistory) -> np.ndarray:
    """How closely the last three gaps repeat any earlier three, as is and among moments of the same type."""
    size = history.lookback
    errors = history.gap_errors[2] + np.float32(3) * ~history.known[:, 3 : size + 3]
    best = np.stack([errors.min(1), (errors + np.float32(3) * ~history.same_types[0]).min(1)], axis=1)
    return np.log(best + 0.02) / 2


def _context_features(history: NormalisedHistory) -> list[np.ndarray]:
    statistics, context = history.statistics, history.statistics.gaps
    descriptions = [
        context.descriptions[name][statistics.tables[f"gap_after_{name}"].rows(history.situations[name])]
        for name in GAP_SITUATIONS
    ]
    scaled = context.num_gaps > 0
    known = history.known[:, : history.lookback] * np.float32(scaled)
    ranks, spans = context.ranks[history.bins] * known, _span_masks(history.lookback)[:, 1::2]
    last, previous = np.maximum(history.types[:, 0], 0), history.types[:, 1].astype(np.int64)
    transitions = statistics.tables["type_after_type"]
    rows = transitions.rows(previous)
    # How well the context foresaw the event that has just happened: the encoder learns how far to trust it.
    foreseen_type = transitions.counts[rows, last] / (transitions.counts.sum(1)[rows] + 1)
    foreseen_gap = context.lifts["type"][statistics.tables["gap_after_type"].rows(previous), history.bins[:, 0]]
    return [
        *descriptions,
        np.full(len(history), np.log1p(context.num_gaps) / 4),
        2 * ranks[:, 0],
        2 * (ranks @ spans) / np.maximum(known @ spans, 1),
        squash((context.mean - history.location) / history.spread) * scaled,
        np.log((np.sqrt(context.variance) + MIN_WIDTH) / history.spread) * scaled / 2,
        np.log(context.shares[history.bins[:, 0]] * len(context.shares)) * known[:, 0] / 2,
        (history.gaps[:, 0] > 1.01 * statistics.longest) & scaled,
        2 * statistics.type_counts[last] / (statistics.type_counts.sum() + 1) * (history.types[:, 0] >= 0),
        2 * foreseen_type,
        foreseen_gap * known[:, 0],
    ]
