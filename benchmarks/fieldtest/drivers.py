"""How many events will each coming period have, when its promotions, prices or weather are known?"""

import numpy as np
import pandas as pd

from .periods import PARTS
from .scoring import DAY, HOUR, LEVELS, WEEK, quantile_errors
from .series_peers import chronos, fracast, prophet

PERIODS_AHEAD = {HOUR: 24, DAY: 14, WEEK: 8}
BOOSTING = {"objective": "poisson", "num_leaves": 12, "learning_rate": 0.06, "min_data_in_leaf": 8}


def as_numbers(drivers, now):
    """Standardised columns, one for each category, less those that had not varied by now."""
    table = pd.get_dummies(drivers.set_index("time"), dtype=float)
    past = table[table.index < now]
    return ((table - past.mean()) / past.std()).loc[:, past.std() > 0].fillna(0).clip(-12, 12)


def prophet_with_drivers(past, now, period, number, drivers):
    return prophet(past, now, period, number, as_numbers(drivers, now))


def fracast_without_drivers(past, now, period, number, drivers):
    return fracast(past, now, period, number)


def boosted_counts(past, now, period, number, drivers):
    """LightGBM on the drivers, the calendar and lagged counts. Its spread is that of its held-out errors."""
    import lightgbm

    table, counts = as_numbers(drivers, now), past.set_index("time")["count"]
    counts, week = counts.reindex(table.index), max(int(WEEK / period), 1)
    lag = -(-number // week) * week
    level = counts.shift(number).rolling(4 * week if week > 1 else 8, min_periods=1).mean() + 0.1
    table = table.assign(
        hour=table.index.hour, weekday=table.index.weekday, day=table.index.day, month=table.index.month
    )
    table["recent"] = counts.shift(number).rolling(max(week // 7 if period == HOUR else week, 2)).mean() / level
    table["same"] = sum(counts.shift(lag + n * week) for n in range(3)) / 3 / level

    def fitted(rows, asked):
        data = lightgbm.Dataset(table.loc[rows], (counts / level)[rows])
        model = lightgbm.train(BOOSTING | {"verbose": -1, "num_threads": 1}, data, 250)
        return model.predict(table.loc[asked]) * level[asked].to_numpy()

    known = table.index[(counts / level).notna()]
    early, late = known[: int(0.8 * len(known))], known[int(0.8 * len(known)) :]
    means = fitted(early, late)
    errors = (counts[late] - means) / (means + 1) ** 0.75
    means = fitted(known, table.index[-number:])[:, None]
    return (means + np.quantile(errors, LEVELS) * (means + 1) ** 0.75).clip(0).round()


def method_of(surf):
    return surf.by_period


def losses(table, methods):
    """Up to three series of a table of counts, each asked at ten moments of its last half."""
    found, truth = {name: [] for name in methods}, []
    for _, rows in list(table.groupby(table.get("series", 0 * table.index)))[:3]:
        period = rows.time.diff().min()
        number, rows = PERIODS_AHEAD[period], rows.drop(columns="series", errors="ignore")
        starts = rows.time[:-number][len(rows) // 2 :]
        starts = starts[starts.dt.hour == 0]
        for now in starts.iloc[np.linspace(0, len(starts) - 1, 10).astype(int)]:
            known = rows[rows.time < now + number * period]
            past, drivers = known.loc[known.time < now, ["time", "count"]], known.drop(columns="count")
            truth.append(known["count"].to_numpy()[-number:])
            for name, ask in methods.items():
                found[name].append(ask(past, now, period, number, drivers))
    yield PARTS[period], quantile_errors(found, truth)


PEERS = {
    "prophet": prophet_with_drivers,
    "lightgbm": boosted_counts,
    "fracast": fracast_without_drivers,
    "chronos": chronos,
}
