"""Counts that summarise a context of any size: which gaps and which types followed each situation."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.next_event.bins import (
    CELL_OF_BIN,
    CLASS_OF_BIN,
    NUM_BINS,
    NUM_VALUE_BINS,
    PACE_EVENTS,
    CountTable,
    GapBins,
    GapEstimates,
    SilenceEstimates,
    ValueBins,
    pair_key,
)
from surf_hf.features.next_event.past_types import (
    TENDENCIES,
    TENDENCY_LOOKBACK,
    PastTypes,
    TypeAffinities,
    measure_affinities,
    measure_tendencies,
    sample_of,
    smoothed,
    tendency_lifts,
)
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ABSENT, ORIGIN, Streams, totals_after


class Rows:
    """A dataclass whose arrays all have one row a position."""

    def take(self, index: np.ndarray) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return type(self)(**{k: v[index] if isinstance(v, np.ndarray) else v for k, v in values.items()})


@dataclass(frozen=True)
class RecentEvents(Rows):
    gaps: np.ndarray  # [positions, width] newest first, NaN where there is none
    types: np.ndarray  # [positions, width]
    position: np.ndarray
    elapsed: np.ndarray
    smallest: np.ndarray
    longest: np.ndarray
    totals: np.ndarray | None  # [positions, NUM_TOTALS] over the whole history
    values: np.ndarray | None  # [positions, width]
    times: np.ndarray | None  # of the newest event, where it is a date

    @classmethod
    def at(
        cls, streams: Streams, tokens: np.ndarray, width: int, *, with_totals: bool = False, with_values: bool = False
    ) -> RecentEvents:
        """Returns the last `width` events up to each of `tokens`."""
        position = streams.positions[tokens]
        lags = np.arange(width)
        # Places before the sequence repeat its first token, whose gap is already NaN.
        index = tokens[:, None] - np.minimum(lags, position[:, None])
        types = streams.types[index].astype(np.int32)
        types[lags > position[:, None]] = ABSENT
        return cls(
            streams.gaps[index],
            types,
            position,
            streams.elapsed[tokens],
            streams.smallest[tokens],
            streams.longest[tokens],
            streams.totals(width)[tokens] if with_totals else None,
            np.where(types >= 0, streams.values[index], np.nan) if with_values and streams.values is not None else None,
            None if streams.origins is None else streams.times[tokens],
        )

    def after(self, gaps: np.ndarray, types: np.ndarray, values: np.ndarray | None = None) -> RecentEvents:
        """The same histories, one event later."""
        return RecentEvents(
            np.concatenate([gaps[:, None], self.gaps[:, :-1]], axis=1),
            np.concatenate([types[:, None], self.types[:, :-1]], axis=1, dtype=np.int32),
            self.position + 1,
            self.elapsed + gaps,
            np.where(gaps > 0, np.minimum(self.smallest, gaps), self.smallest),
            np.maximum(self.longest, gaps),
            None if self.totals is None else totals_after(self.totals, self.gaps, gaps),
            None if self.values is None else np.c_[values, self.values[:, :-1]],
            None if self.times is None else self.times + gaps,
        )


GAP_SITUATIONS = ("type", "two_types", "gap", "two_gaps", "type_and_gap", "pace", "elapsed", "position")
TYPE_SITUATIONS = ("type", "two_types", "three_types", "type_and_gap", "position")
VALUE_TABLES = ("gap_after_value", "type_after_value", "value_by_type", "value_after_value", "value_sums")


@dataclass(frozen=True)
class ContextStatistics:
    grid: GapBins
    tables: dict[str, CountTable]
    type_counts: np.ndarray  # [types]
    longest: float
    resolution: Resolution
    value_bins: ValueBins
    clock: CalendarClock | None = None
    on_calendar: ContextStatistics | None = None  # the same counts, with the gaps on that clock

    @classmethod
    def of(
        cls,
        streams: Streams,
        num_types: int,
        grid: GapBins | None = None,
        known: Resolution | None = None,
        tokens: np.ndarray | None = None,
        value_bins: ValueBins | None = None,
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
        sample = sample_of(np.arange(len(following)), num_types)
        recent = RecentEvents.at(streams, following[sample] - 1, TENDENCY_LOOKBACK + 1)
        overall, transitions = smoothed(type_counts, 1 / num_types), tables["type_after_type"].lookup(last[sample])
        # Each event is left out of the counts that predict it.
        transitions[np.arange(len(sample)), types[sample]] -= 1
        after_last = smoothed(np.maximum(transitions, 0), overall)
        past = PastTypes(recent.types, TENDENCY_LOOKBACK, num_types)
        tables |= measure_tendencies(past, overall, after_last, types[sample], cells[sample])
        tables |= measure_affinities(streams, following, num_types)

        silent = tokens[(streams.waits[tokens] > 0) & (tokens + 1 == streams.offsets[streams.owners[tokens] + 1])]
        silences = grid.bins(streams.waits[silent])
        tables["silence_after_type"] = CountTable.tally(streams.types[silent], silences, NUM_BINS)
        tables["clock_gain"] = CountTable.empty(2)
        value_bins = value_bins if value_bins is not None and value_bins.has_values else ValueBins.fit(streams.values)
        tables |= _value_tables(streams, value_bins, tokens, following, bins, num_types)
        return cls(grid, tables, type_counts, float(gaps.max(initial=0.0)), Resolution.of(gaps, known), value_bins)

    @classmethod
    def combined(
        cls,
        memory: ContextStatistics | None,
        streams: Streams,
        num_types: int,
        clock: CalendarClock | None = None,
    ) -> ContextStatistics:
        """Returns the statistics of `streams` and of a model's `memory`, on the wall clock and on any `clock`."""
        wall = cls.of(streams, num_types) if memory is None else memory.extended(streams, num_types)
        return wall if clock is None else wall.with_calendar(clock, streams, memory and memory.on_calendar)

    def with_calendar(
        self, clock: CalendarClock, streams: Streams, memory: ContextStatistics | None = None
    ) -> ContextStatistics:
        """These statistics, with those of `streams` on the calendar's clock beside them."""
        rescaled = clock.rescale(streams)
        counted = ContextStatistics.combined(memory, rescaled, self.num_types)
        gains = _clock_gain_table(clock, streams, rescaled)
        tables = counted.tables | {"clock_gain": counted.tables["clock_gain"].merged(gains)}
        return replace(self, clock=clock, on_calendar=replace(counted, tables=tables))

    def extended(self, streams: Streams, num_types: int) -> ContextStatistics:
        """Returns the wall clock's statistics with more sequences counted on the same bins, and room for more types."""
        more = ContextStatistics.of(streams, num_types, self.grid, self.resolution, value_bins=self.value_bins)
        tables = {name: table.merged(more.tables[name]) for name, table in self.tables.items()}
        type_counts = more.type_counts + np.pad(self.type_counts, (0, num_types - len(self.type_counts)))
        return replace(more, tables=tables, type_counts=type_counts, longest=max(self.longest, more.longest))

    def without(self, streams: Streams, tokens: np.ndarray) -> ContextStatistics:
        """These statistics less some of the events that they count."""
        part = ContextStatistics.of(streams, self.num_types, self.grid, tokens=tokens, value_bins=self.value_bins)
        # Tendencies come from a sample, and are too few numbers to remember any event.
        counted = {name: table for name, table in self.tables.items() if name not in TENDENCIES}
        tables = self.tables | {name: table.less(part.tables[name]) for name, table in counted.items()}
        on_calendar = self.on_calendar
        if self.clock is not None and on_calendar is not None:
            on_calendar = on_calendar.without(self.clock.rescale(streams), tokens)
        return replace(self, tables=tables, type_counts=self.type_counts - part.type_counts, on_calendar=on_calendar)

    @property
    def num_types(self) -> int:
        return len(self.type_counts)

    @cached_property
    def type_shares(self) -> np.ndarray:
        return smoothed(self.type_counts, 1 / self.num_types)

    @cached_property
    def tendency_lifts(self) -> dict[str, np.ndarray]:
        return {name: tendency_lifts(self.tables[name]) for name in TENDENCIES}

    @cached_property
    def affinities(self) -> TypeAffinities | None:
        return TypeAffinities.fit(self.tables, self.type_shares)

    @cached_property
    def gaps(self) -> GapEstimates:
        by_situation = {name: self.tables[f"gap_after_{name}"] for name in (*GAP_SITUATIONS, "value")}
        return GapEstimates(self.grid, by_situation, self.tables["depth"], self.tables["squared_depth"])

    @cached_property
    def silences(self) -> SilenceEstimates | None:
        return SilenceEstimates.fit(self.tables["gap_after_type"], self.tables["silence_after_type"])


