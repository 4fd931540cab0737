"""Whether new weights do better than the old on later data, by more than noise."""

from __future__ import annotations

import numpy as np
from scipy.stats import t as student

NUM_FOLDS = 6  # stretches of time, whose gains differ by the noise
FALSE_GAIN_CHANCE = 0.025  # low, since the best of several validations is the one that is tested


def is_beyond_noise(gains: np.ndarray) -> bool:
    """Of one gain for each fold, by a one-sided t-test."""
    if len(gains) < 3:
        return False
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > student.ppf(1 - FALSE_GAIN_CHANCE, len(gains) - 1) * error)
