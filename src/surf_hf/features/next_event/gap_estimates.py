"""The context statistics' gap counts, smoothed into the estimates that features read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.features.next_event.count_table import CountTable
from surf_hf.features.next_event.gap_bins import NUM_BINS, GapBins

MIN_WIDTH = 0.003  # in log time: features tell no smaller spread from this
NUM_STATISTICS = 6
_NEARBY = np.exp(-0.5 * (np.subtract.outer(np.arange(NUM_BINS), np.arange(NUM_BINS)) / 2.5) ** 2).astype(np.float32)
_NEARBY[0, 1:] = _NEARBY[1:, 0] = 0.02  # a tie says little about short gaps


@dataclass(frozen=True)
class GapEstimates:
    num_gaps: float
    mean: float  # of log gaps
    variance: float
    shares: np.ndarray  # [bins]
    occupied: np.ndarray  # [bins]
    ranks: np.ndarray  # [bins] from -1 to 1
    log_bin_widths: np.ndarray  # [bins]
    blur: np.ndarray  # [bins, bins] spreads a count over nearby bins
    centres: np.ndarray  # [rows of the "type" table, bins] mean log gap
    log_widths: np.ndarray  # the same shape: log of its standard deviation
    lifts: dict[str, np.ndarray]  # [rows, bins] for each situation
    descriptions: dict[str, np.ndarray]  # [rows, NUM_STATISTICS] for each situation

    @classmethod
    def fit(
        cls, grid: GapBins, tables: dict[str, CountTable], depth: CountTable, squared_depth: CountTable
    ) -> GapEstimates:
        edges = np.log(grid.edges) if grid.has_scale else np.zeros(NUM_BINS)
        by_type = tables["type"].counts
        counts = by_type.sum(0)
        total = float(counts.sum()) if grid.has_scale else 0.0
        shares = (counts + 0.02) / (counts + 0.02).sum()
        blur = _NEARBY * shares
        blur /= blur.sum(1, keepdims=True)

        bin_widths = np.diff(edges, prepend=edges[0] - 1)
        first = depth.counts.sum(0) / np.maximum(counts, 1)
        second = (squared_depth.counts.sum(0) + (first**2 + bin_widths**2 / 12) / 2) / (counts + 0.5)
        type_first, type_second = (
            (depth.counts + first) / (by_type + 1),
            (squared_depth.counts + second) / (by_type + 1),
        )
        log_widths = np.log(np.maximum(type_second - type_first**2, 0) + MIN_WIDTH**2) / 2
        edges[0] -= np.log(2)  # ties stand at a quarter of the smallest gap
        weights = counts / max(total, 1)
        mean = float(weights @ (edges - first)) if total else 0.0
        variance = weights @ (edges - first - mean) ** 2 + (squared_depth.counts.sum() - counts @ first**2) / max(
            total, 1
        )

        model = cls(
            total,
            mean,
            max(float(variance), 0.0),
            shares,
            (counts > 0) & grid.has_scale,
            2 * np.cumsum(shares) - shares - 1,
            np.log(bin_widths + MIN_WIDTH).astype(np.float32),
            blur,
            edges - type_first,
            log_widths.astype(np.float32),
            {},
            {},
        )
        stacked = np.concatenate([table.counts for table in tables.values()])
        bounds = np.cumsum([len(table.counts) for table in tables.values()])[:-1]
        lifts = model.lift(stacked)
        model.lifts.update(zip(tables, np.split(lifts, bounds), strict=True))
        model.descriptions.update(zip(tables, np.split(model.describe(stacked, lifts), bounds), strict=True))
        return model

    @cached_property
    def entropies(self) -> np.ndarray:
        """[rows of the "type" table] of the log of a positive gap."""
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
