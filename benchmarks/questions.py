"""The speed of counts by period and of forecasts by id, beside the tools that people use for them."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from fieldtest import customers, volume
from fieldtest.scoring import DAY, HOUR
from on_its_own import COLUMNS, log, shipped
from timing import compare

NOW = pd.Timestamp("2025-03-03")
HORIZON = 60 * DAY
EVENTS_AN_ID = 5


def shop_log(days: int, num_events: int) -> pd.DataFrame:
    """It ends at NOW, is busiest in the afternoon, and is quieter at weekends."""
    rng, hours = np.random.default_rng(0), pd.date_range(end=NOW - HOUR, periods=24 * days, freq=HOUR)
    rates = np.exp(-(((hours.hour.to_numpy() - 14) / 4) ** 2)) * np.where(hours.dayofweek < 5, 1.0, 0.5)
    starts = hours[rng.choice(len(hours), num_events, p=rates / rates.sum())]
    times = (starts + pd.to_timedelta(rng.integers(3600_000, size=num_events), unit="ms")).sort_values()
    ids, types = rng.integers(num_events // EVENTS_AN_ID, size=num_events), rng.choice(["view", "buy"], num_events)
    return pd.DataFrame({"id": ids, "time": times, "type": types})


def counts() -> dict[str, dict[str, float]]:
    """Seconds from a year's log of 50,000 events to nine quantiles a period. The peers' include fitting."""
    past = shop_log(364, 50_000)
    methods = {"predict_counts": volume.method_of(shipped()), "Prophet": volume.prophet, "statsforecast": volume.ets}
    results = {}
    for question, (period, number) in {"24 hours": (HOUR, 24), "14 days": (DAY, 14)}.items():
        costs = compare({name: partial(method, past, NOW, period, number) for name, method in methods.items()}, 3)
        results[question] = {name: cost.seconds for name, cost in costs.items()}
    return results


def counts_by_volume() -> dict[str, dict[str, float]]:
    """The next four weeks by day, from four weeks of few events and of many."""
    ask = volume.method_of(shipped())
    costs = compare({str(size): partial(ask, shop_log(28, size), NOW, DAY, 28) for size in (5000, 500_000)}, 3)
    return {size: cost._asdict() for size, cost in costs.items()}


def returning_customers(path: Path) -> dict[str, Any]:
    """Every id's next 60 days, from the end of the log."""
    past = pd.read_parquet(path)
    now, ids = past.time.max(), pd.Index(past.id.unique())
    works = {
        "predict_df": partial(shipped().predict_df, past, id_column="id", now=now, horizon=HORIZON, seed=0),
        "Pareto/NBD": partial(customers.pareto_nbd, past, now, HORIZON, ids),
    }
    with warnings.catch_warnings(action="ignore"):
        costs = compare(works, 3, warm_up=False)  # the median passes over a slow first run
    return {"ids": len(ids), "events": len(past), "costs": {name: cost._asdict() for name, cost in costs.items()}}


def growing_ids(*sizes: int) -> dict[str, dict[str, float]]:
    """One run at each number of ids. The peak is the whole process's, with the log and the libraries."""
    predict, results = partial(shipped().predict_df, horizon=HORIZON, seed=0, **COLUMNS), {}
    predict(log(100, 100 * EVENTS_AN_ID))
    for size in sizes:
        work = partial(predict, log(size, size * EVENTS_AN_ID))
        held = psutil.Process().memory_info().rss / 1e6
        cost = compare({"": work}, 1, warm_up=False)[""]
        results[str(size)] = cost._asdict() | {"process_peak_megabytes": held + cost.peak_megabytes}
    return results
