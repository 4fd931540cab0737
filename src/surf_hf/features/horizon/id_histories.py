"""Every id's events, indexed so that any stretch of any id can be counted or summed at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surf_hf.features.horizon.segments import INSTANT


@dataclass(frozen=True)
class IdHistories:
    """Results that are "places" index the flat arrays of events."""

    times: np.ndarray  # [events] in spans from now, by id and then by time
    types: np.ndarray
    values: np.ndarray | None  # in units of their mean size, 0 where missing
    offsets: np.ndarray  # [ids + 1]; every id has an event
    num_types: int

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def _keys(self) -> tuple[np.ndarray, float, float]:
        low, high = self.times.min() - 1, self.times.max() + 1
        return self.owners * (high - low) + self.times, low, high

    def after(self, ids: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The place of each id's first event later than each moment. The arguments broadcast."""
        keys, low, high = self._keys
        return np.searchsorted(keys, ids * (high - low) + np.clip(moments, low + 0.5, high - 0.5), side="right")

    @cached_property
    def gaps(self) -> np.ndarray:
        """Before each event, and 0 before an id's first."""
        gaps = np.diff(self.times, prepend=0.0)
        gaps[self.offsets[:-1]] = 0
        return gaps

    @cached_property
    def gap_sums(self) -> np.ndarray:
        """[events + 1, 4] running sums over positive gaps: of 1, the log, its square, and the gap's own square."""
        positive = self.gaps > 0
        logs = np.log(self.gaps + INSTANT) * positive
        return _running(np.stack([positive, logs, logs**2, self.gaps**2], axis=1))

    @cached_property
    def value_sums(self) -> np.ndarray:
        """[events + 1, 4] running sums of the value, its size, its signed logarithm and the square of that."""
        values = np.zeros(len(self.times)) if self.values is None else self.values
        logs = np.arcsinh(10 * values)
        return _running(np.stack([values, np.abs(values), logs, logs**2], axis=1))

    @cached_property
    def largest_values(self) -> np.ndarray:
        """[events] of the id's events so far."""
        if self.values is None:
            return np.zeros(len(self.times))
        return pd.Series(self.values).groupby(self.owners, sort=False).cummax().to_numpy()


def _running(terms: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(terms) + 1, terms.shape[1]))
    np.cumsum(terms, axis=0, out=sums[1:])
    return sums
