"""How likely were the time and type of each id's events in the last fifth of the log? The loss is the perplexity."""

import numpy as np
import pandas as pd

from .scoring import DAY, HOUR

RELEASE = "b6cacc9"  # the commit whose surf-glq-loo is the peer


def method_of(model):
    from surf_hf import load_events

    def ask(context, test):
        scores = model.score(load_events(test, id_column="id"), context=load_events(context, id_column="id"))
        return np.concatenate([np.add(*row) for row in zip(scores["time_nll"], scores["mark_nll"], strict=True)])

    return ask


def losses(log, methods):
    """Times are first spread over the clock's tick, so that densities compare whatever a model does with ties."""
    now, rng = log.time.quantile(0.8).floor("D"), np.random.default_rng(0)
    ticks = (DAY, HOUR, pd.Timedelta("1min"))
    tick = next((tick for tick in ticks if (log.time.dt.floor(tick) == log.time).mean() > 0.95), pd.Timedelta("1s"))
    log = log.assign(time=(log.time + tick * rng.random(len(log))).dt.floor("us")).sort_values("time")
    ids, test = log.id[log.time >= now].drop_duplicates().sample(frac=1, random_state=0), []
    for _, events in log[log.id.isin(ids[:600])].groupby("id"):
        earlier = (events.time < now).sum()
        test += [events.iloc[max(earlier - 100, 0) : earlier + max(3000 // len(ids), 20)]] if len(events) > 1 else []
    scored = np.concatenate([events.time.iloc[1:] >= now for events in test])
    context = log[log.time < now].tail(50_000)
    yield (
        "joint",
        {name: {"loss": float(np.exp(ask(context, pd.concat(test))[scored].mean()))} for name, ask in methods.items()},
    )


PEERS = {RELEASE: None}  # it needs those weights: see --release
