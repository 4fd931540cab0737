"""Counts that summarise a context of any size: which gaps and which types followed each kind of moment."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from surf_hf.features import type_tendencies
from surf_hf.features.count_table import CountTable
from surf_hf.features.gap_bins import CELL_OF_BIN, NUM_BINS, PACE_EVENTS, GapBins, pair_key
from surf_hf.features.gap_estimates import GapEstimates
from surf_hf.features.past_types import PastTypes, smoothed
from surf_hf.features.recent_events import RecentEvents
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ORIGIN, Streams

GAP_SITUATIONS = ("type", "two_types", "gap", "two_gaps", "type_and_gap", "pace", "elapsed", "position")
TYPE_SITUATIONS = ("type", "two_types", "three_types", "type_and_gap", "position")


@dataclass(frozen=True)
class ContextStatistics:
    grid: GapBins
    tables: dict[str, CountTable]
    type_counts: np.ndarray  # [types]
    longest: float
    resolution: Resolution

    @classmethod
    def of(
        cls,
        streams: Streams,
        num_types: int,
        grid: GapBins | None = None,
        known: Resolution | None = None,
        tokens: np.ndarray | None = None,
    ) -> ContextStatistics:
        """Counts of all the events, or of some `tokens`, on their own grid or a given one."""
        grid = grid or GapBins.fit(streams)
        tokens = np.arange(streams.num_tokens) if tokens is None else tokens
        following = tokens[streams.positions[tokens] > 0]
        before = RecentEvents.at(streams, following - 1, PACE_EVENTS)
        situations = grid.situations(before.gaps, before.types, before.position, before.elapsed)
        gaps, types, last = streams.gaps[following], streams.types[following], situations["type"]
        bins = grid.bins(gaps)
        cells = CELL_OF_BIN[bins]

        tables = {f"gap_after_{name}": CountTable.tally(situations[name], bins, NUM_BINS) for name in GAP_SITUATIONS}
        tables |= {
            f"type_after_{name}": CountTable.tally(situations[name], types, num_types) for name in TYPE_SITUATIONS
        }
        tables["type_after_wait"] = CountTable.tally(cells, types, num_types)
        tables["type_after_type_and_wait"] = CountTable.tally(pair_key(last, cells), types, num_types)
        # Measured from each bin's own edge, so that float32 keeps the width of a sharp mode.
        depth = np.log(grid.edges[bins] / np.where(bins > 0, gaps, 1.0)) if grid.has_scale else np.zeros(len(gaps))
        depth[bins == 0] = 0.0
        tables["depth"] = CountTable.tally(last, bins, NUM_BINS, depth)
        tables["squared_depth"] = CountTable.tally(last, bins, NUM_BINS, depth**2)

        type_counts = np.bincount(streams.types[tokens] - ORIGIN, minlength=num_types + 1)[1:].astype(np.float32)
        sample = type_tendencies.sample_of(np.arange(len(following)), num_types)
        recent = RecentEvents.at(streams, following[sample] - 1, type_tendencies.TENDENCY_LOOKBACK + 1)
        overall, transitions = smoothed(type_counts, 1 / num_types), tables["type_after_type"].lookup(last[sample])
        # Each event is left out of the counts that predict it.
        transitions[np.arange(len(sample)), types[sample]] -= 1
        after_last = smoothed(np.maximum(transitions, 0), overall)
        past = PastTypes(recent.types, type_tendencies.TENDENCY_LOOKBACK, num_types)
        tables |= type_tendencies.measure(past, overall, after_last, types[sample], cells[sample])
        return cls(grid, tables, type_counts, float(gaps.max(initial=0.0)), Resolution.of(gaps, known))

    @classmethod
    def combined(cls, memory: ContextStatistics | None, streams: Streams, num_types: int) -> ContextStatistics:
        """The statistics of some sequences and of a model's memory, if it has one."""
        return cls.of(streams, num_types) if memory is None else memory.extended(streams, num_types)

    def extended(self, streams: Streams, num_types: int) -> ContextStatistics:
        """This statistics with more sequences counted on its grid, and room for more types."""
        more = ContextStatistics.of(streams, num_types, self.grid, self.resolution)
        tables = {name: table.merged(more.tables[name]) for name, table in self.tables.items()}
        type_counts = more.type_counts + np.pad(self.type_counts, (0, num_types - len(self.type_counts)))
        return ContextStatistics(self.grid, tables, type_counts, max(self.longest, more.longest), more.resolution)

    def without(self, streams: Streams, tokens: np.ndarray) -> ContextStatistics:
        """This statistics less some of the events that it counts."""
        part = ContextStatistics.of(streams, self.num_types, self.grid, tokens=tokens)
        # Habits come from a sample, and are too few numbers to remember any event.
        counted = {name: table for name, table in self.tables.items() if name not in type_tendencies.TENDENCIES}
        tables = self.tables | {name: table.less(part.tables[name]) for name, table in counted.items()}
        return replace(self, tables=tables, type_counts=self.type_counts - part.type_counts)

    @property
    def num_types(self) -> int:
        return len(self.type_counts)

    @cached_property
    def type_shares(self) -> np.ndarray:
        return smoothed(self.type_counts, 1 / self.num_types)

    @cached_property
    def tendency_lifts(self) -> dict[str, np.ndarray]:
        return {name: type_tendencies.lifts(self.tables[name]) for name in type_tendencies.TENDENCIES}

    @cached_property
    def gaps(self) -> GapEstimates:
        by_situation = {name: self.tables[f"gap_after_{name}"] for name in GAP_SITUATIONS}
        return GapEstimates.fit(self.grid, by_situation, self.tables["depth"], self.tables["squared_depth"])

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"type_counts": self.type_counts, "longest": np.array(self.longest)}
        for prefix, part in {"grid": self.grid, "resolution": self.resolution, **self.tables}.items():
            arrays |= {f"{prefix}.{field.name}": np.asarray(getattr(part, field.name)) for field in fields(part)}  # type: ignore[arg-type]
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> ContextStatistics:
        def part(prefix: str, kind: type) -> dict[str, np.ndarray]:
            return {field.name: arrays[f"{prefix}.{field.name}"] for field in fields(kind)}

        return cls(
            GapBins(**part("grid", GapBins)),
            {name: CountTable(**part(name, CountTable)) for name in cls.of(Streams.empty(), 1).tables},
            arrays["type_counts"],
            float(arrays["longest"]),
            Resolution(**part("resolution", Resolution)),
        )
