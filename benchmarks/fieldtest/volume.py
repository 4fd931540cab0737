"""How many events will the whole log have in each coming hour or day, those of new ids included?"""

from .periods import PARTS, tally
from .scoring import DAY, HOUR, quantile_errors
from .series_peers import LIBRARY_PEERS, same_slot


def horizons(log):
    """(period, number of periods, origins): a day by hours for a busy log, and two weeks by days for any."""
    first, last = log.time.min().ceil("D"), log.time.max().floor("D")
    days, has_hours = (last - first).days, log.time.dt.hour.nunique() > 1
    if has_hours and len(log) / max(days, 1) >= 24 and days >= 28:
        yield HOUR, 24, [last - DAY * (1 + n * max(days // 24, 1)) for n in range(10)]
    if days >= 84:
        yield DAY, 14, [last - DAY * (14 + n * max((days // 2 - 14) // 8, 1)) for n in range(8)]


def method_of(surf):
    return surf.by_period


def losses(log, methods, horizons=horizons):
    for period, number, origins in horizons(log):
        found = {
            name: [ask(log[log.time < now], now, period, number) for now in origins] for name, ask in methods.items()
        }
        yield PARTS[period], quantile_errors(found, [tally(log, now, period, number) for now in origins])


PEERS = {"same_slot": same_slot} | LIBRARY_PEERS
