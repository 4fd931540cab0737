"""The whole log's events in each period, forecast by `predict_counts` from several moments."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.by_id import LONG_FACTOR
from surf_hf.evaluation.backtest.scores import LEVELS, NOTHING, Scores, quantiles_in
from surf_hf.forecasting.count.observed import clock_tick, period_sums
from surf_hf.forecasting.count.periods import MAX_PERIODS, Period
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.questions import VOLUME, long_range
from surf_hf.reading import EventLog, Events, TimeAxis
from surf_hf.reading.drivers.review import DriverWarning

MIN_ORIGINS, MAX_ORIGINS = 4, 8  # the first is what a default horizon leaves room for
MAX_LONG_FACTOR = 6.5  # of the short horizon, which makes 13 weeks of 14 days
MAX_CYCLES, MAX_SLOTS = 8, 20_000  # of the past that "same slot" reads, and in one cycle
RECENT_PERIODS = 14
MIN_SPREAD = 0.01  # a negative binomial's variance is mean + spread × mean²
FITTING_ALLOWANCE = 1.3  # coming errors are larger than those of the fit


def all_events(log: EventLog) -> Events:
    """The times of ids and guests together, in order. A table of counts keeps one entry a row."""
    parts = [log] if log.guests is None else [log, log.guests]
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    counts = None if log.counts is None else np.concatenate([part.counts for part in parts])[order]
    return Events(times=times[order], codes=np.zeros(len(times), np.int8), counts=counts)


def score_volume(
    forecaster: Forecaster, events: Events, split: float, freq: Any, horizon: float | None
) -> tuple[list[Scores], Period] | None:
    """None if no whole period is held back. With no `horizon`, at the usual number of periods and at a long range."""
    axis, start = forecaster.axis, events.times[0]
    if not split > start or (held_back := _whole_periods(forecaster.log, events, split, freq)) is None:
        return None
    period, first, total = held_back
    near = min(period.number_within(None, split - start, axis), total // MIN_ORIGINS)
    near = int(np.clip(near if horizon is None else round(horizon / period.length), 1, min(total, MAX_PERIODS)))
    far = int(min(total, MAX_LONG_FACTOR * near, (split - start) / period.length))
    has_far, reached = horizon is None and far >= LONG_FACTOR * near, 0
    places = np.linspace(0, total - near, min(total // near, MAX_ORIGINS)).astype(np.int64)

    short, long = [], []
    for place, origin in zip(places, period.edges(first, places, axis), strict=True):
        # One forecast serves both ranges. No period is scored twice at the long one.
        goes_far = has_far and reached <= place + near and place + far <= total
        scores = _scores_from(forecaster, events, origin, period, far if goes_far else near)
        short.append(replace(scores.take(np.arange(near)), horizon=near * period.length))
        if goes_far:
            later = scores.take(np.arange(near, far))
            long.append(replace(later, question=long_range(VOLUME), horizon=far * period.length))
            reached = place + far
    return [Scores.joined(parts) for parts in (short, long) if parts], period


def _whole_periods(log: EventLog, events: Events, split: float, freq: Any) -> tuple[Period, float, int] | None:
    """The period, the start of the first that is held back, and how many are."""
    axis, times = log.axis, events.times
    past, later = (Events(**events.columns_at(chosen)) for chosen in (times <= split, times > split))
    tick = step = clock_tick(past.times, axis)
    if events.counts is not None and axis.is_datetime and len(moments := np.unique(past.times)) > 2:
        step = max(tick, min(0.9 * float(np.median(np.diff(moments))), 365 * DAY))  # a row may be a week or a month
    end = float(np.fmax.reduce(np.r_[times[-1] + clock_tick(times, axis), log.watched_until]))
    # Dates have a ladder of periods, on which the held-back part picks the step.
    span, part = (end - split, later) if axis.is_datetime else (split - times[0], past)
    if freq is None:
        period = Period.suiting(span, max(part.event_count, 1), step, axis)
    else:
        period = Period.parse(freq, axis, "freq")
    if step > tick and period.length < 1.25 * step:  # the last row fills its period
        end = max(end, period.first_edge(end, axis))
    first = period.first_edge(np.nextafter(split, np.inf) + tick / 2, axis)
    total = int((end - first) / period.length + 0.1)
    if total > 0 and period.edges(first, np.array([total]), axis)[0] > end:
        total -= 1
    if total < 1 and freq is not None:
        raise InputError("`freq` is longer than the part held back. Shorten it, or raise `holdout`.")
    return (period, first, total) if total > 0 else None


def _scores_from(forecaster: Forecaster, events: Events, origin: float, period: Period, number: int) -> Scores:
    axis = forecaster.axis
    asked = {"freq": _as_freq(period), "now": axis.to_instants([origin])[0], "quantiles": LEVELS}
    length = f"{number * period.months}M" if period.months else (number - 1e-6) * period.length
    with warnings.catch_warnings(action="ignore", category=DriverWarning):  # they were reviewed for all origins at once
        forecast = forecaster.at(asked.pop("now")).count_forecast(horizon=length, **asked)
    table, cycle = forecast.table, _cycle(period, origin - events.times[0], axis)
    history = _history(events, origin, period, max(MAX_CYCLES * cycle, RECENT_PERIODS), axis)
    baselines = {"recent average": recent_average(history, len(table))}
    if cycle > 1:
        baselines["same slot"] = same_slot(history, cycle, round(DAY / period.length), len(table))
    is_open = table.count_mean.to_numpy()[:, None] > 0  # the baselines are told of closed days too
    baselines = {name: quantiles * is_open for name, quantiles in baselines.items()}
    baselines[NOTHING] = np.zeros((len(table), 1))
    actual = period_sums(events.times, forecast.edges, events.counts)
    return Scores.of_quantiles(VOLUME, quantiles_in(table, "count"), actual, baselines, table.count_mean)


def _as_freq(period: Period) -> Any:
    return f"{period.months}M" if period.months else period.offset or period.length


def _cycle(period: Period, span: float, axis: TimeAxis) -> int:
    """The periods in a week, a day or a year: the first that they divide, and that the past holds twice."""
    if not axis.is_datetime or period.offset is not None:
        return 1
    if period.months:
        cycles = [12 / period.months]
    else:
        cycles = [WEEK / period.length, DAY / period.length] + [52] * (period.length == WEEK)
    fitting = (size for size in cycles if size % 1 == 0 and 1 < size <= min(MAX_SLOTS, (span / period.length - 1) / 2))
    return int(next(fitting, 1))


def _history(events: Events, origin: float, period: Period, number: int, axis: TimeAxis) -> np.ndarray:
    """The counts of up to this many whole periods before the origin. Hours are those of the zone's clocks."""
    past = Events(**events.columns_at(slice(int(np.searchsorted(events.times, origin)))))
    places = np.arange(-int(np.clip((origin - past.times[0]) / period.length, 1, number)), 1)
    if period.length >= DAY:
        return period_sums(past.times, period.edges(origin, places, axis), past.counts)
    local = to_local(past.times, axis.timezone)
    order, edges = (
        np.argsort(local, kind="stable"),
        to_local(np.array([origin]), axis.timezone) + period.length * places,
    )
    return period_sums(local[order], edges, None if past.counts is None else past.counts[order])


