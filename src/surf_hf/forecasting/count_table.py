"""An event log in, a data frame out: one row for each coming period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surf_hf.clock.local_time import DAY
from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import NEW_IDS, Columns, CountQuestion, count_columns
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.counts_by_id import id_count_columns
from surf_hf.forecasting.log_cutoff import check_whole_numbers
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.forecasting.quantile_columns import QUANTILES, checked_levels
from surf_hf.formatting import duration_text
from surf_hf.reading import EventLog
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

MAX_ROWS = 5_000_000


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
    drivers: Any = None,
    include_current: bool = False,
    seed: int | None = None,
    show_progress: bool = False,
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
        holidays: A country code such as "US", a list of dates, or a mapping from date to name. Their effect is
            learned from the past ones.
        closed: Dates, or (first, last) pairs, that have no events.
        drivers: A table or a path: a time column, and a column for each thing that moves the rate, such as a
            promotion or the weather. It covers the past and the horizon.
        include_current: Start with the period that the log stops in, or that holds `now`. Its counts are what came
            plus what is still to come, and the column `observed` has what came.
        seed: For the quantiles of values, which are the only part that is drawn. None counts as 0.
        reading: The options of `load_events`.
    """
    log, days = read_with_calendar(df, CalendarOptions(calendar, holidays, closed, drivers), reading, as_rows=True)
    asked: dict[str, Any] = {
        "freq": freq,
        "horizon": horizon,
        "now": now,
        "by": by,
        "quantiles": quantiles,
        "seed": seed,
    }
    return CountForecast.of(
        model, log, calendar=days, include_current=include_current, show_progress=show_progress, **asked
    ).table


@dataclass(frozen=True)
class CountForecast:
    """`predict_counts`'s table, with its periods."""

    log: EventLog
    period: Period
    edges: np.ndarray  # [periods + 1] on the log's axis
    table: pd.DataFrame
    past: CountedPast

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
        include_current: bool = False,
        show_progress: bool = False,
    ) -> CountForecast:
        check_whole_numbers(seed=seed)
        model = model.with_count_network()
        if by not in (None, "type", "id"):
            raise InputError(f"`by` must be 'type', 'id' or None, not {by!r}.")
        axis, levels, calendar = log.axis, checked_levels(quantiles), calendar.read_for(log)
        first = None if now is None else axis.parse_instant(now)
        times_alone = by is None and calendar.drivers is None
        past = CountedPast.of(log, calendar.parse(log, model.config.format), first, times_alone=times_alone)
        period, last = _period(past, freq), float(past.on_axis(past.events.times[-1:])[0])
        if include_current:
            first = period.edge_before(last if first is None else first, axis)
        elif first is None:
            first = period.first_edge(max(past.until, np.nextafter(last, np.inf)), axis)
        edges = period.edges(first, np.arange(period.number_within(horizon, past.known - past.start, axis) + 1), axis)
        calendar.review_drivers(log, past.until, edges[-1])

        groups, seen, keys = _groups(past, by)
        if len(keys) * (len(edges) - 1) > MAX_ROWS:
            raise InputError(
                f"{len(keys):,} {by}s in {len(edges) - 1:,} periods would be more than {MAX_ROWS:,} rows. Ask for "
                "fewer periods, or use predict_df for each id's count over the whole horizon."
            )
        question = CountQuestion(
            past, calendar, np.maximum(edges, past.until), by, groups, seen, levels, seed or 0, show_progress
        )
        columns = model.config.format.choose(id_count_columns if by == "id" else count_columns)(model, question)
        if include_current:
            columns = _with_observed(columns, question, edges[0], len(keys))
        table = {"time": axis.to_instants(np.repeat(edges[:-1], len(keys)))}
        table |= {by: keys.take(np.tile(np.arange(len(keys)), len(edges) - 1))} if by else {}
        table |= {name: array.T.ravel() for name, array in columns.items()}
        return cls(log, period, edges, pd.DataFrame(table), past)


def _period(past: CountedPast, freq: Any) -> Period:
    axis, tick = past.log.axis, past.tick
    if freq is None:
        # A table of weeks or months has events on few days, and its own periods suit it.
        is_table = past.events.counts is not None and len(days := np.unique(past.events.times)) > 2
        step = 0.9 * float(np.median(np.diff(days))) if is_table and axis.is_datetime else 0.0
        return Period.suiting(
            past.known - past.start, max(past.events.event_count, 1), max(tick, min(step, 365 * DAY)), axis
        )
    if (period := Period.parse(freq, axis, "freq")).length < tick * (1 - 1e-9):
        raise InputError(
            f"`freq` ({freq}) is finer than the log's clock, whose times are all whole multiples of "
            f"{duration_text(tick, axis.unit)}. Choose a period at least that long."
        )
    return period


def _groups(past: CountedPast, by: str | None) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Each event's group, the types or ids that have an event in the order of their first, and the rows' labels."""
    events, log = past.events, past.log
    if by is None:
        return np.zeros(len(events), np.int8), np.zeros(1, np.int64), pd.Index([None])
    numbers = events.codes if by == "type" else events.owners
    is_real = np.ones(len(events), bool) if events.counts is None else events.counts > 0
    seen = pd.unique(numbers[is_real & ((numbers < len(log)) | (by == "type"))])
    groups = pd.Index(seen).get_indexer(numbers)
    if by == "type":
        return groups.clip(0), seen, pd.Index(log.labels).take(seen)  # a type that was never sold adds nothing
    return np.where(groups < 0, len(seen), groups), seen, pd.Index([*log.names.take(seen), NEW_IDS], dtype=object)


def _with_observed(columns: Columns, question: CountQuestion, start: float, size: int) -> Columns:
    """What the first period has held so far, added to its forecast and to every running total."""
    events = question.past.events
    is_current = events.times >= question.past.on_wall_clock(np.array([start]))[0]

    def so_far(amounts: np.ndarray | None) -> np.ndarray:
        sums = np.zeros_like(columns["count_mean"])
        sums[:, 0] = np.bincount(
            question.groups[is_current], None if amounts is None else np.nan_to_num(amounts[is_current]), size
        )
        return sums

    observed = so_far(events.counts).round().astype(np.int64)
    added = {"count": observed, "cumulative": observed[:, :1], "value": so_far(events.values)}
    return {"observed": observed} | {name: column + added[name.partition("_")[0]] for name, column in columns.items()}
