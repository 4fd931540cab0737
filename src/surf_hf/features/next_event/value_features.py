"""Values as evidence: what the encoder is told about them. Their unit never matters."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.features.next_event.value_bins import LEVELS

SAME_VALUE = 1e-4  # in log value
_MIDDLES = (LEVELS[1:] + LEVELS[:-1]) / 2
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
        bins, rows = values.bins, statistics.tables["gap_after_value"].rows(history.situations["value"])
        rarities, ranks = _RARITIES[bins], _RANKS[bins]
        features |= {
            "value_in_context": np.c_[ranks[:, 0], ranks.sum(1) / count, (ranks**2).sum(1) / count],
            "value_rarity": np.c_[rarities[:, 0], rarities[:, :4].max(1), rarities[:, :16].max(1), rarities.max(1)] / 3,
            "gaps_after_value": statistics.gaps.descriptions["value"][rows],
        }
    return {name: (block.T * values.has_size).T for name, block in features.items()}