def clock_gains(clock: CalendarClock, times: np.ndarray, gaps: np.ndarray, calendar_gaps: np.ndarray) -> np.ndarray:
    """The log likelihood that events at `times` gain on the calendar's clock, if log gaps are as dense on both."""
    moved = (gaps > 0) & (calendar_gaps > 0)
    stretch = np.where(moved, gaps, 1.0) / np.where(moved, calendar_gaps, 1.0)
    return np.log(clock.rate(times) * stretch).clip(-4, 4) * moved


def _clock_gain_table(clock: CalendarClock, streams: Streams, rescaled: Streams) -> CountTable:
    """By the type before it: the number of positive gaps, and the sum of their gains."""
    tokens = np.flatnonzero((streams.gaps > 0) & ~np.isnan(streams.times))
    if not len(tokens):
        return CountTable.empty(2)
    gains = clock_gains(clock, streams.times[tokens], streams.gaps[tokens], rescaled.gaps[tokens])
    columns, weights = np.repeat([0, 1], len(tokens)), np.r_[np.ones(len(tokens)), gains]
    return CountTable.tally(np.tile(streams.types[tokens - 1], 2), columns, 2, weights)


def _value_tables(
    streams: Streams,
    value_bins: ValueBins,
    tokens: np.ndarray,
    following: np.ndarray,
    gap_bins: np.ndarray,
    num_types: int,
) -> dict[str, CountTable]:
    """`following` are those of the `tokens` that have one before them, and `gap_bins` the bins of their gaps."""
    widths = dict.fromkeys(VALUE_TABLES, NUM_VALUE_BINS) | {"gap_after_value": NUM_BINS, "type_after_value": num_types}
    if streams.values is None or not value_bins.has_values:
        return {name: CountTable.empty(width) for name, width in widths.items()}
    bins = value_bins.bins(streams.values)
    before, valued = CLASS_OF_BIN[bins[following - 1]], tokens[bins[tokens] < NUM_VALUE_BINS]
    is_valued, sizes = bins[following] < NUM_VALUE_BINS, streams.values[valued] / value_bins.size
    tallies = {
        "gap_after_value": (before, gap_bins, None),
        "type_after_value": (before, streams.types[following], None),
        "value_by_type": (streams.types[valued], bins[valued], None),
        "value_after_value": (before[is_valued], bins[following[is_valued]], None),
        "value_sums": (np.zeros_like(valued), bins[valued], sizes.clip(-1e20, 1e20)),
    }
    return {name: CountTable.tally(keys, columns, widths[name], w) for name, (keys, columns, w) in tallies.items()}
