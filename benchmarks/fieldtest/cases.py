"""How long from now until the last event of each case that is open now?"""

import numpy as np
import pandas as pd

from .attributes import with_attributes
from .scoring import DAY, LEVELS, NAMES, quantile_errors

MAX_CASES = 300


def case_table(past, now):
    by_id = past.groupby("id")
    last = by_id.last()
    return pd.DataFrame({
        "type": pd.Categorical(last.type, sorted(past.type.unique())),
        "events": by_id.size(),
        "age": (now - by_id.time.min()) / DAY,
        "silence": (now - last.time) / DAY,
    })  # fmt: skip


def finished(past, now):
    """When each case ended, of those that look finished by now."""
    ends, gaps = past.groupby("id").time.max(), past.groupby("id").time.diff().dropna()
    return ends[now - ends > min(gaps.quantile(0.95), (now - past.time.min()) / 4)]


def earlier_cases(past, now):
    """Open cases at 30 earlier moments, with the days that each had left."""
    ends, tables = finished(past, now), []
    for cut in pd.date_range(past.time.min(), now, 32)[1:-1]:
        known = past[(past.time <= cut) & past.id.isin(ends.index[ends > cut])]
        table = with_attributes(case_table(known, cut), known, past)
        tables.append(table.assign(type=table.type.astype(str), left=(ends.loc[table.index] - cut) / DAY))
    return pd.concat(tables)


def by_last_type(past, now, ids):
    earlier, table = earlier_cases(past, now), case_table(past, now).loc[ids]
    groups = {label: group.left for label, group in earlier.groupby("type") if len(group) >= 20}
    return np.array([np.quantile(groups.get(label, earlier.left), LEVELS) for label in table.type])


def boosted_quantiles(past, now, ids):
    import lightgbm

    earlier, table = earlier_cases(past, now), with_attributes(case_table(past, now), past, past).loc[ids]
    earlier["type"] = pd.Categorical(earlier.type, table.type.cat.categories)
    options = {"objective": "quantile", "num_leaves": 8, "learning_rate": 0.1, "verbose": -1, "num_threads": 1}
    models = [
        lightgbm.train(options | {"alpha": a}, lightgbm.Dataset(earlier[table.columns], earlier.left), 80)
        for a in LEVELS
    ]
    return np.sort(np.column_stack([model.predict(table) for model in models]), axis=1).clip(0)


def method_of(surf):
    def ask(past, now, ids):
        table = surf.by_id(past, now, ids, quantiles=LEVELS, remaining=True)
        return table[[f"remaining_{name}" for name in NAMES]].to_numpy() / DAY

    return ask


def losses(log, methods):
    starts, ends = (log.groupby("id").time.agg(which) for which in ("min", "max"))
    truth, found = [], {name: [] for name in methods}
    for now in starts.quantile([0.4, 0.48, 0.56, 0.64, 0.72]):
        ids = ends[(starts <= now) & (ends > now)].sample(frac=1, random_state=0).index[:MAX_CASES]
        if len(ids):
            truth.append(((ends[ids] - now) / DAY).to_numpy())
            for name, method in methods.items():
                # The log cannot show a later end than its own, so no forecast is blamed for one.
                found[name].append(np.minimum(method(log[log.time <= now], now, ids), (ends.max() - now) / DAY))
    yield "remaining", quantile_errors(found, truth, decimals=6)


PEERS = {"by_last_type": by_last_type, "lightgbm": boosted_quantiles}
