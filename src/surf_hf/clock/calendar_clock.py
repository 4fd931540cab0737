"""The calendar as a clock that runs fast when a log is busy, and all but stops when it is shut."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surf_hf.clock.local_time import DAY, WEEK, to_local, weekdays
from surf_hf.clock.options import Calendar
from surf_hf.clock.rhythm import SLOTS, Rhythm
from surf_hf.sequences.streams import Streams

REACH = 3 * 365 * DAY  # the part of a wait beyond this passes at the wall clock's rate
MAX_SPAN = 150 * 365 * DAY  # of a log that can have a calendar
MIN_RATE = 1e-3
CLOSED_RATE = 1e-9


class _Cells(NamedTuple):
    edges: np.ndarray  # [cells + 1] Unix seconds
    rates: np.ndarray  # [cells]
    readings: np.ndarray  # [cells + 1] of the clock, at each edge

    def of(self, moments: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], moments, side="right")


class CalendarClock:
    """Its seconds are wall-clock seconds on average. Moments are Unix seconds, and arguments broadcast.

    A time that is rounded to a tick stands for the middle of that tick.
    """

    def __init__(self, rhythm: Rhythm, options: Calendar) -> None:
        self.rhythm, self.options = rhythm, options
        self._cells: _Cells | None = None

    @classmethod
    def fit(cls, times: np.ndarray, options: Calendar | None, end: float | None = None) -> CalendarClock | None:
        """None if it would be the wall clock."""
        if options is None or (len(times) and np.ptp(times) > MAX_SPAN):
            return None
        rhythm = Rhythm.fit(times, options, end)
        return None if rhythm.is_flat and not len(options.closed) else cls(rhythm, options)

    @classmethod
    def recall_or_fit(
        cls, remembered: CalendarClock | None, times: np.ndarray, options: Calendar | None
    ) -> CalendarClock | None:
        """A fine-tuned model keeps the rhythm of its training data."""
        return cls.fit(times, options) if remembered is None or options is None else cls(remembered.rhythm, options)

    @property
    def has_closures(self) -> bool:
        return len(self.options.closed) > 0

    @cached_property
    def without_weekly_rhythm(self) -> CalendarClock | None:
        """The clock of special days alone, or None if there are none."""
        rest = replace(self.rhythm, slots=Rhythm().slots, weekday=Rhythm().weekday)
        return None if rest.is_flat and not self.has_closures else CalendarClock(rest, self.options)

    def rate(self, moments: np.ndarray, waits: np.ndarray | float = 0.0) -> np.ndarray:
        """How fast the clock runs, a wait after each moment."""
        ends = self._nearby(moments) + np.minimum(waits, REACH)
        cells = self._covering(ends, ends)
        return np.where(np.greater(waits, REACH), 1.0, cells.rates[cells.of(ends)])

    def elapsed(self, moments: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """The clock's time in each wait from its moment."""
        moments, near = self._nearby(moments), np.minimum(waits, REACH)
        cells = self._covering(moments, moments + near)
        first, last = cells.of(moments), cells.of(moments + near)
        # In parts, so that a short wait keeps its digits beside the clock's large readings.
        across = (
            (cells.edges[first + 1] - moments) * cells.rates[first]
            + (cells.readings[last] - cells.readings[first + 1])
            + np.maximum(near - (cells.edges[last] - moments), 0) * cells.rates[last]
        )
        return np.where(first == last, near * cells.rates[first], across) + (waits - near)

    def readings(self, moments: np.ndarray, now: float) -> np.ndarray:
        """The clock's time from `now` to each moment, which is negative for an earlier one."""
        near = np.clip(moments, now - 4 * REACH, now + REACH)
        cells = self._covering(np.minimum(near.min(), now), np.maximum(near.max(), now))
        return (
            np.interp(near, cells.edges, cells.readings)
            - np.interp(now, cells.edges, cells.readings)
            + (moments - near)
        )

    def wait_for(self, moments: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The inverse of `elapsed`."""
        moments = self._nearby(moments)
        reachable = self.elapsed(moments, np.full(np.shape(moments), REACH))
        near, cells = np.minimum(elapsed, reachable), self._covering(moments, moments + REACH)
        first = cells.of(moments)
        beyond = near - (cells.edges[first + 1] - moments) * cells.rates[first]
        readings = cells.readings[first + 1] + beyond
        last = np.searchsorted(cells.readings[1:-1], readings, side="right")
        across = cells.edges[last] - moments + (readings - cells.readings[last]) / cells.rates[last]
        return np.where(beyond <= 0, near / cells.rates[first], across) + (elapsed - near)

    def rescale(self, streams: Streams) -> Streams:
        """The same events with their gaps on this clock. Sequences that have no dates stay as they are."""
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

    def _nearby(self, moments: np.ndarray) -> np.ndarray:
        """A sampled path that has wandered centuries away is taken back by whole weeks, so the table stays small."""
        if self._cells is None or np.max(moments) <= (limit := self._cells.edges[0] + MAX_SPAN):
            return moments
        return np.where(moments > limit, self._cells.edges[0] + (moments - self._cells.edges[0]) % WEEK, moments)

    def _covering(self, earliest: np.ndarray, latest: np.ndarray) -> _Cells:
        cells, low, high = self._cells, float(np.min(earliest)), float(np.max(latest))
        if cells is None or low < cells.edges[0] or high >= cells.edges[-1]:
            if cells is not None:
                # It grows by half, so that many small requests cost little.
                first, last = cells.edges[[0, -1]]
                low = first if low >= first else min(low, first - (last - first) / 2)
                high = last if high < last else max(high, last + (last - first) / 2)
            cells = self._cells = self._tabulate(low - 30 * DAY, high + 60 * DAY)
        return cells

    def _tabulate(self, low: float, high: float) -> _Cells:
        rhythm, options = self.rhythm, self.options
        is_daily = rhythm.tick == DAY or (options.timezone is None and (rhythm.slots == 1).all())
        step = DAY if is_daily else DAY / SLOTS
        edges = np.arange(low - to_local(np.array([low]), options.timezone)[0] % step, high + step, step).round()
        local = to_local(edges[:-1] + step / 2, options.timezone)
        day, slot = np.divmod((local * (SLOTS / DAY)).astype(np.int64) - (local < 0), SLOTS)
        days = np.arange(day.min(), day.max() + 1)
        by_day = rhythm.day_factors(days, options.holiday_keys(days))
        rates = np.maximum(by_day[day - days[0]] * rhythm.slots[weekdays(day), slot], MIN_RATE)
        if self.has_closures:
            finer = np.union1d(edges, options.closed.clip(edges[0], edges[-1]))
            is_closed = np.searchsorted(options.closed.ravel(), (finer[1:] + finer[:-1]) / 2) % 2 == 1
            rates = np.where(is_closed, CLOSED_RATE, rates[np.searchsorted(edges, finer[:-1], side="right") - 1])
            edges = finer
        return _Cells(edges - rhythm.tick / 2, rates, np.r_[0, np.cumsum(rates * np.diff(edges))])
