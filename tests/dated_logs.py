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
