"""A log up to the forecast origin, on the wall clock and with its fitted calendar: where counts are forecast from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.caching import kept
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.days import SLOTS
from surf_hf.clock.group_rates import LogRates
from surf_hf.clock.local_time import DAY, HOUR, from_local, to_local
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.series_rates import SeriesModel, SeriesRates
from surf_hf.errors import InputError
from surf_hf.features.count.past_counts import EventCounts, exposures_of
from surf_hf.forecasting.count.periods import clock_tick, is_table, table_periods
from surf_hf.forecasting.count.series import Keys, MissingRowsWarning, Series, all_rows
from surf_hf.reading import EventLog, Events
from surf_hf.reading.report import warn_user
from surf_hf.sequences.spans import Spans
from surf_hf.sequences.timeline import Timeline

SPIKE = 50.0  # times the usual rate
EXPOSURES_AT_ONCE = 400_000
MAX_BINS = 20_000  # of the latest, in which a log's events are counted for each series


@dataclass(frozen=True, eq=False)
class CountedPast:
    """Periods are compared with earlier ones as the zone's clocks showed them.

    Only `origin` and `until` are on the log's axis. What is worked out for one question is kept for the next.
    """

    log: EventLog
    events: Timeline  # of a table, its rows that are not blank
    tick: float
    start: float
    known: float  # all before this has been seen
    until: float
    calendar: Calendar | None
    rates: LogRates
    origin: float | None = None  # the `now` that was given
    table: Series | None = None  # the total of a table of counts
    missing: str | None = None
    series_models: dict[Any, tuple[np.ndarray, SeriesModel]] = field(default_factory=dict)  # by key columns and period
    cache: dict[Any, Any] = field(default_factory=dict)  # of what does not depend on the coming drivers

    @classmethod
    def of(
        cls,
        log: EventLog,
        calendar: Calendar | None,
        now: float | None,
        *,
        missing: str | None = None,
        inclusive: bool = False,
        models: Mapping[str, Any] | None = None,
    ) -> CountedPast:
        """Returns the past before `now`, or `inclusive` of it, or the whole log.

        Args:
            missing: What a table's absent rows stand for: "zero" or "unknown". By default each hole is judged.
            models: The `models` of an earlier past of this log, to use in place of new fits.
        """
        axis, origin, events = log.axis, now, Timeline.of(replace(log, attributes={}, keys={}))
        if now is not None:
            events = events.take(slice(int(np.searchsorted(events.times, now, "right" if inclusive else "left"))))
        rows = events.times
        if events.counts is not None and np.isnan(events.counts).any():
            events = events.take(~np.isnan(events.counts))
        if not len(events):
            if now is None or len(rows):
                raise InputError("Every count is blank, so there is nothing to go on.")
            shown = axis.to_instants(np.array([now]))[0]
            raise InputError(f"`now` ({shown}) is not after the log's first event, so there is nothing to go on.")
        tick, last = clock_tick(events.times, axis), events.times[-1]
        if inclusive and now is not None:
            now = _after(now, tick, axis.timezone)
        until = now if now is not None else float(np.fmax.reduce(np.r_[last + tick, log.watched_until]))
        first = np.fmin.reduce(np.r_[log.first_times, events.times[0]])
        start, known = to_local(np.array([first, until]), axis.timezone)
        events = replace(events, times=to_local(events.times, axis.timezone))
        known, table = max(next_tick(known, tick), events.times.max()), None
        if is_table(log):
            # Without a `now`, blanks at the end are the future. With one, a row that has not ended is not read.
            rows = rows if now is not None else rows[rows <= last]
            periods = table_periods(rows, max(known - tick, events.times.max()), axis)
            if periods is not None and now is not None:
                periods = periods.before(to_local(np.array([now]), axis.timezone)[0])
            if periods is not None and len(periods.edges) > 1:
                table, (start, known) = Series.of(log, [], periods, calendar, missing), periods.edges[[0, -1]]
                until, events = float(_on_axis(periods.edges[-1:], axis.timezone)[0]), events.take(events.times < known)
        if not known > start or not len(events):
            raise InputError("There is no time scale to forecast on: the log has no two events at different times.")
        models, spans = dict(models or {}), None if table is None else table.spans.in_units(table.units)
        series_models = {tuple(key): found for key, found in models.pop("series", ())}
        wall = calendar and calendar.on_wall_clock()
        rates = LogRates(events, {"type": log.labels, "id": log.names}, wall, known, spans, models)
        return cls(log, events, tick, start, known, until, calendar, rates, origin, table, missing, series_models)

    @property
    def models(self) -> dict[str, Any]:
        """All that has been fitted, for `of`."""
        return self.rates.models | {"series": [(list(key), found) for key, found in self.series_models.items()]}

    @property
    def spans(self) -> Spans | None:
        """The total of a table of counts."""
        return None if self.table is None else self.table.spans

    def with_calendar(self, calendar: Calendar | None) -> CountedPast:
        """Returns the same past under other coming drivers. Nothing is fitted again."""
        return replace(self, calendar=calendar, rates=self.rates.with_calendar(calendar and calendar.on_wall_clock()))

    def with_spans(self, spans: Spans, key: Mapping[str, Any] | None = None) -> CountedPast:
        """Returns the past of this one series, with a clock of its own. `key`, as in {"type": "tea"}, picks drivers."""
        table, calendar = Series(Keys.none(self.log), spans, np.zeros(1, bool)), self.rates.calendar
        scope: Any = next(((kind, str(label)) for kind, label in (key or {}).items()), None)
        counts, models = spans.in_units(table.units), None
        if calendar is not None and scope is not None:
            models = dict.fromkeys(("shared", "whole"), RateFit.of_spans(counts, calendar, scope=scope).model)
        start, known = spans.edges[[0, -1]]
        events = self.events.take(slice(max(int(np.searchsorted(self.events.times, known)), 1)))
        rates = LogRates(events, self.rates.names, calendar, known, counts, models)
        until = self.on_axis(spans.edges[-1:])[0]
        return CountedPast(self.log, events, self.tick, start, known, float(until), self.calendar, rates, table=table)

    def warn_of_holes(self, by: Sequence[str] = ()) -> None:
        if self.table is not None and (text := self.counted(by).warning):
            warn_user(text, MissingRowsWarning)

    @property
    @kept
    def unit(self) -> float:
        """In which a log of events is forecast: 1, unless they have amounts that are not whole."""
        counts = self.events.counts
        return float(np.median(counts[counts > 0]) / 4) if counts is not None and (counts % 1).any() else 1.0

    def counts(self, clock: CalendarClock | None, groups: np.ndarray | None = None, size: int = 1) -> EventCounts:
        """Returns the events all together, or by their `groups`. Those of a negative group are left out."""
        now, step = self.known, DAY / SLOTS
        # The clock cannot say how much of a spike, such as a billing run, was due by a moment in the midst of it.
        if clock is not None and now % step and now - step > self.start and clock.rate(np.array(now)) > SPIKE:
            now -= now % step
        return self._all_counts(now).on_clock(clock) if groups is None else self._counts(now, clock, groups, size)

    @kept
    def _all_counts(self, now: float) -> EventCounts:
        return self._counts(now, self.rates.clock, None, 1)

    def _counts(self, now: float, clock: CalendarClock | None, groups: np.ndarray | None, size: int) -> EventCounts:
        own, codes = self.events, np.zeros(len(self.events), np.int8) if groups is None else groups
        counts = None if own.counts is None else own.counts / self.unit
        events = Events(times=own.times + self.tick / 2, codes=codes, values=own.values, counts=counts)
        if groups is not None or now < self.known:
            events = Events(**events.columns_at((codes >= 0) & ((events.times < now) | (now == self.known))))
        return EventCounts.of(events, self.start, now, clock, has_calendar=self.calendar is not None, size=size)

    @property
    def places(self) -> np.ndarray:
        """The row of the log that each of the `events` is. The rows of guests follow the others."""
        order = np.argsort(all_rows(self.log, lambda rows: rows.times), kind="stable")
        if self.log.counts is not None:
            order = order[~np.isnan(all_rows(self.log, lambda rows: rows.counts)[order])]
        return order[: len(self.events)]

    @kept
    def seen(self, kind: str) -> np.ndarray:
        """Returns the numbers of the types or ids that have had an event, in the order of their first."""
        numbers = self.events.codes if kind == "type" else self.events.owners[self.events.owners < len(self.log)]
        return pd.unique(numbers)

    def series(self, by: Sequence[str], length: float = np.inf) -> Series:
        """Returns a series for each combination of these keys, on its own clock. With none it is a table's total.

        A log's events are counted in periods no longer than `length`.
        """
        calendar = self.rates.calendar
        keys = [key for driver in (calendar.keyed if calendar else ()) for key in driver.keys]
        if finer := list(dict.fromkeys(key.name for key in keys if key.name not in by and key.role not in by)):
            return self.series([*by, *finer], length).merged(by)  # so that it follows each part's own drivers
        found = self.counted(by, length)
        if not by or (rates := self.series_rates(by, length)) is None:
            return found.on_clock(exposures_of(self.rates.clock, self.known), calendar)

        def exposures(edges: np.ndarray, effects: tuple[str, ...]) -> np.ndarray:
            step = max(EXPOSURES_AT_ONCE // len(edges), 1)
            return np.concatenate(
                [rates.exposures(edges, slice(n, n + step), effects) for n in range(0, len(found), step)]
            )

        return found.on_clock(exposures, calendar)

    def series_rates(self, by: Sequence[str], length: float = np.inf) -> SeriesRates | None:
        """Returns the calendar's and the drivers' effects on each of the `counted` series."""
        if (calendar := self.rates.calendar) is None:
            return None
        found, name = self.counted(by, length), (*by, step := self._bin_length(length))
        keys = found.keys.frame()
        hashes = pd.util.hash_pandas_object(keys.astype(str), index=False).to_numpy().view(np.int64)
        # An earlier past's fit serves only if no series has been added since.
        if name not in self.series_models or not np.array_equal(self.series_models[name][0], hashes):
            spans = found.for_the_clock()
            if step in (HOUR, DAY):  # without the hour or day that the log stops in
                spans = spans.before(spans.edges[-1] // step * step)
            self.series_models[name] = hashes, SeriesRates.fit(spans, keys, calendar).model
        return SeriesRates(self.series_models[name][1], keys, calendar)

    def _bin_length(self, length: float) -> float:
        if self.table is not None:
            return 0.0
        span = self.known - self.start
        if self.log.axis.is_datetime and min(length, span / 14) >= HOUR:
            return DAY if min(length, span / 14) >= DAY or self.tick == DAY else HOUR
        return float(max(next_tick(min(length, span / 64), self.tick), self.tick))

    def counted(self, by: Sequence[str], length: float = np.inf) -> Series:
        """Returns `series` on no clock, which takes no fit."""
        return self.table if self.table is not None and not by else self._counted(tuple(by), self._bin_length(length))

    @kept
    def _counted(self, by: tuple[str, ...], step: float) -> Series:
        if self.table is not None:
            return Series.of(self.log, by, self.table.spans, self.calendar, self.missing)
        end = np.nextafter(self.known, np.inf) if self.known <= self.events.times.max() else self.known
        last = np.ceil(end / step) * step if step in (HOUR, DAY) else end
        edges = last - step * np.arange(min(np.ceil((last - self.start) / step - 1e-9), MAX_BINS), -1, -1)
        edges[[0, -1]] = max(edges[0], self.start) if len(edges) > MAX_BINS else self.start, end
        return Series.of(self.log, by, Spans(edges, np.zeros((0, len(edges) - 1))), self.calendar, "zero")

    def observed(self, edges: np.ndarray, by: Sequence[str] = ()) -> tuple[pd.DataFrame, np.ndarray]:
        """Returns each series' keys, and what came between edges on the log's axis. It is NaN unless all is known."""
        if self.table is not None:
            found = self.counted(by)
            return found.keys.frame(), found.spans.between(to_local(edges, self.log.axis.timezone))
        times = all_rows(self.log, lambda rows: rows.times)
        is_past = times < self.until if self.origin is not None else slice(None)
        (keys, series), size = Keys.of(self.log, by, is_past), len(edges) + 1
        counts = None if self.log.counts is None else all_rows(self.log, lambda rows: rows.counts)[is_past]
        cells = series * size + np.searchsorted(edges, times[is_past], "right")
        sums = np.bincount(cells, counts, len(keys.codes) * size).reshape(-1, size)[:, 1:-1]
        return keys.frame(), np.where(edges[1:] <= self.until, sums, np.nan)

    def on_wall_clock(self, moments: np.ndarray) -> np.ndarray:
        return next_tick(to_local(moments, self.log.axis.timezone), self.tick)

    def on_ticks(self, moments: np.ndarray) -> np.ndarray:
        """On the log's axis, each moved on to the start of a tick."""
        return moments + (self.on_wall_clock(moments) - to_local(moments, self.log.axis.timezone))

    def after(self, moment: float) -> float:
        """Returns the end of a stretch that takes in this moment, on the log's axis."""
        return _after(moment, self.tick, self.log.axis.timezone)

    def on_axis(self, local: np.ndarray) -> np.ndarray:
        return _on_axis(local, self.log.axis.timezone)

    def in_zone(self, clock: CalendarClock | None) -> CalendarClock | None:
        """Returns one of its clocks, for times on the log's axis."""
        if clock is None or self.calendar is None or self.calendar.timezone is None:
            return clock
        return CalendarClock(clock.model, self.calendar)

    def exposures(self, clock: CalendarClock | None, edges: np.ndarray) -> np.ndarray:
        """Between edges on the log's axis, so that a day on which the clocks change has its true length."""
        if (clock := self.in_zone(clock)) is None or self.calendar is None:
            return np.diff(edges)
        is_open = np.diff(self.calendar.closed_seconds(edges)) < np.diff(edges) * (1 - 1e-9)
        return clock.between(edges[:-1], edges[1:], edges[0]) * is_open


def _on_axis(local: np.ndarray, timezone: str | None) -> np.ndarray:
    if timezone is None:
        return local
    return np.maximum.accumulate(from_local((local * 1e6).astype("datetime64[us]"), timezone))


def _after(moment: float, tick: float, timezone: str | None) -> float:
    if not tick:
        return float(np.nextafter(moment, np.inf))
    local = to_local(np.array([moment]), timezone)[0]
    return float(moment + ((np.floor(local / tick + 1e-9) + 1) * tick - local))


def next_tick(moments: Any, tick: float) -> Any:
    """A rounded time stands for its whole tick, so a period holds the ticks that start within it."""
    return np.ceil(moments / tick - 1e-9) * tick if tick else moments
