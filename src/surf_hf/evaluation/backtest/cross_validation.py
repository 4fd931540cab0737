"""Forecasts of counts from several past origins, beside what came."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from surf_hf.clock.local_time import DAY
from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import Period, period_text
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.quantile_columns import QUANTILES, check_whole_numbers
from surf_hf.formatting import counted
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

MIN_PAST_PERIODS = 2  # before the first cutoff


@passes_on(ReadingOptions)
def cross_validate(
    model: SurFCheckpointModel | Forecaster,
    df: Any = None,
    *,
    freq: Any = None,
    horizon: Any = None,
    windows: int = 5,
    step: Any = None,
    by: Any = None,
    totals: Any = False,
    quantiles: ArrayLike = QUANTILES,
    now: Any = None,
    calendar: bool | None = None,
    holidays: Any = None,
    closed: Any = None,
    drivers: Any = None,
    missing: str | None = None,
    frame_type: str = "pandas",
    seed: int | None = None,
    show_progress: bool = False,
    **reading: Unpack[ReadingKeywords],
) -> pd.DataFrame:
    """Returns past forecasts of counts beside what came: `cutoff`, `time`, the keys, `actual`, and the forecast.

    The rows of a cutoff are those of `predict_counts(now=cutoff)`, so a series that began later has none. `actual` is
    NaN where the count is unknown. A log with values also gets `actual_value`.

    Args:
        df: A log, or a prepared `Forecaster`, which may also be given alone in place of the model.
        windows: How many cutoffs. The last one's horizon ends with the last whole period before `now` or the log's end.
        step: The time between cutoffs, given as `horizon` is. By default it is the horizon, so that no windows overlap.
            The other arguments are as in `predict_counts`.
    """
    check_whole_numbers(windows=0 if windows is None else windows)
    days = CalendarOptions(calendar, holidays, closed, drivers)
    forecaster = Forecaster.prepare(
        model, df, now=now, calendar=days, missing=missing, frame_type=frame_type, by=by, **reading
    )
    latest = current_forecast(forecaster, freq=freq, horizon=horizon, by=by, totals=totals)
    past, period, number = latest.past, latest.period, len(latest.edges) - 1
    if horizon is None:
        number = int(np.clip((past.known - past.start) / period.length / 2 / windows, 1, number))
    apart = number if step is None else _periods_in_step(step, latest)
    needed = number + (windows - 1) * apart
    edges = whole_periods(latest, needed + MIN_PAST_PERIODS)
    if len(edges) <= needed + MIN_PAST_PERIODS:
        per = period_text(period, forecaster.axis.unit)
        raise InputError(
            f"{counted(windows, 'window')} of {counted(number, 'period')} need {needed + MIN_PAST_PERIODS:,} whole "
            f"periods, but per {per} the log has {len(edges) - 1:,}. Lower `windows`, `horizon` or `step`."
        )
    cutoffs, tables = edges[MIN_PAST_PERIODS::apart][:windows], []
    forecaster.calendar.review_drivers(forecaster.log, edges[-1], edges[-1])  # once, for all the windows
    past.warn_of_holes(_key_names(latest))
    question = {"by": by, "totals": totals, "quantiles": quantiles, "seed": seed}
    for cutoff in tqdm(cutoffs, unit="window", desc="Cross-validating", disable=not show_progress, delay=2):
        tables.append(beside_actuals(forecast_from(forecaster, cutoff, freq, period, number, **question), past))
    return forecaster.to_frame(pd.concat(tables, ignore_index=True))


def _periods_in_step(step: Any, forecast: CountForecast) -> int:
    try:
        return forecast.period.number_within(step, np.inf, forecast.log.axis)
    except InputError as error:
        raise InputError(str(error).replace("`horizon`", "`step`")) from None


def current_forecast(forecaster: Forecaster, **question: Any) -> CountForecast:
    """Returns the question from the period under way, with no warnings. Nothing is forecast until its table is read."""
    return forecaster.count_forecast(include_current=True, warn=False, **question)


def forecast_from(
    forecaster: Forecaster, origin: float, freq: Any, period: Period, number: int, **question: Any
) -> CountForecast:
    """Returns the forecast of `number` periods from an earlier origin, with no warnings."""
    months, now = period.months, forecaster.axis.to_instants(np.array([origin]))[0]
    horizon = f"{number * months}M" if months else (number - 1e-6) * period.length
    freq = freq if freq is not None else f"{months}M" if months else float(period.length)
    return forecaster.at(now, quiet=True).count_forecast(freq=freq, horizon=horizon, **question)


def edges_before(forecast: CountForecast, number: int) -> np.ndarray:
    """Returns the edges of up to this many whole periods of the log, which end where the forecast begins."""
    past, period, first = forecast.past, forecast.period, forecast.edges[0]
    if (spans := past.spans) is not None and spans.step > DAY and (rows := round(period.length / spans.step)):
        own = past.on_axis(np.r_[spans.edges[:-1], spans.coming(rows)])  # the table's rows, which may be unequal
        place = int(np.searchsorted(own, first))
        if np.array_equal(own[place::rows][:2], forecast.edges[:2]):
            return own[place::-rows][number::-1]
    start = past.on_axis(np.array([past.start]))[0]
    edges = period.edges(
        first, np.arange(-int(np.clip((first - start) / period.length + 2, 0, number)), 1), past.log.axis
    )
    return edges[edges >= min(start - 1e-9 * period.length, first)]


def whole_periods(current: CountForecast, number: int) -> np.ndarray:
    """Returns the edges of the log's last whole periods, up to this many, given its `current_forecast`."""
    if (spans := current.past.spans) is not None and current.period.length < 0.9 * spans.step:
        raise InputError("`freq` is shorter than the table's rows, so what came in each period is not known.")
    edges = edges_before(current, number)
    is_over = current.edges[1] <= current.past.until + 1e-9 * current.period.length
    return np.r_[edges, current.edges[1]][-number - 1 :] if is_over else edges


