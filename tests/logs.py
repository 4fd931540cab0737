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
