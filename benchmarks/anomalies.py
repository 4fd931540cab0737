"""Plant outages, dips and surges in real logs, and count those found and the alarms on the logs as they are.

Every method reads the same daily counts. It needs prophet, and writes results/anomalies.json.
"""

import argparse
import json
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from surf_hf import SurFForEventForecasting, find_anomalies
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER
from surf_hf.serialization.cards.digest import weights_digest

RESULTS = Path(__file__).parents[1] / "results" / "anomalies.json"
MAX_DAYS, MIN_DAYS, MIN_MEDIAN = 365, 140, 20  # a log's last days, and the events on its median day
FIRST_DAY = 35  # of a fault
FAULTS = {  # days, and the factor on their counts
    "Outage of a day": (1, 0),
    "Outage of a week": (7, 0),
    "A third for a week": (7, 1 / 3),
    "A third for three weeks": (21, 1 / 3),
    "Threefold for three days": (3, 3),
}
WEEKS_BACK = 6
USUAL_LIMITS = {"Prophet": 2.576, "Seasonal median": 3.5}  # a 99% interval, and the usual limit of a robust score
WHOLE_LOG_EVENTS = 4000


def real_logs(folder: Path) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    """Every log that is long and busy enough, with its daily counts."""
    for path in sorted(folder.glob("*.parquet")):
        log = pd.read_parquet(path)
        counts = log.set_index("time").resample("D").size().iloc[1:-1].tail(MAX_DAYS)
        if len(counts) >= MIN_DAYS and counts.median() >= MIN_MEDIAN:
            yield path.stem, log, counts


def planted(counts: pd.Series, days: int, factor: float, rng: np.random.Generator) -> tuple[pd.Series, slice]:
    """On days that held at least half the median, since nothing can be cut from a day that was shut."""
    means = counts.rolling(days).mean().to_numpy()[days - 1 :]
    first = rng.choice(FIRST_DAY + np.flatnonzero(means[FIRST_DAY:] >= counts.median() / 2))
    changed, place = counts.copy(), slice(first, first + days)
    own = counts.iloc[place].to_numpy()
    changed.iloc[place] = rng.binomial(own, factor) if factor < 1 else own + rng.poisson(own * (factor - 1))
    return changed, place


def ours(model: SurFForEventForecasting, counts: pd.Series) -> np.ndarray:
    """Each day's sign: -1 in a dip, 1 in a surge, and otherwise 0."""
    signs = pd.Series(0, counts.index)
    for row in find_anomalies(model, counts.rename("count").reset_index(), count_column="count").itertuples():
        signs[(signs.index >= row.start) & (signs.index < row.end)] = 1 if row.kind == "surge" else -1
    return signs.to_numpy()


def prophet(counts: pd.Series) -> np.ndarray:
    """Each day's error in standard deviations. Over the days that it was fitted to, its interval is that noise."""
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = logging.getLogger("prophet").disabled = True
    model = Prophet(uncertainty_samples=0).fit(pd.DataFrame({"ds": counts.index, "y": counts.to_numpy()}))
    return (counts.to_numpy() - model.predict().yhat.to_numpy()) / (model.params["sigma_obs"].item() * model.y_scale)


def seasonal_median(counts: pd.Series) -> np.ndarray:
    """Against the same weekday of earlier weeks, on square roots, in robust standard deviations."""
    roots = np.sqrt(counts)
    errors = roots - pd.concat([roots.shift(7 * (n + 1)) for n in range(WEEKS_BACK)], axis=1).median(axis=1)
    return (errors / max(1.4826 * errors.abs().median(), 0.5)).fillna(0).to_numpy()


def signs_of(scores: np.ndarray, limit: float) -> np.ndarray:
    return np.sign(scores) * (np.abs(scores) > limit)


def alarms(untouched: list[np.ndarray], limit: float) -> list[int]:
    """In each log. A run of days is one alarm."""
    signs = (signs_of(scores, limit) for scores in untouched)
    return [int(((own != 0) & (np.diff(own, prepend=0) != 0)).sum()) for own in signs]


def summary(untouched: list[np.ndarray], faulty: dict[str, list[np.ndarray]], limit: float) -> dict:
    """A fault is found if any of its days is flagged on the right side."""
    raised = alarms(untouched, limit)
    found = {
        fault: float(np.mean([(signs_of(days, limit) == np.sign(FAULTS[fault][1] - 1)).any() for days in trials]))
        for fault, trials in faulty.items()
    }
    return {"limit": limit, "found": found, "mean_alarms": np.mean(raised), "median_alarms": np.median(raised)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds logs/pretrain")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    model, rng = SurFForEventForecasting.from_pretrained(DEFAULT_CHECKPOINT), np.random.default_rng(arguments.seed)
    logs = list(real_logs(arguments.data / "logs" / "pretrain"))
    trials = {fault: [planted(counts, *size, rng) for _, _, counts in logs] for fault, size in FAULTS.items()}

    methods = {"find_anomalies": lambda counts: ours(model, counts), "Prophet": prophet}
    figures = {}
    for name, method in (methods | {"Seasonal median": seasonal_median}).items():
        untouched = [method(counts) for _, _, counts in logs]
        faulty = {fault: [method(counts)[place] for counts, place in own] for fault, own in trials.items()}
        figures[name] = summary(untouched, faulty, USUAL_LIMITS.get(name, 0.5))
        if name in USUAL_LIMITS:
            allowed, limits = figures["find_anomalies"]["mean_alarms"], np.arange(2, 100, 0.05).round(2)
            matched = next(limit for limit in limits if np.mean(alarms(untouched, limit)) <= allowed)
            figures[f"{name}, as quiet"] = summary(untouched, faulty, float(matched))

    in_all = {
        name: len(find_anomalies(model, log.nlargest(WHOLE_LOG_EVENTS, "time"), id_column="id", type_column="type"))
        for name, log, _ in logs
    }
    saved = {"weights": weights_digest(FOLDER / DEFAULT_CHECKPOINT), "seed": arguments.seed, "methods": figures}
    saved |= {"events": WHOLE_LOG_EVENTS, "findings_in_all": in_all}
    RESULTS.write_text(json.dumps(saved, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
