"""Measures each rule that adjusts an answer about ids, by turning it off: `python benchmarks/adjustments.py LOGS`.

LOGS is a folder of whole logs, one Parquet file each. A figure is the geometric mean, over the logs whose answers the
rule changes, of the loss without the rule over the loss with it. So above 1, the rule gains.
"""

import json
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from surf_hf import SurFForEventForecasting
from surf_hf.forecasting.horizon import adjustments, horizons

MAX_IDS, MAX_EVENTS = 1500, 30_000
ORIGINS = (0.55, 0.7, 0.85)  # as shares of the events
HORIZONS = (0.003, 0.02, 0.1)  # as shares of the past
WITHOUT = {
    "known total": lambda: patch.object(horizons, "segment_scales", lambda own, *_: np.ones(len(own))),
    "own clocks": lambda: patch.object(adjustments.OwnClocks, "spans", lambda _self, _rows, _waits, shared: shared),
    "repeat limit": lambda: patch.object(adjustments.RepeatLimit, "most_if_any", lambda *given: given[2] + np.inf),
    "lone stream": lambda: patch.object(horizons, "lone_horizon", lambda *given: given[3]),
}


def losses(model, log):
    """Returns the squared error of the ids' counts and the absolute error of their total, with each rule off."""
    rules = ["lone stream"] if log.id.nunique() == 1 else [rule for rule in WITHOUT if rule != "lone stream"]
    found = {rule: np.zeros((len(HORIZONS), 2)) for rule in (None, *rules)}
    for now in log.time.quantile(ORIGINS):
        forecaster = model.prepare(log[log.time <= now], now=now)
        for place, share in enumerate(HORIZONS):
            horizon = min((now - log.time.min()) * share, log.time.max() - now)
            came = log.id[log.time.between(now, now + horizon, inclusive="right")].value_counts()
            for rule in found:
                cache = forecaster.snapshot.cache
                for key in [key for key in cache if key[0] == "_scales"]:
                    del cache[key]
                with WITHOUT.get(rule, nullcontext)():
                    table = forecaster.predict_df(horizon=horizon, next_event=False, types=[])
                errors = table.count_mean.to_numpy() - came.reindex(table.id, fill_value=0).to_numpy()
                found[rule][place] += (errors**2).sum(), abs(errors.sum())
    return {rule: np.log((found[rule] + 1e-3) / (found[None] + 1e-3)).mean(0) / [2, 1] for rule in rules}


def main():
    warnings.simplefilter("ignore")
    model, ratios = SurFForEventForecasting.from_pretrained("surf-glq-loo"), {rule: [] for rule in WITHOUT}
    for path in sorted(Path(sys.argv[1]).glob("*.parquet")):
        log = pd.read_parquet(path, columns=["id", "time", "type"])
        ids = log.id.drop_duplicates()
        log = log[log.id.isin(ids.sample(min(len(ids), MAX_IDS), random_state=0))].sort_values("time").tail(MAX_EVENTS)
        for rule, ratio in losses(model, log).items():
            ratios[rule] += [ratio] * bool(np.abs(ratio).max() > 1e-4)
    summary = {
        rule: {
            "logs": len(found),
            **dict(zip(("count_rmse", "total_error"), np.exp(np.mean(found, 0)).round(3), strict=True)),
        }
        for rule, found in ratios.items()
    }
    print(json.dumps(summary, indent=1))


if __name__ == "__main__":
    main()
