"""How many cases will be open at the end of each of the next 28 days, new cases included?"""

import numpy as np
import pandas as pd

from .periods import edges
from .scoring import DAY, LEVELS, NAMES, quantile_errors
from .series_peers import chronos, ets

DAYS_AHEAD = 28


def open_at(cases, times):
    return np.array([((cases.opened < time) & ~(cases.closed < time)).sum() for time in times])


def past_backlog(past, now):
    return open_at(past, pd.date_range(end=now, periods=min((now - past.opened.min()).days, 1461), freq=DAY))


def no_change(past, now, number):
    """Today's backlog, with the spread of its changes over as many days in the last half year."""
    counts = past_backlog(past, now)[-180:]
    changes = [counts[lag:] - counts[:-lag] for lag in np.arange(1, number + 1).clip(1, len(counts) // 2)]
    return np.array([counts[-1] + np.quantile(np.r_[change, -change], LEVELS) for change in changes]).clip(0).round()


def as_series(peer):
    """The peer, given the past backlog as a daily series."""

    def ask(past, now, number):
        counts = past_backlog(past, now)
        series = pd.DataFrame({"time": pd.date_range(end=now - DAY, periods=len(counts)), "count": counts})
        return peer(series, now, DAY, number)

    return ask


def method_of(surf):
    def ask(past, now, number):
        options = {"id_column": "id", "step_columns": ["opened", "closed"], "quantiles": LEVELS, "seed": 0}
        table = surf.model.predict_backlog(past, freq=DAY, horizon=number, now=now, **options)
        return table[[f"open_{name}" for name in NAMES]].to_numpy()

    return ask


def losses(log, methods):
    """Each case is one row, as in a help desk's export: when it was opened, and when it was closed if it has been."""
    cases = log.groupby("id").time.agg(opened="min", closed="max").reset_index()
    truth, found = [], {name: [] for name in methods}
    for now in cases.opened.quantile(np.linspace(0.4, 0.72, 8)).dt.floor("D").unique():
        past = cases[cases.opened < now]
        past = past.assign(closed=past.closed.where(past.closed < now))
        truth.append(open_at(cases, edges(now, DAY, DAYS_AHEAD)[1:]))
        for name, ask in methods.items():
            found[name].append(ask(past, now, DAYS_AHEAD))
    yield "days", quantile_errors(found, truth)


PEERS = {"no_change": no_change, "ets": as_series(ets), "chronos": as_series(chronos)}
