"""Scores the counts of each period, as `cross_validate` forecasts them, against simple rules."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from surf_hf.clock.local_time import DAY, WEEK, to_local
from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.by_id import LONG_FACTOR
from surf_hf.evaluation.backtest.cross_validation import beside_actuals, forecast_from
from surf_hf.evaluation.backtest.scores import LEVELS, NOTHING, Scores, quantiles_in
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import MAX_PERIODS, Period
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.observed import actuals, current_forecast, edges_before, whole_periods
from surf_hf.questions import LONG_RANGE, VOLUME
from surf_hf.reading import TimeAxis

MIN_ORIGINS, USUAL_ORIGINS, MAX_ORIGINS = 4, 8, 32  # the first is what a default horizon leaves room for
ENOUGH_FORECASTS = 48  # for which a short horizon gets more than the usual origins
MAX_LONG_FACTOR = 6.5  # of the short horizon, which makes 13 weeks of 14 days
MAX_SERIES, MAX_HELD_BACK = 100, 5_000_000  # that are scored at one origin; periods
MAX_CYCLES, MAX_SLOTS = 8, 20_000  # of the past that "same slot" reads, and in one cycle
RECENT_PERIODS = 14
MIN_SPREAD = 0.01  # a negative binomial's variance is mean + spread × mean²
FITTING_ALLOWANCE = 1.3  # coming errors are larger than those of the fit
MIN_LAUNCH_WAIT = 6  # busy periods that leading zeros would have held, from which they are the time before a launch
SMOOTH_MEAN = 1000.0  # amounts that are not whole are scaled to this, at which a count is as good as continuous


def score_volume(
    forecaster: Forecaster, split: float, freq: Any, horizon: float | None, by: Any, rng: np.random.Generator
) -> tuple[list[Scores], Period] | None:
    """Returns the scores, and the period counted by. None if no whole period with a known count is held back.

    With no `horizon`, it asks for the usual number of periods, and again at a long range.
    """
    past, axis = forecaster.snapshot.counts, forecaster.axis
    span = float(to_local(np.array([split]), axis.timezone)[0]) - past.start
    if not span > 0:
        return None
    current = current_forecast(forecaster, freq=_default_freq(past, span) if freq is None else freq, by=by)
    period = current.period
    edges = whole_periods(current, int(min((past.until - split) / period.length + 2, MAX_HELD_BACK)))
    edges = edges[edges > split + past.tick / 2]
    if (total := len(edges) - 1) < 1:
        if freq is not None:
            raise InputError("`freq` is longer than the part held back. Shorten it, or raise `holdout`.")
        return None
    near = min(period.number_within(None, span, axis), total // MIN_ORIGINS)
    near = int(np.clip(near if horizon is None else round(horizon / period.length), 1, min(total, MAX_PERIODS)))
    far = int(min(total, MAX_LONG_FACTOR * near, span / period.length))
    has_far, reached = horizon is None and far >= LONG_FACTOR * near, 0

    short, long, origins = [], [], int(np.clip(ENOUGH_FORECASTS // near, USUAL_ORIGINS, MAX_ORIGINS))
    for place in np.linspace(0, total - near, min(total // near, origins)).astype(np.int64):
        # One forecast serves both ranges. No period is scored twice at the long one.
        goes_far = has_far and reached <= place + near and place + far <= total
        number = far if goes_far else near
        forecast = forecast_from(forecaster, edges[place], freq, period, number, by=by, quantiles=LEVELS)
        scores, steps = _scored(forecast, past, rng)
        short.append(replace(scores.take(steps < near), horizon=near * period.length))
        if goes_far:
            long.append(replace(scores.take(steps >= near), question=LONG_RANGE + VOLUME, horizon=far * period.length))
            reached = place + far
    known = [[each for each in parts if len(each.errors)] for parts in (short, long)]
    return ([Scores.joined(parts) for parts in known if parts], period) if known[0] else None


def _default_freq(past: CountedPast, span: float) -> Any:
    """Returns a period of which enough are held back, `span` after the log's start. None is a table's own rows."""
    axis, step = past.log.axis, 0.0 if past.spans is None else past.spans.step
    if step >= DAY or (step and not axis.is_datetime):
        return None
    before = int(np.searchsorted(past.events.times, past.start + span, "right"))
    if axis.is_datetime:  # dates have a ladder of periods, on which the held-back part picks the step
        span, before = past.known - past.start - span, len(past.events) - before
    period = Period.suiting(span, max(before, 1), max(past.tick, step), axis)
    return f"{period.months}M" if period.months else float(period.length)


def _scored(forecast: CountForecast, past: CountedPast, rng: np.random.Generator) -> tuple[Scores, np.ndarray]:
    """Returns the scores of the periods whose counts are known, and how many periods ahead each was."""
    table, period, number = beside_actuals(forecast, past), forecast.period, len(forecast.edges) - 1
    cycle = _cycle(period, forecast.past.known - forecast.past.start, past.log.axis)
    edges = edges_before(forecast, max(MAX_CYCLES * cycle, RECENT_PERIODS))
    if period.length < DAY and (zone := past.log.axis.timezone):  # hours are those of the zone's clocks
        edges = past.on_axis(to_local(edges[-1:], zone) + period.length * np.arange(1 - len(edges), 1))
    histories = actuals(forecast, forecast.past, edges) if len(edges) > 1 else np.zeros((len(table) // number, 0))
    series = np.sort(rng.permutation(len(histories))[:MAX_SERIES])
    rules = [_baselines(histories[row], cycle, round(DAY / period.length), number) for row in series]
    table = table.iloc[np.add.outer(len(histories) * np.arange(number), series).ravel()]
    is_open = table.count_mean.to_numpy()[:, None] > 0  # the baselines are told of closed days too
    baselines = {name: np.stack([own[name] for own in rules], 1).reshape(len(table), -1) * is_open for name in rules[0]}
    came, known = table.actual.to_numpy(), np.flatnonzero(table.actual.notna())
    scores = Scores.of_quantiles(VOLUME, quantiles_in(table, "count"), came, baselines, table.count_mean)
    return scores.take(known), known // len(series)


def _baselines(history: np.ndarray, cycle: int, per_day: int, number: int) -> dict[str, np.ndarray]:
    """Returns each rule's `[periods, levels]` for one series. An unknown period counts as the mean of its slot."""
    slots = pd.Series(history if len(history) else [0.0])
    launch = int(np.argmax(slots > 0))
    if launch * (slots[launch:] > 0).mean() > MIN_LAUNCH_WAIT:
        slots[:launch] = np.nan
    means = slots.groupby(slots.index % cycle).transform("mean")
    history = slots.fillna(means).fillna(slots.mean()).fillna(0).to_numpy()
    unit = np.mean(history) / SMOOTH_MEAN if (slots.dropna() % 1).any() else 1.0
    found = {"recent average": unit * recent_average(history / unit, number)}
    if 1 < cycle <= len(history):
        found["same slot"] = unit * same_slot(history / unit, cycle, per_day, number)
    return found | {NOTHING: np.zeros((number, 1))}


