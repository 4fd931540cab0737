"""Running sums over each id's events, from which any stretch of any id is summed at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from surf_hf.features.horizon.segments import INSTANT
from surf_hf.sequences.id_index import IdIndex


class IdSums(IdIndex):
    """Of a `ScaledLog`'s log: every id has an event, times are in spans, and values in units of their mean size."""

    @cached_property
    def gaps(self) -> np.ndarray:
        """Before each event, and 0 before an id's first."""
        gaps = np.diff(self.log.times, prepend=0.0)
        gaps[self.log.offsets[:-1]] = 0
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
        values = np.zeros(len(self.log.times)) if self.log.values is None else self.log.values
        logs = np.arcsinh(10 * values)
        return _running(np.stack([values, np.abs(values), logs, logs**2], axis=1))

    @cached_property
    def largest_values(self) -> np.ndarray:
        """[events] of the id's events so far."""
        if self.log.values is None:
            return np.zeros(len(self.log.times))
        return pd.Series(self.log.values).groupby(self.log.owners, sort=False).cummax().to_numpy()


def _running(terms: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(terms) + 1, terms.shape[1]))
    np.cumsum(terms, axis=0, out=sums[1:])
    return sums
