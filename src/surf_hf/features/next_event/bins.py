"""Bins of gaps and of values fitted to a context, tables of counts by bin, and the smoothed estimates from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.sequences.streams import Streams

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
        """Returns the keys, `[positions]`, on which each table is conditioned. The arguments are `RecentEvents`'s."""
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


VALUE_LEVELS = np.array([0, 2, 6, 12, 20, 30, 40, 50, 60, 70, 80, 86, 91, 94.5, 97, 98.5, 99.4, 99.8, 100]) / 100
NUM_VALUE_BINS = len(VALUE_LEVELS) - 1
CLASS_OF_BIN = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 5, 6])  # the last is for a missing value
VALUE_EDGE_OFFSET = 7.31e-7  # of the edge's size, so that rounding never moves a repeated value across it


@dataclass(frozen=True)
class ValueBins:
    edges: np.ndarray  # [NUM_VALUE_BINS + 1] from the least value to the greatest
    size: np.ndarray  # of a typical value, and 0 if the context has no values but zeros

    @classmethod
    def fit(cls, values: np.ndarray | None) -> ValueBins:
        known = np.zeros(0) if values is None else values[~np.isnan(values)]
        if not known.any():
            return cls(np.zeros(len(VALUE_LEVELS)), np.zeros(()))
        return cls(np.quantile(known, VALUE_LEVELS, method="nearest"), np.array(np.median(np.abs(known[known != 0]))))

    @property
    def has_values(self) -> bool:
        return bool(self.size > 0)

    def bins(self, values: np.ndarray) -> np.ndarray:
        """A missing value is in an extra last bin."""
        inner = self.edges[1:-1]
        return np.where(
            np.isnan(values), NUM_VALUE_BINS, np.searchsorted(inner + VALUE_EDGE_OFFSET * np.abs(inner), values)
        )

    def classes(self, values: np.ndarray) -> np.ndarray:
        """Coarser bins, for conditioning."""
        return CLASS_OF_BIN[self.bins(values)]


MIN_WIDTH = 0.003  # in log time: features tell no smaller spread from this
NUM_STATISTICS = 6
_NEARBY = np.exp(-0.5 * (np.subtract.outer(np.arange(NUM_BINS), np.arange(NUM_BINS)) / 2.5) ** 2).astype(np.float32)
_NEARBY[0, 1:] = _NEARBY[1:, 0] = 0.02  # a tie says little about short gaps


