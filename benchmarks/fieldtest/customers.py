"""How many events will each known id have in the next sixth of the log's span, and what will they be worth?"""

import numpy as np
import pandas as pd

from .attributes import with_attributes
from .scoring import BLEND, DAY, mean_errors

MAX_IDS = 6000


def customer_table(past, now):
    days = (now - past.time) / DAY
    by_id = days.groupby(past.id)
    table = pd.DataFrame({"events": by_id.size(), "age": by_id.max(), "silence": by_id.min()})
    table["pace"] = (table.age - table.silence) / (table.events - 1).replace(0, np.nan)
    for share in (0.03, 0.1, 0.3):
        table[f"recent_{share}"] = (days < share * days.max()).groupby(past.id).sum()
    if "value" in past:
        table["spend"] = past.value.groupby(past.id).mean()
    return table


def outcomes(log, now, horizon, ids):
    """[ids, 2] the count and the total value."""
    coming = log[(log.time > now) & (log.time <= now + horizon)]
    values = coming.value if "value" in log else pd.Series(0.0, coming.index)
    return values.groupby(coming.id).agg(["size", "sum"]).reindex(ids, fill_value=0).to_numpy(float)


def with_values(counts, table):
    """Each id's mean value, drawn towards everyone's, as the gamma-gamma model does."""
    spend = table.get("spend", 0.0 * table.events)
    typical = (table.events * spend + np.average(spend, weights=table.events)) / (table.events + 1)
    return np.c_[counts, counts * typical]


def nothing(past, now, horizon, ids):
    """Where few ids return, forecasting no events at all is hard to beat."""
    return np.zeros((len(ids), 2))


def own_rate(past, now, horizon, ids):
    table = customer_table(past, now)
    rate = (table.events - 1).sum() / table.age.sum()
    return with_values((table.events / (table.age + 1 / rate) * (horizon / DAY)).loc[ids], table.loc[ids])


def fit_pareto_nbd(table):
    from lifetimes import ParetoNBDFitter

    np.random.seed(0)
    summary = [table.events - 1, (table.age - table.silence) / 7, table.age / 7]
    return ParetoNBDFitter(penalizer_coef=1e-3).fit(*(column.iloc[:3000] for column in summary)), summary


def pareto_nbd(past, now, horizon, ids):
    table = customer_table(past, now)
    model, summary = fit_pareto_nbd(table)
    counts = model.conditional_expected_number_of_purchases_up_to_time(horizon / DAY / 7, *summary).loc[ids]
    return with_values(counts.fillna(pd.Series(own_rate(past, now, horizon, ids)[:, 0], ids)), table.loc[ids])


def boosted_means(past, now, horizon, ids, objective):
    """LightGBM on recency, frequency and any attributes, trained on earlier moments of the same log."""
    import lightgbm

    def table_at(cut):
        known = past[past.time <= cut]
        return with_attributes(customer_table(known, cut), known, past)

    cuts = [cut for cut in (now - horizon * (1 + n / 2) for n in range(4)) if cut >= past.time.min()]
    tables = {cut: table_at(cut) for cut in cuts}
    counts = np.concatenate([outcomes(past, cut, horizon, table.index)[:, 0] for cut, table in tables.items()])
    examples = lightgbm.Dataset(pd.concat(tables.values()), counts > 0 if objective == "binary" else counts)
    options = {"objective": objective, "num_leaves": 15, "learning_rate": 0.05, "verbose": -1, "num_threads": 1}
    return lightgbm.train(options, examples, 200).predict(table_at(now).loc[ids])


def boosted(past, now, horizon, ids):
    return with_values(boosted_means(past, now, horizon, ids, "poisson"), customer_table(past, now).loc[ids])


def method_of(surf):
    return lambda *question: surf.within(*question)[["count_mean", "value_mean"]].to_numpy()


def answers(log, methods):
    """The truth and each method's answers, over each of the log's last two sixths."""
    span = log.time.max() - log.time.min()
    horizon, truth, found = (span / 6).floor("D"), [], {name: [] for name in methods}
    for now in (log.time.max().floor("D") - n * horizon for n in (1, 2)):
        past = log[log.time <= now]
        ids = pd.Index(past.id.drop_duplicates().sample(frac=1, random_state=0)[:MAX_IDS])
        truth.append(outcomes(log, now, horizon, ids))
        for name, method in methods.items():
            found[name].append(method(past, now, horizon, ids))
    found = {name: np.concatenate(parts) for name, parts in found.items()}
    if "lightgbm" in found and "pareto_nbd" in found:
        found[BLEND] = (found["lightgbm"] + found["pareto_nbd"]) / 2
    return np.concatenate(truth), found


def losses(log, methods):
    truth, found = answers(log, methods)
    for column, part in enumerate(["counts", "values"] if "value" in log else ["counts"]):
        yield part, mean_errors({name: means[:, column] for name, means in found.items()}, truth[:, column])


PEERS = {"nothing": nothing, "own_rate": own_rate, "pareto_nbd": pareto_nbd, "lightgbm": boosted}
