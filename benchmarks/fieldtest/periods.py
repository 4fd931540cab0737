"""Counts a log's events by period."""

import numpy as np
import pandas as pd

from .scoring import DAY, HOUR, MONTH, WEEK

PARTS = {HOUR: "hours", DAY: "days", WEEK: "weeks", MONTH: "months"}
HISTORY_PERIODS = {HOUR: 8 * 168, DAY: 1461, WEEK: 260, MONTH: 96}


def edges(start, period, number):
    return pd.date_range(start, periods=number + 1, freq=period)


def tally(events, start, period, number):
    """A table with a `count` column has that many events in each row."""
    places = edges(start, period, number).as_unit("us").searchsorted(events.time.dt.as_unit("us"), side="right")
    return np.bincount(places, events.get("count"), number + 2)[1:-1].astype(int)


def history(past, now, period):
    """Counts in up to eight weeks of hours, four years of days, five years of weeks or eight years of months."""
    starts = pd.date_range(end=now, periods=HISTORY_PERIODS[period] + 1, freq=period)
    starts = starts[starts >= past.time.min().ceil("D")][:-1]
    return pd.Series(tally(past, starts[0], period, len(starts)), starts)
