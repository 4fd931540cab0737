"""What came in the periods before a forecast of counts, or in its own, for each of its series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import DAY
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster


def current_forecast(forecaster: Forecaster, **question: Any) -> CountForecast:
    """Returns the question from the period under way, with no warnings. Nothing is forecast until its table is read."""
    return forecaster.count_forecast(include_current=True, warn=False, **question)


def edges_before(forecast: CountForecast, number: int) -> np.ndarray:
    """Returns the edges of up to this many whole periods of the log, which end where the forecast begins."""
    past, period, first = forecast.past, forecast.period, forecast.edges[0]
    if (spans := past.spans) is not None and spans.step > DAY and (rows := round(period.length / spans.step)):
        own = past.on_axis(np.r_[spans.edges[:-1], spans.coming(rows)])  # the table's rows, which may be unequal
        place = int(np.searchsorted(own, first))
        if np.array_equal(own[place::rows][:2], forecast.edges[:2]):
            return own[place::-rows][number::-1]
    start = past.on_axis(np.array([past.start]))[0]
    fitting = int(np.clip((first - start) / period.length + 2, 0, number))
    edges = period.edges(first, np.arange(-fitting, 1), past.log.axis)
    return edges[edges >= min(start - 1e-9 * period.length, first)]


def whole_periods(current: CountForecast, number: int) -> np.ndarray:
    """Returns the edges of the log's last whole periods, up to this many, given its `current_forecast`."""
    if (spans := current.past.spans) is not None and current.period.length < 0.9 * spans.step:
        raise InputError("`freq` is shorter than the table's rows, so what came in each period is not known.")
    edges = edges_before(current, number)
    is_over = current.edges[1] <= current.past.until + 1e-9 * current.period.length
    return np.r_[edges, current.edges[1]][-number - 1 :] if is_over else edges


def key_names(forecast: CountForecast) -> list[str]:
    return [forecast.by] if isinstance(forecast.by, str) else forecast.by


def series_of(forecast: CountForecast) -> pd.DataFrame:
    """Returns the keys of a forecast's series and totals, in the order in which each period lists them."""
    return forecast.table[key_names(forecast)].iloc[: len(forecast.table) // (len(forecast.edges) - 1)]


def actuals(forecast: CountForecast, past: CountedPast, edges: np.ndarray, *, values: bool = False) -> np.ndarray:
    """Returns what `past` holds of each of the forecast's series between the edges, `[series, periods]`.

    It is NaN where that is unknown. `values` gives the sums of the values in place of the counts.
    """
    if values:
        log = replace(_weighed_by_value(past.log), guests=past.log.guests and _weighed_by_value(past.log.guests))
        sums = actuals(forecast, replace(past, log=log, table=None), edges)
        return np.where(np.isnan(actuals(forecast, past, edges)), np.nan, sums)
    keys, came = _observed(past, edges, by := key_names(forecast))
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


def later_actuals(forecaster: Forecaster, forecast: CountForecast, *, values: bool = False) -> np.ndarray:
    """Returns the same for the forecast's own periods, as far as the log goes on after `now`."""
    return actuals(forecast, replace(forecaster.snapshot, origin=None).counts, forecast.edges, values=values)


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