def same_slot(history: np.ndarray, cycle: int, per_day: int, number: int) -> np.ndarray:
    """[periods, levels] around the same slot of the last cycles, half way to the last cycle's level."""
    cycles = history[-min(len(history) // cycle, MAX_CYCLES) * cycle :].reshape(-1, cycle)
    per_day = per_day if per_day and cycle % per_day == 0 else 1
    by_time_of_day = np.resize(cycles.reshape(-1, per_day).mean(0), cycle)
    shape = (cycles.sum(0) + by_time_of_day + 0.02) / (len(cycles) + 1)
    fitted = shape * (cycles.sum(1, keepdims=True) + 1) / shape.sum()
    return _negative_binomial(np.resize((shape + fitted[-1]) / 2, number), cycles, fitted)


def recent_average(history: np.ndarray, number: int) -> np.ndarray:
    """[periods, levels] around the mean of the last periods."""
    recent = history[-RECENT_PERIODS:]
    mean = (recent.sum() + 0.5) / len(recent)
    return _negative_binomial(np.full(number, mean), recent, np.full(len(recent), mean))


def _negative_binomial(means: np.ndarray, counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """As widely spread as past `counts` were around what was `fitted` to them."""
    spread = max(FITTING_ALLOWANCE * ((counts - fitted) ** 2 - fitted).sum() / (fitted**2).sum(), MIN_SPREAD)
    return stats.nbinom.ppf(LEVELS, 1 / spread, 1 / (1 + spread * means[:, None]))
