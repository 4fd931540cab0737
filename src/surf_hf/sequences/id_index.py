"""Looks up what any id of a log had done by any moment."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surf_hf.reading import EventLog


class IdIndex:
    """`rows` are ids' places in the log, and `moments` has a time for each. A "place" indexes the log's events."""

    def __init__(self, log: EventLog) -> None:
        self.log = log
        self._low, self._high = log.times.min() - 1, log.times.max() + 1
        self._keys = log.owners * (self._high - self._low) + log.times

    def after(self, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The place of each id's first event later than each moment. The arguments broadcast."""
        keys = rows * (self._high - self._low) + np.clip(moments, self._low + 0.5, self._high - 0.5)
        return np.searchsorted(self._keys, keys, side="right")

    @cached_property
    def _sums(self) -> np.ndarray:
        values = np.zeros(len(self.log.times)) if self.log.values is None else np.nan_to_num(self.log.values)
        return np.r_[0, values.cumsum()]

    def between(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The count of events in (start, end], and the sum of their values."""
        first, end = self.after(rows, starts), self.after(rows, ends)
        return end - first, self._sums[end] - self._sums[first]

    def so_far(self, rows: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.between(rows, np.array(-np.inf), moments)

    def last_event(self, rows: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its time and type. An id with none yet has the start of its record, and the type -1."""
        places = self.after(rows, moments) - 1
        has_one = places >= self.log.offsets[rows]
        times = np.where(has_one, self.log.times[places], self.log.first_times[rows])
        return times, np.where(has_one, self.log.codes[places], -1)
