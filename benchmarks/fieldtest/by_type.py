"""How many events of each of the five commonest types will there be on each of the next 14 days?"""

from functools import partial

import pandas as pd

from . import volume
from .periods import tally
from .scoring import quantile_errors


def commonest(past):
    return list(past.type.value_counts().index[:5])


def each_type(peer):
    """The peer, fitted to each type alone."""

    def ask(past, now, period, number):
        origin, tables = past.head(1).assign(count=0), []  # every type's series starts with the log
        for label in commonest(past):
            alone = pd.concat([origin, past[past.type == label].assign(count=1)])
            tables.append(pd.DataFrame(peer(alone, now, period, number), [label] * number))
        return pd.concat(tables)

    return ask


def method_of(surf):
    return partial(surf.by_period, by="type")


def losses(log, methods):
    period, number, origins = list(volume.horizons(log))[-1]
    found, truth = {name: [] for name in methods}, []
    for now in origins:
        past = log[log.time < now]
        truth += [tally(log[log.type == label], now, period, number) for label in commonest(past)]
        for name, ask in methods.items():
            found[name].append(ask(past, now, period, number).loc[commonest(past)])
    yield "days", quantile_errors(found, truth)


PEERS = {name: each_type(peer) for name, peer in volume.PEERS.items()}
