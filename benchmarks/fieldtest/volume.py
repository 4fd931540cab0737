"""How many events will the whole log have in each coming hour or day, those of new ids included?"""

import logging

import numpy as np
import pandas as pd
from scipy.stats import nbinom

from .scoring import DAY, HOUR, LEVELS, NAMES, covered, pinball


def horizons(log):
    """(period, number of periods, origins): a day by hours for a busy log, and two weeks by days for any."""
    first, last = log.time.min().ceil("D"), log.time.max().floor("D")
    days, has_hours = (last - first).days, log.time.dt.hour.nunique() > 1
    if has_hours and len(log) / max(days, 1) >= 24 and days >= 28:
        yield HOUR, 24, [last - DAY * (1 + n * max(days // 24, 1)) for n in range(10)]
    if days >= 84:
        yield DAY, 14, [last - DAY * (14 + n * max((days // 2 - 14) // 8, 1)) for n in range(8)]


def tally(times, start, period, number):
    return np.histogram((times - start) / period, np.arange(number + 1) - 1e-9)[0]


def past_counts(past, now, period):
    """Counts in up to 8 weeks of hours, or two years of days."""
    number = min(int((now - past.time.min().ceil("D")) / period), 8 * 168 if period == HOUR else 728)
    return pd.Series(tally(past.time, now - number * period, period, number), now - period * np.arange(number, 0, -1))


def same_slot(past, now, period, number):
    """A negative binomial around the same hour or day of the last eight weeks, at the last week's level."""
    week = int(7 * DAY / period)
    counts = past_counts(past, now, period).to_numpy()
    weeks = counts[-min(len(counts) // week, 8) * week :].reshape(-1, week)
    by_day = np.tile(weeks.reshape(-1, week // 7).mean(0), 7)
    shape = (weeks.sum(0) + by_day + 0.02) / (len(weeks) + 1)
    fitted = shape * (weeks.sum(1, keepdims=True) + 1) / shape.sum()
    spread = max((((weeks - fitted) ** 2 - fitted).sum() * 1.3) / (fitted**2).sum(), 0.01)
    mean = np.resize((shape + fitted[-1]) / 2, number)[:, None]
    return nbinom.ppf(LEVELS, 1 / spread, 1 / (1 + spread * mean))


def ets(past, now, period, number):
    """statsforecast: exponential smoothing, after a decomposition by day and week where periods are hours."""
    from statsforecast.models import MSTL, AutoETS

    model = MSTL([24, 168]) if period == HOUR else AutoETS(7)
    found = model.forecast(past_counts(past, now, period).to_numpy(float), number, level=[20, 40, 60, 80])
    keys = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]
    return np.column_stack([found[key] for key in keys]).clip(0).round()


def prophet(past, now, period, number):
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    counts = past_counts(past, now, period)
    model = Prophet(uncertainty_samples=500).fit(pd.DataFrame({"ds": counts.index, "y": counts.to_numpy()}))
    samples = model.predictive_samples(pd.DataFrame({"ds": now + period * np.arange(number)}))["yhat"]
    return np.quantile(samples, LEVELS, axis=1).T.clip(0).round()


def method_of(model):
    def ask(past, now, period, number):
        table = model.predict_counts(past, freq=period, horizon=number * period, now=now, quantiles=LEVELS, seed=0)
        if list(table.time) != list(now + period * np.arange(number)):
            raise ValueError("predict_counts must give one row a period, with `time` its start")
        return table[[f"count_{name}" for name in NAMES]].to_numpy()

    return ask


def losses(log, methods):
    for period, number, origins in horizons(log):
        truth = np.concatenate([tally(log.time, now, period, number) for now in origins])
        by_method = {}
        for name, method in methods.items():
            found = np.concatenate([method(log[log.time < now], now, period, number) for now in origins])
            by_method[name] = {"loss": pinball(found, truth), "covered": covered(found, truth)}
        yield "hours" if period == HOUR else "days", by_method


PEERS = {"same_slot": same_slot, "ets": ets, "prophet": prophet}
