"""The arithmetic behind the metrics, on plain arrays."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

OTD_COSTS = (0.05, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)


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
