"""The arithmetic of every metric, on plain arrays. The protocols and the `evaluate` modules all call it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

OTD_COSTS = (0.05, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)


def rmse(predictions: ArrayLike, references: ArrayLike, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.subtract(predictions, references) ** 2, axis=axis))


def mae(predictions: ArrayLike, references: ArrayLike) -> float:
    return float(np.mean(np.abs(np.subtract(predictions, references))))


def accuracy(predictions: ArrayLike, references: ArrayLike, axis: int | None = None) -> Any:
    """Returns the percentage of predictions that are right."""
    return 100 * np.mean(np.equal(predictions, references), axis=axis)


def mean_nll(*parts: ArrayLike) -> float:
    """Per event, of one part of the negative log-likelihood or of several together."""
    return float(np.mean(np.sum(np.asarray(parts), axis=0)))


def coverage(lower: ArrayLike, upper: ArrayLike, references: ArrayLike) -> float:
    """The share of outcomes inside their intervals, ends included."""
    return float(np.mean(np.less_equal(lower, references) & np.less_equal(references, upper)))


def residual_ks(residuals: ArrayLike) -> float:
    """The Kolmogorov-Smirnov distance from Exp(1)."""
    return float(stats.ks_1samp(residuals, stats.expon.cdf, method="asymp").statistic)


def transport_distance(
    times: ArrayLike, types: ArrayLike, other_times: ArrayLike, other_types: ArrayLike, costs: ArrayLike = OTD_COSTS
) -> float:
    """OTD: each type's times are aligned separately, and the result is averaged over the costs.

    A match costs the time difference, and an unmatched event one of `costs`.
    """
    times, types, other_times, other_types = map(np.asarray, (times, types, other_times, other_types))
    costs = np.asarray(costs, np.float64)[:, None]
    total = np.zeros(len(costs))
    for label in set(types.tolist()) | set(other_types.tolist()):
        others = np.sort(other_times[other_types == label])
        skips = costs * np.arange(len(others) + 1)
        best = skips
        for time in np.sort(times[types == label]):
            matched = best[:, :-1] + np.abs(others - time)
            best = best + costs
            best[:, 1:] = np.minimum(best[:, 1:], matched)
            best = np.minimum.accumulate(best - skips, axis=1) + skips
        total += best[:, -1]
    return float(total.mean())


def transport_distances(
    gaps: Iterable[ArrayLike],
    types: Iterable[ArrayLike],
    other_gaps: Iterable[ArrayLike],
    other_types: Iterable[ArrayLike],
    costs: ArrayLike = OTD_COSTS,
) -> np.ndarray:
    """The OTD of each pair of continuations. Each argument has one row a sequence."""
    rows = zip(map(np.cumsum, gaps), types, map(np.cumsum, other_gaps), other_types, strict=True)
    return np.array([transport_distance(*row, costs) for row in rows])
