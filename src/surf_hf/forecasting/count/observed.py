"""What a log's periods really held, to set beside a forecast."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK, tick_of, to_local
from surf_hf.forecasting.count.periods import MONTH, Period
from surf_hf.formatting import duration_text
from surf_hf.reading import EventLog, Events, TimeAxis

MIN_TICK_EVENTS = 5  # before round times say anything of the clock
NAMED_LENGTHS = {1.0: "second", MINUTE: "minute", HOUR: "hour", DAY: "day", WEEK: "week"}
NAMED_MONTHS = {1: "month", 3: "quarter", 12: "year"}


def period_text(period: Period, unit: str | None) -> str:
    """What follows "per"."""
    if period.months:
        return NAMED_MONTHS.get(period.months, f"{period.months} months")
    if period.offset is not None:
        return f"period of {period.offset.freqstr}"
    if unit != "s":
        return "unit of time" if period.length == 1 else f"{duration_text(period.length)} units of time"
    return NAMED_LENGTHS.get(period.length) or duration_text(period.length, unit)


def clock_tick(times: np.ndarray, axis: TimeAxis) -> float:
    """The step to which all these times are rounded, or 0."""
    tick = tick_of(to_local(times, axis.timezone)) if axis.is_datetime else 0.0
    if len(times) < MIN_TICK_EVENTS and tick != DAY:
        return 0.0
    return tick or float(all((part % 1 == 0).all() for part in (times[:1000], times)))


def record_end(log: EventLog) -> float:
    """Periods that end by this moment are whole. A rounded time stands for all of its tick, and a row for its step."""
    times = log.times if log.guests is None else np.r_[log.times, log.guests.times]
    last = times.max() + clock_tick(times, log.axis)
    if log.counts is not None and log.axis.is_datetime:
        local = to_local(times, log.axis.timezone)
        if step := long_step(local):
            last = Period(step, months_a_row(local)).edges(times.max(), np.ones(1, np.int64), log.axis)[0]
    return float(np.fmax.reduce(np.r_[last, log.watched_until]))


def long_step(local: np.ndarray) -> float:
    """From one row to the next in a table of weeks, months or years, and 0 in any other."""
    steps = np.diff(np.unique(local))
    return float(np.quantile(steps, 0.5, method="higher")) if len(steps) and steps.min() >= WEEK else 0.0


def months_a_row(local: np.ndarray) -> int:
    """Of a table of months, quarters or years, and 0 of any other. Some quarters are 13 weeks, but not all."""
    step = long_step(local)
    return round(step / MONTH) if step >= 4 * WEEK and (np.diff(np.unique(local)) % WEEK).any() else 0


def period_sums(times: np.ndarray, edges: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """The count of sorted `times` in each [start, end), or the sum of their `values`."""
    places = np.searchsorted(times, edges)
    return np.diff(places if values is None else np.r_[0, np.nan_to_num(values).cumsum()][places])


def period_counts(events: Events, edges: np.ndarray) -> np.ndarray:
    """Of events in the order of time, each of which may stand for several."""
    return period_sums(events.times, edges, events.counts).round().astype(np.int64)
