"""Counts and exposures in any stretch of the past, of a log of events or of a table.

An exposure is time on the calendar's clock, and a rate is a count over an exposure. Time that was not watched, or was
closed, has none. Results have the shape of the times asked about, and a last axis for the series.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from surf_hf.caching import kept
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY
from surf_hf.reading import Events
from surf_hf.sequences.spans import MONTH, Spans, running_sums

# The three clocks that baselines are made on, by the effects that each leaves out.
FULL: tuple[str, ...] = ()
NO_WEEK = ("weekday", "hour")  # to compare a period with the same one of other weeks
NO_SEASON = ("season",)  # a season that was learned from little more than a year may be no season
CLOSED = 1e-6  # of a stretch's length, below which its exposure is none
Exposures = Callable[[np.ndarray, tuple[str, ...]], np.ndarray]  # (edges, effects left out) -> [series or 1, periods]


def exposure(clock: CalendarClock | None, begins: np.ndarray, ends: np.ndarray, now: float) -> np.ndarray:
    return ends - begins if clock is None else clock.between(begins, ends, now)


def _has_season(clock: CalendarClock | None) -> bool:
    return clock is not None and clock.model.has("season")


def without(clock: CalendarClock | None, effects: tuple[str, ...]) -> CalendarClock | None:
    if clock is None or not effects or (effects == NO_SEASON and not _has_season(clock)):
        return clock
    return clock.without(*effects)


def exposures_of(clock: CalendarClock | None, now: float) -> Exposures:
    """Returns the exposures of series that all follow this one clock."""
    return lambda edges, effects: exposure(without(clock, effects), edges[:-1], edges[1:], now)[None]


def exposures_between(exposures: Exposures, begins: np.ndarray, ends: np.ndarray, effects: Any = FULL) -> np.ndarray:
    """Returns `[periods, series or 1]` for periods that may overlap."""
    edges = np.union1d(begins, ends)
    running = running_sums(exposures(edges, effects)).T
    return running[np.searchsorted(edges, ends)] - running[np.searchsorted(edges, begins)]


@dataclass(frozen=True, eq=False, kw_only=True)
class PastCounts:
    """Some series that were watched from `start` to `now`. Dates are on the wall clock, with no zone."""

    start: float
    now: float
    size: int  # the number of series
    exposures: Exposures  # of any time, watched or not
    has_calendar: bool
    has_clock: bool
    has_drivers: bool
    has_season: bool | np.ndarray
    open_share: float = 1.0  # of the days, on which events can come
    step: float = 0.0  # the length of a table's rows
    by_month: bool = False  # then times are on an axis whose months are all equally long
    is_launched: bool | np.ndarray = False  # the series began later than its table
    cache: dict[Any, Any] = field(default_factory=dict, init=False)  # for inputs that do not depend on the period

    @property
    def span(self) -> float:
        return self.now - self.start

    def running(self, times: np.ndarray, clock: tuple[str, ...] | None = None) -> np.ndarray:
        """Returns running counts, or running exposures on a `clock`. Both stand still outside the past."""
        raise NotImplementedError

    def silences(self) -> np.ndarray:
        """Returns the exposure since each series' last event, in spans."""
        raise NotImplementedError

    def watched_shares(self, since: np.ndarray) -> np.ndarray:
        """Returns the share of the time since each moment whose counts are known."""
        return np.ones((*since.shape, 1))

    def on_axis(self, times: np.ndarray) -> np.ndarray:
        return even_months(times) if self.by_month else times

    def between(self, firsts: Any, lasts: Any, clock: tuple[str, ...] | None = None) -> np.ndarray:
        """Returns the count of each stretch, or its exposure on a `clock`, in spans."""
        return self._sized(self.running(np.asarray(lasts), clock) - self.running(np.asarray(firsts), clock), clock)

    def parts(self, edges: np.ndarray, clock: tuple[str, ...] | None = None) -> np.ndarray:
        """The same between the rising edges along the first axis."""
        return self._sized(np.diff(self.running(edges, clock), axis=0), clock)

    def _sized(self, differences: np.ndarray, clock: tuple[str, ...] | None) -> np.ndarray:
        return np.maximum(differences if clock is None else differences / self.span, 0, dtype=np.float32)


