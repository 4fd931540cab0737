"""Fine-tuning, and training from scratch, on one corpus."""

from __future__ import annotations

import time
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from torch import nn

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import CalendarOptions
from surf_hf.devices import AUTO, seeded_on_cpu
from surf_hf.errors import InputError
from surf_hf.features.batches import Arrays
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.windows import Pieces
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading.options import ReadingOptions
from surf_hf.sequences.labelled import as_sequences, read_sequences, vocabulary_of
from surf_hf.sequences.streams import Streams
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.folder import check_writable
from surf_hf.training.accelerators import default_accelerator
from surf_hf.training.batch_losses import validation_loss
from surf_hf.training.fit_options import LOSS_SCHEDULES, FitOptions
from surf_hf.training.fit_output import FIT_STATE_FILE, finish_fit, fit_identity
from surf_hf.training.loop import TrainingRun
from surf_hf.training.next_event.folds import FoldedBatches, events_of, hold_out, validation_batches
from surf_hf.training.settings import TrainingSettings
from surf_hf.training.transfer import LOG_NETWORKS, borrow_networks, copy_log_networks, copy_matching_weights

Model = TypeVar("Model", bound=SurFCheckpointModel)
SAVE_EVERY = 50  # steps
MAX_VALIDATION_EVENTS = 50_000
VALIDATION_EVENTS_PER_SECOND = 1500  # of the time allowed, so that a short fit is not all validation


