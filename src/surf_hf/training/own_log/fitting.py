"""Fine-tunes the horizon or the count network, and keeps its new weights only if they are clearly better."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from surf_hf.devices import seeded_on_cpu
from surf_hf.features.batches import Arrays, to_tensors
from surf_hf.features.horizon.layout import ENDS, LENGTHS
from surf_hf.modeling.count.network import NUM_PERIODS
from surf_hf.modeling.horizon.loss import logs_of
from surf_hf.modeling.horizon.network import log_count_knots, mean_if_any
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.quantile_knots import pinball_loss
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, weights_checksum
from surf_hf.training.fit_job import FitJob, checksum_of, is_beyond_noise
from surf_hf.training.loop import TrainingRun
from surf_hf.training.mixture import batch_of
from surf_hf.training.own_log.cuts import LogCuts
from surf_hf.training.settings import TrainingSettings

USUAL_SPREAD = 0.2  # of a large count, as a share of it. It only weighs one origin against another
CLOSE_ENOUGH = 0.05  # in the chance of having ended. Where hardly any id ends, a share of less would pass for a gain


def errors_of(model: SurFPreTrainedModel, episode: Arrays) -> dict[str, float]:
    """Returns the error on each question. The training losses are relative to the forecast's own width, so unlike
    these they cannot compare two sets of weights."""
    inputs = to_tensors(episode, model.device)
    with evaluating(model):
        errors = (_count_errors if "count_outcomes" in inputs else _horizon_errors)(model, inputs)
    return {question: float(error.sum()) for question, error in errors.items()}


def _count_errors(model: SurFPreTrainedModel, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Returns the quantile loss, on a scale that the past alone sets."""
    assert model.count_network is not None
    roots, baseline = model.count_network(inputs).roots, inputs["count_baselines"].median(-1).values
    errors = pinball_loss(roots * roots.abs(), inputs["count_outcomes"] + inputs["count_dither"])
    scales = (baseline + (USUAL_SPREAD * baseline) ** 2 + 0.3).sqrt()
    return {
        "period_counts": errors[:, :NUM_PERIODS].mean(1) / scales[:, :NUM_PERIODS].mean(1),
        "running_totals": (errors / scales)[:, NUM_PERIODS:].mean(1),
    }


