"""The encoder's inputs for each event: their names, and how each is computed from the history and the context."""

from __future__ import annotations

from functools import cache

import numpy as np

from surf_hf.features.next_event.bins import MIN_WIDTH, NUM_STATISTICS, VALUE_LEVELS
from surf_hf.features.next_event.context_statistics import GAP_SITUATIONS, clock_gains
from surf_hf.features.next_event.normalised_history import InputSpec, NormalisedHistory
from surf_hf.sequences.streams import COUNT, PRODUCTS, RECENT_SQUARES, SQUARES, SUM

SPANS = (2, 4, 8, 16, 32, 1 << 30)  # of the last gaps, over which means are taken
# The encoder's inputs in order, each with its number of columns. Released weights depend on this order.
TIME_FEATURES = {
    "last_gaps_in_spreads": 4,
    "last_gaps": 2,
    "changes_of_gap": 2,
    "has_gaps": 3,
    "last_ties": 2,
    "tie_shares": 2,
    "mean_log_gaps": len(SPANS),
    "log_gap_variances": len(SPANS),
    "mean_gaps": len(SPANS),
    "spread": 1,
    "has_scale": 1,
    "position": 1,
    "elapsed": 1,
    "elapsed_per_event": 1,
    "longest_gap": 1,
    "smallest_gap": 1,
    "last_gap_rank": 1,
    "last_gap_repeats": 1,
}
SCALE_FEATURES = {"pace_in_context": 1, "last_gap_in_context": 1, "elapsed_in_context": 1}
TYPE_FEATURES = {
    "repeats_last_types": 2,
    "gaps_after_same_type": 1,
    "same_type_share": 1,
    "same_pair_share": 1,
    "same_pairs": 1,
    "has_same_type": 1,
    "same_type_lag": 1,
    "mean_gap_after_same_type": 1,
    "latest_gap_after_same_type": 1,
    "gap_variance_after_same_type": 1,
    "repeat_share": 1,
    "best_repetition": 2,
}
CONTEXT_FEATURES = {
    **{f"gaps_after_{name}": NUM_STATISTICS for name in GAP_SITUATIONS},
    "context_size": 1,
    "last_gap_context_rank": 1,
    "mean_context_ranks": 3,
    "context_pace": 1,
    "context_spread": 1,
    "last_gap_context_share": 1,
    "last_gap_is_record": 1,
    "last_type_context_share": 1,
    "last_type_foreseen": 1,
    "last_gap_foreseen": 1,
}
# These come through a layer of their own. One that does not apply to an event is 0.
WHOLE_LOG_FEATURES = {
    "clock": 1,
    "length": 1,
    "whole_pace": 1,
    "whole_mean": 1,
    "whole_spread": 1,
    "persistence": 2,
    "persistence_score": 2,
    "silences": 4,
    "unfinished_after_type": 1,
    "has_values": 1,
    "value_missing": 1,
    "value_sign": 2,
    "value_scores": 6,
    "value_spread": 1,
    "value_rank": 1,
    "value_repeats": 1,
    "value_step": 1,
    "value_persistence": 1,
    "largest_value_age": 2,
    "value_in_context": 3,
    "value_rarity": 4,
    "gaps_after_value": NUM_STATISTICS,
}


def event_feature_names(spec: InputSpec) -> dict[str, int]:
    """The features that a model reads, in order, each with its number of columns."""
    if spec.time_scale is not None:
        return {"time": 1}
    names = TIME_FEATURES | (TYPE_FEATURES | CONTEXT_FEATURES if spec.reads_statistics else SCALE_FEATURES)
    return names | WHOLE_LOG_FEATURES


def event_features(history: NormalisedHistory, spec: InputSpec, *, on_calendar: bool = False) -> np.ndarray:
    """Returns the encoder's inputs, `[positions, features]`, in the order of `event_feature_names`."""
    if spec.time_scale is not None:
        return (history.elapsed[:, None] / spec.time_scale).astype(np.float32)
    blocks = _time_features(history)
    for features_of in (_type_features, _context_features) if spec.reads_statistics else (_scale_features,):
        blocks |= features_of(history)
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
    # Taken about the newest gap, which keeps a regular stream's tiny variance exact in float32.
    centred = (logs - logs[:, :1]) * known
    variances = np.maximum((centred**2 @ spans) / counts - ((centred @ spans) / counts) ** 2, 0)
    paces = np.log((np.exp(logs.clip(-60, 60)) * known) @ spans / counts + 1e-30) * present
    ties = (history.gaps == 0).astype(np.float32)
    timed = history.has_scale & (history.position > 0)
    elapsed = (np.log(np.maximum(history.elapsed, history.tie_gap)) - history.location) * timed
    longest = np.log(np.maximum(history.longest, history.tie_gap)) - history.location
    smallest = np.log(4 * history.tie_gap) - history.location
    return {
        "last_gaps_in_spreads": np.arcsinh(logs[:, :4] / spread),
        "last_gaps": np.arcsinh(logs[:, :2] / 2),
        "changes_of_gap": np.arcsinh((logs[:, :1] - logs[:, 1:3]) * known[:, 1:3] / (0.1 * spread)) / 2,
        "has_gaps": known[:, :3],
        "last_ties": ties[:, :2],
        "tie_shares": 2 * (ties @ spans[:, 3::2]) / counts[:, 3::2],
        "mean_log_gaps": np.arcsinh(means / spread),
        "log_gap_variances": np.log(variances + MIN_WIDTH**2) / 4 * present,
        "mean_gaps": np.arcsinh(paces / spread),
        "spread": np.log(spread) / 2,
        "has_scale": history.has_scale,
        "position": np.log1p(np.minimum(history.position, 255)) / 2 - 1,
        "elapsed": np.minimum(elapsed, 12) / 4,
        "elapsed_per_event": np.clip(elapsed - np.log1p(history.position), -8, 8) / 2,
        "longest_gap": np.arcsinh(longest / history.spread) - 1,
        "smallest_gap": np.arcsinh(smallest / history.spread) * history.has_scale + 1,
        "last_gap_rank": ((logs < logs[:, :1] - MIN_WIDTH) * known).sum(1) / counts[:, -1] * 2 - 1,
        "last_gap_repeats": np.log1p(((np.abs(centred) < 2 * MIN_WIDTH) * known).sum(1)) - 1,
    }


