"""What the questions share: the quantile levels, and how forecasts of them are judged."""

import numpy as np
import pandas as pd

LEVELS = np.arange(1, 10) / 10
NAMES = [f"q{10 * n}" for n in range(1, 10)]
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
MAX_IDS = 1500


def pinball(quantiles, truth):
    """The mean quantile loss of [outcomes, levels] forecasts."""
    error = np.asarray(truth, float)[:, None] - np.asarray(quantiles, float)
    return float(np.maximum(LEVELS * error, (LEVELS - 1) * error).mean())


def covered(quantiles, truth):
    """The share inside the 80% interval. An outcome that equals several quantiles counts in proportion."""
    truth = np.asarray(truth, float)[:, None]
    low, high = (quantiles < truth).sum(1), (quantiles <= truth).sum(1) + 1
    return float(np.mean((np.minimum(high, 9) - np.maximum(low, 1)) / (high - low)))