class GapEstimates:
    """What a context says of its gaps: overall, and in each situation that `tables` counts.

    `depth` and `squared_depth` sum how far the log gaps lie below their bins' edges, by the type before them.
    """

    def __init__(
        self, grid: GapBins, tables: dict[str, CountTable], depth: CountTable, squared_depth: CountTable
    ) -> None:
        edges = np.log(grid.edges) if grid.has_scale else np.zeros(NUM_BINS)
        by_type, bin_widths = tables["type"].counts, np.diff(edges, prepend=edges[0] - 1)
        counts = by_type.sum(0)
        self.num_gaps = float(counts.sum()) if grid.has_scale else 0.0
        self.shares = (counts + 0.02) / (counts + 0.02).sum()  # [bins], like the next three
        self.occupied = (counts > 0) & grid.has_scale
        self.ranks = 2 * np.cumsum(self.shares) - self.shares - 1  # from -1 to 1
        self.log_bin_widths = np.log(bin_widths + MIN_WIDTH).astype(np.float32)
        self.blur = _NEARBY * self.shares  # [bins, bins] spreads a count over nearby bins
        self.blur /= self.blur.sum(1, keepdims=True)

        edges[0] -= np.log(2)  # ties stand at a quarter of the smallest gap
        first = depth.counts.sum(0) / np.maximum(counts, 1)
        second = (squared_depth.counts.sum(0) + (first**2 + bin_widths**2 / 12) / 2) / (counts + 0.5)
        type_first = (depth.counts + first) / (by_type + 1)
        type_variance = np.maximum((squared_depth.counts + second) / (by_type + 1) - type_first**2, 0)
        self.centres = edges - type_first  # [rows of the "type" table, bins] mean log gap
        self.log_widths = (np.log(type_variance + MIN_WIDTH**2) / 2).astype(np.float32)  # of its standard deviation

        weights = counts / max(self.num_gaps, 1)
        self.mean = float(weights @ (edges - first)) if self.num_gaps else 0.0  # of log gaps
        within_bins = (squared_depth.counts.sum() - counts @ first**2) / max(self.num_gaps, 1)
        self.variance = max(float(weights @ (edges - first - self.mean) ** 2 + within_bins), 0.0)

        stacked = np.concatenate([table.counts for table in tables.values()])
        bounds, lifts = np.cumsum([len(table.counts) for table in tables.values()])[:-1], self.lift(stacked)
        self.lifts = dict(zip(tables, np.split(lifts, bounds), strict=True))  # [rows, bins] for each situation
        self.descriptions = dict(zip(tables, np.split(self.describe(stacked, lifts), bounds), strict=True))

    @cached_property
    def entropies(self) -> np.ndarray:
        """The entropy of the log of a positive gap, for each row of the "type" table."""
        shares = (np.exp(self.lifts["type"]) * self.shares)[:, 1:]
        return (shares * (self.log_widths[:, 1:] - np.log(shares))).sum(1) / shares.sum(1) * (self.num_gaps > 0)

    def lift(self, counts: np.ndarray) -> np.ndarray:
        """Log of how much likelier each bin is under these [rows, bins] counts than overall."""
        totals = counts.sum(1, keepdims=True)
        smooth = (counts @ self.blur + 2 * self.shares) / (totals + 2)
        return np.log((counts + 20 * smooth) / ((totals + 20) * self.shares))

    def describe(self, counts: np.ndarray, lifts: np.ndarray) -> np.ndarray:
        totals = counts.sum(1)
        shares = np.exp(lifts) * self.shares
        rank = shares @ self.ranks
        columns = [
            np.log1p(totals) / 3,
            2 * rank,
            3 * (shares @ self.ranks**2 - rank**2) - 1,
            np.sqrt(np.maximum((shares * lifts).sum(1), 0) + 0.01),
            2 * counts[:, 0] / (totals + 1),
            2 * counts.max(1) / (totals + 1),
        ]
        return np.stack(columns, axis=1, dtype=np.float32)


def kaplan_meier(ended: np.ndarray, unfinished: np.ndarray) -> np.ndarray:
    """The share that outlasts each bin, along the last axis. An unfinished wait is at risk for half of its bin."""
    at_risk = np.flip(np.flip(ended + unfinished, -1).cumsum(-1), -1) - unfinished / 2
    return np.cumprod(1 - ended / (at_risk + 0.5), axis=-1)


@dataclass(frozen=True)
class SilenceEstimates:
    share: float  # of all the waits
    unfinished: float  # the chance that a wait outlasts the longest gap
    unfinished_by_type: np.ndarray  # [rows of the table of gaps]
    lifts: np.ndarray  # [bins] log of how much likelier each is than the ended gaps alone suggest

    @classmethod
    def fit(cls, gaps: CountTable, silences: CountTable) -> SilenceEstimates | None:
        """Returns the estimates from counts of gaps and silences by the type before them, or None without silences."""
        ended, unfinished = gaps.counts.sum(0), silences.counts.sum(0)
        if not unfinished.any():
            return None
        survival = kaplan_meier(ended, unfinished)
        lifts = np.log((-np.diff(survival, prepend=1) * ended.sum() / (1.001 - survival[-1]) + 0.1) / (ended + 0.1))
        by_type = kaplan_meier(gaps.counts[:-1], silences.lookup(gaps.keys))[:, -1]
        share = float(unfinished.sum() / (ended + unfinished).sum())
        return cls(share, float(survival[-1]), np.r_[by_type, 1.0], lifts.astype(np.float32))
