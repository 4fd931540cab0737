"""The calendar as a clock that runs fast when a log is busy, and all but stops when it is shut."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import SLOTS
from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.clock.rate_fit import RateFit, fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.sequences.spans import Spans
from surf_hf.sequences.streams import Streams

REACH = 3 * 365 * DAY  # the part of a wait beyond this passes at the wall clock's rate
MAX_SPAN = 150 * 365 * DAY  # of a log that can have a calendar
MIN_RATE = 1e-3
CLOSED_RATE = 1e-9
DAY_IN_2020 = 18_262


class _Cells(NamedTuple):
    edges: np.ndarray  # [cells + 1] Unix seconds
    rates: np.ndarray  # [cells]
    readings: np.ndarray  # [cells + 1] of the clock, at each edge

    def of(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], times, side="right")


class CalendarClock:
    """Its seconds are wall-clock seconds on average. Times are Unix seconds, and arguments broadcast.

    A time that is rounded to a tick stands for the middle of that tick. Rates are tabulated on demand, outwards from
    a fixed origin, so no answer depends on earlier questions, and threads may share a clock.
    """

    def __init__(self, model: RateModel, calendar: Calendar) -> None:
        self.model, self.calendar = model, calendar
        self._cells: _Cells | None = None
        # Old checkpoints' models do not say which day they saw last.
        day = getattr(model, "last_seen", 0) or (calendar.closed[0, 0] // DAY if len(calendar.closed) else DAY_IN_2020)
        self._origin = float(2 * day * DAY - to_local(np.array([day * DAY]), calendar.timezone)[0])
        self._without: dict[tuple[str, ...], CalendarClock | None] = {}

    @classmethod
    def of(cls, model: RateModel, calendar: Calendar) -> CalendarClock | None:
        """Returns None if it would be the wall clock."""
        return None if model.is_flat and not len(calendar.closed) else cls(model, calendar)

    @classmethod
    def fit(cls, times: np.ndarray, calendar: Calendar | None, end: float | None = None) -> CalendarClock | None:
        """Returns the clock that the next-event network reads, fitted as its checkpoint's format did."""
        if calendar is None or (len(times) and np.ptp(times) > MAX_SPAN):
            return None
        return cls.of(calendar.format.choose(fit_rate)(times, calendar, end), calendar)

    @classmethod
    def of_spans(cls, spans: Spans, calendar: Calendar | None) -> CalendarClock | None:
        """Returns the clock of a table's total. The calendar must be on the wall clock, as the spans are."""
        return None if calendar is None else cls.of(RateFit.of_spans(spans, calendar).model, calendar)

    @classmethod
    def recall_or_fit(
        cls, remembered: CalendarClock | None, times: np.ndarray, calendar: Calendar | None
    ) -> CalendarClock | None:
        """A fine-tuned model keeps the rhythm of its training data, but the effects of drivers come from the log."""
        if remembered is None or calendar is None or calendar.drivers:
            return cls.fit(times, calendar)
        return cls(remembered.model, calendar)

    @property
    def has_closures(self) -> bool:
        return len(self.calendar.closed) > 0

    def with_calendar(self, calendar: Calendar) -> CalendarClock:
        """Returns the same fitted effects under other drivers, holidays or closed times."""
        return CalendarClock(self.model, calendar)

    def without(self, *effects: str) -> CalendarClock | None:
        if effects not in self._without:
            self._without[effects] = self.of(self.model.without(*effects), self.calendar)
        return self._without[effects]

    def between(self, begins: np.ndarray, ends: np.ndarray, now: float) -> np.ndarray:
        """Returns the clock's seconds in stretches near `now`, whose edges are exact and not rounded to a tick."""
        before, after = self.readings(np.stack(np.broadcast_arrays(begins, ends)) - self.model.tick / 2, now)
        return np.maximum(after - before, 0)

    def rate(self, times: np.ndarray, waits: np.ndarray | float = 0.0) -> np.ndarray:
        """Returns how fast the clock runs, a wait after each time."""
        ends = self._nearby(times) + np.minimum(waits, REACH)
        cells = self._covering(ends, ends)
        return np.where(np.greater(waits, REACH), 1.0, cells.rates[cells.of(ends)])

    def elapsed(self, times: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """Returns the clock's seconds in each wait from its start."""
        times, near = self._nearby(times), np.minimum(waits, REACH)
        cells = self._covering(times, times + near)
        first, last = cells.of(times), cells.of(times + near)
        # In parts, so that a short wait keeps its digits beside the clock's large readings.
        across = (
            (cells.edges[first + 1] - times) * cells.rates[first]
            + (cells.readings[last] - cells.readings[first + 1])
            + np.maximum(near - (cells.edges[last] - times), 0) * cells.rates[last]
        )
        return np.where(first == last, near * cells.rates[first], across) + (waits - near)

    def readings(self, times: np.ndarray, now: float) -> np.ndarray:
        """Returns the clock's seconds from `now` to each time, which is negative for an earlier one."""
        near = np.clip(times, now - 4 * REACH, now + REACH)
        cells = self._covering(np.minimum(near.min(), now), np.maximum(near.max(), now))
        return (
            np.interp(near, cells.edges, cells.readings) - np.interp(now, cells.edges, cells.readings) + (times - near)
        )

    def wait_for(self, times: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The inverse of `elapsed`."""
        times = self._nearby(times)
        reachable = self.elapsed(times, np.full(np.shape(times), REACH))
        near, cells = np.minimum(elapsed, reachable), self._covering(times, times + REACH)
        first = cells.of(times)
        beyond = near - (cells.edges[first + 1] - times) * cells.rates[first]
        readings = cells.readings[first + 1] + beyond
        last = np.searchsorted(cells.readings[1:-1], readings, side="right")
        across = cells.edges[last] - times + (readings - cells.readings[last]) / cells.rates[last]
        return np.where(beyond <= 0, near / cells.rates[first], across) + (elapsed - near)

    def rescale(self, streams: Streams) -> Streams:
        """Returns the same events with their gaps on this clock. Sequences that have no dates stay as they are."""
        times = streams.times
        dated, waits = ~np.isnan(times) & ~np.isnan(streams.waits), streams.waits.copy()
        if not dated.any():
            return streams
        waits[dated] = self.elapsed(times[dated], waits[dated])
        gaps = np.roll(waits, 1)
        gaps[streams.offsets[:-1]] = np.nan
        totals = np.cumsum(np.nan_to_num(gaps), dtype=np.longdouble)
        elapsed = (totals - totals[streams.offsets[:-1]][streams.owners]).astype(np.float64)
        return replace(streams, gaps=gaps, elapsed=elapsed, tails=waits[streams.offsets[1:] - 1], origins=None)

    def _nearby(self, times: np.ndarray) -> np.ndarray:
        """A sampled path that has wandered centuries away is taken back by whole weeks, so the table stays small."""
        if np.max(times) <= (limit := self._origin + MAX_SPAN):
            return times
        return np.where(times > limit, self._origin + (times - self._origin) % WEEK, times)

    def _covering(self, earliest: np.ndarray, latest: np.ndarray) -> _Cells:
        cells, low, high = self._cells, float(np.asarray(earliest).min()), float(np.asarray(latest).max())
        if cells is None or low < cells.edges[1] or high >= cells.edges[-2]:
            if cells is not None:
                # It grows by half, so that many small requests cost little.
                first, last = cells.edges[[1, -2]]
                low = first if low >= first else min(low, first - (last - first) / 2)
                high = last if high < last else max(high, last + (last - first) / 2)
            cells = self._cells = self._tabulate(min(low, self._origin) - 30 * DAY, max(high, self._origin) + 60 * DAY)
        return cells

    def _tabulate(self, low: float, high: float) -> _Cells:
        timezone, closed = self.calendar.timezone, self.calendar.closed
        days = np.arange(int(low // DAY) - 3, int(high // DAY) + 4)
        factors = self.model.factors(days, self.calendar)
        factors = np.where(factors > 0, np.maximum(factors, MIN_RATE), CLOSED_RATE)
        is_daily = self.model.tick == DAY or (timezone is None and factors.shape[1] == 1)
        step = DAY if is_daily else DAY / SLOTS
        edges = self._origin + step * np.arange((low - self._origin) // step, (high - self._origin) // step + 2)
        local = to_local(edges[:-1] + step / 2, timezone)
        rates = factors.ravel()[((local - days[0] * DAY) * (factors.shape[1] / DAY)).astype(np.int64)]
        if self.has_closures:
            finer = np.union1d(edges, closed.clip(edges[0], edges[-1]))
            is_closed = np.searchsorted(closed.ravel(), (finer[1:] + finer[:-1]) / 2) % 2 == 1
            rates = np.where(is_closed, CLOSED_RATE, rates[np.searchsorted(edges, finer[:-1], side="right") - 1])
            edges = finer
        before, after = np.split(rates * np.diff(edges), [np.searchsorted(edges, self._origin)])
        return _Cells(edges - self.model.tick / 2, rates, np.r_[-before[::-1].cumsum()[::-1], 0, after.cumsum()])
