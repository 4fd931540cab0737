"""What any id of a log had done by any moment."""

from __future__ import annotations

import numpy as np

from surf_hf.sequences.cutting import first_times, owners_of
from surf_hf.sequences.labelled import Sequences


class IdRecords:
    """`rows` are ids' places in the log, and `moments` has a time for each."""

    def __init__(self, sequences: Sequences) -> None:
        self.sequences, self.firsts = sequences, first_times(sequences)
        self._keys = owners_of(sequences) + 1j * sequences.times
        values = np.zeros(len(sequences.times)) if sequences.values is None else np.nan_to_num(sequences.values)
        self._sums = np.r_[0, values.cumsum()]

    def _after(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, rows + 1j * moments, side="right")

    def between(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The count of events in (start, end], and the sum of their values."""
        first, end = self._after(rows, starts), self._after(rows, ends)
        return end - first, self._sums[end] - self._sums[first]

    def so_far(self, rows: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, end = self.sequences.offsets[rows], self._after(rows, moments)
        return end - first, self._sums[end] - self._sums[first]

    def last_event(self, rows: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its time and type. An id with none yet has the start of its record, and the type -1."""
        places = self._after(rows, moments) - 1
        has_one = places >= self.sequences.offsets[rows]
        times = np.where(has_one, self.sequences.times[places], self.firsts[rows])
        return times, np.where(has_one, self.sequences.codes[places], -1)
