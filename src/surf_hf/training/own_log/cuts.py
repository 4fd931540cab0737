"""Episodes of the log that is being fitted: as it is, since it is the very log that will be asked about."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from surf_hf.checkpoints.formats import FORMAT_VERSION
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.clock.rate_fit import RateFit
from surf_hf.features.batches import Arrays
from surf_hf.features.count.inputs import CountInputs
from surf_hf.features.horizon.example import horizon_example
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import clock_tick
from surf_hf.reading import EventLog
from surf_hf.sequences.timeline import Timeline
from surf_hf.training.count.episodes import event_episode, only, table_episode
from surf_hf.training.fit_job import NUM_FOLDS

LATER_SHARE = 0.25  # of the log's time, which is validated on
STRAY_SHARE = 0.002  # of the events at either end, so that a few wrong dates do not stretch the log
MIN_ROWS = (100, 30)  # before and after the split
MIN_IDS = 4  # fewer are too few examples for the horizon network
MAX_HORIZON_EVENTS = 30_000  # a larger log gives each episode a random part of its ids
GROUP_SHARE = 0.4  # of the count network's episodes, which are about one type or id
CUTS_IN_A_FOLD, FAR_CUTS = 4, 10


@dataclass(frozen=True)
class Window:
    """An episode is cut at `now`, and its labels come before `end`."""

    now: float
    end: float


class LogCuts:
    """For the horizon or the count network. The count network's times are on the wall clock."""

    def __init__(self, network: str, log: EventLog, calendar: Calendar | None) -> None:
        self.network, self.log, self.calendar, self._zoned = network, log, calendar, calendar
        self.inputs = CountInputs.of(FORMAT_VERSION)  # `fit_network` sets those of its model
        if network == "horizon":
            self.events = Timeline.of(replace(log, guests=None)).dated(calendar is not None)
        else:
            events = Timeline.of(replace(log.without_blanks(), attributes={}, keys={}))
            events = replace(events, times=to_local(events.times, log.axis.timezone))
            self.events = events.take(np.argsort(events.times, kind="stable"))
            self.calendar = calendar and calendar.on_wall_clock()
        self.tick = clock_tick(log.times, log.axis) if len(log.times) else 0.0
        times = self.events.times if len(self.events) else np.zeros(1)
        self.first, self.last = map(float, np.quantile(times, [STRAY_SHARE, 1 - STRAY_SHARE], method="nearest"))
        self.split = self.last - LATER_SHARE * (self.last - self.first)

    @cached_property
    def past(self) -> CountedPast:
        return CountedPast.of(self.log, self._zoned, None)

    @property
    def obstacle(self) -> str | None:
        """Why the log cannot teach this network, if it cannot."""
        earlier = int(np.searchsorted(self.events.times, self.split))
        if earlier < MIN_ROWS[0] or len(self.events) - earlier < MIN_ROWS[1]:
            return "the log is too short"
        if self.network == "horizon" and len(np.unique(self.events.owners[:earlier])) < MIN_IDS:
            return "the log has too few ids"
        if (self.log.watched_until < self.log.times.max()).any():
            return "some sequences were not watched until the log's end"
        return None

    def training_window(self, rng: Generator) -> Window:
        return Window(self.first + rng.uniform(0.25, 0.95) * (self.split - self.first), self.split)

    def validation_windows(self) -> list[list[Window]]:
        """By fold. The folds share no label, so they show the noise; a last group looks as far as the log goes."""
        edges, past_end = np.linspace(self.split, self.last, NUM_FOLDS + 1), np.nextafter(self.last, np.inf)
        spans = [*((*span, CUTS_IN_A_FOLD) for span in pairwise(edges)), (self.split, past_end, FAR_CUTS)]
        return [
            [Window(float(now), float(end)) for now in np.linspace(start, (start + end) / 2, count)]
            for start, end, count in spans
        ]

    def episode(self, window: Window, rng: Generator) -> Arrays | None:
        """None if the window leaves nothing to predict."""
        events = self.events.take(slice(int(np.searchsorted(self.events.times, window.end))))
        if np.searchsorted(events.times, window.now) < 3 or window.now >= events.times[-1]:
            return None
        return (
            self._of_ids(events, window.now, rng) if self.network == "horizon" else self._of_counts(events, window, rng)
        )

    def _of_ids(self, events: Timeline, now: float, rng: Generator) -> Arrays | None:
        num_ids = int(events.owners.max()) + 1
        share = max(MAX_HORIZON_EVENTS / len(events), 4 * MIN_IDS / num_ids)
        if share < 1:
            events = events.take((rng.random(num_ids) < share)[events.owners])
        return horizon_example(events, now, self.calendar or Calendar(), rng) if len(events) else None

    def _of_counts(self, events: Timeline, window: Window, rng: Generator) -> Arrays | None:
        calendar, log, now, inputs = self.calendar, self.log, window.now, self.inputs
        if calendar is not None and self.last - self.first > 30 * DAY:
            now = np.ceil(now / DAY) * DAY
        kinds = ["type"] * (len(log.labels) > 1) + ["id"] * (len(log) > 1)
        kind = kinds[rng.integers(len(kinds))] if kinds and rng.random() < GROUP_SHARE else None
        if self.past.table is not None:
            series = self.past.counted([kind] if kind else [])
            row = rng.integers(len(series))
            if kind and calendar is not None:
                scopes = (None, (kind, str(series.keys.frame()[kind][row])))
                own = tuple(replace(driver, scope=None) for driver in calendar.drivers if driver.scope in scopes)
                calendar = replace(calendar, drivers=own)
            spans = series.spans.take(slice(row, row + 1)).before(window.end)
            return table_episode(spans, spans, now, calendar, inputs, rng)
        past = events.take(slice(int(np.searchsorted(events.times, now))))
        rates = LogRates(past, {"type": log.labels, "id": log.names}, calendar, now)
        if kind is None:
            return event_episode(events, now, self.tick, rates.clock, inputs, rng, has_calendar=calendar is not None)
        numbers, names = (events.codes, log.labels) if kind == "type" else (events.owners, log.names)
        number, clock = numbers[rng.integers(len(past))], None
        if rates.calendar is not None:
            scope: Any = (kind, str(names[number])) if number < len(names) else None  # guests have no name
            mine = past.take(numbers[: len(past)] == number)
            fit = RateFit.of(mine.times, rates.calendar, now, mine.counts, rates.shared, scope)
            clock = CalendarClock.of(fit.model, rates.calendar)
        events = only(events, numbers == number)
        return event_episode(events, now, self.tick, clock, inputs, rng, has_calendar=calendar is not None)
