"""Ratios of observed to expected counts, drawn towards 1 as far as cross-validation says."""

from __future__ import annotations

from functools import cache

import numpy as np

PRIOR_COUNTS = np.geomspace(0.02, 20_000, 13)[:, None, None]
MIN_GAIN = 2.0  # in log likelihood, over all the folds


@cache
def circular_blur(size: int, width: float) -> np.ndarray:
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.exp(-0.5 * (np.minimum(distances, size - distances) / width) ** 2)


def shrunk_ratios(observed: np.ndarray, expected: np.ndarray, blur: float = 0.0) -> np.ndarray:
    """[*groups] from two [folds, *groups]. All are exactly 1 unless the other folds clearly predict each fold.

    `blur` shares evidence among neighbours along the last axis, which is a circle.
    """
    shape, used = observed.shape[1:], observed.reshape(len(observed), -1).any(1)
    if used.sum() < 2:
        return np.ones(shape)
    observed, expected = observed[used], expected[used]
    kernel = circular_blur(shape[-1], blur) if blur else None
    seen, due = ((part if kernel is None else part @ kernel).reshape(len(part), -1) for part in (observed, expected))
    observed, expected = observed.reshape(seen.shape), expected.reshape(seen.shape)

    ratios = (seen.sum(0) - seen + PRIOR_COUNTS) / (due.sum(0) - due + PRIOR_COUNTS)
    rescaling = (ratios * expected).sum(2) / np.maximum(expected.sum(1), 1e-300)
    gains = (observed * np.log(ratios)).sum(2) - observed.sum(1) * np.log(np.maximum(rescaling, 1e-300))
    best = gains.sum(1).argmax()
    if gains[best].sum() < max(MIN_GAIN, 1.3 * len(seen) ** 0.5 * gains[best].std()):
        return np.ones(shape)
    prior = PRIOR_COUNTS[best, 0, 0]
    return ((seen.sum(0) + prior) / (due.sum(0) + prior)).reshape(shape)
