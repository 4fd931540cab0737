"""A log as of a forecast origin with what is learned from it, and the histories of the ids that a question is about.

Every answer is made from these alone, so none can look ahead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from tqdm.auto import tqdm

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.features.horizon.population import Population
from surf_hf.features.horizon.scaled import ScaledHistories, Units
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import clock_tick
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.defaults import SamplingDefaults
from surf_hf.forecasting.table_rows import RowSizes, holds_series, rows_with_counts
from surf_hf.reading import EventLog, TimeAxis
from surf_hf.sequences.canonical_order import compared_ids, in_canonical_order, twin_numbers
from surf_hf.sequences.cutting import gaps_of, joined, select, until, with_labels, with_starts_as_events
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

OWN_LAST = "last"
WHOLE_FITS = ("shared", "whole")  # among the rate models
MIN_EVENTS = 3  # that the horizon network needs
NUM_EXAMPLES = (256, 1536)  # the least and the most; a log of more ids has more
MAX_BATCH, MAX_TYPE_CELLS = 2048, 500_000  # ids, and ids × types, that are forecast at once
MAX_THREADS = 8  # beyond which they would mostly wait for Python
Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One log as of a forecast origin. Each part is worked out when first needed, and kept.

    Args:
        log: As it was read, with any events after the origin. A table of counts has one entry a row.
        given_context: The `context` that the user gave.
        origin: The user's `now` on the log's axis: one time, one for each id, "last", or None for the log's end.
        totals: Where `log` holds only a sample of `num_ids` ids, the counts of them all.
        earlier: After a plain update, the snapshot whose fitted parts are kept. Its ids are the first of `log`.
    """

    model: SurFCheckpointModel
    log: EventLog
    calendar: CalendarOptions = DEFAULT_CALENDAR
    given_context: EventLog | None = None
    origin: float | np.ndarray | str | None = None
    missing: str | None = None
    totals: EventLog | None = None
    num_ids: int | None = None
    earlier: Snapshot | None = None
    saved: dict[str, Any] = field(default_factory=dict, init=False)  # the parts that were loaded from a folder
    cache: dict[Any, Any] = field(default_factory=dict, init=False)  # of the functions that are `kept`

    @property
    def fitted(self) -> Snapshot:
        """The snapshot that the calendar and the comparisons between ids are learned from."""
        return self.earlier or self

    @cached_property
    def growth(self) -> float:
        """The share by which the log's events or its time have grown since the fit, whichever is larger."""
        if (earlier := self.earlier) is None:
            return 0.0
        length = earlier.latest - float(np.nanmin(earlier.log.first_times))
        return max(
            len(self.log.times) / len(earlier.log.times) - 1, (self.latest - earlier.latest) / (length or 1e-300)
        )

    # What had happened by the origin.

    @cached_property
    def events(self) -> EventLog:
        """The log as the questions about ids read it."""
        log = self.log if self.table_rows is None else self.table_rows
        return replace(log, counts=None, keys={}, guests=log.guests and replace(log.guests, keys={}))

    @cached_property
    def table_rows(self) -> EventLog | None:
        """The rows that are `events`, with their counts, if the log is a table."""
        if self.log.counts is None:
            return None
        is_cut = isinstance(self.origin, float) and self.origin >= self.log.times.min()
        return rows_with_counts(self.log, self._counts_with_origin if is_cut else None)

    @cached_property
    def shares_clock(self) -> bool:
        """Whether the ids' times can be compared. Ids that all start at time 0 each have a clock of their own."""
        return self.log.axis.is_datetime or len(self.log) == 1 or bool(np.nan_to_num(self.events.first_times).any())

    @cached_property
    def ends(self) -> np.ndarray:
        """Until when each id was watched."""
        if self.log.counts is not None and self.shares_clock:  # to the last tick of the table's last period
            counts = (self if self.origin is None else replace(self, origin=None)).counts
            return np.full(len(self.log), counts.until - counts.tick)
        lasts, stated = self.events.last_times, self.events.watched_until
        return np.where(np.isnan(stated), np.nanmax(lasts) if self.shares_clock else lasts, stated)

    @cached_property
    def nows(self) -> np.ndarray:
        """The forecast origin of each id."""
        if isinstance(self.origin, str):
            return self.events.last_times
        return self.ends if self.origin is None else np.broadcast_to(self.origin, len(self.log))

    @cached_property
    def latest(self) -> float:
        return float(np.nanmax(self.nows))

    @cached_property
    def rows(self) -> np.ndarray:
        """The ids that had begun."""
        rows = np.flatnonzero(self.events.first_times <= self.nows)
        if not len(self.events.times) and self.log.counts is not None:
            raise InputError("Every count is 0 or blank, so no id has an event to go on.")
        if not len(rows):
            now, first = self.log.axis.to_instants(np.array([self.latest, np.nanmin(self.events.first_times)]))
            raise InputError(f"`now` ({now}) is before the log's first event ({first}).")
        return rows

    @cached_property
    def _ordered(self) -> tuple[EventLog, np.ndarray]:
        rows = self.rows
        past, order = in_canonical_order(until(self.events, self.nows)[0])
        return past, rows[order]

    @property
    def past(self) -> EventLog:
        """The events up to the origin, with the ids in an order that depends on neither their names nor the rows'."""
        return self._ordered[0]

    @property
    def past_rows(self) -> np.ndarray:
        """Where each id of `past` is in `events`."""
        return self._ordered[1]

    @cached_property
    def past_nows(self) -> np.ndarray:
        return self.nows[self.past_rows]

    @cached_property
    def outside(self) -> EventLog | None:
        """The context that the user gave, up to the origin."""
        if (outside := self.given_context) is None:
            return None
        if not isinstance(self.origin, str | None) or (self.log.axis.is_datetime and outside.axis.is_datetime):
            outside, kept = until(outside, np.full(len(outside), self.latest))
            if not len(kept):
                raise InputError("All of `context` comes after `now`, and nothing after that is read.")
            # A log that stopped long before now is no sign that its ids have ended.
            outside = replace(outside, ends=np.minimum(outside.watched_until, np.nanmax(outside.last_times)))
        return in_canonical_order(outside)[0]

    @cached_property
    def has_silences(self) -> bool:
        """Whether the log can tell an id that has ended from a slow one: it has several, and some are silent."""
        return len(self.past) > 1 and bool((self.past_nows > self.past.last_times).any())

    @cached_property
    def gaps(self) -> np.ndarray:
        """The times between the events of each id."""
        return gaps_of(self.past)

    @cached_property
    def commonest_types(self) -> list[str]:
        return [self.past.labels[code] for code in np.argsort(-np.bincount(self.past.codes), kind="stable")]

    # The count network's past, with the calendar that is fitted to it.

    @cached_property
    def counts(self) -> CountedPast:
        """What was counted before the origin, where the first period of `predict_counts` starts."""
        if self.origin is not None and not isinstance(self.origin, float):
            raise InputError("Counts are forecast from one time for the whole log, so `now` cannot be 'last'.")
        return self._counted("counts", self.origin)

    @cached_property
    def counts_for_ids(self) -> CountedPast | None:
        """The same with the events at the origin, as ids are read. None unless one log stops at one time."""
        if self.given_context is not None or np.ptp(self.nows[self.rows]) > 0:
            return None
        if not self.latest > np.nanmin(self.events.first_times):
            return None
        return self.counts if self.origin is None and self.log.ends is None else self._counts_with_origin

    @cached_property
    def _counts_with_origin(self) -> CountedPast:
        return self._counted("counts_for_ids", self.latest)

    def _counted(self, name: str, now: float | None) -> CountedPast:
        log, calendar = self.totals or self.log, self.parsed(self.calendar)
        models = self.saved.get(name)
        if self.earlier is not None:  # without the fits of its types and keys, which depend on what it was asked
            models = {part: fit for part, fit in (self.earlier.rate_models(name) or {}).items() if part in WHOLE_FITS}
        return CountedPast.of(log, calendar, now, missing=self.missing, inclusive=name != "counts", models=models)

    def rate_models(self, name: str) -> dict[str, Any] | None:
        """Returns the calendar as it was fitted for "counts" or for "counts_for_ids"."""
        if name in self.saved:
            return self.saved[name]
        counts = self.counts_for_ids if name == "counts_for_ids" or isinstance(self.origin, str) else self.counts
        return None if counts is None else counts.models

    def parsed(self, calendar: CalendarOptions) -> Calendar | None:
        return calendar.parse(self.log, self.model.with_count_network().config.format)

    def counts_under(self, calendar: CalendarOptions) -> CountedPast | None:
        """Returns `counts_for_ids` with a question's coming drivers."""
        counts = self.counts_for_ids
        return counts if calendar is self.calendar else counts and counts.with_calendar(self.parsed(calendar))

    @cached_property
    def known_until(self) -> float:
        """The end of what is known, which with dates alone is the end of the origin's day."""
        return float(self.fitted.prepared.known_until(np.array([self.latest]))[0])

    @cached_property
    def observed_until(self) -> float:
        """The end of the last tick that is known."""
        return self.latest + clock_tick(self.events.times, self.log.axis)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the log counts whole events, and not amounts such as kilograms."""
        return self.log.counts is None or not (self.log.counts % 1 > 0).any()

    @cached_property
    def is_table_of_series(self) -> bool:
        """Whether the ids are a table's series, which the count network forecasts."""
        if self.log.counts is None or (counts := self.counts_for_ids) is None or counts.spans is None:
            return False
        return len(self.rows) == 1 or holds_series(counts)

    # What the other two networks learn of the ids.

    @cached_property
    def compared(self) -> tuple[EventLog, np.ndarray]:
        """The ids that every id is compared with, and their rows: all of `past`, or an even sample of a large log."""
        past = replace(self.past, guests=None)
        largest = None if past.values is None else np.fmax.reduceat(np.r_[past.values, np.nan], past.offsets[:-1])
        places = compared_ids(past.last_times, past.first_times, past.lengths, largest)
        return (past, self.past_rows) if len(places) == len(past) else (select(past, places), self.past_rows[places])

    @cached_property
    def context(self) -> EventLog | None:
        """What the next-event network reads beside a history: the user's context, and then the compared ids."""
        return self.outside if len(self.past) == 1 else joined(self.outside, self.compared[0])

    @cached_property
    def prepared(self) -> PreparedInputs:
        """The next-event network's inputs, which hold the statistics of the context."""
        ids, is_in_context = self.compared[0], len(self.past) > 1
        return PreparedInputs(self.model, ids, self.context, calendar=self.calendar, is_in_context=is_in_context)

    @cached_property
    def peers(self) -> tuple[EventLog, np.ndarray]:
        """The user's context and the compared ids as the horizon network reads them, and each one's origin."""
        (log, rows), outside = self.compared, self.outside
        nows = self.nows[rows]
        if outside is not None:
            lasts = outside.last_times[outside.token_counts > 0]
            nows = np.r_[lasts if np.ptp(nows) > 0 else np.full(len(lasts), lasts.max(initial=-np.inf)), nows]
        return with_starts_as_events(joined(outside, log), self.prepared.labels), self.prepared.known_until(nows)

    @cached_property
    def _twins(self) -> np.ndarray:
        return twin_numbers(self.peers[0])

    @cached_property
    def identities(self) -> np.ndarray:
        """For each id, the number that the examples drawn from it have, or -1."""
        identities, rows = np.full(len(self.events), -1), self.fitted.compared[1]
        identities[rows] = self.fitted._twins[-len(rows) :]
        return identities

    @cached_property
    def clock(self) -> CalendarClock | None:
        """The calendar's clock, on which the horizon network measures time."""
        if self.earlier is not None:
            return self.earlier.clock_under(self.calendar)
        if (counts := self.counts_for_ids) is not None:
            return counts.in_zone(counts.rates.clock)
        log = self.peers[0]
        return CalendarClock.fit(log.times, self.parsed(self.calendar)) if log.axis.is_datetime else None

    @cached_property
    def clock_without_drivers(self) -> CalendarClock | None:
        if (clock := self.clock) is None or not clock.calendar.drivers:
            return clock
        return clock.with_calendar(replace(clock.calendar, drivers=(), keyed=()))

    def clock_under(self, calendar: CalendarOptions) -> CalendarClock | None:
        """Returns `clock` with a question's coming drivers."""
        if self.clock is None or calendar is self.calendar:
            return self.clock
        return self.clock.with_calendar(self.parsed(calendar))  # type: ignore[arg-type]

    @cached_property
    def population(self) -> Population | None:
        """What the horizon network compares each id with. None if the model has none, or there is too little log."""
        if self.earlier is not None:
            return self.earlier.population
        if "population" in self.saved:
            return self.saved["population"]
        log, nows = self.peers
        if self.model.horizon_network is None or len(log.times) < MIN_EVENTS:
            return None
        if (units := Units.fit(log, nows, self.clock)) is None:
            return None
        histories = ScaledHistories(log, nows, self.clock, units, self._twins)
        return Population.fit(histories, int(np.clip(16 * len(log), *NUM_EXAMPLES)))

    # Finding ids.

    @cached_property
    def _rows_by_name(self) -> dict[str, int]:
        rows = dict(zip(self.events.ids, range(len(self.events)), strict=False))
        if self.events.id_values is not None and not pd.api.types.is_string_dtype(self.events.id_values):
            rows |= {str(value): row for row, value in enumerate(self.events.id_values)}
        return rows

    def rows_of(self, names: Iterable[Any]) -> np.ndarray:
        """Returns where each of these ids is in `events`, or -1."""
        return np.array([self._rows_by_name.get(str(name), -1) for name in names], np.int64)

    def chosen_rows(self, ids: Iterable[Any] | None) -> np.ndarray:
        """Returns the rows of the `ids` that a user asks about, which by default are all that had begun."""
        if ids is None:
            return self.rows
        wanted = list(dict.fromkeys(map(str, [ids] if isinstance(ids, str) or not np.iterable(ids) else ids)))
        if not wanted:
            raise InputError("`ids` is empty.")
        rows, _ = self.rows_of(wanted), self.rows  # which refuses a `now` before every event
        for place in np.flatnonzero(rows < 0)[:1]:
            first = ", ".join(map(repr, self.events.ids[:5]))
            raise InputError(f"The log has no id {wanted[place]!r}. Its first are {first}.")
        for row in rows[~(self.events.first_times[rows] <= self.nows[rows])][:1]:
            raise InputError(f"The id {self.events.ids[row]!r} has no event up to `now`.")
        return rows


