"""A history in normalised log time, lined up against its own past and against the context."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.data.features.gap_model import MIN_WIDTH
from surf_hf.data.features.grid import CELL_OF_BIN, EDGE_OFFSET, NUM_CELLS
from surf_hf.data.features.past_types import PastTypes
from surf_hf.data.features.recent import Recent, Rows
from surf_hf.data.features.summary import Summary

MATCH_DEPTH = 6  # how many events two moments are compared over
CONTEXT_WEIGHT = 4.0  # the context's pull on the location and spread, in events
_OWN_CELL_EDGES = np.linspace(-2, 2, NUM_CELLS - 1) + 10 * EDGE_OFFSET


@dataclass(frozen=True)
class View(Rows):
    summary: Summary
    situation_names: tuple[str, ...]
    situations: np.ndarray  # [positions, situations]
    gaps: np.ndarray  # [positions, lookback + MATCH_DEPTH] as in `Recent`
    types: np.ndarray
    logs: np.ndarray  # the same shape: log gaps less `location`, 0 where there is none
    known: np.ndarray  # the same shape: where `logs` holds a gap
    bins: np.ndarray  # [positions, lookback] on the summary's grid
    position: np.ndarray
    elapsed: np.ndarray
    has_scale: np.ndarray
    location: np.ndarray  # float64 mean log gap, 0 without a scale
    spread: np.ndarray
    tie_gap: np.ndarray  # the gap that stands in for a tie
    longest: np.ndarray

    @classmethod
    def of(cls, recent: Recent, summary: Summary) -> View:
        smallest = np.minimum(recent.smallest, summary.resolution.smallest)
        has_scale = np.isfinite(smallest)
        tie_gap = np.where(has_scale, smallest / 4, 1.0)
        known = ~np.isnan(recent.gaps) & has_scale[:, None]
        logs = np.log(np.fmax(recent.gaps, tie_gap[:, None]))

        context = summary.gaps
        prior = min(context.num_gaps, CONTEXT_WEIGHT)
        weights = known * 0.98 ** np.arange(known.shape[1])
        total = np.maximum(weights.sum(1) + prior, 1e-9)
        location = (np.einsum("nr,nr->n", weights, logs) + prior * context.mean) / total
        logs = ((logs - location[:, None]) * known).astype(np.float32)
        squares = np.einsum("nr,nr->n", weights, logs**2) + prior * (context.variance + (context.mean - location) ** 2)
        spread = np.sqrt(squares / total) + 1 / np.maximum(total, 1) ** 2 + MIN_WIDTH

        situations = summary.grid.situations(recent)
        return cls(
            summary,
            tuple(situations),
            np.stack(list(situations.values()), axis=1),
            recent.gaps,
            recent.types,
            logs,
            known,
            summary.grid.bins(recent.gaps[:, :-MATCH_DEPTH]),
            recent.position,
            recent.elapsed,
            has_scale,
            location,
            spread.astype(np.float32),
            tie_gap,
            np.maximum(recent.longest, summary.longest),
        )

    def __len__(self) -> int:
        return len(self.position)

    @property
    def lookback(self) -> int:
        return self.bins.shape[1]

    @cached_property
    def past_types(self) -> PastTypes:
        return PastTypes(self.types, self.lookback, self.summary.num_types)

    def situation(self, name: str) -> np.ndarray:
        return self.situations[:, self.situation_names.index(name)]

    def same_types(self, depth: int) -> np.ndarray:
        """[positions, lookback]: whether the type `depth` events back was the same before each past event."""
        mine = self.types[:, depth : depth + 1]
        return (self.types[:, depth + 1 : depth + 1 + self.lookback] == mine) & (mine >= 0)

    def gap_differences(self, depth: int) -> np.ndarray:
        """[positions, lookback]: the gap `depth` events back, less its like before each past event, in spreads."""
        then = slice(depth + 1, depth + 1 + self.lookback)
        differences = (self.logs[:, depth : depth + 1] - self.logs[:, then]) / self.spread[:, None]
        return differences * self.known[:, then]

    def cell_edges(self) -> np.ndarray:
        """[positions, NUM_CELLS - 1] waits that bound the cells on which the next type depends."""
        if self.summary.grid.has_scale:
            return np.tile(self.summary.grid.cell_edges, (len(self), 1))
        return np.exp(self.location[:, None] + self.spread[:, None] * _OWN_CELL_EDGES)

    def cells(self, waits: np.ndarray) -> np.ndarray:
        """The cell of each of [positions, any] waits. Without a scale a wait says nothing: all share one cell."""
        waits = np.fmax(waits, self.tie_gap[:, None])
        if self.summary.grid.has_scale:
            return np.searchsorted(self.summary.grid.cell_edges, waits)
        scores = (np.log(waits) - self.location[:, None]) / self.spread[:, None]
        return np.where(self.has_scale[:, None], np.searchsorted(_OWN_CELL_EDGES, scores), NUM_CELLS // 2)

    def past_cells(self) -> np.ndarray:
        """[positions, lookback] the cells of the past gaps."""
        return CELL_OF_BIN[self.bins] if self.summary.grid.has_scale else self.cells(self.gaps[:, : self.lookback])
