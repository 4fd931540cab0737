"""The counts that are searched for dips and surges: the whole log's and each common type's, in short cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from surf_hf.clock.calendar_clock import REACH
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.local_time import DAY, HOUR, MINUTE
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.mean_curve import LUMPY_SHARE
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.sequences.timeline import Timeline

MIN_EVENTS = 100  # of a log or a part of one
COMMON_SHARE, WHOLE_SHARE, MAX_PARTS = 0.02, 0.97, 8  # a part with nearly all the events is the whole over again
MIN_DAYS = 10  # in a log whose long cells are days
SHORT_STEPS = ((HOUR, 5 * MINUTE), (10 * MINUTE, MINUTE), (MINUTE, 5.0))  # long and short cells of a shorter log
LONG_CELLS, MIN_LONG_CELLS, SHORT_IN_LONG = 200, 60, 10  # where there are no days to go by
BUSY = 12  # events in a long cell, below which no short one could stand out
MAX_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class Volume:
    """Cells are on the wall clock. An hour that the clocks skipped has no exposure."""

    past: CountedPast  # of these events alone
    edges: np.ndarray  # [cells + 1]
    step: float
    long_step: float
    counts: np.ndarray
    exposures: np.ndarray  # on the calendar's clock
    is_judged: np.ndarray  # not on holidays, nor while closed
    type: Any = None
    id: Any = None

    @classmethod
    def of(cls, past: CountedPast, **whose: Any) -> Volume:
        long_step, step = _steps(past)
        edges = _edges(past, step)
        cells = (np.searchsorted(edges, past.events.times, "right") - 1).clip(0, len(edges) - 2)
        counts = np.bincount(cells, past.events.counts, len(edges) - 1).astype(np.float64)
        exposures = _exposures(past, past.on_axis(edges))
        is_judged = exposures > 0
        if past.calendar is not None:
            days = (edges[:-1] // DAY).astype(np.int64)
            is_judged &= ~np.isin(days, list(past.calendar.holidays.between(days[0], days[-1])))
        return cls(past, edges, step, long_step, counts, exposures, is_judged, **whose)

    @property
    def is_whole(self) -> bool:
        return self.type is None and self.id is None

    @property
    def is_lumpy(self) -> bool:
        """Whether it is a table of weeks or months, whose rows each stand for many days."""
        clock = self.past.rates.clock
        return self.past.events.counts is not None and clock is not None and clock.model.open_share < LUMPY_SHARE

    @property
    def is_active(self) -> np.ndarray:
        """[cells] whether events came, or a fair share of them was due."""
        return (self.counts > 0) | (self.exposures > self.exposures.mean() / 2)

    def periods(self, step: float, origin: float = 0.0) -> np.ndarray:
        """The first cell of each period of this length."""
        if step == self.step:
            return np.arange(len(self.counts))
        numbers = np.floor(((self.edges[:-1] + self.edges[1:]) / 2 - origin) / step)
        return np.flatnonzero(np.diff(numbers, prepend=-np.inf))

    def parts(self, kind: str, among: np.ndarray | None = None) -> list[Volume]:
        """Of the common types or ids, or of those `among` them by number, however small their share."""
        events, log = self.past.events, self.past.log
        groups, names = (events.codes, log.labels) if kind == "type" else (events.owners, log.names)
        sizes = np.bincount(groups, events.counts, len(names))[: len(names)]
        if among is None:
            # By size alone, so that names and order decide nothing between equals.
            bar = np.sort(sizes)[-MAX_PARTS - 1] if len(sizes) > MAX_PARTS else 0
            shares = sizes / events.event_count
            among = np.flatnonzero((sizes > bar) & (shares >= COMMON_SHARE) & (shares < WHOLE_SHARE))
        pasts = {n: past_of(self.past, events.take(groups == n), self.past.known) for n in among if sizes[n] > 0}
        return [Volume.of(past, **{kind: names[n]}) for n, past in pasts.items() if is_enough(past)]


def is_enough(past: CountedPast) -> bool:
    return past.events.event_count >= MIN_EVENTS and np.ptp(past.events.times) > 0


def past_of(past: CountedPast, events: Timeline, known: float) -> CountedPast:
    """As if the log had only these events, up to a moment on the wall clock."""
    rates = LogRates(events, past.rates.names, past.rates.calendar, known)
    until = float(past.on_axis(np.array([known]))[0])
    return replace(past, events=events, start=float(events.times.min()), known=known, until=until, rates=rates)


def _steps(past: CountedPast) -> tuple[float, float]:
    """The long cell, which is a day for most logs, and the short one, which is an hour if the log is busy."""
    span, axis, events = past.known - past.start, past.log.axis, past.events
    if axis.is_datetime and span >= MIN_DAYS * DAY:
        long, short = DAY, HOUR
    elif axis.is_datetime and span >= MIN_LONG_CELLS * MINUTE:
        long, short = next(steps for steps in SHORT_STEPS if span >= MIN_LONG_CELLS * steps[0])
    else:
        long = round_duration(span / LONG_CELLS, in_seconds=False, at_most=span)
        short = long / SHORT_IN_LONG
    if tick := _row_length(past):
        short = np.ceil(short / tick - 1e-6) * tick
        long = np.ceil(long / short - 1e-6) * short
    is_busy = events.event_count * long / span >= BUSY and span / short <= MAX_CELLS
    return float(long), float(short if is_busy else long)


def _row_length(past: CountedPast) -> float:
    """The time that one entry stands for. With a calendar it is a day at most, as that knows which days have rows."""
    if past.events.counts is None:
        return past.tick
    apart = np.diff(np.unique(past.events.times))
    usual = float(apart[np.abs(apart / np.quantile(apart, 0.5, method="lower") - 1) < 0.15].mean())  # as months are
    return max(past.tick, usual if past.calendar is None else min(usual, DAY))


def _edges(past: CountedPast, step: float) -> np.ndarray:
    """On whole steps, unless a table's rows set them. Its last row is as long as the others."""
    start, end, length = past.start, past.known, _row_length(past)
    if past.events.counts is None or length == past.tick:
        inner = step * np.arange(np.floor(start / step) + 1, np.ceil(end / step))
    else:
        rows = np.unique(past.events.times)
        end = max(end, rows[-1] + length)
        inner = start + step * np.arange(1, np.round((end - start) / step))
        nearest = rows[np.searchsorted(rows, inner - length / 4).clip(0, len(rows) - 1)]
        inner = np.where(np.abs(nearest - inner) <= length / 4, nearest, inner)
    return np.r_[start, inner[(inner > start) & (inner < end)], end]


def _exposures(past: CountedPast, edges: np.ndarray) -> np.ndarray:
    """A piece at a time, since the clock sees only some years from where it is read."""
    cuts = np.unique(np.r_[np.searchsorted(edges, np.arange(edges[0], edges[-1], REACH / 2)), len(edges) - 1])
    return np.concatenate([past.exposures(past.rates.clock, edges[a : b + 1]) for a, b in pairwise(cuts)])
