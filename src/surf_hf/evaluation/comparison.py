"""Compares a model with the baselines on a test split, with intervals from resampling whole sequences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from surf_hf.errors import InputError
from surf_hf.evaluation import measures
from surf_hf.evaluation.baselines import MAX_HAWKES_TYPES, EventModel, Hawkes, RenewalMarkov, SurFEventModel, TrainMean
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.resolution import spread_over_tick
from surf_hf.sequences.streams import Streams, offsets_of, ranges

MIN_BLOCKS = 20  # with fewer sequences than this, runs of events are resampled
POINT_SAMPLES = 5  # rollouts behind the OTD's point forecast, as published
OTD_STEPS = 20
CENTRAL_80 = -np.log([0.9, 0.1])  # of Exp(1), which a residual is in if its wait is in its own central 80% interval
Estimate = dict[str, float]


def bootstrap(measure: Callable[..., Any], *columns: np.ndarray, owners: np.ndarray, resamples: int) -> Estimate:
    """Returns a measure of some columns, and its 95% interval. `owners`, sorted, gives each row's sequence."""
    value = float(measure(*columns))
    if not resamples:
        return {"value": value}
    sizes = np.unique(owners, return_counts=True)[1]
    if len(sizes) < MIN_BLOCKS:
        sizes = np.array([len(part) for part in np.array_split(owners, min(2 * MIN_BLOCKS, len(owners)))])
    offsets, picks = offsets_of(sizes), np.random.default_rng(0).integers(len(sizes), size=(resamples, len(sizes)))
    draws = (ranges(offsets[pick], offsets[pick + 1]) for pick in picks)
    low, high = np.quantile([measure(*(column[rows] for column in columns)) for rows in draws], [0.025, 0.975])
    return {"value": value, "low": float(low), "high": float(high)}


def next_event_metrics(
    scores: dict[str, np.ndarray], test: Streams, known: np.ndarray, resamples: int
) -> dict[str, Estimate]:
    """Metrics of a forecaster's scores, over the `known` ones among events 2..N of each sequence."""
    events = np.flatnonzero(test.positions > 0)[known]
    scores = {name: values[known] for name, values in scores.items()}
    estimate = partial(bootstrap, owners=test.owners[events], resamples=resamples)
    metrics = {
        "rmse": estimate(measures.rmse, scores["expected_gap"], test.gaps[events]),
        "mae": estimate(measures.mae, scores["expected_gap"], test.gaps[events]),
        "accuracy": estimate(measures.accuracy, scores["predicted_type"], test.types[events]),
    }
    if "residual" not in scores:
        return metrics
    return metrics | {
        "time_nll": estimate(measures.mean_nll, scores["time_nll"]),
        "mark_nll": estimate(measures.mean_nll, scores["mark_nll"]),
        "joint_nll": estimate(measures.mean_nll, scores["time_nll"], scores["mark_nll"]),
        "ks": estimate(measures.residual_ks, scores["residual"]),
        "coverage_80": estimate(measures.coverage, *np.broadcast_arrays(*CENTRAL_80, scores["residual"])),
    }


def hold_back(test: Streams, steps: int, max_sequences: int) -> tuple[Streams, np.ndarray]:
    """Histories of at least two events, and the [sequences, steps] tokens that follow them."""
    long_enough = np.flatnonzero(test.lengths >= steps + 2)[:max_sequences]
    ends = test.offsets[long_enough + 1] - steps
    return test.cut(test.offsets[long_enough], ends), ends[:, None] + np.arange(steps)


