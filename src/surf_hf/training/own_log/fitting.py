"""Fine-tunes the horizon or the count network, and keeps its new weights only if they are clearly better."""

from __future__ import annotations

from typing import Any

import numpy as np

from surf_hf.devices import seeded_on_cpu
from surf_hf.features.batches import Arrays
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, weights_checksum
from surf_hf.training.fit_job import FitJob, checksum_of
from surf_hf.training.loop import TrainingRun
from surf_hf.training.mixture import batch_of
from surf_hf.training.own_log.comparison import Comparison, gains_in
from surf_hf.training.own_log.cuts import LogCuts
from surf_hf.training.settings import TrainingSettings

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
