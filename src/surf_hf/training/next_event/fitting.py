"""Fine-tunes the next-event network, and gives the model its memory of the data."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.errors import InputError
from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.windows import Pieces
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import token_times
from surf_hf.sequences.labelled import vocabulary_of
from surf_hf.sequences.streams import Streams
from surf_hf.serialization.checkpoint_files import from_arrays, to_arrays
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, weights_checksum
from surf_hf.training.accelerators import count_workers
from surf_hf.training.fit_job import NUM_FOLDS, FitJob, checksum_of, is_beyond_noise
from surf_hf.training.fit_options import FitOptions
from surf_hf.training.loop import TrainingRun, validation_loss
from surf_hf.training.next_event.folds import FoldedBatches, events_of, hold_out, later_folds, validation_batches
from surf_hf.training.settings import TrainingSettings

RESTART_STEPS = 200


@dataclass(frozen=True)
class FitPreset:
    schedule: str
    learning_rate: float
    dropout: float
    average_decay: float
    label_pace: float = 1.0


CYCLES = FitPreset("cosine_restarts", learning_rate=1e-3, dropout=0.1, average_decay=0.98)
FROM_SCRATCH = replace(CYCLES, learning_rate=3e-3)
# The labels' vectors start at zero, and at the pace of the pretrained weights they are still small when those overfit.
AVERAGED = FitPreset("constant", learning_rate=2e-3, dropout=0.25, average_decay=0.996, label_pace=10.0)


def choose_preset(base: SurFCheckpointModel, options: FitOptions, type_head: str) -> tuple[FitPreset, FitOptions]:
    """Returns how to train the next-event network, and the options with the length of any cycles filled in."""
    is_trained = base.training_record is not None and not options.from_scratch
    if is_trained and options.restart_steps is None and type_head == "label_free" and base.config.format.fits_averaged:
        return AVERAGED, options
    steps = RESTART_STEPS if options.restart_steps is None else options.restart_steps
    return CYCLES if is_trained else FROM_SCRATCH, replace(options, restart_steps=steps)


SAVE_EVERY = 50  # steps
MAX_VALIDATION_EVENTS = 50_000
VALIDATION_EVENTS_PER_SECOND = 1500  # of the time allowed, so that a short fit is not all validation


def fit_next_event(
    model: SurFCheckpointModel,
    base: SurFCheckpointModel,
    log: EventLog,
    validation: EventLog | None,
    job: FitJob,
    preset: FitPreset,
    *,
    is_whole_log: bool,
    is_like_base: bool,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Trains `model`, which started from `base`. Returns the record's own keys, and this network's entry in it.

    Args:
        is_whole_log: Validate on its latest events, and ask for a gain that is beyond noise.
        is_like_base: No setting was changed, so `base` competes, with its own memory if it has one.
    """
    options, spec, labels = job.options, model.config.input_spec, list(model.config.labels or ())
    calendar, vocabulary = job.calendar, vocabulary_of(labels, () if validation is None else validation.labels)
    streams = Streams.of(log, vocabulary)
    if not (streams.gaps > 0).any():
        raise InputError("train has no sequence with two events at different times, so it has no time scale.")
    held, folds = streams, list[Pieces]()
    if validation is not None:
        held, pieces = Streams.of(validation, vocabulary), Pieces.covering(streams, streams.predictable, spec)
        held_pieces = Pieces.covering(held, held.predictable, spec)
        if not len(held_pieces):
            raise InputError("validation has no sequence with two events.")
    elif is_whole_log and (split := later_folds(streams, token_times(log), spec, options.validation_share, NUM_FOLDS)):
        pieces, held_pieces, folds = split
    else:
        pieces, held_pieces = hold_out(streams, spec, options.validation_share, np.random.default_rng(job.seed))
    clock = CalendarClock.fit(streams.event_dates, calendar if spec.format.uses_calendar_unasked else None)
    memory = ContextStatistics.combined(None, streams, len(labels), clock)
    statistics = _widened(memory, len(vocabulary))
    if validation is None:
        statistics = statistics.without(streams, events_of(streams, held_pieces))
    # A checkpoint holds no drivers, and the model must answer as it will once it has been saved.
    model.memory = from_arrays(to_arrays(memory, spec.format), spec.format) if calendar and calendar.drivers else memory

    seconds = job.allowance("next_event")
    affordable = MAX_VALIDATION_EVENTS if seconds is None else 2000 + VALIDATION_EVENTS_PER_SECOND * seconds
    limit = int(min(affordable, MAX_VALIDATION_EVENTS))
    parts = folds or [held_pieces]

    def held_groups(known: ContextStatistics) -> list[list[Arrays]]:
        return [validation_batches(held, part, known, spec, limit // len(parts)) for part in parts]

    groups, workers = held_groups(statistics), count_workers(options.workers, job.accelerator.device)
    held_batches = [batch for group in groups for batch in group]
    batches = FoldedBatches(streams, pieces, statistics, spec, options.batch_events, job.seed, workers)
    before = None
    if base.memory is not None and is_like_base:
        # Its own memory is about to be replaced, so the model as it came is measured too.
        before = _validation_metrics(model, held_groups(_widened(base.memory, len(vocabulary))), options.loss_schedule)

    is_trained = base.training_record is not None and not options.from_scratch
    training = TrainingSettings(
        steps=options.max_steps,
        learning_rate=options.learning_rate or preset.learning_rate,
        label_pace=preset.label_pace,
        weight_decay=options.weight_decay,
        schedule=preset.schedule,
        warmup_steps=10,
        restart_steps=options.restart_steps or RESTART_STEPS,
        validate_every=max(25, 2 * len(held_batches)),
        save_every=SAVE_EVERY,
        patience=options.patience,
        keep_best=True,
        average_decay=preset.average_decay,
        max_seconds=job.seconds_for("next_event"),
        seed=job.seed,
    )
    accelerator, start = job.accelerator, {name: weight.clone() for name, weight in model.state_dict().items()}
    identity = job.identity | {
        **{f"model.{name}": value for name, value in model.config.own_settings().items()},
        "checksum of the starting weights": weights_checksum(start),
        "checksum of the training data": checksum_of(streams),
        "checksum of the validation data": checksum_of(held),
    }
    run = TrainingRun(
        model,
        lambda step: [batches(step * accelerator.num_processes + accelerator.process_index)],
        partial(_validation_metrics, groups=groups, schedule=options.loss_schedule),
        training,
        accelerator,
        state_path=job.state_path("next_event"),
        identity=identity,
        defaults={f"model.{name}": getattr(SurFConfig, name) for name in ("embedding", "time_scale")},
        workers=workers,
        on_validation=options.on_validation,
    )
    progress = job.run(run)

    first = progress.validations[0]
    best = next((metrics for metrics in progress.validations if metrics["step"] == progress.best_step), first)
    is_kept = progress.best_step > 0
    if folds and is_trained and is_like_base:
        is_kept &= is_beyond_noise(np.array([first[name] - best[name] for name in best if name.startswith("fold/")]))
    if base.memory is not None and before is not None and (best if is_kept else first)["loss"] > before["loss"]:
        is_kept, model.memory = False, _widened(base.memory, len(labels))
        model.config.time_unit = base.config.time_unit
    else:
        before = None
    if not is_kept:
        model.load_state_dict(start)
    facts = {
        "train_events": int((pieces.end - pieces.first_target).sum()),
        "validation_events": sum(len(batch["waits"]) for batch in held_batches),
        "progress": asdict(progress),
    }
    entry = {"kept": is_kept, "gains": {"next_event": (before or first)["nll"] - best["nll"]}}
    return facts, entry | {"steps": progress.step, "seconds": progress.seconds, "new_memory": before is None}


def _validation_metrics(model: SurFPreTrainedModel, groups: list[list[Arrays]], schedule: str) -> dict[str, float]:
    """Returns the means per event, and the loss of each group of batches if there are several."""
    metrics = [validation_loss(model, group) for group in groups]
    if schedule == "likelihood":
        metrics = [each | {"loss": each["nll"]} for each in metrics]
    if len(groups) == 1:
        return metrics[0]
    sizes = [sum(int((batch["next_types"] >= 0).sum()) for batch in group) + 1e-9 for group in groups]
    means = {name: float(np.average([each[name] for each in metrics], weights=sizes)) for name in metrics[0]}
    return means | {f"fold/{number}": each["loss"] for number, each in enumerate(metrics)}


def _widened(memory: ContextStatistics, num_types: int) -> ContextStatistics:
    return ContextStatistics.combined(memory, Streams.empty(), num_types, memory.clock)
