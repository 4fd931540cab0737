"""How long until each of the newest open cases ends? The loss is on log(hours + 1), so that short cases count too."""

import numpy as np

from . import cases
from .attributes import with_attributes
from .cases import by_last_type, case_table, finished
from .scoring import DAY, HOUR, LEVELS, quantile_errors

NEWEST = 40


def cases_at_opening(past, now):
    """Each finished case just after its first event, with the days that it took."""
    firsts = past.groupby("id").head(1)
    table = with_attributes(firsts.set_index("id")[["type"]], firsts, past)
    table["weekday"], table["hour"] = (getattr(firsts.time.dt, part).to_numpy() for part in ("weekday", "hour"))
    return table.assign(left=(finished(past, now).reindex(table.index) - firsts.time.to_numpy()) / DAY)


def boosted_at_opening(past, now, ids):
    """LightGBM's guess at the log of a case's length, plus those held-out errors that leave it open now."""
    import lightgbm

    table = cases_at_opening(past, now).astype({"type": "category"})
    known, inputs = table[table.left > 0], table.columns.drop("left")
    lengths, is_held = np.log1p(24 * known.left), np.arange(len(known)) % 4 == 0
    options = {"num_leaves": 12, "learning_rate": 0.05, "verbose": -1, "num_threads": 1}
    model = lightgbm.train(options, lightgbm.Dataset(known[inputs][~is_held], lengths[~is_held]), 80)
    errors = (lengths[is_held] - model.predict(known[inputs][is_held])).to_numpy()
    ages = case_table(past, now).age.loc[ids].to_numpy()
    lefts = np.expm1(model.predict(table.loc[ids, inputs])[:, None] + errors) / 24 - ages[:, None]
    return np.array([np.quantile(row[row > 0] if (row > 0).sum() > 5 else [0], LEVELS) for row in lefts])


def method_of(surf):
    return cases.method_of(surf)


def losses(log, methods):
    starts, ends = (log.groupby("id").time.agg(which) for which in ("min", "max"))
    truth, found = [], {name: [] for name in methods}
    for now in starts.quantile(np.linspace(0.4, 0.72, 12), interpolation="lower"):
        ids = starts[(starts <= now) & (ends > now)].nlargest(NEWEST).index
        truth.append(np.log1p(((ends[ids] - now) / HOUR).to_numpy()))
        for name, method in methods.items():
            days = np.minimum(method(log[log.time <= now], now, ids).astype(float), (ends.max() - now) / DAY)
            found[name].append(np.log1p(24 * days))
    yield "remaining", quantile_errors(found, truth, decimals=6)


PEERS = {"by_last_type": by_last_type, "lightgbm": boosted_at_opening}
