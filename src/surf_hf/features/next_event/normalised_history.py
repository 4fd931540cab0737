"""A history in normalised log time, lined up against its own past and against the context."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from surf_hf.checkpoints.formats import Format
from surf_hf.features.next_event.bins import CELL_OF_BIN, EDGE_OFFSET, MIN_WIDTH, NUM_CELLS, ValueBins
from surf_hf.features.next_event.context_statistics import ContextStatistics, RecentEvents
from surf_hf.features.next_event.past_types import PastTypes
from surf_hf.sequences.streams import ABSENT, Streams

LINEAR_BELOW = 0.05  # of the typical size, where the scale bends so that it can pass through zero


@dataclass(frozen=True)
class NormalisedValues:
    known: np.ndarray  # [positions, lookback] newest first
    logs: np.ndarray  # the same shape; 0 where not known
    bins: np.ndarray  # the same shape, on the context's bins
    has_size: np.ndarray  # [positions] whether a value other than zero has been seen
    unit: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, context: ValueBins) -> NormalisedValues:
        known = ~np.isnan(values)
        filled = np.where(known, values, 0.0)
        sized = filled != 0
        own = np.log(np.where(sized, np.abs(filled), 1.0)).sum(1) / np.maximum(sized.sum(1), 1)
        unit = LINEAR_BELOW * (np.full(len(values), context.size) if context.has_values else np.exp(own))
        logs, count = np.arcsinh(filled / unit[:, None]), known.sum(1)
        mean = logs.sum(1) / np.maximum(count, 1)
        squares = (((logs - mean[:, None]) * known) ** 2).sum(1)
        spread = np.sqrt((squares + 0.3) / np.maximum(count, 1)) + 0.01
        return cls(known, logs, context.bins(values), sized.any(1) | context.has_values, unit, mean, spread)


MATCH_DEPTH = 6  # how many events two positions are compared over
CONTEXT_WEIGHT = 4.0  # the context's pull on the location and spread, in events
_OWN_CELL_EDGES = np.linspace(-2, 2, NUM_CELLS - 1) + 10 * EDGE_OFFSET


@dataclass(frozen=True)
class InputSpec:
    """Which inputs a model reads. `SurFConfig.input_spec` gives a model's own."""

    lookback: int
    window: int
    context_events: int
    recall: bool
    label_free: bool
    format: Format
    time_scale: float | None = None  # with one, the model reads the paper's inputs alone

    @property
    def reads_statistics(self) -> bool:
        return self.recall or self.label_free

    def recent(self, streams: Streams, tokens: np.ndarray) -> RecentEvents:
        return RecentEvents.at(
            streams, tokens, self.lookback + MATCH_DEPTH, with_totals=True, with_values=self.format.reads_values
        )


