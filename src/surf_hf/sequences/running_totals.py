"""Sums over all the log gaps of a history so far, through which its distant past still counts."""

from __future__ import annotations

import numpy as np

COUNT, SUM, SQUARES = 0, 1, 2
# For two spans of recent gaps: each gap's deviation from the mean times the recent one, and the latter's square.
PRODUCTS, RECENT_SQUARES = slice(3, 5), slice(5, 7)
NUM_TOTALS = 7


def _moments(gaps: np.ndarray) -> np.ndarray:
    positive = gaps > 0
    logs = np.log(np.where(positive, gaps, 1.0))
    return np.stack([positive, logs, logs**2], axis=-1)


def _deviation_terms(moments: np.ndarray, before: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """From [n, 3] moments of a gap, [n, 3] totals before it, and [n, spans, 3] totals of the last gaps before it."""
    mean = before[:, SUM] / np.maximum(before[:, COUNT], 1)
    deviations = (recent[..., SUM] - recent[..., COUNT] * mean[:, None]) / np.maximum(recent[..., COUNT], 1)
    deviations *= moments[:, COUNT, None]
    return np.c_[deviations * (moments[:, SUM] - mean)[:, None], deviations**2]


def _spans(width: int) -> np.ndarray:
    """Of the recent events whose pace is compared with the whole history's."""
    return np.array([8, min(48, width)])


def running_totals(gaps: np.ndarray, positions: np.ndarray, width: int) -> np.ndarray:
    """[tokens, NUM_TOTALS] up to and including each token's gap. `width` is how many gaps `totals_after` gets."""
    tokens = np.arange(len(gaps))

    def within_sequences(terms: np.ndarray) -> np.ndarray:
        totals = terms.cumsum(0)
        return totals - totals[tokens - positions]  # a first token has no gap, so adds nothing

    moments = _moments(gaps)
    totals = within_sequences(moments)
    before = totals - moments
    recent = np.stack([before - before[tokens - np.minimum(span, positions)] for span in _spans(width)], axis=1)
    return np.c_[totals, within_sequences(_deviation_terms(moments, before, recent))]


def totals_after(totals: np.ndarray, earlier_gaps: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The totals one gap later. `earlier_gaps` is [n, width] newest first."""
    spans = _spans(earlier_gaps.shape[1])
    earlier = earlier_gaps[:, : spans[-1]]
    within = np.arange(earlier.shape[1])[:, None] < spans
    positive = earlier > 0
    recent = np.stack([positive @ within.astype(float), np.log(np.where(positive, earlier, 1.0)) @ within], axis=-1)
    moments = _moments(gaps)
    return totals + np.c_[moments, _deviation_terms(moments, totals, recent)]
