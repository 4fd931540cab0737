"""Forecasts of counts from several past origins, beside what came."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from surf_hf.errors import InputError
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import Period, period_text
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.observed import actuals, current_forecast, key_names, whole_periods
from surf_hf.forecasting.quantile_columns import QUANTILES, check_whole_numbers
from surf_hf.formatting import counted
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

MIN_PAST_PERIODS = 2  # before the first cutoff


@passes_on(Forecaster.prepare)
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
    seed: int | None = None,
    show_progress: bool = False,
    **options: Unpack[PrepareKeywords],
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
    forecaster = Forecaster.prepare(model, df, by, **options)
    latest = current_forecast(forecaster, freq=freq, horizon=horizon, by=by, totals=totals)
    past, period, number = latest.past, latest.period, len(latest.edges) - 1
    if horizon is None:
        number = int(np.clip((past.known - past.start) / period.length / 2 / windows, 1, number))
    try:
        apart = number if step is None else period.number_within(step, np.inf, forecaster.axis)
    except InputError as error:
        raise InputError(str(error).replace("`horizon`", "`step`")) from None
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
    past.warn_of_holes(key_names(latest))
    question = {"by": by, "totals": totals, "quantiles": quantiles, "seed": seed}
    for cutoff in tqdm(cutoffs, unit="window", desc="Cross-validating", disable=not show_progress, delay=2):
        tables.append(beside_actuals(forecast_from(forecaster, cutoff, freq, period, number, **question), past))
    return forecaster.to_frame(pd.concat(tables, ignore_index=True))


def forecast_from(
    forecaster: Forecaster, origin: float, freq: Any, period: Period, number: int, **question: Any
) -> CountForecast:
    """Returns the forecast of `number` periods from an earlier origin, with no warnings."""
    months, now = period.months, forecaster.axis.to_instants(np.array([origin]))[0]
    horizon = f"{number * months}M" if months else (number - 1e-6) * period.length
    freq = freq if freq is not None else f"{months}M" if months else float(period.length)
    return forecaster.at(now, quiet=True).count_forecast(freq=freq, horizon=horizon, **question)


def beside_actuals(forecast: CountForecast, past: CountedPast) -> pd.DataFrame:
    """Returns one window of `cross_validate`. What came is read from `past`, which goes on after the cutoff."""
    table, place = forecast.table.copy(), 1 + len(key_names(forecast))
    if taken := {"cutoff", "actual", "actual_value"} & {*table}:
        raise InputError(f"The answer has a column {min(taken)!r} of its own. Rename that key of the log.")
    if "value_mean" in table:
        table.insert(place, "actual_value", actuals(forecast, past, forecast.edges, values=True).T.ravel())
    table.insert(place, "actual", actuals(forecast, past, forecast.edges).T.ravel())
    table.insert(0, "cutoff", past.log.axis.to_instants(forecast.edges[:1])[0])
    return table
