"""Counts as they were observed: an amount, or "unknown", for each series in each span of time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Spans:
    """Series that share one row of consecutive periods. Dates are seconds on the wall clock, with no zone."""

    edges: np.ndarray  # [periods + 1] rising. The periods need not be equally long
    amounts: np.ndarray  # [series, periods] at least 0 and not always whole. NaN is unknown, or before the launch
    months: int = 0  # in each period, if they are calendar months, quarters or years

    def __len__(self) -> int:
        return len(self.amounts)

    @property
    def step(self) -> float:
        """The usual length of a period."""
        return float(np.median(np.diff(self.edges)))

    def take(self, series: np.ndarray | slice) -> Spans:
        return replace(self, amounts=self.amounts[series])
