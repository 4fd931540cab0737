"""Compares a model with the baselines on one corpus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from surf_hf.errors import InputError
from surf_hf.evaluation.baselines import RenewalMarkov, TrainMean
from surf_hf.evaluation.forecasters import Forecaster, SurFForecaster
from surf_hf.evaluation.hawkes import MAX_HAWKES_TYPES, Hawkes
from surf_hf.evaluation.protocols import horizon_metrics, next_event_metrics, otd_metric
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.resolution import spread_over_tick
from surf_hf.sequences.streams import Streams

BASELINES: dict[str, Callable[[Streams, int], Forecaster]] = {
    "train_mean": TrainMean,
    "renewal_markov": RenewalMarkov,
    "hawkes": Hawkes,
}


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

    forecasters: dict[str, Forecaster] = {}
    if model is not None:
        use_context = has_train and (model.memory is None if use_context is None else use_context)
        forecasters["model"] = SurFForecaster(model, labels, train_streams if use_context else None, show_progress)
    if baselines and has_train:
        kinds = {
            name: kind for name, kind in BASELINES.items() if kind is not Hawkes or len(labels) <= MAX_HAWKES_TYPES
        }
        forecasters |= {name: kind(train_streams, len(labels)) for name, kind in kinds.items()}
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
