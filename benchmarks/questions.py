"""The speed of counts by period and of forecasts by id, beside the tools that people use for them."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from fieldtest import customers, drivers, groups, series_peers
from fieldtest.scoring import DAY, HOUR
from fieldtest.surf import Surf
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


def driven_counts(period: pd.Timedelta, past: int, ahead: int, mean: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table of counts that ends at NOW, and the five drivers that move it, which also cover the periods ahead."""
    rng, times = np.random.default_rng(0), pd.date_range(NOW - past * period, periods=past + ahead, freq=period)
    days = ((times - times[0]) // DAY).to_numpy()
    by_day = {
        "promotion": (rng.random(days[-1] + 1) < 0.2).astype(float),
        "school_holiday": (np.arange(days[-1] + 1) % 45 < 9).astype(float),
        "price": rng.normal(size=days[-1] + 1),
    }
    known = pd.DataFrame({name: values[days] for name, values in by_day.items()})
    known = known.assign(temperature=rng.normal(size=len(times)), rain=rng.exponential(size=len(times)))
    rhythm = 0.5 * np.cos(2 * np.pi * (times.hour.to_numpy() - 14) / 24) - 0.4 * (times.dayofweek >= 5)
    rates = np.exp(rhythm + known.to_numpy() @ [0.3, 0.1, -0.1, 0.1, -0.1])
    table = pd.DataFrame({"time": times, "count": rng.poisson(mean * rates / rates.mean())})
    return table[:past], known.assign(time=times)


def counts() -> dict[str, dict[str, float]]:
    """Seconds from a year's log of 50,000 events to nine quantiles a period. The peers' include fitting."""
    past = shop_log(364, 50_000)
    methods = {
        "predict_counts": Surf(shipped()).by_period,
        "Prophet": series_peers.prophet,
        "statsforecast": series_peers.ets,
        "Chronos-2": series_peers.chronos,
    }
    results = {}
    for question, (period, number) in {"24 hours": (HOUR, 24), "14 days": (DAY, 14)}.items():
        costs = compare({name: partial(method, past, NOW, period, number) for name, method in methods.items()}, 3)
        results[question] = {name: cost.seconds for name, cost in costs.items()}
    return results


def counts_with_drivers() -> dict[str, dict[str, float]]:
    """Seconds from a table of counts, two years of days or eight weeks of hours, to nine quantiles a period."""
    ask, results = Surf(shipped()).by_period, {}
    for name, (period, length, number) in {"24 hours": (HOUR, 8 * 168, 24), "14 days": (DAY, 730, 14)}.items():
        past, known = driven_counts(period, length, number, 100)
        question = (past, NOW, period, number)
        cases = {
            "five drivers": (partial(ask, *question, known), partial(drivers.prophet_with_drivers, *question, known)),
            "no drivers": (partial(ask, *question), partial(series_peers.prophet, *question)),
        }
        for case, (ours, theirs) in cases.items():
            costs = compare({"predict_counts": ours, "Prophet": theirs}, 5)
            results[f"{name}, {case}"] = {method: cost.seconds for method, cost in costs.items()}
    return results


def count_tables() -> list[dict[str, float]]:
    """The next 14 days from tables of daily counts, whose cost should follow their rows and not their events."""
    ask, results = Surf(shipped()).by_period, []
    for rows, mean in [(1095, 20), (1095, 200_000), (5479, 10_000)]:
        past = driven_counts(DAY, rows, 0, mean)[0]
        cost = compare({"": partial(ask, past, NOW, DAY, 14)}, 3)[""]
        results.append({"rows": rows, "events": int(past["count"].sum())} | cost._asdict())
    return results


def chain(size: int, days: int = 364, ahead: int = 14) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The daily sales of `size` series, 200 items a place, until NOW; and each one's promotions, past and coming."""
    rng, times = np.random.default_rng(0), pd.date_range(NOW - days * DAY, periods=days + ahead)
    promotions = (rng.random((len(times) // 7, size)) < 0.15).repeat(7, 0)
    rates = rng.lognormal(1, 1, size) * np.where(times.dayofweek < 5, 1, 1.4)[:, None] * np.where(promotions, 1.5, 1)
    place, item = np.divmod(np.tile(np.arange(size, dtype=np.int32), len(times)), min(200, size // 2))
    keys = pd.DataFrame({"time": times.repeat(size), "place": place, "item": item}, copy=False)
    sales = keys[: days * size].assign(count=rng.poisson(rates[:days]).astype(np.int32).ravel())
    return sales, keys.assign(promotion=promotions.ravel().astype(np.int8))


def many_series(size: int) -> Iterator[dict[str, Any]]:
    """One run of the next 14 days with totals, without and with promotions. The peak is the whole process's."""
    ask = partial(shipped().predict_counts, count_column="count", by=groups.KEYS, totals=True, freq="1d", horizon=14)
    ask(chain(10)[0])
    sales, promotions = chain(size)
    for known in (None, promotions):
        held = psutil.Process().memory_info().rss / 1e6
        cost = compare({"": partial(ask, sales, drivers=known, show_progress=True)}, 1, warm_up=False)[""]
        found = {"seconds": cost.seconds, "process_peak_megabytes": held + cost.peak_megabytes}
        yield {"series": size, "promotions": known is not None} | found


def many_series_peers(scale: float = 1) -> list[dict[str, Any]]:
    """The same question, on a few series. A total counts as a series for the peers that forecast it as one."""
    results = []
    for name, peer, size in [
        ("AutoETS", groups.PEERS["ets"], 40),
        ("LightGBM", groups.PEERS["lightgbm"], 600),
        ("Chronos-2", groups.PEERS["chronos"], 60),
    ]:
        size = max(round(size * scale), 4)
        works = [
            partial(peer, sales, NOW, DAY, 14, known.drop(columns="promotion"))
            for sales, known in map(chain, (4, size))
        ]
        works[0]()
        fitted = size + size // min(200, size // 2) + min(200, size // 2) + 1 if name != "LightGBM" else size
        results.append(
            {"peer": name, "series": fitted, "seconds": compare({"": works[1]}, 1, warm_up=False)[""].seconds}
        )
    return results


def returning_customers(path: Path) -> dict[str, Any]:
    """Every id's next 60 days, from the end of the log."""
    past = pd.read_parquet(path)
    now, ids = past.time.max(), pd.Index(past.id.unique())
    predict = partial(shipped().predict_df, past, id_column="id", now=now, horizon=HORIZON, seed=0)
    works = {
        "`predict_df(next_event=False)`": partial(predict, next_event=False),
        "`predict_df`, the whole table": predict,
        "Pareto/NBD": partial(customers.pareto_nbd, past, now, HORIZON, ids),
    }
    with warnings.catch_warnings(action="ignore"):
        costs = compare(works, 3, warm_up=False)  # the median passes over a slow first run
    return {"ids": len(ids), "events": len(past), "costs": {name: cost._asdict() for name, cost in costs.items()}}


def growing_ids(*sizes: int, next_event: bool = True) -> dict[str, dict[str, float]]:
    """One run at each number of ids. The peak is the whole process's, with the log and the libraries."""
    predict, results = partial(shipped().predict_df, horizon=HORIZON, next_event=next_event, seed=0, **COLUMNS), {}
    predict(log(100, 100 * EVENTS_AN_ID))
    for size in sizes:
        work = partial(predict, log(size, size * EVENTS_AN_ID), show_progress=True)
        held = psutil.Process().memory_info().rss / 1e6
        cost = compare({"": work}, 1, warm_up=False)[""]
        results[str(size)] = cost._asdict() | {"process_peak_megabytes": held + cost.peak_megabytes}
    return results
