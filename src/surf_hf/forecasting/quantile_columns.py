"""The quantile levels and whole numbers that a user asks for, and the columns that hold quantiles."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surf_hf.errors import InputError

QUANTILES = (0.1, 0.5, 0.9)


def quantile_name(level: float) -> str:
    return f"q{100 * level:.10g}"


def checked_levels(quantiles: ArrayLike) -> np.ndarray:
    levels = np.asarray(quantiles).ravel()
    if levels.dtype.kind != "f" or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"`quantiles` must be numbers above 0 and below 1, such as 0.1 and 0.9, not {quantiles!r}.")
    return np.unique(levels)


def check_whole_numbers(**values: Any) -> None:
    """Each must be None or at least 1; a seed may be 0."""
    for name, value in values.items():
        least = 0 if name == "seed" else 1
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
            raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def quantile_columns(stem: str, levels: np.ndarray, quantiles: np.ndarray, suffix: str = "") -> dict[str, np.ndarray]:
    """From [rows, levels]."""
    return {f"{stem}_{quantile_name(level)}{suffix}": column for level, column in zip(levels, quantiles.T, strict=True)}


def share_quantiles(means: np.ndarray, variances: np.ndarray, shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[rows, levels] of the part of a count that is of one kind, if about `shares` of its events are."""
    # The share is itself uncertain, by a tenth of the variance that it could have.
    pairs = np.maximum(variances + means**2 - means, 0)
    variances = shares * (1 - shares) * (means + 0.1 * pairs) + shares**2 * variances
    return count_quantiles(means * shares, variances, levels)


def count_quantiles(means: np.ndarray, variances: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[..., levels] of counts with these moments: a negative binomial's zeros, and a gamma's quantiles beyond them."""
    mean, variance = np.maximum(means, 1e-12).reshape(-1, 1), variances.reshape(-1, 1) + 1e-12
    excess = np.maximum(variance / mean - 1, 1e-6)
    quantiles = (levels > np.exp(-mean / excess * np.log1p(excess))).astype(np.int64)
    shape, scale = mean**2 / variance, variance / mean
    rows, columns = np.nonzero(quantiles * (levels > special.gammainc(shape, 1.5 / scale)))  # the inverse is slow
    quantiles[rows, columns] = (special.gammaincinv(shape[rows, 0], levels[columns]) * scale[rows, 0]).round()
    return quantiles.reshape(*means.shape, len(levels))