def _horizon_errors(model: SurFPreTrainedModel, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Returns `[ids, segments]`, over the horizons that were watched whole."""
    assert model.horizon_network is not None
    ((labels, examples),) = logs_of(inputs)
    found, totals = model.horizon_network(labels, examples), labels["id_counts"].cumsum(1)
    ends, lengths = totals.new_tensor(ENDS), totals.new_tensor(LENGTHS)
    seen, came = (labels["id_watched"] == 1) * labels["id_weights"][:, None], (totals > 0).float()
    weights = seen * ends.sqrt()  # longer horizons are the ones that users ask about
    if_any, chances = mean_if_any(found.paces), -torch.expm1(-found.first_hazards.cumsum(1))
    means, knots = chances * if_any + 1e-6, log_count_knots(if_any, found.count_offsets)
    remaining = labels["id_remaining"][:, None]
    outlasts = 1 - labels["id_finished"][:, None] * (remaining <= ends)
    ending_errors = ((-found.last_hazards.cumsum(1)).exp() - outlasts).abs().clamp(min=CLOSE_ENOUGH) ** 2
    value_errors = (means * found.mean_values - labels["id_value_sums"].cumsum(1)) ** 2
    return {
        "id_counts": weights * (means - totals + torch.xlogy(totals, totals / means)),
        "id_count_ranges": weights * came * pinball_loss(knots, (totals.clamp(min=1) + labels["id_dither"]).log()),
        "id_returns": weights * (chances - came) ** 2,
        "id_values": weights * labels["id_has_values"][:, None] * value_errors,
        "id_remaining": seen * lengths * (remaining > 0) * ending_errors,
    }


MIN_GAIN = 0.01  # of the error, over all questions. Less is not worth the risk
MAX_LOSS = 0.02  # of any one question's error
GAIN = "gain/"  # starts the name of a question's metric


class Comparison:
    """Call it with a model, for its validation metrics. `groups` are the folds' episodes, and then the far ones."""

    def __init__(self, start: SurFPreTrainedModel, groups: list[list[Arrays]]) -> None:
        self.groups = groups
        self.before = self._errors(start)

    def __call__(self, model: SurFPreTrainedModel) -> dict[str, float]:
        return compared(self.before, self._errors(model))

    def _errors(self, model: SurFPreTrainedModel) -> pd.DataFrame:
        return pd.DataFrame([pd.DataFrame([errors_of(model, each) for each in group]).sum() for group in self.groups])


def compared(before: pd.DataFrame, after: pd.DataFrame) -> dict[str, float]:
    """Returns the metrics of errors by group and question. A gain is the share of the error that went."""
    questions = before.columns[(before.iloc[:-1].sum() > 0) & (before.iloc[-1] > 0)]
    if questions.empty:
        return {"loss": 0.0, "is_better": 0.0}
    old, new = before[questions].to_numpy(), after[questions].to_numpy()
    floor = 0.1 * old[:-1].mean(0)  # a fold in which next to nothing happened says little
    by_fold = np.log((old[:-1] + floor) / (new[:-1] + floor)).mean(1)
    near, far = np.log(old[:-1].sum(0) / new[:-1].sum(0)), np.log(old[-1] / new[-1])
    gains = -np.expm1(-(near + far) / 2)
    is_better = is_beyond_noise(by_fold) and far.mean() > 0 and gains.mean() > MIN_GAIN and gains.min() > -MAX_LOSS
    metrics = {GAIN + question: float(gain) for question, gain in zip(questions, gains, strict=True)}
    return {"loss": -float(gains.mean()), "is_better": float(is_better), **metrics}


def gains_in(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name.removeprefix(GAIN): gain for name, gain in metrics.items() if name.startswith(GAIN)}


MAX_STEPS = 160
VALIDATE_EVERY = 40  # steps
PATIENCE = 2  # validations
LEARNING_RATES = {"count": 4e-5, "horizon": 2e-4}  # any faster, the count network learns one log's past by heart
EPISODES_PER_STEP = {"count": 6, "horizon": 2}  # a count episode costs more to draw than to learn from
ATTEMPTS = 20  # at a cut that leaves something to predict
MIN_GROUPS = 4  # with episodes to validate on: three folds, and the far one
TRAINING, VALIDATION, REUSE = 0, 1, 2  # keep the streams of random numbers apart


class EpisodePool:
    """Call with a step for its batch: one new episode, and some earlier ones again."""

    def __init__(self, cuts: LogCuts, seed: int, rank: int, fallback: Arrays) -> None:
        self.cuts, self.key, self.fallback = cuts, (seed, rank), fallback
        self._drawn: dict[int, Arrays] = {}

    def __call__(self, step: int) -> list[Arrays]:
        rng = np.random.default_rng([REUSE, *self.key, step])
        numbers = [step, *rng.integers(step + 1, size=EPISODES_PER_STEP[self.cuts.network] - 1).tolist()]
        for number in set(numbers) - set(self._drawn):
            self._drawn[number] = _drawn(self.cuts, [*self.key, number]) or self.fallback
        return [batch_of([self._drawn[number] for number in numbers])]


def fit_network(model: SurFCheckpointModel, cuts: LogCuts, job: FitJob) -> dict[str, Any]:
    """Changes that network of `model`, or leaves it. Returns its entry in the record."""
    network, accelerator, groups = cuts.network, job.accelerator, []
    if model.count_network is not None:
        cuts.inputs = model.count_network.inputs
    for number, windows in enumerate(cuts.validation_windows()):
        if job.cannot_begin(network):
            return {"kept": False, "obstacle": "the fit was interrupted" if job.stop_signal else "no time was left"}
        rng = np.random.default_rng([VALIDATION, number])
        groups.append([episode for window in windows if (episode := cuts.episode(window, rng))])
    fallback = _drawn(cuts, [job.seed])
    if fallback is None or not groups[-1] or sum(map(bool, groups)) < MIN_GROUPS:
        return {"kept": False, "obstacle": "the log is too sparse"}

    with seeded_on_cpu(job.seed):
        candidate = type(model)(model.config)
    candidate.load_state_dict(model.state_dict())
    own = getattr(model, f"{network}_network")
    identity = job.identity | {
        "checksum of the starting weights": weights_checksum(own.state_dict()),
        "checksum of the training data": checksum_of(cuts.events),
    }
    comparison = Comparison(model, [group for group in groups if group])
    settings = TrainingSettings(
        steps=min(MAX_STEPS, job.options.max_steps),
        learning_rate=LEARNING_RATES[network],
        weight_decay=0.0,
        warmup_steps=10,
        validate_every=VALIDATE_EVERY,
        save_every=VALIDATE_EVERY,
        patience=PATIENCE,
        keep_best=True,
        average_decay=0.95,
        max_seconds=job.seconds_for(network),
        seed=job.seed,
    )
    pool = EpisodePool(cuts, job.seed, accelerator.process_index, fallback)
    path = job.state_path(network)
    run = TrainingRun(candidate, pool, comparison, settings, accelerator, state_path=path, identity=identity, workers=0)
    progress = job.run(run)
    tried = [metrics for metrics in progress.validations if metrics["step"]]
    if not tried:
        return {"kept": False, "obstacle": "the fit was interrupted" if job.stop_signal else "no time was left"}
    best = min(tried, key=lambda metrics: np.nan_to_num(metrics["loss"], nan=np.inf))
    if is_kept := bool(best["is_better"]):
        own.load_state_dict(getattr(candidate, f"{network}_network").state_dict())
    return {"kept": is_kept, "gains": gains_in(best), "steps": progress.step, "seconds": progress.seconds}


def _drawn(cuts: LogCuts, key: list[int]) -> Arrays | None:
    rng = np.random.default_rng([TRAINING, *key])
    return next(filter(None, (cuts.episode(cuts.training_window(rng), rng) for _ in range(ATTEMPTS))), None)