def _key_names(forecast: CountForecast) -> list[str]:
    return [forecast.by] if isinstance(forecast.by, str) else forecast.by


def series_of(forecast: CountForecast) -> pd.DataFrame:
    """Returns the keys of a forecast's series and totals, in the order in which each period lists them."""
    return forecast.table[_key_names(forecast)].iloc[: len(forecast.table) // (len(forecast.edges) - 1)]


def actuals(forecast: CountForecast, past: CountedPast, edges: np.ndarray, *, values: bool = False) -> np.ndarray:
    """Returns what `past` holds of each of the forecast's series between the edges, `[series, periods]`.

    It is NaN where that is unknown. `values` gives the sums of the values in place of the counts.
    """
    if values:
        log = replace(_weighed_by_value(past.log), guests=past.log.guests and _weighed_by_value(past.log.guests))
        sums = actuals(forecast, replace(past, log=log, table=None), edges)
        return np.where(np.isnan(actuals(forecast, past, edges)), np.nan, sums)
    keys, came = _observed(past, edges, by := _key_names(forecast))
    if not by:
        return came

    def labels(frame: pd.DataFrame, kept: Any) -> Any:
        as_text = forecast.by == "type"  # as the answer has them, whatever the column's dtype
        frame = (frame.astype(str) if as_text else frame).astype(object).where(frame.notna(), None)
        return zip(*(frame[name] if name in kept else [None] * len(frame) for name in by), strict=True)

    series = series_of(forecast)
    rows = {label: row for row, label in enumerate(labels(series, by))}
    keys = keys.astype(object).fillna(NEW_IDS) if forecast.by == "id" else keys
    sums, others = np.zeros((len(series) + 1, came.shape[1])), rows.get((NEW_IDS,), -1)
    for kept in (by, *forecast.totals):
        np.add.at(sums, [rows.get(label, others) for label in labels(keys, kept)], came)
    return sums[:-1]


def _observed(past: CountedPast, edges: np.ndarray, by: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """A row of several days that lies across an edge, as a week does across two months, is shared by its days."""
    if past.spans is None or past.spans.step <= DAY:
        return past.observed(edges, by)
    keys, amounts = past.observed(own := past.on_axis(past.spans.edges), by)
    shares = np.diff(((edges - own[:-1, None]) / np.diff(own)[:, None]).clip(0, 1))
    is_known = (np.isnan(amounts) @ shares == 0) & (edges[:-1] >= own[0]) & (edges[1:] <= own[-1])
    return keys, np.where(is_known, np.nan_to_num(amounts) @ shares, np.nan)


def _weighed_by_value(events: Any) -> Any:
    return replace(events, counts=np.nan_to_num(events.values))


def beside_actuals(forecast: CountForecast, past: CountedPast) -> pd.DataFrame:
    """Returns one window of `cross_validate`. What came is read from `past`, which goes on after the cutoff."""
    table, place = forecast.table.copy(), 1 + len(_key_names(forecast))
    if taken := {"cutoff", "actual", "actual_value"} & {*table}:
        raise InputError(f"The answer has a column {min(taken)!r} of its own. Rename that key of the log.")
    if "value_mean" in table:
        table.insert(place, "actual_value", actuals(forecast, past, forecast.edges, values=True).T.ravel())
    table.insert(place, "actual", actuals(forecast, past, forecast.edges).T.ravel())
    table.insert(0, "cutoff", past.log.axis.to_instants(forecast.edges[:1])[0])
    return table
