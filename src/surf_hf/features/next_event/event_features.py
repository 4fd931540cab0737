"""What the encoder is told about each event."""

from __future__ import annotations

from functools import cache

import numpy as np

from surf_hf.features.next_event.context_statistics import GAP_SITUATIONS
from surf_hf.features.next_event.event_feature_names import SPANS, event_feature_names
from surf_hf.features.next_event.gap_estimates import MIN_WIDTH
from surf_hf.features.next_event.history_features import silence_features, whole_history_features
from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.value_features import value_features
from surf_hf.features.next_event.windows import InputSpec


def squash(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(values)


def event_features(history: NormalisedHistory, spec: InputSpec, *, on_calendar: bool = False) -> np.ndarray:
    """[positions, features]"""
    blocks = _time_features(history)
    blocks |= (
        _type_features(history) | _context_features(history) if spec.reads_statistics else _scale_features(history)
    )
    blocks |= whole_history_features(history) | silence_features(history) | value_features(history)
    blocks["clock"] = np.full(len(history), on_calendar - (history.statistics.clock is not None))
    names = event_feature_names(spec)
    features, first = np.zeros((len(history), sum(names.values())), np.float32), 0
    for name, width in names.items():
        if name in blocks:
            features[:, first : first + width] = blocks[name].reshape(len(history), width)
        first += width
    return features


@cache
def _span_masks(width: int) -> np.ndarray:
    return (np.arange(width)[:, None] < np.array(SPANS)).astype(np.float32)


def _time_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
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
    return {
        "last_gaps_in_spreads": squash(logs[:, :4] / spread),
        "last_gaps": squash(logs[:, :2] / 2),
        "changes_of_gap": squash((logs[:, :1] - logs[:, 1:3]) * known[:, 1:3] / (0.1 * spread)) / 2,
        "has_gaps": known[:, :3],
        "last_ties": ties[:, :2],
        "tie_shares": 2 * (ties @ spans[:, 3::2]) / counts[:, 3::2],
        "mean_log_gaps": squash(means / spread),
        "log_gap_variances": np.log(variances + MIN_WIDTH**2) / 4 * present,
        "mean_gaps": squash(paces / spread),
        "spread": np.log(spread) / 2,
        "has_scale": history.has_scale,
        "position": np.log1p(np.minimum(history.position, 255)) / 2 - 1,
        "elapsed": np.minimum(elapsed, 12) / 4,
        "elapsed_per_event": np.clip(elapsed - np.log1p(history.position), -8, 8) / 2,
        "longest_gap": squash(
            (np.log(np.maximum(history.longest, history.tie_gap)) - history.location) / history.spread
        )
        - 1,
        "smallest_gap": squash((np.log(4 * history.tie_gap) - history.location) / history.spread) * history.has_scale
        + 1,
        "last_gap_rank": ((logs < logs[:, :1] - MIN_WIDTH) * known).sum(1) / counts[:, -1] * 2 - 1,
        "last_gap_repeats": np.log1p(((np.abs(centred) < 2 * MIN_WIDTH) * known).sum(1)) - 1,
    }


def _scale_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """Times against the context's scale, through which a fine-tuned model knows its own unit."""
    context = history.statistics.gaps
    offset = (history.location - context.mean) * (context.num_gaps > 0)
    elapsed = np.log(np.maximum(history.elapsed, history.tie_gap)) - history.location + offset
    return {
        "pace_in_context": squash(offset),
        "last_gap_in_context": squash(history.logs[:, 0] + offset),
        "elapsed_in_context": squash(elapsed * history.has_scale / 2),
    }


def _type_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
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
    return {
        "repeats_last_types": once[:, :2],
        "gaps_after_same_type": np.log1p(count) / 2,
        "same_type_share": 2 * once.sum(1) / reach,
        "same_pair_share": 2 * twice.sum(1) / (history.same_types[1].sum(1) + 1),
        "same_pairs": np.log1p(twice.sum(1)) / 2,
        "has_same_type": seen,
        "same_type_lag": np.log1p(lag) / 2,
        "mean_gap_after_same_type": squash(mean),
        "latest_gap_after_same_type": squash(latest),
        "gap_variance_after_same_type": np.log(variance + 1e-3) / 3 * (count > 1),
        "repeat_share": 2 * repeats.sum(1) / reach,
        "best_repetition": _best_repetition(history),
    }


def _best_repetition(history: NormalisedHistory) -> np.ndarray:
    """How closely the last three gaps repeat any earlier three, as is and among moments of the same type."""
    size = history.lookback
    errors = history.gap_errors[2] + np.float32(3) * ~history.known[:, 3 : size + 3]
    best = np.stack([errors.min(1), (errors + np.float32(3) * ~history.same_types[0]).min(1)], axis=1)
    return np.log(best + 0.02) / 2


def _context_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    statistics, context = history.statistics, history.statistics.gaps
    descriptions = {
        f"gaps_after_{name}": context.descriptions[name][
            statistics.tables[f"gap_after_{name}"].rows(history.situations[name])
        ]
        for name in GAP_SITUATIONS
    }
    scaled = context.num_gaps > 0
    known = history.known[:, : history.lookback] * np.float32(scaled)
    ranks, spans = context.ranks[history.bins] * known, _span_masks(history.lookback)[:, 1::2]
    last, previous = np.maximum(history.types[:, 0], 0), history.types[:, 1].astype(np.int64)
    transitions = statistics.tables["type_after_type"]
    rows = transitions.rows(previous)
    # How well the context foresaw the event that has just happened: the encoder learns how far to trust it.
    foreseen_type = transitions.counts[rows, last] / (transitions.counts.sum(1)[rows] + 1)
    foreseen_gap = context.lifts["type"][statistics.tables["gap_after_type"].rows(previous), history.bins[:, 0]]
    return {
        **descriptions,
        "context_size": np.full(len(history), np.log1p(context.num_gaps) / 4),
        "last_gap_context_rank": 2 * ranks[:, 0],
        "mean_context_ranks": 2 * (ranks @ spans) / np.maximum(known @ spans, 1),
        "context_pace": squash((context.mean - history.location) / history.spread) * scaled,
        "context_spread": np.log((np.sqrt(context.variance) + MIN_WIDTH) / history.spread) * scaled / 2,
        "last_gap_context_share": np.log(context.shares[history.bins[:, 0]] * len(context.shares)) * known[:, 0] / 2,
        "last_gap_is_record": (history.gaps[:, 0] > 1.01 * statistics.longest) & scaled,
        "last_type_context_share": 2
        * statistics.type_counts[last]
        / (statistics.type_counts.sum() + 1)
        * (history.types[:, 0] >= 0),
        "last_type_foreseen": 2 * foreseen_type,
        "last_gap_foreseen": foreseen_gap * known[:, 0],
    }
