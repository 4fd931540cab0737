"""Logs with opening hours, values or cases that close."""

import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2025-02-03")


def office(weeks=6, per_hour=2.0, ids=0, seed=0):
    """Events from 9 to 17 on weekdays, each with an amount."""
    rng = np.random.default_rng(seed)
    hours = np.sort(rng.uniform(0, 168 * weeks, rng.poisson(per_hour * 168 * weeks)))
    hours = hours[(hours % 24 >= 9) & (hours % 24 < 17) & (hours % 168 < 120)]
    log = pd.DataFrame({"time": MONDAY + pd.to_timedelta((hours * 3600).round(), "s")})
    log["amount"] = rng.lognormal(2, 0.5, len(log)).round(2)
    return log.assign(user=rng.integers(ids, size=len(log))) if ids else log


def tickets(count=150, seed=0):
    """Over 100 days, each is opened, checked and closed, about two days apart."""
    rng = np.random.default_rng(seed)
    days = rng.uniform(0, 100, (count, 1)) + rng.gamma(8, 1 / 4, (count, 3)).cumsum(1)
    log = pd.DataFrame(
        {
            "time": MONDAY + pd.to_timedelta((days.ravel() * 86400).round(), "s"),
            "id": np.repeat(np.arange(count), 3),
            "type": ["open", "check", "close"] * count,
        }
    )
    return log[days.ravel() < 100].sort_values("time", ignore_index=True)


def daily(first, last, level):
    return pd.Series(float(level), pd.date_range(first, last))


def stream(rates, seed=0):
    """Poisson counts at these daily rates, from 8 to 20."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rates.to_numpy())
    seconds = pd.to_timedelta(rng.integers(8 * 3600, 20 * 3600, counts.sum()), "s")
    return pd.DataFrame({"time": (rates.index.repeat(counts) + seconds).sort_values()})


def shoppers(number=120, per_day=12, days=120, seed=0):
    """Customers who never leave, each at a pace of their own, with products and amounts."""
    rng, log = np.random.default_rng(seed), stream(daily(MONDAY, MONDAY + pd.Timedelta(days - 1, "D"), per_day), seed)
    paces = rng.gamma(1.2, size=number)
    return log.assign(
        id=rng.choice(number, len(log), p=paces / paces.sum()),
        type=rng.choice(["tea", "cake", "bread"], len(log), p=[0.5, 0.2, 0.3]),
        value=rng.gamma(4, 3, len(log)).round(),
    )