@dataclass(frozen=True)
class NormalisedHistory(RecentEvents):
    """`gaps` and `types` are `lookback + MATCH_DEPTH` wide, and `values` `lookback`. `longest` counts the context."""

    statistics: ContextStatistics
    logs: np.ndarray  # log gaps less `location`, 0 where there is none
    known: np.ndarray  # where `logs` holds a gap
    has_scale: np.ndarray  # [positions], like the rest
    location: np.ndarray  # float64 mean log gap, 0 without a scale
    spread: np.ndarray
    tie_gap: np.ndarray  # the gap that stands in for a tie

    @classmethod
    def of(cls, recent: RecentEvents, statistics: ContextStatistics) -> NormalisedHistory:
        smallest = np.minimum(recent.smallest, statistics.resolution.smallest)
        has_scale = np.isfinite(smallest)
        tie_gap = np.where(has_scale, smallest / 4, 1.0)
        known = ~np.isnan(recent.gaps) & has_scale[:, None]
        logs = np.log(np.fmax(recent.gaps, tie_gap[:, None]))

        context = statistics.gaps
        prior = min(context.num_gaps, CONTEXT_WEIGHT)
        weights, present = 0.98 ** np.arange(known.shape[1]), known.astype(np.float64)
        total = np.maximum(present @ weights + prior, 1e-9)
        location = ((logs * present) @ weights + prior * context.mean) / total
        logs = ((logs - location[:, None]) * present).astype(np.float32)
        squares = logs**2 @ weights.astype(np.float32) + prior * (context.variance + (context.mean - location) ** 2)
        spread = np.sqrt(squares / total) + 1 / np.maximum(total, 1) ** 2 + MIN_WIDTH

        values = None if recent.values is None else recent.values[:, :-MATCH_DEPTH]
        events: dict[str, Any] = vars(recent) | {
            "longest": np.maximum(recent.longest, statistics.longest),
            "values": values,
        }
        scale = {"has_scale": has_scale, "location": location, "spread": spread.astype(np.float32), "tie_gap": tie_gap}
        return cls(statistics=statistics, logs=logs, known=known, **events, **scale)

    def __len__(self) -> int:
        return len(self.position)

    @property
    def lookback(self) -> int:
        return self.gaps.shape[1] - MATCH_DEPTH

    @cached_property
    def past_types(self) -> PastTypes:
        return PastTypes(self.types, self.lookback, self.statistics.num_types)

    @cached_property
    def situations(self) -> dict[str, np.ndarray]:
        situations = self.statistics.grid.situations(self.gaps, self.types, self.position, self.elapsed)
        if self.values is not None:
            situations["value"] = self.statistics.value_bins.classes(self.values[:, 0])
        return situations

    def rows(self, situation: str) -> np.ndarray:
        """Returns each position's row in the context's table of the gaps that followed a situation."""
        return self.statistics.tables[f"gap_after_{situation}"].rows(self.situations[situation])

    @cached_property
    def normalised_values(self) -> NormalisedValues:
        assert self.values is not None
        return NormalisedValues.of(self.values, self.statistics.value_bins)

    @cached_property
    def bins(self) -> np.ndarray:
        """The bin of each past gap on the statistics' grid, `[positions, lookback]`."""
        return self.statistics.grid.bins(self.gaps[:, : self.lookback])

    def _now_and_then(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value `depth` events back, and its like before each past event, both as [depth, positions, lookback]."""
        then = as_strided(
            values[:, 1:],
            (MATCH_DEPTH, len(self), self.lookback),
            (values.strides[1], *values.strides),
            writeable=False,
        )
        return values.T[:MATCH_DEPTH, :, None], then

    @cached_property
    def same_types(self) -> np.ndarray:
        """Whether the type `depth` events back was the same before each past event, `[depth, positions, lookback]`."""
        now, then = self._now_and_then(self.types)
        return np.equal(then, np.where(now >= 0, now, ABSENT - 1), order="C")

    @cached_property
    def gap_differences(self) -> np.ndarray:
        """The gap `depth` events back, less that before each past event, `[depth, positions, lookback]`."""
        differences = np.subtract(*self._now_and_then(self.scores), order="C")
        differences *= self._now_and_then(self.known.astype(np.float32))[1]
        return differences

    @cached_property
    def gap_errors(self) -> np.ndarray:
        """The size of those differences, summed down to each depth."""
        errors = np.abs(self.gap_differences)
        for depth in range(1, MATCH_DEPTH):
            errors[depth] += errors[depth - 1]
        return errors

    @cached_property
    def scores(self) -> np.ndarray:
        """`logs` in spreads."""
        return self.logs / self.spread[:, None]

    def cell_edges(self) -> np.ndarray:
        """Returns the waits that bound the cells on which the next type depends, `[positions, NUM_CELLS - 1]`."""
        if self.statistics.grid.has_scale:
            return np.tile(self.statistics.grid.cell_edges, (len(self), 1))
        return np.exp(self.location[:, None] + self.spread[:, None] * _OWN_CELL_EDGES)

    def cells(self, waits: np.ndarray) -> np.ndarray:
        """The cell of each of [positions, any] waits. Without a scale a wait says nothing: all share one cell."""
        waits = np.fmax(waits, self.tie_gap[:, None])
        if self.statistics.grid.has_scale:
            return np.searchsorted(self.statistics.grid.cell_edges, waits)
        scores = (np.log(waits) - self.location[:, None]) / self.spread[:, None]
        return np.where(self.has_scale[:, None], _own_cells(scores), NUM_CELLS // 2)

    def past_cells(self) -> np.ndarray:
        """Returns the cells of the past gaps where they are `known`, `[positions, lookback]`."""
        return CELL_OF_BIN[self.bins] if self.statistics.grid.has_scale else _own_cells(self.scores[:, : self.lookback])


def _own_cells(scores: np.ndarray) -> np.ndarray:
    first, second = _OWN_CELL_EDGES[:2].tolist()
    return np.ceil((scores - first) / (second - first)).clip(0, NUM_CELLS - 1).astype(np.int64)
