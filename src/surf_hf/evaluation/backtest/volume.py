"""The whole log's events in each period, forecast by `predict_counts` from several moments."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.trials import LEVELS, VOLUME, Trials, quantiles_in
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.forecasting.count.observed import clock_tick, period_sums, record_end
from surf_hf.forecasting.count.periods import MAX_PERIODS, Period
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.reading import TimeAxis
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel

MIN_ORIGINS, MAX_ORIGINS = 4, 8  # the first is what a default horizon leaves room for
MAX_CYCLES, MAX_SLOTS = 8, 20_000  # of the past that "same slot" reads, and in one cycle
RECENT_PERIODS = 14
MIN_SPREAD = 0.01  # a negative binomial's variance is mean + spread × mean²
FITTING_ALLOWANCE = 1.3  # coming errors are larger than those of the fit


def volume_trials(
    model: SurFCheckpointModel, checked_log: CheckedLog, split: float, freq: Any, horizon: float | None
) -> tuple[Trials, Period] | None:
    """None if no whole period is held back. Without a `horizon`, each forecast is of the usual number of periods."""
    axis, times, end = checked_log.axis, np.sort(checked_log.log.times), record_end(checked_log.log)
    past = times[times <= split]
    if not len(past) or not split > past[0]:
        return None
    # Dates have a ladder of periods, on which the held-back part picks the step.
    span, events = (end - split, len(times) - len(past)) if axis.is_datetime else (split - past[0], len(past))
    tick = clock_tick(past, axis)
    period = Period.suiting(span, events, tick, axis) if freq is None else Period.parse(freq, axis, "freq")
    first = period.first_edge(np.nextafter(split, np.inf) + tick / 2, axis)
    total = int((end - first) / period.length + 0.1)
    if total > 0 and period.edges(first, np.array([total]), axis)[0] > end:
        total -= 1
    if total < 1:
        if freq is not None:
            raise InputError("`freq` is longer than the part held back. Shorten it, or raise `holdout`.")
        return None
    number = min(period.number_within(None, split - past[0], axis), total // MIN_ORIGINS)
    number = int(np.clip(number if horizon is None else round(horizon / period.length), 1, min(total, MAX_PERIODS)))
    places = np.linspace(0, total - number, min(total // number, MAX_ORIGINS)).astype(np.int64)

    found = []
    for origin in period.edges(first, places, axis):
        asked = {"freq": _as_freq(period), "now": axis.to_instants([origin])[0], "quantiles": LEVELS}
        length = f"{number * period.months}M" if period.months else (number - 1e-6) * period.length
        forecast = CountForecast.of(model, checked_log.log, horizon=length, **asked, calendar=checked_log.calendar)
        table, cycle = forecast.table, _cycle(period, origin - times[0], axis)
        history = _history(times, origin, period, max(MAX_CYCLES * cycle, RECENT_PERIODS), axis)
        baselines = {"recent average": recent_average(history, len(table))}
        if cycle > 1:
            baselines["same slot"] = same_slot(history, cycle, round(DAY / period.length), len(table))
        is_open = table.count_mean.to_numpy()[:, None] > 0  # the baselines are told of closed days too
        baselines = {name: quantiles * is_open for name, quantiles in baselines.items()}
        actual = period_sums(times, forecast.edges)
        found.append(Trials.of_quantiles(VOLUME, quantiles_in(table, "count"), actual, baselines, table.count_mean))
    return Trials.joined(found), period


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


def _history(times: np.ndarray, origin: float, period: Period, number: int, axis: TimeAxis) -> np.ndarray:
    """The counts of up to this many whole periods before the origin. Hours are those of the zone's clocks."""
    places = np.arange(-int(np.clip((origin - times[0]) / period.length, 1, number)), 1)
    if period.length >= DAY:
        return period_sums(times, period.edges(origin, places, axis))
    local = np.sort(to_local(times[times < origin], axis.timezone))
    return period_sums(local, to_local(np.array([origin]), axis.timezone) + period.length * places)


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
