"""How many of each item will each place sell, and what will the totals of each place, each item and the whole be?"""

import numpy as np
import pandas as pd

from .periods import edges
from .scoring import DAY, LEVELS, MONTH, NAMES, WEEK, quantile_errors
from .series_peers import chronos_model, ets, negative_binomial

KEYS, EVERY = ["place", "item"], "(all)"
PERIODS_AHEAD, SEASONS = {DAY: 14, WEEK: 8, MONTH: 12}, {DAY: 7, WEEK: 1, MONTH: 12}


def widened(table, column="count"):
    """[periods, (place, item)] from a table with a row for each."""
    return table.pivot(index="time", columns=KEYS, values=column)


def with_totals(wide):
    """Adds a column for each place, each item and the whole."""
    places, items = (wide.T.groupby(key).sum().T for key in KEYS)
    totals = {(place, EVERY): places[place] for place in places} | {(EVERY, item): items[item] for item in items}
    return pd.concat([wide, pd.DataFrame(totals | {(EVERY, EVERY): wide.sum(axis=1)})], axis=1)


def driver_tables(drivers):
    return {name: widened(drivers, name) for name in drivers.columns.drop(["time", *KEYS])}


def each_series(peer):
    """The peer, fitted to each series and each total alone. A fit that runs away is held to ten times the past peak."""

    def ask(past, now, period, number, drivers):
        wide, found = with_totals(widened(past)), {}
        scale = 1 if (past["count"] % 1 == 0).all() else 100  # the peers count whole events
        for key in wide:
            frame = pd.DataFrame({"time": wide.index, "count": scale * wide[key].to_numpy()})
            found[key] = peer(frame, now, period, number).clip(0, 10 * frame["count"].max()) / scale
        return found

    return ask


def chronos_together(past, now, period, number, drivers):
    """Chronos-2 on the series, with their drivers, and then on the totals. It learns across each batch."""
    wide, found = widened(past), {}
    for counts, tables in ((wide, driver_tables(drivers)), (with_totals(wide).drop(columns=wide.columns), {})):
        tasks = {key: {"target": counts[key].to_numpy("float32")} for key in counts}
        for key, task in tasks.items() if tables else ():
            for side, rows in (("past_covariates", slice(-number)), ("future_covariates", slice(-number, None))):
                task[side] = {name: table[key].to_numpy(float)[rows] for name, table in tables.items()}
        answers, _ = chronos_model().predict_quantiles(
            [*tasks.values()], number, [*LEVELS], cross_learning=True, batch_size=100
        )
        found |= {key: np.sort(answer[0].numpy(), 1).clip(0) for key, answer in zip(tasks, answers, strict=True)}
    return {key: quantiles.round(0 if (past["count"] % 1 == 0).all() else 2) for key, quantiles in found.items()}


def boosted_together(past, now, period, number, drivers):
    """One LightGBM for all the series, added up for the totals. Its spreads are those of its latest errors."""
    import lightgbm

    wide, season = widened(past), SEASONS[period]
    counts, times = wide.to_numpy(float), wide.index.append(edges(now, period, number)[:-1])
    tables = [table[wide.columns].to_numpy(float) for table in driver_tables(drivers).values()]

    def inputs(cut):
        level, steps = counts[max(cut - 4 * number, 0) : cut].mean(0) + 0.1, np.arange(cut, cut + number)
        same = steps - season * -(-(steps - cut + 1) // season)
        columns = [np.log(level), counts[cut - number : cut].mean(0) / level, counts[cut - 2 : cut].mean(0) / level]
        columns += [np.mean([counts[(same - season * n).clip(0)] for n in range(last)], 0) / level for last in (1, 4)]
        calendar = (steps - cut, times[steps].weekday, times[steps].month * (period == MONTH))
        columns += [np.asarray(part)[:, None] for part in calendar]
        columns += [part for table in tables for part in (table[steps], table[steps] - table[:cut].mean(0))]
        columns += [wide.columns.codes[1]]
        return np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, len(columns)), np.tile(level, number)

    def means(cut):
        cuts = np.unique(np.linspace(max(number, season), cut - number, 24).astype(int))
        features, levels = (np.concatenate(parts) for parts in zip(*map(inputs, cuts), strict=True))
        truth = np.concatenate([counts[start : start + number].ravel() for start in cuts])
        options = {"objective": "poisson", "num_leaves": 31, "learning_rate": 0.05, "verbose": -1, "num_threads": 1}
        model = lightgbm.train(options, lightgbm.Dataset(features, truth / levels, weight=np.sqrt(levels)), 250)
        features, levels = inputs(cut)
        return with_totals(pd.DataFrame((model.predict(features) * levels).reshape(number, -1), columns=wide.columns))

    tried, came, coming = means(len(wide) - number), with_totals(wide.tail(number)), means(len(wide))
    sizes = pd.Series([key.count(EVERY) for key in coming], coming.columns)
    misses = ((came.to_numpy() - tried) ** 2 - tried).sum(), (tried**2).sum()
    spreads = (misses[0].groupby(sizes).sum() / misses[1].groupby(sizes).sum()).clip(1e-3)
    return {key: negative_binomial(coming[key].to_numpy(), spreads[sizes[key]]) for key in coming}


def method_of(surf):
    def ask(past, now, period, number, drivers):
        options = {"count_column": "count", "by": KEYS, "totals": True, "quantiles": LEVELS, "seed": 0}
        options["drivers"] = drivers if drivers.shape[1] > 1 + len(KEYS) else None
        table = surf.model.predict_counts(past, freq=period, horizon=number, now=now, **options)
        table[KEYS] = table[KEYS].astype(object).fillna(EVERY)
        columns = [f"count_{name}" for name in NAMES]
        return {key: rows.sort_values("time")[columns].to_numpy() for key, rows in table.groupby(KEYS)}

    return ask


def losses(table, methods):
    """At six origins in the table's last two fifths. The series, the subtotals and the total are scored apart."""
    wide, step = with_totals(widened(table)), table.time.drop_duplicates().sort_values().diff().min()
    period = step if step in (DAY, WEEK) else MONTH
    number, found, truth = PERIODS_AHEAD[period], {name: [] for name in methods}, []
    for cut in np.linspace(0.6 * len(wide), len(wide) - number, 6).astype(int):
        now, known = wide.index[cut], table[table.time <= wide.index[cut + number - 1]]
        past = known.loc[known.time < now, ["time", *KEYS, "count"]]
        truth.append(wide.iloc[cut : cut + number])
        for name, ask in methods.items():
            found[name].append(ask(past, now, period, number, known.drop(columns="count")))
    for summed, part in enumerate(("series", "subtotals", "total")):
        keys = [key for key in wide if key.count(EVERY) == summed]
        answers = {name: [answer[key] for answer in own for key in keys] for name, own in found.items()}
        outcomes = [came[key].to_numpy() for came in truth for key in keys]
        yield part, quantile_errors(answers, outcomes, 0 if table["count"].dtype.kind == "i" else 2)


PEERS = {"ets": each_series(ets), "lightgbm": boosted_together, "chronos": chronos_together}