def _scale_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """Times against the context's scale, through which a fine-tuned model knows its own unit."""
    context = history.statistics.gaps
    offset = (history.location - context.mean) * (context.num_gaps > 0)
    elapsed = np.log(np.maximum(history.elapsed, history.tie_gap)) - history.location + offset
    return {
        "pace_in_context": np.arcsinh(offset),
        "last_gap_in_context": np.arcsinh(history.logs[:, 0] + offset),
        "elapsed_in_context": np.arcsinh(elapsed * history.has_scale / 2),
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
        "mean_gap_after_same_type": np.arcsinh(mean),
        "latest_gap_after_same_type": np.arcsinh(latest),
        "gap_variance_after_same_type": np.log(variance + 1e-3) / 3 * (count > 1),
        "repeat_share": 2 * repeats.sum(1) / reach,
        "best_repetition": _best_repetition(history),
    }


def _best_repetition(history: NormalisedHistory) -> np.ndarray:
    """How closely the last three gaps repeat any earlier three, as is and among events of the same type."""
    size = history.lookback
    errors = history.gap_errors[2] + np.float32(3) * ~history.known[:, 3 : size + 3]
    best = np.stack([errors.min(1), (errors + np.float32(3) * ~history.same_types[0]).min(1)], axis=1)
    return np.log(best + 0.02) / 2


def _context_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    statistics, context = history.statistics, history.statistics.gaps
    descriptions = {f"gaps_after_{name}": context.descriptions[name][history.rows(name)] for name in GAP_SITUATIONS}
    scaled = context.num_gaps > 0
    known = history.known[:, : history.lookback] * np.float32(scaled)
    ranks, spans = context.ranks[history.bins] * known, _span_masks(history.lookback)[:, 1::2]
    last, previous = np.maximum(history.types[:, 0], 0), history.types[:, 1].astype(np.int64)
    type_share = statistics.type_counts[last] / (statistics.type_counts.sum() + 1)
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
        "context_pace": np.arcsinh((context.mean - history.location) / history.spread) * scaled,
        "context_spread": np.log((np.sqrt(context.variance) + MIN_WIDTH) / history.spread) * scaled / 2,
        "last_gap_context_share": np.log(context.shares[history.bins[:, 0]] * len(context.shares)) * known[:, 0] / 2,
        "last_gap_is_record": (history.gaps[:, 0] > 1.01 * statistics.longest) & scaled,
        "last_type_context_share": 2 * type_share * (history.types[:, 0] >= 0),
        "last_type_foreseen": 2 * foreseen_type,
        "last_gap_foreseen": foreseen_gap * known[:, 0],
    }


def whole_history_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """All are 0 until the history outgrows the lookback."""
    totals, position = history.totals, history.position
    assert totals is not None
    count = np.maximum(totals[:, COUNT], 1)
    mean = totals[:, SUM] / count
    variance = np.maximum(totals[:, SQUARES] / count - mean**2, 0) + 1e-3
    pace = np.log(np.maximum(history.elapsed, history.tie_gap) / np.maximum(position, 1)) - history.location
    # The share of a recent change of pace that has lasted, so far, with its standard score.
    squares = totals[:, RECENT_SQUARES] + variance[:, None]
    persistence = totals[:, PRODUCTS] / squares
    features = {
        "length": np.log(np.clip(position, 1, 2048) / history.lookback),
        "whole_pace": np.arcsinh(2 * pace / history.spread),
        "whole_mean": np.arcsinh(4 * (mean - history.location) / history.spread),
        "whole_spread": np.arcsinh(2 * np.log(variance / (history.spread**2 + 1e-3))),
        "persistence": np.arcsinh(2 * persistence),
        "persistence_score": np.arcsinh(persistence * np.sqrt(squares / variance[:, None])),
    }
    is_long = (position > history.lookback) & (totals[:, COUNT] > 1)
    return {name: (block.T * is_long).T for name, block in features.items()}


