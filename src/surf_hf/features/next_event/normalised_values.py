"""A history's last values on a logarithmic scale with a sign, in units of their own typical size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.features.next_event.value_bins import ValueBins

LINEAR_BELOW = 0.05  # of the typical size, where the scale bends so that it can pass through zero


@dataclass(frozen=True)
class NormalisedValues:
    known: np.ndarray  # [positions, lookback] newest first
    logs: np.ndarray  # the same shape; 0 where not known
    bins: np.ndarray  # the same shape, on the context's bins
    has_size: np.ndarray  # [positions] whether a value other than zero has been seen
    unit: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, context: ValueBins) -> NormalisedValues:
        known = ~np.isnan(values)
        filled = np.where(known, values, 0.0)
        sized = filled != 0
        own = np.log(np.where(sized, np.abs(filled), 1.0)).sum(1) / np.maximum(sized.sum(1), 1)
        unit = LINEAR_BELOW * (np.full(len(values), context.size) if context.has_values else np.exp(own))
        logs, count = np.arcsinh(filled / unit[:, None]), known.sum(1)
        mean = logs.sum(1) / np.maximum(count, 1)
        squares = (((logs - mean[:, None]) * known) ** 2).sum(1)
        spread = np.sqrt((squares + 0.3) / np.maximum(count, 1)) + 0.01
        return cls(known, logs, context.bins(values), sized.any(1) | context.has_values, unit, mean, spread)
