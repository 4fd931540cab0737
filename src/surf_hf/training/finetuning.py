"""Fine-tuning, and training from scratch, on one corpus."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from accelerate import Accelerator
from torch import nn

from surf_hf.errors import InputError
from surf_hf.features.calendar.clock import CalendarClock
from surf_hf.features.calendar.options import CalendarOptions
from surf_hf.features.context_statistics import ContextStatistics
from surf_hf.features.packing import Arrays
from surf_hf.features.windows import Pieces
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading.options import ReadingOptions
from surf_hf.sequences.labelled import as_sequences, read_sequences, vocabulary_of
from surf_hf.sequences.streams import Streams
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, default_checkpoint
from surf_hf.training.batch_losses import validation_loss
from surf_hf.training.folds import FoldedBatches, events_of, hold_out, validation_batches
from surf_hf.training.loop import TrainingRun
from surf_hf.training.settings import TrainingSettings
from surf_hf.training.transfer import copy_log_networks, copy_matching_weights

Model = TypeVar("Model", bound=SurFCheckpointModel)
# The weights that each schedule sets. The type loss keeps the model's own weight unless it is named.
LOSS_SCHEDULES = {
    "likelihood": {"time_loss_weight": 1.0, "gap_loss_weight": 0.0},
    "hybrid": {"time_loss_weight": 1.0, "gap_loss_weight": 1.0},
    "equal": {"time_loss_weight": 1.0, "gap_loss_weight": 1.0, "type_loss_weight": 1.0},
    "staged": {"time_loss_weight": 0.0, "gap_loss_weight": 1.0},
}
MAX_VALIDATION_EVENTS = 50_000
VALIDATION_EVENTS_PER_SECOND = 1500  # of the time allowed, so that a short fit is not all validation


@dataclass(frozen=True)
class FitOptions:
    """The options of `model.fit`. It also takes any `SurFConfig` setting, such as `head="spline"`.

    Args:
        loss_schedule: "likelihood", or one of the paper's: "equal", "staged" or "hybrid".
        from_scratch: Start from random weights.
        learning_rate: AdamW's peak rate; by default 1e-3, or 3e-3 for weights that were never trained.
        restart_steps: The length of the first cosine cycle. Each later one is twice as long.
        batch_events: About how many events a step predicts.
        patience: Stop after this many validations without a new best.
        validation_share: What is held out of `train` when no validation data is given.
        on_validation: Called with the step and the validation metrics.
        calendar: False ignores the calendar, which is otherwise learned from dates, with any `holidays` and `closed`.
    """

    loss_schedule: str = "likelihood"
    from_scratch: bool = False
    learning_rate: float | None = None
    weight_decay: float = 1e-5
    restart_steps: int = 200
    batch_events: int = 1024
    max_steps: int = 6200
    patience: int = 8
    validation_share: float = 0.15
    show_progress: bool = False
    on_validation: Callable[[int, dict[str, float]], None] | None = None
    calendar: bool | None = None
    holidays: Any = None
    closed: Any = None

    def __post_init__(self) -> None:
        if self.loss_schedule not in LOSS_SCHEDULES:
            raise InputError(f"loss_schedule must be one of {', '.join(LOSS_SCHEDULES)}, not {self.loss_schedule!r}.")
        if not 0 < self.validation_share < 1:
            raise InputError(f"validation_share must be between 0 and 1, not {self.validation_share!r}.")
        if self.batch_events < 1:
            raise InputError(f"batch_events must be at least 1, not {self.batch_events!r}.")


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
    reading = {field.name: settings.pop(field.name) for field in fields(ReadingOptions) if field.name in settings}
    sequences = as_sequences(read_sequences(train, strict=True, **reading), "train")
    checks = as_sequences([] if validation is None else read_sequences(validation, **reading), "validation")
    calendar = CalendarOptions.parse(
        is_dated=sequences.axis.is_datetime,
        timezone=sequences.axis.timezone,
        calendar=options.calendar,
        holidays=options.holidays,
        closed=options.closed,
    )
    labels = vocabulary_of(base.config.labels or (), sequences.labels)
    changes = {"labels": labels, "time_unit": sequences.axis.unit} | settings
    model = _starting_model(base, options, seed, changes)

    vocabulary, spec = vocabulary_of(labels, checks.labels), model.config.input_spec
    streams = sequences.to_streams(vocabulary)
    if not (streams.gaps > 0).any():
        raise InputError("train has no sequence with two events at different times, so it has no time scale.")
    if validation is None:
        held, (pieces, held_pieces) = (
            streams,
            hold_out(streams, spec, options.validation_share, np.random.default_rng(seed)),
        )
    else:
        held, pieces = checks.to_streams(vocabulary), Pieces.covering(streams, streams.predictable, spec)
        held_pieces = Pieces.covering(held, held.predictable, spec)
        if not len(held_pieces):
            raise InputError("validation has no sequence with two events.")
    clock = CalendarClock.fit(streams.event_dates, calendar if spec.reads_whole_logs else None)
    model.memory = ContextStatistics.combined(None, streams, len(labels), clock)
    statistics = _widened(model.memory, len(vocabulary))
    if validation is None:
        statistics = statistics.without(streams, events_of(streams, held_pieces))

    affordable = MAX_VALIDATION_EVENTS if max_seconds is None else 2000 + VALIDATION_EVENTS_PER_SECOND * max_seconds
    limit = int(min(affordable, MAX_VALIDATION_EVENTS))
    checked = validation_batches(held, held_pieces, statistics, spec, limit)
    batches, accelerator = FoldedBatches(streams, pieces, statistics, spec, options.batch_events, seed), Accelerator()

    def validate(candidate: SurFPreTrainedModel, batches: list[Arrays] = checked) -> dict[str, float]:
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
        validate_every=max(25, 2 * len(checked)),
        patience=options.patience,
        keep_best=True,
        average_decay=0.98,
        max_seconds=None if max_seconds is None else max(max_seconds - (time.monotonic() - began), 1e-9),
        seed=seed,
    )
    progress = TrainingRun(
        model,
        lambda step: [batches(step * accelerator.num_processes + accelerator.process_index)],
        validate,
        training,
        accelerator,
        on_validation=options.on_validation,
    ).run(show_progress=options.show_progress)
    if base.memory is not None and progress.best_loss > to_beat:
        model = _starting_model(base, options, seed, changes | {"time_unit": base.config.time_unit}).eval()
        model.memory, model.training_record = _widened(base.memory, len(labels)), base.training_record
        return nn.Module.to(model, base.device)

    model.training_record = {
        "kind": "finetuning",
        "base_model": _public_name(base.name_or_path),
        "options": {name: value for name, value in vars(options).items() if name != "on_validation"}
        | {"max_seconds": max_seconds, "seed": seed},
        "train_events": int((pieces.end - pieces.first_target).sum()),
        "validation_events": sum(len(batch["waits"]) for batch in checked),
        "progress": asdict(progress),
        "started_from": base.training_record if is_trained else None,
    }
    return nn.Module.to(model, base.device)


def _widened(memory: ContextStatistics, num_types: int) -> ContextStatistics:
    return ContextStatistics.combined(memory, Streams.empty(), num_types, memory.clock)


def _starting_model(base: Model, options: FitOptions, seed: int, settings: dict[str, Any]) -> Model:
    defaults = {"has_memory": True, "dtype": None, "dropout": 0.1, **LOSS_SCHEDULES[options.loss_schedule]}
    if settings.get("type_head") == "intensity":
        defaults["recall"] = False
    config: SurFConfig = base.config.replace(**defaults | settings)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        model = type(base)(config)
    if not options.from_scratch:
        copy_matching_weights(base, model)
    # Fine-tuning leaves these as they are, so random weights would stay random.
    if config.input_spec.reads_whole_logs:
        copy_log_networks(base if base.training_record is not None else default_checkpoint(), model)
    return model


def _public_name(name: str | None) -> str | None:
    """A folder goes by its last part, so that no local path reaches a model card."""
    return Path(name).name if name and Path(name).exists() else name or None