def silence_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """All are 0 unless the context says until when its sequences were watched."""
    silences = history.statistics.silences
    if silences is None:
        return {}
    overall = [1.0, np.log(silences.share) / 3, 2 * silences.unfinished, np.log(silences.unfinished + 0.003) / 3]
    return {
        "silences": np.tile(overall, (len(history), 1)),
        "unfinished_after_type": 2 * silences.unfinished_by_type[history.rows("type")],
    }


SAME_VALUE = 1e-4  # in log value
_MIDDLES = (VALUE_LEVELS[1:] + VALUE_LEVELS[:-1]) / 2
_RANKS, _RARITIES = np.r_[2 * _MIDDLES - 1, 0], np.r_[-np.log1p(-_MIDDLES), 0]  # by bin; 0 for a missing value


def value_features(history: NormalisedHistory) -> dict[str, np.ndarray]:
    """All are 0 until a value has been seen, in the history or the context."""
    if history.values is None:
        return {}
    values, statistics = history.normalised_values, history.statistics
    known, logs = values.known, values.logs
    count, is_known = np.maximum(known.sum(1), 1), known[:, 0]
    scores = (logs - values.mean[:, None]) * known / values.spread[:, None]
    steps = np.abs(logs - logs[:, :1])
    largest = np.argmax(np.where(known, logs - SAME_VALUE * np.arange(logs.shape[1]), -np.inf), 1)[:, None]
    ages = np.c_[np.zeros(len(logs)), np.cumsum(np.exp(history.logs.clip(-60, 60)) * history.known, 1)]
    features = {
        "has_values": np.ones(len(logs)),
        "value_missing": ~is_known,
        "value_sign": np.c_[history.values[:, 0] < 0, history.values[:, 0] == 0],
        "value_scores": np.arcsinh(np.c_[scores[:, :3], scores[:, :8].mean(1), scores[:, :8].max(1), scores.max(1)]),
        "value_spread": np.log(values.spread) / 2,
        "value_rank": (((logs < logs[:, :1] - SAME_VALUE) * known).sum(1) / count * 2 - 1) * is_known,
        "value_repeats": np.log1p(((steps < SAME_VALUE) * known).sum(1)) / 2 * is_known,
        "value_step": np.log(steps[:, 1] + 0.02) / 2 * is_known * known[:, 1],
        "value_persistence": 2 * (scores[:, 1:] * scores[:, :-1]).sum(1) / count,
        "largest_value_age": np.c_[np.log1p(largest) / 2, np.log1p(np.take_along_axis(ages, largest, 1)) / 3],
    }
    if statistics.value_bins.has_values:
        rarities, ranks = _RARITIES[values.bins], _RANKS[values.bins]
        features |= {
            "value_in_context": np.c_[ranks[:, 0], ranks.sum(1) / count, (ranks**2).sum(1) / count],
            "value_rarity": np.c_[rarities[:, 0], rarities[:, :4].max(1), rarities[:, :16].max(1), rarities.max(1)] / 3,
            "gaps_after_value": statistics.gaps.descriptions["value"][history.rows("value")],
        }
    return {name: (block.T * values.has_size).T for name, block in features.items()}


CLOCK_SPANS = (1, 4, 16, 64)
NUM_CLOCK_FEATURES = len(CLOCK_SPANS) + 9


def clock_features(wall: NormalisedHistory, calendar: NormalisedHistory) -> np.ndarray:
    """Returns the evidence for the calendar's clock, `[positions, features]`, starting with its likelihood gain."""
    clock, times, size = wall.statistics.clock, wall.times, wall.lookback
    assert clock is not None
    assert times is not None
    gaps = np.nan_to_num(wall.gaps[:, :size])
    gains = clock_gains(clock, times[:, None] - (gaps.cumsum(1) - gaps), gaps, calendar.gaps[:, :size])
    spans = (np.arange(size)[:, None] < np.array(CLOCK_SPANS)).astype(float)
    own = (gains @ spans) / ((gaps > 0) @ spans + 1)

    table = calendar.statistics.tables["clock_gain"]
    count, total = table.counts.sum(0)
    counts, totals = table.lookup(wall.situations["type"]).T
    by_type = (totals + 5 * total / (count + 1)) / (counts + 5)
    sharpening = np.subtract(*(each.statistics.gaps.entropies[each.rows("type")] for each in (wall, calendar)))
    own_sharpening = np.log(wall.spread / calendar.spread)
    typical = np.exp(wall.location)
    columns = [
        by_type + sharpening,
        by_type,
        np.full(len(wall), total / (count + 1)),
        np.log1p(counts) / 8,
        own_sharpening,
        (own[:, -1] + own_sharpening) * np.log1p(np.minimum(wall.position, size)) / 4,
        np.log(clock.rate(times)) / 4,
        np.log(clock.elapsed(times, typical) / typical) / 4,
        (wall.location - 9) / 8 * wall.has_scale,
        *own.T,
    ]
    return np.arcsinh(3 * np.stack(columns, axis=1, dtype=np.float32))
