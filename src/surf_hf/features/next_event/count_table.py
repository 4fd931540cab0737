"""Rows of counts, looked up by an integer key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

MAX_CELLS = 4_000_000  # beyond this a table keeps only its commonest keys


@dataclass(frozen=True)
class CountTable:
    keys: np.ndarray  # [rows] sorted
    counts: np.ndarray  # [rows + 1, width]; the last row is empty and answers for unknown keys

    @classmethod
    def empty(cls, width: int) -> CountTable:
        return cls(np.zeros(0, np.int64), np.zeros((1, width), np.float32))

    @classmethod
    def tally(cls, keys: np.ndarray, columns: np.ndarray, width: int, weights: np.ndarray | None = None) -> CountTable:
        unique, rows = _factorize(keys)
        limit = MAX_CELLS // width
        if len(unique) > limit:
            # A threshold, not a ranking: keys of equal count stay or go together, whatever their labels.
            totals = np.bincount(rows, weights)
            kept = (totals > np.sort(totals)[-limit - 1])[rows]
            return cls.tally(keys[kept], columns[kept], width, None if weights is None else weights[kept])
        counts = np.bincount(rows * width + columns, weights, minlength=(len(unique) + 1) * width)
        return cls(unique, counts.reshape(-1, width).astype(np.float32))

    def rows(self, keys: np.ndarray) -> np.ndarray:
        if not len(self.keys):
            return np.zeros(len(keys), np.int64)
        rows = np.searchsorted(self.keys, keys)
        return np.where(self.keys.take(rows, mode="clip") == keys, rows, len(self.keys))

    def lookup(self, keys: np.ndarray) -> np.ndarray:
        return self.counts[self.rows(keys)]

    def merged(self, other: CountTable) -> CountTable:
        """The sum of both tables, as wide as the wider."""
        keys = np.union1d(self.keys, other.keys)
        counts = np.zeros((len(keys) + 1, max(self.counts.shape[1], other.counts.shape[1])), np.float32)
        for table in (self, other):
            counts[np.searchsorted(keys, table.keys), : table.counts.shape[1]] += table.counts[:-1]
        return CountTable(keys, counts)

    def less(self, part: CountTable) -> CountTable:
        counts = self.counts.copy()
        counts[:-1] -= part.lookup(self.keys)
        return CountTable(self.keys, counts)


def _factorize(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not len(keys) or np.ptp(keys) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    shifted = keys - keys.min()
    present = np.bincount(shifted) > 0
    return np.flatnonzero(present) + keys.min(), (np.cumsum(present) - 1)[shifted]
