"""How many events will the whole log have in each coming week or month?"""

from . import volume
from .scoring import DAY, MONTH, WEEK
from .series_peers import LIBRARY_PEERS, recent_level


def horizons(log):
    """A quarter by weeks for a log of nearly a year, and a year by months for one of nearly three."""
    first, last = log.time.min().ceil("D"), log.time.max().floor("D")
    weeks, months = (last - first).days // 7, int((last - first).days / 30.44)
    if weeks >= 45:
        monday = last - DAY * last.weekday()
        yield WEEK, 13, [monday - WEEK * (13 + n * max((weeks // 2 - 13) // 7, 1)) for n in range(8)]
    if months >= 35:
        step = max((months // 2 - 12) // 5, 1)
        yield MONTH, 12, [last.replace(day=1) - MONTH * (12 + n * step) for n in range(6)]


def method_of(surf):
    return surf.by_period


def losses(log, methods):
    if "count" in log:  # a table of counts: its first series, without its drivers
        log = (log[log.series == log.series.iloc[0]] if "series" in log else log)[["time", "count"]]
    return volume.losses(log, methods, horizons)


PEERS = {"recent_level": recent_level} | LIBRARY_PEERS
