"""An event log in, a data frame out: one row for each coming period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.features.count.inputs import CountInputs
from surf_hf.forecasting.count.breakdown import group_columns
from surf_hf.forecasting.count.observed import clock_tick
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.log_cutoff import check_whole_numbers
from surf_hf.forecasting.quantile_columns import QUANTILES, checked_levels
from surf_hf.formatting import duration_text
from surf_hf.reading import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.sequences.labelled import as_log
from surf_hf.sequences.timeline import Timeline
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on


@passes_on(ReadingOptions)
def predict_counts(
    model: SurFCheckpointModel,
    df: Any,
    *,
    freq: Any = None,
    horizon: Any = None,
    now: Any = None,
    by: str | None = None,
    quantiles: ArrayLike = QUANTILES,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    seed: int | None = None,
    **reading: Unpack[ReadingKeywords],
) -> pd.DataFrame:
    """How many events each coming period will hold, those of new ids included.

    Args:
        df: A data frame, a path, or anything else that `load_events` reads.
        freq: The length of a period: a duration such as "1h", a pandas frequency such as "MS", or a number in the unit
            of the times. By default one that suits the log, which is days for most.
        horizon: How far ahead: a duration, or for dates also a number of periods.
        now: When the first period starts; only earlier events are read. By default the whole log is read, and periods
            start at the first whole hour, day, week or month after its last event.
        by: "type" or "id" gives a row for each of those in each period. New ids are one more row.
        quantiles: The levels at which counts and values are given.
        calendar: False ignores the calendar, which is otherwise used wherever times are dates.
        holidays: A country code such as "US", or a list of dates. Their effect is learned from the past ones.
        closed: Dates, or (first, last) pairs, that have no events.
        seed: For the quantiles of values, which are the only part that is drawn. None counts as 0.
        reading: The options of `load_events`.
    """
    log = as_log(df, **reading)
    days = CalendarOptions(calendar, holidays, closed)
    return CountForecast.of(
        model, log, freq=freq, horizon=horizon, now=now, by=by, quantiles=quantiles, seed=seed, calendar=days
    ).table


@dataclass(frozen=True)
class CountForecast:
    """`predict_counts`'s table, with its periods."""

    log: EventLog
    period: Period
    edges: np.ndarray  # [periods + 1] on the log's axis
    table: pd.DataFrame

    @classmethod
    def of(
        cls,
        model: SurFCheckpointModel,
        log: EventLog,
        *,
        freq: Any = None,
        horizon: Any = None,
        now: Any = None,
        by: str | None = None,
        quantiles: ArrayLike = QUANTILES,
        seed: int | None = None,
        calendar: CalendarOptions = DEFAULT_CALENDAR,
    ) -> CountForecast:
        check_whole_numbers(seed=seed)
        model = model.with_count_network()
        if by not in (None, "type", "id"):
            raise InputError(f"`by` must be 'type', 'id' or None, not {by!r}.")
        axis, levels = log.axis, checked_levels(quantiles)
        options = calendar.parse(axis, model.config.format)
        if by is None and log.values is None:  # times alone sort many times faster
            zeros = np.zeros(len(log.times), np.int8)
            past = Timeline(times=np.sort(log.times), codes=zeros, owners=zeros)
        else:
            past = Timeline.of(log)
        first = None if now is None else axis.parse_instant(now)
        past = past if first is None else past.take(slice(int(np.searchsorted(past.times, first))))
        if not len(past):
            raise InputError(f"`now` ({now}) is not after the log's first event, so there is nothing to go on.")

        local = to_local(past.times, axis.timezone)
        tick = clock_tick(past.times, axis)
        until = first if first is not None else np.fmax.reduce(np.r_[past.times[-1] + tick, log.watched_until])
        start, known = to_local(np.array([np.nanmin(log.first_times), until]), axis.timezone)
        known = max(_next_tick(known, tick), local.max())
        if not known > start:
            raise InputError("There is no time scale to forecast on: the log has no two events at different times.")
        period = (
            Period.suiting(known - start, len(past), tick, axis) if freq is None else Period.parse(freq, axis, "freq")
        )
        if period.length < tick * (1 - 1e-9):
            raise InputError(
                f"`freq` ({freq}) is finer than the log's clock, whose times are all whole multiples of "
                f"{duration_text(tick, axis.unit)}. Choose a period at least that long."
            )
        if first is None:
            first = period.first_edge(max(until, np.nextafter(past.times[-1], np.inf)), axis)
        edges = period.edges(first, np.arange(period.number_within(horizon, known - start, axis) + 1), axis)

        # Periods are compared with earlier ones as the zone's clocks showed them, so all of this is on the wall clock.
        bounds = to_local(edges, axis.timezone)
        ends = bounds[1:] if period.length >= DAY else bounds[:-1] + np.diff(edges)
        begins, ends = (_next_tick(moments, tick) for moments in (bounds[:-1], ends))
        options = options and replace(options, timezone=None, closed=to_local(options.closed, axis.timezone))
        clock = CalendarClock.fit(local, options, known)

        def inputs(groups: np.ndarray) -> CountInputs:
            return CountInputs(local + tick / 2, groups, start, known, clock, has_calendar=options is not None)

        is_open = np.ones(len(begins), bool)
        if options is not None:
            is_open = options.closed_seconds(ends) - options.closed_seconds(begins) < (ends - begins) * (1 - 1e-9)
        past = replace(past, times=local)
        keys, columns = group_columns(
            model, log, past, by, inputs, np.stack([begins, ends]), is_open, levels, seed or 0
        )
        table = {"time": axis.to_instants(np.repeat(edges[:-1], len(keys)))}
        table |= {by: keys.take(np.tile(np.arange(len(keys)), len(begins)))} if by else {}
        return cls(log, period, edges, pd.DataFrame(table | {name: array.T.ravel() for name, array in columns.items()}))


def _next_tick(moments: Any, tick: float) -> Any:
    """A rounded time stands for its whole tick, so a period holds the ticks that start within it."""
    return np.ceil(moments / tick - 1e-9) * tick if tick else moments