@dataclass(frozen=True, eq=False)
class Histories:
    """The ids that a question is about, each with its events up to its forecast origin.

    Args:
        snapshot: The whole log, with which they are compared.
        source: The snapshot that holds their events. It is another only if the question brought its own `events`.
        rows: Where they are in `source.events`.
        calendar: With the question's own coming drivers, if it has any.
    """

    snapshot: Snapshot
    source: Snapshot
    rows: np.ndarray
    calendar: CalendarOptions

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: np.ndarray | slice) -> Histories:
        return replace(self, rows=self.rows[places])

    def in_batches(self, forecast: Callable[[Histories], Part], *, show_progress: bool = False) -> list[Part]:
        """Returns the function's result for each batch of these ids, in order.

        On a CPU each of torch's threads takes whole batches, as sharing each small step would leave most of them idle.
        """
        size = int(np.clip(MAX_TYPE_CELLS // len(self.snapshot.fitted.prepared.labels), 1, MAX_BATCH))
        if len(self) <= size:
            return [forecast(self)]
        bar = tqdm(total=len(self), unit="id", desc="Forecasting", disable=not show_progress, delay=2)

        def batch(first: int) -> Part:
            found = forecast(some := self.take(slice(first, first + size)))
            bar.update(len(some))
            return found

        with bar:  # the first batch works out the parts that all of them share
            return [batch(0), *_on_threads(batch, range(size, len(self), size), self.model.device)]

    @property
    def model(self) -> SurFCheckpointModel:
        return self.snapshot.model

    @property
    def axis(self) -> TimeAxis:
        return self.snapshot.log.axis

    @cached_property
    def ids(self) -> pd.Index:
        return self.source.events.names[self.rows]

    @cached_property
    def nows(self) -> np.ndarray:
        return self.source.nows[self.rows]

    @cached_property
    def sequences(self) -> EventLog:
        """Their events. The types of the fitted log come first, in its order."""
        own = until(select(self.source.events, self.rows), self.nows)[0]
        return with_labels(own, self.snapshot.fitted.past.labels)

    @cached_property
    def row_sizes(self) -> RowSizes | None:
        """None unless their events are a table's rows."""
        table = self.source.table_rows
        return None if table is None else RowSizes.of(until(select(table, self.rows), self.nows)[0])

    @property
    def names(self) -> list[str]:
        """The ids as text, which is how two logs' ids are matched."""
        return [str(self.source.events.ids[row]) for row in self.rows]

    @cached_property
    def stored_rows(self) -> np.ndarray:
        """Where each is in the whole log, or -1."""
        return self.rows if self.source is self.snapshot else self.snapshot.rows_of(self.names)

    @cached_property
    def prepared(self) -> PreparedInputs:
        """The next-event network's inputs."""
        return self.snapshot.fitted.prepared.for_sequences(self.sequences, self.calendar)

    @cached_property
    def sampling_defaults(self) -> SamplingDefaults:
        return SamplingDefaults(self.sequences, self.nows)

    def horizon(self, horizon: Any, *, at_most: float = np.inf) -> float | None:
        """Returns the user's horizon as a length on the log's axis. "auto" is one that suits the pace."""
        if horizon is None:
            return None
        if isinstance(horizon, str) and horizon == "auto":
            self.prepared.silence(self.nows)  # which says what to supply if there is no time scale
            moving = self.snapshot.gaps[self.snapshot.gaps > 0]
            typical_gap = (
                float(np.median(moving))
                if len(moving)
                else self.prepared.statistics.longest or self.sampling_defaults.spans.max()
            )
            return self.sampling_defaults.horizon(typical_gap, in_seconds=self.axis.unit == "s", at_most=at_most)
        length = self.axis.parse_duration(horizon)
        if not length:
            raise InputError(f"`horizon` must be longer than zero, not {horizon!r}.")
        return length


def _on_threads(work: Callable[[int], Part], items: range, device: torch.device) -> list[Part]:
    threads = torch.get_num_threads()
    if device.type != "cpu" or (workers := min(threads, len(items), MAX_THREADS)) == 1:
        return list(map(work, items))

    def take_share() -> None:
        torch.get_num_threads()  # a thread's first call takes the process's setting, which would undo the next line
        torch.set_num_threads(threads // workers)

    pool = ThreadPoolExecutor(workers, initializer=take_share)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
