"""Peers that forecast a series of counts. Each gives [periods, levels] quantiles."""

import logging
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import nbinom

from .periods import edges, history
from .scoring import DAY, HOUR, LEVELS, MONTH, WEEK


def negative_binomial(means, spread):
    return nbinom.ppf(LEVELS, 1 / spread, 1 / (1 + spread * means[:, None]))


def spread_of(counts, fitted):
    return max((((counts - fitted) ** 2 - fitted).sum() * 1.3) / (fitted**2).sum(), 0.01)


def same_slot(past, now, period, number):
    """A negative binomial around the same hour or day of the last eight weeks, at the last week's level."""
    week = int(WEEK / period)
    counts = history(past, now, period).to_numpy()
    weeks = counts[-min(len(counts) // week, 8) * week :].reshape(-1, week)
    by_day = np.tile(weeks.reshape(-1, week // 7).mean(0), 7)
    shape = (weeks.sum(0) + by_day + 0.02) / (len(weeks) + 1)
    fitted = shape * (weeks.sum(1, keepdims=True) + 1) / shape.sum()
    return negative_binomial(np.resize((shape + fitted[-1]) / 2, number), spread_of(weeks, fitted))


def recent_level(past, now, period, number):
    """A negative binomial around the mean of as many past periods as are asked for."""
    counts = history(past, now, period).to_numpy()[-2 * number :]
    level = counts[-number:].mean() + 0.02
    return negative_binomial(np.full(number, level), spread_of(counts, np.full(len(counts), level)))


def ets(past, now, period, number):
    """statsforecast: exponential smoothing, after a decomposition by day and week where periods are hours."""
    from statsforecast.models import MSTL, AutoETS

    counts = history(past, now, period).to_numpy(float)
    seasons = {DAY: 7, WEEK: 1, MONTH: 12 if len(counts) >= 24 else 1}
    model = MSTL([24, 168]) if period == HOUR else AutoETS(seasons[period])
    found = model.forecast(counts, number, level=[20, 40, 60, 80])
    keys = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]
    return np.column_stack([found[key] for key in keys]).clip(0).round()


def prophet(past, now, period, number, regressors=()):
    """`regressors` is a table of numbers, indexed by the periods' starts."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    counts, model = history(past, now, period), Prophet(uncertainty_samples=500)
    known = pd.DataFrame({"ds": counts.index, "y": counts.to_numpy()})
    coming = pd.DataFrame({"ds": edges(now, period, number)[:-1]})
    for name in regressors:
        model.add_regressor(name, mode="multiplicative")
        known[name], coming[name] = (regressors[name].loc[frame.ds].to_numpy() for frame in (known, coming))
    np.random.seed(0)
    return np.quantile(model.fit(known).predictive_samples(coming)["yhat"], LEVELS, axis=1).T.clip(0).round()


@cache
def fracast_model():
    from fracast import FracastModel

    return FracastModel.from_pretrained(weights="fp32")


def fracast(past, now, period, number):
    """A pretrained model of regular series, like Chronos, whose weights come in its wheel."""
    return np.sort(fracast_model().forecast(history(past, now, period).to_numpy(), horizon=number), 1).clip(0).round()


@cache
def chronos_model():
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(past, now, period, number, drivers=None):
    """Chronos-2, zero-shot. Drivers are its covariates, known for the past and the horizon."""
    counts = history(past, now, period)
    task = {"target": counts.to_numpy("float32")}
    if drivers is not None:
        for side, times in (("past_covariates", counts.index), ("future_covariates", edges(now, period, number)[:-1])):
            rows = drivers.set_index("time").loc[times]
            task[side] = {name: rows[name].to_numpy(float if rows[name].dtype.kind in "fiub" else str) for name in rows}
    quantiles = chronos_model().predict_quantiles([task], number, [*LEVELS])[0][0][0]
    return np.sort(quantiles.numpy(), 1).clip(0).round()


LIBRARY_PEERS = {"ets": ets, "prophet": prophet, "fracast": fracast, "chronos": chronos}
