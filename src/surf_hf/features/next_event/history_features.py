"""What the encoder is told about a whole history, and about the context's unfinished silences."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.normalised_history import NormalisedHistory
from surf_hf.sequences.running_totals import COUNT, PRODUCTS, RECENT_SQUARES, SQUARES, SUM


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
    rows = history.statistics.tables["gap_after_type"].rows(history.situations["type"])
    overall = [1.0, np.log(silences.share) / 3, 2 * silences.unfinished, np.log(silences.unfinished + 0.003) / 3]
    return {
        "silences": np.tile(overall, (len(history), 1)),
        "unfinished_after_type": 2 * silences.unfinished_by_type[rows],
    }
