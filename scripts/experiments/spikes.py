"""The paper's oscillating spike train: the recovered intensity and intervals, beside a Hawkes process."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
from common import Experiment, Rows, fit_for
from matplotlib.figure import Figure
from scipy import stats

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.evaluation.baselines import Hawkes
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.streams import Streams

DURATION, PEAK, STEPS, SHOWN_TRIALS = 6.0, 20.0, 600, 12
GRID = np.linspace(0.025, DURATION - 0.025, 120)
SMALL = {"hidden_size": 64, "intermediate_size": 128, "num_hidden_layers": 2, "context_events": 0}
MODELS = {
    "MoE, as in the paper": {"head": "moe", "clock": "linear", "recall": False},
    "GLQ, log clock": {"head": "glq", "recall": False},
    "GLQ with recall": {"head": "glq"},
}


def true_intensity(times: np.ndarray) -> np.ndarray:
    return 0.5 + 19.5 * ((1 + np.cos(np.pi * times)) / 2) ** 3


def trials(seed: int, count: int) -> Rows:
    """By thinning."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        times = np.sort(rng.uniform(0, DURATION, rng.poisson(PEAK * DURATION)))
        rows.append(
            {"time": times[rng.uniform(0, PEAK, len(times)) < true_intensity(times)], "start": 0.0, "end": DURATION}
        )
    return rows


def surf_view(arguments: Namespace, name: str, test: Rows) -> tuple[np.ndarray, np.ndarray, float]:
    data = {"train": trials(0, 200), "validation": trials(1, 50)}
    model = fit_for(SurFForEventForecasting(SurFConfig(**SMALL, **MODELS[name])), data, STEPS * arguments.budget)
    intensities = np.zeros((SHOWN_TRIALS, len(GRID)))
    for row, trial in zip(intensities, test, strict=False):
        counts = np.searchsorted(trial["time"], GRID)
        for count in np.unique(counts):
            event = model.next_event(trial["time"][:count], start=0.0)
            row[counts == count] = event.intensity(GRID[counts == count] - event.now)
    paths = model.forecast([], start=0.0, horizon=DURATION, num_samples=200, seed=0, max_events=300).times
    return intensities, paths, np.concatenate(list(model.score(test)["time_nll"])).mean()


def hawkes_view(test: Rows) -> tuple[np.ndarray, np.ndarray, float]:
    train, tested = (
        Streams.of(as_sequences([{"time": row["time"]} for row in rows]), ["event"]) for rows in (trials(0, 200), test)
    )
    hawkes, intensities = Hawkes(train, 1), []
    for trial in test[:SHOWN_TRIALS]:
        ages = GRID[:, None] - trial["time"]
        pulls = hawkes.offspring[0, 0] * hawkes.decay * np.exp(-hawkes.decay * np.abs(ages)) * (ages > 0)
        intensities.append(hawkes.background[0] + pulls.sum(1))
    paths = hawkes.sample(tested.cut(np.array([0]), np.array([1])), 300, 200, seed=0).gaps[0].cumsum(1)
    return np.array(intensities), np.where(paths < DURATION, paths, np.nan), hawkes.score(tested)["time_nll"].mean()


def recover(arguments: Namespace, name: str) -> dict[str, Any]:
    test = trials(2, 200)
    intensities, paths, nll = hawkes_view(test) if name == "Hawkes" else surf_view(arguments, name, test)
    intervals = np.diff(paths)[~np.isnan(np.diff(paths))]
    return {
        "intensity_rmse": np.sqrt(np.mean((intensities - true_intensity(GRID)) ** 2)),
        "interval_ks": stats.ks_2samp(intervals, np.concatenate([np.diff(row["time"]) for row in test])).statistic,
        "time_nll": nll,
        "intensity": intensities[0].tolist(),
        "intervals": intervals.tolist(),
    }


def true_nll(test: Rows) -> float:
    fine = np.linspace(0, DURATION, 60_001)
    totals = np.cumsum(true_intensity(fine)) * fine[1]
    terms = [np.diff(np.interp(row["time"], fine, totals)) - np.log(true_intensity(row["time"][1:])) for row in test]
    return float(np.concatenate(terms).mean())


if __name__ == "__main__":
    experiment = Experiment("spikes", __doc__)
    results = experiment.run(recover, product([*MODELS, "Hawkes"]))
    figure, test = Figure((11, 3.4), layout="constrained"), trials(2, 200)
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    bins = {"bins": np.linspace(0, 2, 26), "density": True, "log": True}
    left.fill_between(GRID, true_intensity(GRID), color="0.85", label="True")
    right.hist(np.concatenate([np.diff(row["time"]) for row in test]), color="0.85", **bins)
    for number, (name, result) in enumerate(results.items()):
        left.plot(GRID, result.pop("intensity"), color=f"C{number}", linewidth=1, label=name)
        right.hist(result.pop("intervals"), histtype="step", color=f"C{number}", **bins)
    left.set(xlabel="Time (s)", ylabel="Intensity on one test trial (Hz)")
    right.set(xlabel="Sampled interval (s)", ylabel="Density")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(experiment.picture("spikes"), dpi=90)
    experiment.save({"true_time_nll": true_nll(test), "models": results})
