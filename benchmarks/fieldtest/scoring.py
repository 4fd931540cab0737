"""What the questions share: the quantile levels, and how forecasts are judged."""

import numpy as np
import pandas as pd

LEVELS = np.arange(1, 10) / 10
NAMES = [f"q{10 * n}" for n in range(1, 10)]
HOUR, DAY, WEEK, MONTH = pd.Timedelta("1h"), pd.Timedelta("1D"), pd.Timedelta("7D"), pd.offsets.MonthBegin()
BLEND = "blend"  # one more peer: the mean of the others' answers, Chronos-2's aside, as an AutoML tool would take


def pinball(quantiles, truth):
    """The mean quantile loss of [outcomes, levels] forecasts."""
    error = np.asarray(truth, float)[:, None] - np.asarray(quantiles, float)
    return float(np.maximum(LEVELS * error, (LEVELS - 1) * error).mean())


def covered(quantiles, truth):
    """The share inside the 80% interval. An outcome that equals several quantiles counts in proportion."""
    truth = np.asarray(truth, float)[:, None]
    low, high = (quantiles < truth).sum(1), (quantiles <= truth).sum(1) + 1
    return float(np.mean((np.minimum(high, 9) - np.maximum(low, 1)) / (high - low)))


def quantile_errors(found, truth, decimals=0):
    """By method. The truth, and each method's quantiles, are lists with an entry for each origin."""
    truth, found = np.concatenate(truth), {name: np.concatenate(parts).astype(float) for name, parts in found.items()}
    if len(blended := [quantiles for name, quantiles in found.items() if name != "chronos"]) > 1:
        found[BLEND] = np.mean(blended, 0).round(decimals)
    return {name: {"loss": pinball(q, truth), "covered": covered(q, truth)} for name, q in found.items()}


def mean_errors(found, truth):
    """By method: the root mean squared error, and the forecasts' total over the truth's."""
    return {
        name: {"loss": float(np.mean((means - truth) ** 2) ** 0.5), "total": means.sum() / truth.sum()}
        for name, means in found.items()
    }