@dataclass(frozen=True, eq=False, kw_only=True)
class EventCounts(PastCounts):
    events: Events
    clock: CalendarClock | None
    keys: np.ndarray  # sorted: twice each event's series, plus the share of the past that had gone by
    totals: np.ndarray | None  # running, if an entry may stand for several events

    @classmethod
    def of(
        cls, events: Events, start: float, now: float, clock: CalendarClock | None, *, has_calendar: bool, size: int = 1
    ) -> Self:
        """`events` come before `now`, in order, each in the middle of its tick. Their `codes` number their series."""
        kept = np.ones(len(events.times), bool) if events.counts is None else events.counts > 0
        if clock is not None and clock.has_closures:
            kept &= np.searchsorted(clock.calendar.closed.ravel(), events.times, "right") % 2 == 0
        events = events if kept.all() else Events(**events.columns_at(kept))
        keys = 2.0 * events.codes + (events.times - start) / (now - start)
        order = np.argsort(keys, kind="stable") if (keys[1:] < keys[:-1]).any() else slice(None)
        return cls(
            start=start,
            now=now,
            size=size,
            exposures=exposures_of(clock, now),
            has_calendar=has_calendar,
            has_clock=clock is not None,
            has_drivers=clock is not None and bool(clock.calendar.drivers),
            has_season=_has_season(clock),
            open_share=1.0 if clock is None else clock.model.open_share,
            events=events,
            clock=clock,
            keys=keys[order],
            totals=None if events.counts is None else np.r_[0, events.counts[order].cumsum()],
        )

    def on_clock(self, clock: CalendarClock | None) -> Self:
        """Returns the same events under other coming drivers."""
        return self if clock is self.clock else replace(self, clock=clock, exposures=exposures_of(clock, self.now))

    def _places(self, times: np.ndarray) -> np.ndarray:
        # Moments sit a little early, so that rounding never moves an event of a regular log across one.
        shares = np.where(times >= self.now, 1.5, np.clip((times - self.start) / self.span, 0, 1) - 1e-11)
        return np.searchsorted(self.keys, shares[..., None] + 2 * np.arange(self.size))

    def running(self, times: np.ndarray, clock: tuple[str, ...] | None = None) -> np.ndarray:
        if clock is None:
            return self._places(times) if self.totals is None else self.totals[self._places(times)]
        times, own = np.clip(times, self.start, self.now)[..., None], without(self.clock, clock)
        return times - self.now if own is None else own.readings(times - own.model.tick / 2, self.now)

    @kept
    def silences(self) -> np.ndarray:
        latest = np.r_[self.keys[:1], self.keys, 0][self._places(np.array(self.now))] - 2 * np.arange(self.size)
        return self.between(self.start + latest.clip(0, 1) * self.span, self.now, FULL)[:, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class TableCounts(PastCounts):
    """Within a row, its count and its exposure are both spread evenly."""

    edges: np.ndarray
    sums: dict[Any, np.ndarray]  # [edges, series] running: of the counts (None), each clock, and the time "watched"

    @classmethod
    def of(cls, spans: Spans, exposures: Exposures, *, has_calendar: bool, has_drivers: bool = False) -> Self:
        """The past runs from the first period that is known of any of the series to the last."""
        lengths, is_known = np.diff(spans.edges), ~np.isnan(spans.amounts)
        clocks = {clock: exposures(spans.edges, clock) for clock in (FULL, NO_WEEK, NO_SEASON)}
        is_watched = is_known & (clocks[FULL] > CLOSED * lengths)
        parts: dict[Any, np.ndarray] = {None: np.where(is_watched, spans.amounts, 0), "watched": is_known * lengths}
        parts |= {clock: is_watched * part for clock, part in clocks.items()}
        edges = even_months(spans.edges) if spans.months else spans.edges
        known = np.flatnonzero(is_known.any(0)) if is_known.any() else np.arange(len(lengths))
        return cls(
            start=edges[known[0]],
            now=edges[known[-1] + 1],
            size=len(spans),
            exposures=exposures,
            has_calendar=has_calendar,
            has_clock=bool((np.abs(clocks[FULL] / lengths - 1) > 1e-4).any()),
            has_drivers=has_drivers,
            has_season=(np.abs(clocks[FULL] - clocks[NO_SEASON]) > 1e-4 * lengths).any(1),
            step=spans.months * MONTH or spans.step,
            by_month=bool(spans.months),
            is_launched=~is_known[:, 0],
            edges=edges,
            sums={name: np.ascontiguousarray(running_sums(part).T) for name, part in parts.items()},
        )

    def until(self, now: float) -> Self:
        """The same series as of an earlier edge."""
        place = np.searchsorted(self.edges, self.on_axis(np.array(now)) + 1e-6 * self.step) - 1
        watched = self.sums["watched"][: place + 1].sum(1)
        return replace(self, now=self.edges[np.searchsorted(watched, watched[-1])])

    def running(self, times: np.ndarray, clock: Any = None) -> np.ndarray:
        places = np.interp(np.clip(times, self.start, self.now), self.edges, np.arange(len(self.edges)))
        sums, below = self.sums[clock], (places + 1e-7).astype(np.intp)
        found, shares = sums.take(below, 0), places - below
        if shares.max() > 1e-7:
            rises = sums.take(below + 1, 0, mode="clip")
            rises -= found
            rises *= shares[..., None]
            found += rises
        return found

    @kept
    def silences(self) -> np.ndarray:
        end, series = np.searchsorted(self.edges, self.now), np.arange(self.size)
        after, exposures = (self.sums[None][:end] < self.sums[None][end]).sum(0), self.sums[FULL]
        latest = (exposures[after, series] + exposures[np.maximum(after - 1, 0), series]) / 2
        return ((exposures[end] - latest) / self.span).astype(np.float32)

    def watched_shares(self, since: np.ndarray) -> np.ndarray:
        watched = self.running(np.array(self.now), "watched") - self.running(since, "watched")
        return np.minimum(watched / (self.now - np.maximum(since, self.start))[..., None], 1)


def even_months(times: np.ndarray) -> np.ndarray:
    """Moves each moment by a few days at most, so that all months are equally long."""
    months = (times // DAY).astype("M8[D]").astype("M8[M]")
    firsts, nexts = ((months + n).astype("M8[s]").astype(np.int64) for n in (0, 1))
    return (months.astype(np.int64) + (times - firsts) / (nexts - firsts)) * MONTH