def horizon_metrics(
    forecaster: EventModel, test: Streams, steps: int, samples: int, max_sequences: int, resamples: int, seed: int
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
    estimate = partial(bootstrap, owners=np.arange(len(held)), resamples=resamples)
    return {
        "steps": steps,
        "sequences": len(held),
        "rmse_by_step": measures.rmse(*gap_pairs, axis=0).tolist(),
        "accuracy_by_step": measures.accuracy(*type_pairs, axis=0).tolist(),
        "rmse": estimate(measures.rmse, *gap_pairs),
        "accuracy": estimate(measures.accuracy, *type_pairs),
        "last_time_coverage_80": estimate(measures.coverage, low, high, test.gaps[held].sum(1)),
    }


def otd_metric(forecaster: EventModel, test: Streams, max_sequences: int, resamples: int, seed: int) -> Estimate | None:
    """OTD of the last 20 events, from each step's mean gap and majority type over five rollouts."""
    histories, held = hold_back(test, OTD_STEPS, max_sequences)
    if not len(histories):
        return None
    gaps, types = forecaster.sample(histories, OTD_STEPS, POINT_SAMPLES, seed)
    distances = measures.transport_distances(
        gaps.mean(1), stats.mode(types, axis=1).mode, test.gaps[held], test.types[held]
    )
    return bootstrap(np.mean, distances, owners=np.arange(len(held)), resamples=resamples)


def untied(*splits: Streams, seed: int = 0) -> list[Streams]:
    """If any times are tied, all are spread over the clock's tick, so that every forecaster scores one density."""
    gaps = np.concatenate([split.gaps for split in splits])
    if not (gaps > 0).any():
        raise InputError("No sequence has two events at different times, so there is nothing to score.")
    if not (gaps == 0).any():
        return list(splits)
    rng = np.random.default_rng(seed)
    return [spread_over_tick(split, gaps[gaps > 0].min(), rng) for split in splits]


def _without_windows(sequences: EventLog, labels: list[str]) -> Streams:
    unknown = np.full(len(sequences), np.nan)
    return Streams.of(replace(sequences, starts=unknown, ends=unknown), labels)


def evaluate_model(
    model: SurFPreTrainedModel | None,
    test: Any,
    train: Any = None,
    *,
    use_context: bool | None = None,
    baselines: bool = True,
    horizon: int = 10,
    otd: bool = True,
    num_samples: int = 20,
    max_rollouts: int = 400,
    resamples: int = 200,
    seed: int = 0,
    show_progress: bool = False,
) -> dict[str, Any]:
    """Metrics of the model and of baselines fitted to `train`, ready to be written as JSON.

    Args:
        use_context: Give `train` to the model as context. By default, unless it is fine-tuned.
        horizon: Events to roll out for the per-step errors; 0 for none.
        max_rollouts: The most test sequences to roll out.
        resamples: For the 95% bootstrap intervals; 0 for none.
    """
    if min(horizon, resamples) < 0 or min(num_samples, max_rollouts) < 1:
        raise InputError("horizon and resamples cannot be negative, and num_samples and max_rollouts must be positive.")
    tested, trained = as_sequences(test, "test"), as_sequences([] if train is None else train, "train")
    labels = vocabulary_of(trained.labels, tested.labels)
    train_streams, test_streams = untied(_without_windows(trained, labels), _without_windows(tested, labels), seed=seed)
    has_train = train_streams.num_tokens > len(train_streams)

    forecasters: dict[str, EventModel] = {}
    if model is not None:
        use_context = has_train and (model.memory is None if use_context is None else use_context)
        forecasters["model"] = SurFEventModel(model, labels, train_streams if use_context else None, show_progress)
    if baselines and has_train:
        forecasters["train_mean"] = TrainMean(train_streams, len(labels))
        forecasters["renewal_markov"] = RenewalMarkov(train_streams, len(labels))
        if len(labels) <= MAX_HAWKES_TYPES:
            forecasters["hawkes"] = Hawkes(train_streams, len(labels))
    if not forecasters:
        raise InputError("Give a model, or training data for the baselines.")

    scores = {name: forecaster.score(test_streams) for name, forecaster in forecasters.items()}
    # Everyone is judged on the same events: those for which the model has a time scale.
    known = np.all([~np.isnan(columns["expected_gap"]) for columns in scores.values()], axis=0)
    if not known.any():
        raise InputError("The test split has no event to score. Give longer sequences, or training data as context.")
    results: dict[str, Any] = {}
    for name, forecaster in forecasters.items():
        results[name] = {"next_event": next_event_metrics(scores[name], test_streams, known, resamples)}
        if horizon:
            rolled = horizon_metrics(forecaster, test_streams, horizon, num_samples, max_rollouts, resamples, seed)
            results[name]["horizon"] = rolled
        if otd:
            results[name]["otd"] = otd_metric(forecaster, test_streams, max_rollouts, resamples, seed)
    return {
        "events": int(known.sum()),
        "sequences": len(test_streams),
        "context": bool(use_context),
        "results": results,
    }