def fit(
    base: Model,
    train: Any,
    validation: Any = None,
    *,
    max_seconds: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> Model:
    """A new model that remembers the labels, the time scale and statistics of `train`. `base` is not changed."""
    began = time.monotonic()
    if max_seconds is not None and not max_seconds > 0:
        raise InputError(f"max_seconds must be a positive number, not {max_seconds!r}.")
    options = FitOptions(
        **{field.name: settings.pop(field.name) for field in fields(FitOptions) if field.name in settings}
    )
    accelerator = default_accelerator(options.device or (AUTO if base.device.type == "cpu" else base.device))
    if options.output_dir is not None and accelerator.is_main_process:
        check_writable(Path(options.output_dir))
    reading = {field.name: settings.pop(field.name) for field in fields(ReadingOptions) if field.name in settings}
    sequences = as_sequences(read_sequences(train, strict=True, **reading), "train")
    validation_log = as_sequences([] if validation is None else read_sequences(validation, **reading), "validation")
    calendar = CalendarOptions(options.calendar, options.holidays, options.closed).parse(sequences, base.config.format)
    labels = vocabulary_of(base.config.labels or (), sequences.labels)
    changes = {"labels": labels, "time_unit": sequences.axis.unit} | settings
    model = _starting_model(base, options, seed, changes)

    vocabulary, spec = vocabulary_of(labels, validation_log.labels), model.config.input_spec
    streams = Streams.of(sequences, vocabulary)
    if not (streams.gaps > 0).any():
        raise InputError("train has no sequence with two events at different times, so it has no time scale.")
    if validation is None:
        held, (pieces, held_pieces) = (
            streams,
            hold_out(streams, spec, options.validation_share, np.random.default_rng(seed)),
        )
    else:
        held, pieces = Streams.of(validation_log, vocabulary), Pieces.covering(streams, streams.predictable, spec)
        held_pieces = Pieces.covering(held, held.predictable, spec)
        if not len(held_pieces):
            raise InputError("validation has no sequence with two events.")
    clock = CalendarClock.fit(streams.event_dates, calendar if spec.format.uses_calendar_unasked else None)
    model.memory = ContextStatistics.combined(None, streams, len(labels), clock)
    statistics = _widened(model.memory, len(vocabulary))
    if validation is None:
        statistics = statistics.without(streams, events_of(streams, held_pieces))

    affordable = MAX_VALIDATION_EVENTS if max_seconds is None else 2000 + VALIDATION_EVENTS_PER_SECOND * max_seconds
    limit = int(min(affordable, MAX_VALIDATION_EVENTS))
    held_batches = validation_batches(held, held_pieces, statistics, spec, limit)
    batches = FoldedBatches(streams, pieces, statistics, spec, options.batch_events, seed)

    def validate(candidate: SurFPreTrainedModel, batches: list[Arrays] = held_batches) -> dict[str, float]:
        metrics = validation_loss(candidate, batches)
        return metrics | {"loss": metrics["nll"]} if options.loss_schedule == "likelihood" else metrics

    to_beat = np.inf
    if base.memory is not None and not settings and not options.from_scratch:
        # Its own memory is about to be replaced, so the model as it came is measured too.
        memory = _widened(base.memory, len(vocabulary))
        to_beat = validate(model, validation_batches(held, held_pieces, memory, spec, limit))["loss"]

    is_trained = base.training_record is not None and not options.from_scratch
    training = TrainingSettings(
        steps=options.max_steps,
        learning_rate=options.learning_rate or (1e-3 if is_trained else 3e-3),
        weight_decay=options.weight_decay,
        schedule="cosine_restarts",
        warmup_steps=10,
        restart_steps=options.restart_steps,
        validate_every=max(25, 2 * len(held_batches)),
        save_every=SAVE_EVERY,
        patience=options.patience,
        keep_best=True,
        average_decay=0.98,
        max_seconds=None if max_seconds is None else max(max_seconds - (time.monotonic() - began), 1e-9),
        seed=seed,
    )
    recorded = options.deciding_weights | {"max_seconds": max_seconds, "seed": seed}
    run = TrainingRun(
        model,
        lambda step: [batches(step * accelerator.num_processes + accelerator.process_index)],
        validate,
        training,
        accelerator,
        state_path=None if options.output_dir is None else Path(options.output_dir, FIT_STATE_FILE),
        identity=fit_identity(model, recorded, streams, held),
        workers=options.workers,
        on_validation=options.on_validation,
    )
    progress = run.run(show_progress=options.show_progress)
    if base.memory is not None and progress.best_loss > to_beat:
        model = _starting_model(base, options, seed, changes | {"time_unit": base.config.time_unit}).eval()
        model.memory, model.training_record = _widened(base.memory, len(labels)), base.training_record
    else:
        model.training_record = {
            "kind": "finetuning",
            "base_model": _public_name(base.name_or_path),
            "options": recorded,
            "train_events": int((pieces.end - pieces.first_target).sum()),
            "validation_events": sum(len(batch["waits"]) for batch in held_batches),
            "progress": asdict(progress),
            "interrupted": bool(run.stop_signal),
            "started_from": base.training_record if is_trained else None,
        }
    finish_fit(model, run)
    return nn.Module.to(model, base.device)


def _widened(memory: ContextStatistics, num_types: int) -> ContextStatistics:
    return ContextStatistics.combined(memory, Streams.empty(), num_types, memory.clock)


def _starting_model(base: Model, options: FitOptions, seed: int, settings: dict[str, Any]) -> Model:
    defaults = {"has_memory": True, "dtype": None, "dropout": 0.1, **LOSS_SCHEDULES[options.loss_schedule]}
    if settings.get("type_head") == "intensity":
        defaults["recall"] = False
    config: SurFConfig = base.config.replace(**defaults | settings)
    with seeded_on_cpu(seed):
        model = type(base)(config)
    if not options.from_scratch:
        copy_matching_weights(base, model)
    # Fine-tuning leaves these as they are, so random weights would stay random.
    copied = copy_log_networks(base, model) if base.training_record is not None else []
    present = [name for name in LOG_NETWORKS if getattr(model, name) is not None]
    borrow_networks(model, [LOG_NETWORKS[name] for name in present if name not in copied])
    return model


def _public_name(name: str | None) -> str | None:
    """A folder goes by its last part, so that no local path reaches a model card."""
    return Path(name).name if name and Path(name).exists() else name or None
