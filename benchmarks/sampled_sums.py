"""How often the 80% interval of a sum of samples holds what came: python -m benchmarks.sampled_sums DIR/logs/unseen

The sums are two weeks of a whole log, from `sample_counts`, and of a random third of its ids, from `sample_df`.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fieldtest.comparison import log_names
from benchmarks.fieldtest.customers import MAX_IDS
from benchmarks.fieldtest.scoring import DAY, LEVELS, covered
from benchmarks.fieldtest.volume import horizons
from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER
from surf_hf.serialization.cards.digest import weights_digest

HORIZON = 14 * DAY
RESULTS = Path(__file__).parents[1] / "results" / "sampled_sums.json"


def whole_log(model, past, coming, now, rng):
    samples = model.sample_counts(past, freq=DAY, horizon=HORIZON, now=now, seed=0)
    return samples.groupby("sample")["count"].sum(), len(coming)


def third_of_ids(model, past, coming, now, rng):
    known = past.id.unique()
    ids = rng.choice(known, min(len(known) // 3, MAX_IDS), replace=False)
    # A horizon ends on its last instant, so it starts a second early, to cover the same days.
    forecaster = model.prepare(past, now=now - pd.Timedelta("1s"), id_column="id")
    samples = forecaster.sample_df(horizon=HORIZON, ids=ids, seed=0)
    return samples.groupby("sample")["count"].sum(), coming.id.isin(ids).sum()


def coverage(model, log, sampled_sum):
    """Returns the share that is covered, at the origins of the field test's days. None if the log is too short."""
    rng, found = np.random.default_rng(0), []
    for now in (now for period, _, origins in horizons(log) if period == DAY for now in origins):
        coming = log[log.time.between(now, now + HORIZON, "left")]
        sums, came = sampled_sum(model, log[log.time < now], coming, now, rng)
        found.append(covered(np.quantile(sums, LEVELS, method="nearest")[None], [came]))
    return float(np.mean(found)) if found else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments, model = parser.parse_args(), SurFForEventForecasting.from_pretrained(DEFAULT_CHECKPOINT)
    results = {"weights": weights_digest(FOLDER / DEFAULT_CHECKPOINT)}
    for question, sampled_sum in (("volume", whole_log), ("customers", third_of_ids)):
        shares = {
            name: coverage(model, pd.read_parquet(arguments.folder / f"{name}.parquet"), sampled_sum)
            for name in log_names(arguments.folder, question)
        }
        results[sampled_sum.__name__] = {name: share for name, share in shares.items() if share is not None}
    arguments.output.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
