"""Evidence for the calendar's clock over the wall clock, at each event."""

from __future__ import annotations

import numpy as np

from surf_hf.features.next_event.context_statistics import clock_gains
from surf_hf.features.next_event.normalised_history import NormalisedHistory

SPANS = (1, 4, 16, 64)
NUM_CLOCK_FEATURES = len(SPANS) + 9


def clock_features(wall: NormalisedHistory, calendar: NormalisedHistory) -> np.ndarray:
    """[positions, NUM_CLOCK_FEATURES]. The first is the context's likelihood gain after an event of the last type."""
    clock, times, size = wall.statistics.clock, wall.times, wall.lookback
    assert clock is not None
    assert times is not None
    gaps = np.nan_to_num(wall.gaps[:, :size])
    gains = clock_gains(clock, times[:, None] - (gaps.cumsum(1) - gaps), gaps, calendar.gaps[:, :size])
    spans = (np.arange(size)[:, None] < np.array(SPANS)).astype(float)
    own = (gains @ spans) / ((gaps > 0) @ spans + 1)

    table = calendar.statistics.tables["clock_gain"]
    count, total = table.counts.sum(0)
    counts, totals = table.lookup(wall.situations["type"]).T
    by_type = (totals + 5 * total / (count + 1)) / (counts + 5)
    sharpening = _entropy(wall) - _entropy(calendar)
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


def _entropy(history: NormalisedHistory) -> np.ndarray:
    rows = history.statistics.tables["gap_after_type"].rows(history.situations["type"])
    return history.statistics.gaps.entropies[rows]