def _cycle(period: Period, span: float, axis: TimeAxis) -> int:
    """Returns the periods in a week, a day or a year: the first that they divide and the past holds twice."""
    if not axis.is_datetime or (period.offset is not None and period.length != WEEK):
        return 1
    if period.months:
        cycles = [12 / period.months]
    else:
        cycles = [WEEK / period.length, DAY / period.length] + [52] * (period.length == WEEK)
    fitting = (size for size in cycles if size % 1 == 0 and 1 < size <= min(MAX_SLOTS, (span / period.length - 1) / 2))
    return int(next(fitting, 1))


def same_slot(history: np.ndarray, cycle: int, per_day: int, number: int) -> np.ndarray:
    """Returns `[periods, levels]` around the same slot of the last cycles, half way to the last cycle's level."""
    cycles = history[-min(len(history) // cycle, MAX_CYCLES) * cycle :].reshape(-1, cycle)
    per_day = per_day if per_day and cycle % per_day == 0 else 1
    by_time_of_day = np.resize(cycles.reshape(-1, per_day).mean(0), cycle)
    shape = (cycles.sum(0) + by_time_of_day + 0.02) / (len(cycles) + 1)
    fitted = shape * (cycles.sum(1, keepdims=True) + 1) / shape.sum()
    return _negative_binomial(np.resize((shape + fitted[-1]) / 2, number), cycles, fitted)


def recent_average(history: np.ndarray, number: int) -> np.ndarray:
    """Returns `[periods, levels]` around the mean of the last periods."""
    recent = history[-RECENT_PERIODS:]
    mean = (recent.sum() + 0.5) / len(recent)
    return _negative_binomial(np.full(number, mean), recent, np.full(len(recent), mean))


def _negative_binomial(means: np.ndarray, counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Returns quantiles that are as widely spread as past `counts` were around what was `fitted` to them."""
    spread = max(FITTING_ALLOWANCE * ((counts - fitted) ** 2 - fitted).sum() / (fitted**2).sum(), MIN_SPREAD)
    return stats.nbinom.ppf(LEVELS, 1 / spread, 1 / (1 + spread * means[:, None]))
