"""Small dated logs for the tests of answers."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-03-01")


def shop(ids=("ann", "bob", "cy"), length=30, seed=0, types=("buy", "view")):
    """Each id has an event about once an hour."""
    rng = np.random.default_rng(seed)
    hours = rng.gamma(4, 1 / 4, (len(ids), length)).cumsum(1).ravel()
    times = START + pd.to_timedelta((hours * 3_600_000).round(), "ms")
    log = pd.DataFrame({"time": times, "user": np.repeat(ids, length), "type": rng.choice(types, len(times))})
    return log.sort_values("time", ignore_index=True)


def customers(count=150, leaving=0.4, seed=0):
    """Over 300 days each buys about weekly, and after each purchase may leave for good."""
    rng = np.random.default_rng(seed)
    rows = [
        (START + pd.Timedelta(days=day), user)
        for user in range(count)
        for day in rng.uniform(0, 280) + rng.gamma(4, 7 / 4, rng.geometric(leaving)).cumsum()
        if day < 300
    ]
    return pd.DataFrame(rows, columns=["time", "user"])


def office(weeks=8, per_day=12, seed=0, ids=1, start="2025-02-03", values=False):
    """Poisson events from 09:00 to 17:00 on weekdays."""
    rng = np.random.default_rng(seed)
    days = pd.bdate_range(start, periods=5 * weeks)
    days = days.repeat(rng.poisson(per_day, len(days)))
    times = (days + pd.to_timedelta(rng.uniform(9, 17, len(days)), "h")).floor("ms").sort_values()
    log = pd.DataFrame({"time": times, "type": rng.choice(["a", "b"], len(days), p=[0.7, 0.3])})
    log = log.assign(user=rng.integers(ids, size=len(log))) if ids > 1 else log
    return log.assign(amount=rng.lognormal(3, 0.5, len(log)).round(2)) if values else log


def seconds(times):
    return pd.DatetimeIndex(times).as_unit("us").asi8 / 1e6
