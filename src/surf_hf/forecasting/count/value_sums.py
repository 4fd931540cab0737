"""The sum of a period's values: its count's distribution, with the values of recent events drawn again."""

from __future__ import annotations

import numpy as np

NUM_DRAWS = 400
MAX_DRAWN = 128  # values in one sum; a longer sum is scaled from one of this length
DRAW_LEVELS = (np.arange(NUM_DRAWS) + 0.5) / NUM_DRAWS
LEVEL_NOISE = 0.5  # of the standard error of the recent mean, by which the coming mean is uncertain again


def value_quantiles(
    counts: np.ndarray, values: np.ndarray, mean: np.ndarray, levels: np.ndarray, seed: int
) -> np.ndarray:
    """[periods, levels] from [periods, NUM_DRAWS] counts, and [periods] mean values to centre the draws on."""
    rng = np.random.default_rng(seed)
    drawn = np.minimum(counts, MAX_DRAWN)
    deviations = (values - values.mean())[rng.integers(len(values), size=(max(int(drawn.max()), 1), NUM_DRAWS))]
    sums = np.pad(deviations.cumsum(0), ((1, 0), (0, 0)))[drawn, np.arange(NUM_DRAWS)]
    drift = (1 + LEVEL_NOISE) * values.std() / len(values) ** 0.5 * np.random.default_rng(seed).normal(size=NUM_DRAWS)
    totals = counts * (mean[:, None] + drift * (counts > MAX_DRAWN)) + sums * np.sqrt(counts / np.maximum(drawn, 1))
    bounds = (0 if values.min() >= 0 else None, 0 if values.max() <= 0 else None)
    quantiles = np.quantile(totals, levels, axis=1, method="nearest").T
    return quantiles if bounds == (None, None) else quantiles.clip(*bounds)
