"""Measures a forecaster on a test split, with intervals from resampling whole sequences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from surf_hf.evaluation import measures
from surf_hf.evaluation.forecasters import Forecaster
from surf_hf.sequences.streams import Streams, offsets_of, ranges

MIN_BLOCKS = 20  # with fewer sequences than this, runs of events are resampled
POINT_SAMPLES = 5  # rollouts behind the OTD's point forecast, as published
OTD_STEPS = 20
Estimate = dict[str, float]


def bootstrap(statistic: Callable[[np.ndarray], float], owners: np.ndarray, resamples: int) -> Estimate:
    """A statistic of all the items, and its 95% interval. `owners`, sorted, gives each item's sequence."""
    sizes = np.unique(owners, return_counts=True)[1]
    if len(sizes) < MIN_BLOCKS:
        sizes = np.array([len(part) for part in np.array_split(owners, min(2 * MIN_BLOCKS, len(owners)))])
    offsets, rng = offsets_of(sizes), np.random.default_rng(0)
    value = float(statistic(np.arange(len(owners))))
    if not resamples:
        return {"value": value}
    picks = rng.integers(len(sizes), size=(resamples, len(sizes)))
    low, high = np.quantile([statistic(ranges(offsets[pick], offsets[pick + 1])) for pick in picks], [0.025, 0.975])
    return {"value": value, "low": float(low), "high": float(high)}


def _statistic(measure: Callable[..., float], *columns: np.ndarray) -> Callable[[np.ndarray], float]:
    """The measure of the chosen items of each column."""
    return lambda items: measure(*(column[items] for column in columns))


def next_event_metrics(
    scores: dict[str, np.ndarray], test: Streams, known: np.ndarray, resamples: int
) -> dict[str, Estimate]:
    """Metrics of a forecaster's scores, over the `known` ones among events 2..N of each sequence."""
    events = np.flatnonzero(test.positions > 0)[known]
    scores = {name: values[known] for name, values in scores.items()}
    statistics = {
        "rmse": _statistic(measures.rmse, scores["expected_gap"], test.gaps[events]),
        "mae": _statistic(measures.mae, scores["expected_gap"], test.gaps[events]),
        "accuracy": _statistic(measures.accuracy, scores["predicted_type"], test.types[events]),
    }
    if "residual" in scores:
        statistics |= {
            "time_nll": _statistic(measures.mean_nll, scores["time_nll"]),
            "mark_nll": _statistic(measures.mean_nll, scores["mark_nll"]),
            "joint_nll": _statistic(measures.mean_nll, scores["time_nll"], scores["mark_nll"]),
            "ks": _statistic(measures.residual_ks, scores["residual"]),
            "coverage_80": _statistic(measures.residual_coverage_80, scores["residual"]),
        }
    return {name: bootstrap(statistic, test.owners[events], resamples) for name, statistic in statistics.items()}


def hold_back(test: Streams, steps: int, max_sequences: int) -> tuple[Streams, np.ndarray]:
    """Histories of at least two events, and the [sequences, steps] tokens that follow them."""
    long_enough = np.flatnonzero(test.lengths >= steps + 2)[:max_sequences]
    ends = test.offsets[long_enough + 1] - steps
    return test.cut(test.offsets[long_enough], ends), ends[:, None] + np.arange(steps)


def horizon_metrics(
    forecaster: Forecaster, test: Streams, steps: int, samples: int, max_sequences: int, resamples: int, seed: int
) -> dict[str, Any] | None:
    """The last `steps` events of each sequence against the rollouts' mean gap and majority type at each step."""
    histories, held = hold_back(test, steps, max_sequences)
    if not len(histories):
        return None
    gaps, types = forecaster.sample(histories, steps, samples, seed)
    # Capped as the model's own mean is: one draw from a heavy tail would otherwise be the whole forecast.
    gap_pairs = np.minimum(gaps, histories.longest.max()).mean(1), test.gaps[held]
    type_pairs = stats.mode(types, axis=1).mode, test.types[held]
    low, high = np.quantile(gaps.sum(2), [0.1, 0.9], axis=1, method="weibull")
    spans, owners = test.gaps[held].sum(1), np.arange(len(held))
    statistics = {
        "rmse": _statistic(measures.rmse, *gap_pairs),
        "accuracy": _statistic(measures.accuracy, *type_pairs),
        "last_time_coverage_80": _statistic(measures.coverage, low, high, spans),
    }
    return {
        "steps": steps,
        "sequences": len(held),
        "rmse_by_step": measures.rmse(*gap_pairs, axis=0).tolist(),
        "accuracy_by_step": measures.accuracy(*type_pairs, axis=0).tolist(),
    } | {name: bootstrap(statistic, owners, resamples) for name, statistic in statistics.items()}


def otd_metric(forecaster: Forecaster, test: Streams, max_sequences: int, resamples: int, seed: int) -> Estimate | None:
    """OTD of the last 20 events, from each step's mean gap and majority type over five rollouts."""
    histories, held = hold_back(test, OTD_STEPS, max_sequences)
    if not len(histories):
        return None
    gaps, types = forecaster.sample(histories, OTD_STEPS, POINT_SAMPLES, seed)
    distances = measures.transport_distances(
        gaps.mean(1), stats.mode(types, axis=1).mode, test.gaps[held], test.types[held]
    )
    return bootstrap(_statistic(np.mean, distances), np.arange(len(held)), resamples)
