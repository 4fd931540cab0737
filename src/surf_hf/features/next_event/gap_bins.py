"""Bins of gaps fitted to a context, and the situations in which a summary counts what came next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.sequences.streams import Streams

NUM_BINS = 45  # bin 0 holds the ties
NUM_CELLS = 12  # coarser bins, for conditioning; cell 0 holds the ties
BINS_PER_CELL = 4
CELL_OF_BIN = (np.arange(NUM_BINS) + BINS_PER_CELL - 1) // BINS_PER_CELL
NUM_ELAPSED_BINS = 24
PACE_EVENTS = 6
# Edges sit a little off the data, so that rounding noise never moves a repeated gap across one.
EDGE_OFFSET = 0.000731
KEY_BASE = 1 << 16


def pair_key(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.astype(np.int64) * KEY_BASE + second + 2


@dataclass(frozen=True)
class GapBins:
    edges: np.ndarray  # [NUM_BINS] the upper edge of each bin, infinite if the context has no positive gap
    elapsed_edges: np.ndarray  # [NUM_ELAPSED_BINS - 1]

    @classmethod
    def fit(cls, streams: Streams) -> GapBins:
        """Most bins hold equal shares of the gaps; the rest keep sparse ranges from being lumped together."""
        logs = np.log(np.sort(streams.gaps[streams.gaps > 0]))
        if not len(logs):
            return cls(np.full(NUM_BINS, np.inf), np.full(NUM_ELAPSED_BINS - 1, np.inf))
        low, high = logs[0] - np.log(2), logs[-1] + 0.1
        shares = _quantiles(logs, 34)
        inner = np.sort(np.r_[shares, np.linspace(logs[0] - 0.1, high, NUM_BINS - len(shares))[1:-1]])
        elapsed = _quantiles(np.sort(streams.elapsed[streams.elapsed > 0]), NUM_ELAPSED_BINS - 1)
        if streams.ongoing:
            # Near the end of such a record only short gaps have ended, which would look like a quickening.
            elapsed[:] = np.inf
        return cls(np.exp(np.r_[low, inner, high] + EDGE_OFFSET), elapsed * np.exp(EDGE_OFFSET))

    @property
    def has_scale(self) -> bool:
        return bool(np.isfinite(self.edges[0]))

    @property
    def cell_edges(self) -> np.ndarray:
        return self.edges[:-1:BINS_PER_CELL]

    def bins(self, gaps: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[:-1], gaps) if self.has_scale else (NUM_BINS - 1) * np.isnan(gaps)

    def situations(
        self, gaps: np.ndarray, types: np.ndarray, position: np.ndarray, elapsed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """An integer key for each way of saying "a moment like this one". The arguments are as in `RecentEvents`."""
        last, second, third = types[:, :3].T.astype(np.int64)
        gaps = gaps[:, :PACE_EVENTS]
        pace = np.fmax(gaps, 0).sum(1) / np.clip(position, 1, PACE_EVENTS)
        cell, earlier_cell = np.where(np.isnan(gaps[:, :2]), NUM_CELLS, CELL_OF_BIN[self.bins(gaps[:, :2])]).T
        return {
            "type": last,
            "two_types": pair_key(last, second),
            "three_types": pair_key(pair_key(last, second), third),
            "gap": cell,
            "two_gaps": pair_key(cell // 2, earlier_cell // 2),
            "type_and_gap": pair_key(last, (cell + 2) // 3),
            "pace": np.where(position > 0, self.bins(pace) // 2, -1),
            "elapsed": np.searchsorted(self.elapsed_edges, elapsed),
            "position": (2.5 * np.log1p(position)).astype(np.int64),
        }


def _quantiles(ordered: np.ndarray, count: int) -> np.ndarray:
    return np.interp(np.linspace(0, len(ordered) - 1, count + 2)[1:-1], np.arange(len(ordered)), ordered)
