"""The counts that are searched for dips and surges: the whole log's and each common type's, in short cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.clock.calendar_clock import REACH
from surf_hf.clock.local_time import DAY, HOUR, MINUTE
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.sequences.spans import Spans

MIN_EVENTS = 100  # of a log or a part of one
COMMON_SHARE, WHOLE_SHARE, MAX_PARTS = 0.02, 0.97, 8  # a part with nearly all the events is the whole over again
MIN_DAYS = 10  # in a log whose long cells are days
SHORT_STEPS = ((HOUR, 5 * MINUTE), (10 * MINUTE, MINUTE), (MINUTE, 5.0))  # long and short cells of a shorter log
LONG_CELLS, MIN_LONG_CELLS, SHORT_IN_LONG = 200, 60, 10  # where there are no days to go by
BUSY = 12  # events in a long cell, below which no short one could stand out
MAX_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class Volume:
    """One series of counts in cells on the wall clock. An hour that the clocks skipped has no exposure."""

    past: CountedPast  # whose clock is this series' own
    spans: Spans
    step: float
    long_step: float
    unit: float  # the amount that varies as one event would
    type: Any = None
    id: Any = None

    @classmethod
    def of(cls, past: CountedPast, source: Spans | np.ndarray | None = None, **whose: Any) -> Volume | None:
        """Returns the volume of a table's series, or of the events that a mask picks. None if there are too few."""
        if (source := past.spans if source is None else source) is None:
            source = np.ones(len(past.events), bool)
        if isinstance(source, Spans):
            unit = float(source.units()[0])
            size, row = float(np.nansum(source.amounts)) / unit, source.step
        else:
            weights = np.ones(source.sum()) if past.events.counts is None else past.events.counts[source]
            unit, size, row = past.unit, float(weights.sum()) / past.unit, past.tick
        if size < MIN_EVENTS:
            return None
        long_step, step = _steps(past, size, row)
        if isinstance(source, Spans):
            spans = source if step < 1.5 * row else _joined(source, step)
        else:
            inner = step * np.arange(np.floor(past.start / step) + 1, np.ceil(past.known / step))
            edges = np.r_[past.start, inner[(inner > past.start) & (inner < past.known)], past.known]
            cells = (np.searchsorted(edges, past.events.times[source], "right") - 1).clip(0, len(edges) - 2)
            counts = np.bincount(cells, weights, len(edges) - 1)
            spans = Spans(edges, np.where(counts.cumsum() > 0, counts, np.nan)[None])
        return cls(past.with_spans(spans, whose) if whose else past, spans, step, long_step, unit, **whose)

    @property
    def edges(self) -> np.ndarray:
        return self.spans.edges

    @property
    def counts(self) -> np.ndarray:
        """What came in each cell. It is NaN where that is unknown, and before the series began."""
        return self.spans.amounts[0]

    @property
    def key(self) -> dict[str, Any]:
        return {kind: label for kind, label in (("type", self.type), ("id", self.id)) if label is not None}

    @property
    def is_whole(self) -> bool:
        return not self.key

    @cached_property
    def exposures(self) -> np.ndarray:
        """Each cell's length on the calendar's clock. That sees only some years at once, so it is read in pieces."""
        past, edges = self.past, self.past.on_axis(self.edges)
        cuts = np.unique(np.r_[np.searchsorted(edges, np.arange(edges[0], edges[-1], REACH / 2)), len(edges) - 1])
        return np.concatenate([past.exposures(past.rates.clock, edges[a : b + 1]) for a, b in pairwise(cuts)])

    @cached_property
    def is_judged(self) -> np.ndarray:
        """Whether each cell is known, open, and no holiday."""
        is_holiday = on_holidays(self.past, self.edges[:-1]) if self.step <= DAY else False
        return (self.exposures > 0) & ~(np.isnan(self.counts) | is_holiday)

    def periods(self, step: float, origin: float = 0.0) -> np.ndarray:
        """Returns the first cell of each period of this length."""
        if step == self.step:
            return np.arange(len(self.counts))
        numbers = np.floor(((self.edges[:-1] + self.edges[1:]) / 2 - origin) / step)
        return np.flatnonzero(np.diff(numbers, prepend=-np.inf))


def on_holidays(past: CountedPast, times: np.ndarray) -> np.ndarray:
    """Returns whether each of these times on the wall clock is on one of the user's holidays."""
    days = (times // DAY).astype(np.int64)
    return np.isin(days, [] if past.calendar is None else list(past.calendar.holidays.between(days.min(), days.max())))


def parts_of(past: CountedPast, kind: str, among: Sequence[Any] | pd.Index | None = None) -> list[Volume]:
    """Returns the volumes of the common types or ids, or of those `among` them, however small their share."""
    names = pd.Index(past.log.labels) if kind == "type" else past.log.names
    if len(names) < 2:
        return []
    groups = past.events.codes if kind == "type" else past.events.owners
    sizes = np.bincount(groups, past.events.counts, len(names))
    # By size alone, so that names and order decide nothing between equals.
    shares, bar = sizes / sizes.sum(), np.sort(sizes)[-MAX_PARTS - 1] if len(sizes) > MAX_PARTS else 0
    is_common = ((sizes > bar) & (shares >= COMMON_SHARE) & (shares < WHOLE_SHARE))[: len(names)]
    volumes = []
    for number in np.flatnonzero(is_common if among is None else names.isin(among) & (sizes[: len(names)] > 0)):
        if past.table is None:
            source: Spans | np.ndarray = groups == number
        else:
            series = past.counted([kind])
            source = series.spans.take(series.keys.series_of(past.places[[np.argmax(groups == number)]]))
        volumes.append(Volume.of(past, source, **{kind: names[number]}))
    return [volume for volume in volumes if volume is not None]


def _joined(spans: Spans, step: float) -> Spans:
    """Returns a table's short rows added up in cells of this length. A cell with an unknown row is unknown."""
    firsts = np.flatnonzero(np.diff(np.floor(spans.edges[:-1] / step + 1e-9), prepend=-np.inf))
    amounts = np.add.reduceat(spans.amounts, firsts, 1)
    return replace(spans, edges=np.r_[spans.edges[firsts], spans.edges[-1]], amounts=amounts)


def _steps(past: CountedPast, size: float, row: float) -> tuple[float, float]:
    """Returns the long cell, which is a day for most logs, and the short one, which is an hour if the log is busy.

    Both are multiples of `row`, the time that one entry stands for. `size` is the number of events.
    """
    span, axis = past.known - past.start, past.log.axis
    if axis.is_datetime and span >= MIN_DAYS * DAY:
        long, short = DAY, HOUR
    elif axis.is_datetime and span >= MIN_LONG_CELLS * MINUTE:
        long, short = next(steps for steps in SHORT_STEPS if span >= MIN_LONG_CELLS * steps[0])
    else:
        long = round_duration(span / LONG_CELLS, in_seconds=False, at_most=span)
        short = long / SHORT_IN_LONG
    if row:
        short = np.ceil(short / row - 1e-6) * row
        long = np.ceil(long / short - 1e-6) * short
    is_busy = size * long / span >= BUSY and span / short <= MAX_CELLS
    return float(long), float(short if is_busy else long)
