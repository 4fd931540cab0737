"""Fine-tune on the earlier part of whole logs, and compare the model before and after on the rest.

Each log is a Parquet file with the columns id, time and type, and perhaps value. It writes results/fit_on_logs.json.
"""

import argparse
import json
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surf_hf import SurFForEventForecasting, load_events
from surf_hf.checkpoints import FOLDER, shipped_checkpoints
from surf_hf.forecasting.horizon.table import NoEndingsWarning
from surf_hf.serialization.cards.digest import weights_digest
from surf_hf.serialization.cards.history import describe_gains

RESULTS = Path(__file__).parents[1] / "results" / "fit_on_logs.json"
LOGS = ("grocery_households", "servicenow_incidents", "pittsburgh_bike_rentals")  # customers, cases and volume
FITTED_SHARE = 0.7  # of a log's events
LEVELS = np.arange(1, 10) / 10
DAY, DAYS_AHEAD = pd.Timedelta("1D"), 14
MAX_IDS = 1500  # asked about at one moment


def pinball(table: pd.DataFrame, stem: str, truth: Any, unit: Any = 1, cap: float = np.inf) -> np.ndarray:
    quantiles = np.minimum((table[[f"{stem}_q{100 * level:.0f}" for level in LEVELS]] / unit).to_numpy(float), cap)
    errors = np.asarray(truth, float)[:, None] - quantiles
    return np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(1)


def sample(ids: Any) -> pd.Index:
    return pd.Index(pd.Series(ids).drop_duplicates().sample(frac=1, random_state=0)[:MAX_IDS])


def errors_at(model: Any, log: pd.DataFrame, now: pd.Timestamp, horizon: pd.Timedelta) -> dict[str, np.ndarray]:
    past, later = log[log.time < now], log[log.time >= now]
    options: dict[str, Any] = {"now": now, "quantiles": LEVELS, "id_column": "id", "seed": 0}
    days = model.predict_counts(past, freq=DAY, horizon=min(DAYS_AHEAD, horizon.days), **options)
    came = later.time.dt.floor("D").value_counts().reindex(days.time, fill_value=0)
    errors = {"daily counts, quantile loss": pinball(days, "count", came)}

    ids, coming = sample(past.id), later[later.time <= now + horizon]
    table = model.predict_df(past, ids=list(ids), horizon=horizon, **options).set_index("id").loc[ids]
    counts = coming.id.value_counts().reindex(ids, fill_value=0)
    errors["each id's count, RMSE"] = (table.count_mean - counts) ** 2
    errors["any event, RMSE"] = (table.event_probability - (counts > 0)) ** 2
    if "value" in log:
        values = coming.groupby("id").value.sum().reindex(ids, fill_value=0)
        errors["each id's value, RMSE"] = (table.value_mean - values) ** 2

    ends = later.groupby("id").time.max()
    if (ids := sample(ends.index[ends.index.isin(past.id)])).empty:
        return errors
    with warnings.catch_warnings(action="error", category=NoEndingsWarning), suppress(NoEndingsWarning):
        table = model.predict_df(past, ids=list(ids), remaining=True, **options).set_index("id").loc[ids]
        # The log cannot show a later end than its own, so no forecast is blamed for one.
        cap = (ends.max() - now) / DAY
        errors["days remaining, quantile loss"] = pinball(table, "remaining", (ends[ids] - now) / DAY, DAY, cap)
    return errors


def losses(model: Any, log: pd.DataFrame, split: pd.Timestamp, moments: int) -> dict[str, float]:
    horizon = ((log.time.max() - split) / 2).floor("D")
    nows = pd.date_range(split, split + horizon, moments).floor("D")
    found = [errors_at(model, log, now, horizon) for now in nows]
    names = dict.fromkeys(name for errors in found for name in errors)
    means = {name: float(np.concatenate([errors.get(name, []) for errors in found]).mean()) for name in names}

    later = log[log.time >= split]
    context = load_events(log[log.time < split], id_column="id") if model.memory is None else None
    scores = model.score(load_events(later[later.id.isin(sample(later.id))][:20_000], id_column="id"), context=context)
    nll = sum(np.concatenate(list(scores[name])).mean() for name in ("time_nll", "mark_nll"))
    return {name: mean**0.5 if "RMSE" in name else mean for name, mean in means.items()} | {"next event, NLL": nll}


def measure(base: SurFForEventForecasting, path: Path, moments: int, **fitting: Any) -> dict[str, Any]:
    log = pd.read_parquet(path).filter(["id", "time", "type", "value"]).sort_values("time", kind="stable")
    split, began = log.time.quantile(FITTED_SHARE).floor("D"), time.monotonic()
    tuned = base.fit(log[log.time < split], id_column="id", **fitting)
    return {
        "seconds": time.monotonic() - began,
        "networks": (tuned.training_record or {})["networks"],
        "before": losses(base, log, split, moments),
        "after": losses(tuned, log, split, moments),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds the logs")
    parser.add_argument("--logs", nargs="+", default=LOGS, metavar="NAME")
    parser.add_argument("--model", default="surf-glq-loo")
    parser.add_argument("--max-seconds", type=float, help="for each fit; by default until it stops by itself")
    parser.add_argument("--moments", type=int, default=5, help="at which each log is asked")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()

    base, fitting = SurFForEventForecasting.from_pretrained(arguments.model), vars(arguments)
    fitting = {name: fitting[name] for name in ("moments", "max_seconds", "seed")}
    results: dict[str, Any] = {"model": arguments.model, **fitting, "logs": {}}
    if arguments.model in shipped_checkpoints():
        results["weights"] = weights_digest(FOLDER / arguments.model)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    for name in arguments.logs:
        found = results["logs"][name] = measure(base, arguments.folder / f"{name}.parquet", **fitting)
        table = pd.DataFrame({when: found[when] for when in ("before", "after")}).round(4)
        print(f"{name}, fitted in {found['seconds']:.0f} s", *describe_gains(found["networks"]), table, "", sep="\n")
        arguments.output.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
