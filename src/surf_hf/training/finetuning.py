"""`model.fit`: reads the data, and trains each network that it can teach."""

from __future__ import annotations

import logging
import time
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from torch import nn

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.checkpoints.formats import Format
from surf_hf.clock.options import CalendarOptions
from surf_hf.devices import AUTO, seeded_on_cpu
from surf_hf.errors import InputError
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.reading import EventLog
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import warn_user
from surf_hf.sequences.labelled import as_sequences, is_frame_or_path, read_sequences, vocabulary_of
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.folder import check_writable
from surf_hf.training.accelerators import default_accelerator
from surf_hf.training.fit_job import FitJob
from surf_hf.training.fit_options import LOSS_SCHEDULES, NETWORKS, FitOptions
from surf_hf.training.next_event.fitting import choose_preset, fit_next_event
from surf_hf.training.own_log.cuts import LogCuts
from surf_hf.training.own_log.fitting import fit_network
from surf_hf.training.transfer import (
    LOG_NETWORKS,
    borrow_networks,
    borrowed_record,
    copy_log_networks,
    copy_matching_weights,
    log_networks_of,
    random_networks_of,
)

logger = logging.getLogger(__name__)
Model = TypeVar("Model", bound=SurFCheckpointModel)


def fit(
    base: Model,
    train: Any,
    validation: Any = None,
    *,
    max_seconds: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> Model:
    """A new model. `base` is not changed."""
    began, checkpoint = time.monotonic(), base.config.format
    if max_seconds is not None and not max_seconds > 0:
        raise InputError(f"max_seconds must be a positive number, not {max_seconds!r}.")
    options = FitOptions(**_taken(settings, FitOptions))
    preset, options = choose_preset(base, options, settings.get("type_head", base.config.type_head))
    accelerator = default_accelerator(options.device or (AUTO if base.device.type == "cpu" else base.device))
    if options.output_dir is not None and accelerator.is_main_process:
        check_writable(Path(options.output_dir))
    reading = _taken(settings, ReadingOptions)
    log, days = _read(train, options, reading)
    networks = networks_for(log, checkpoint, options.networks)
    is_like_base = not settings and not options.from_scratch
    if "next_event" in networks:
        events = log.expanded()
        if validation is not None:
            validation = as_sequences(read_sequences(validation, **reading), "validation")
    elif unused := [*settings, *["from_scratch"] * options.from_scratch, *["validation"] * (validation is not None)]:
        base.config.replace(**settings)  # refuses one that is misspelt
        advice = "which is not trained here. To train it, name 'next_event' in `networks`"
        warn_user(f"`{unused[0]}` concerns the next-event network, {advice}.", UserWarning)
    if log.attributes:
        checkpoint.require("attribute_columns")
    calendar = days.parse(log, checkpoint)
    if calendar is not None and calendar.drivers and len(log.times):
        days.review_drivers(log, log.times.max(), log.times.max())

    if "next_event" in networks:
        labels = vocabulary_of(base.config.labels or (), events.labels)
        changes: dict[str, Any] = {"has_memory": True, **LOSS_SCHEDULES[options.loss_schedule]}
        changes |= {"dropout": preset.dropout, "labels": labels, "time_unit": log.axis.unit}
        changes |= {"recall": False} if settings.get("type_head") == "intensity" else {}
        model, random = _starting_model(base, changes | settings, seed, from_scratch=options.from_scratch)
    else:
        model, random = _starting_model(base, {}, seed, from_scratch=False)
        model.memory, random = base.memory, random | (random_networks_of(base) & {"next_event"})

    others = [name for name in networks if name in LOG_NETWORKS]
    cuts = {name: LogCuts(name, log.expanded() if name == "horizon" else log, calendar) for name in others}
    report: dict[str, dict[str, Any]] = {name: {"kept": False, "obstacle": cuts[name].obstacle} for name in cuts}
    taught = [name for name in networks if name not in cuts or report[name]["obstacle"] is None]
    job = FitJob(taught, options, calendar, accelerator, began=began, max_seconds=max_seconds, seed=seed)
    facts: dict[str, Any] = {}
    with job.stoppable():
        for name in taught:
            if cuts and not job.stop_signal:
                logger.info("Training the %s network.", name.replace("_", "-"))
            if name in cuts:
                report[name] = fit_network(model, cuts[name], job)
            else:
                is_whole_log = bool(cuts) or len(networks_for(events, checkpoint)) > 1
                facts, report[name] = fit_next_event(
                    model, base, events, validation, job, preset, is_whole_log=is_whole_log, is_like_base=is_like_base
                )
            job.end_turn()

    if not cuts and not report["next_event"]["new_memory"]:
        model.training_record = base.training_record
    else:
        is_new = options.from_scratch and "next_event" in networks
        source = _public_name(base.name_or_path) if base.training_record else None
        borrowed = set(LOG_NETWORKS) - random if is_new or base.training_record is None else set()
        model.training_record = {
            "kind": "finetuning",
            "base_model": _public_name(base.name_or_path),
            "options": job.recorded,
            **facts,
            "networks": {name: report[name] for name in networks},
            "interrupted": bool(job.stop_signal),
            "random_networks": sorted(name for name in random if not report.get(name, {}).get("kept")),
            "borrowed": borrowed_record(model, borrowed, source or DEFAULT_CHECKPOINT),
            "started_from": None if is_new else base.training_record,
        }
    job.finish(model.eval())
    return nn.Module.to(model, base.device)


def networks_for(log: EventLog, checkpoint: Format, asked: Any = None) -> list[str]:
    """Returns the networks asked for, or else those that this kind of data teaches, in the order of training."""
    is_old = checkpoint.version < 3
    if asked is None:
        # Plain numbers may well be on a clock of each sequence's own.
        is_corpus = log.counts is None and not log.axis.is_datetime
        return ["next_event"] if is_old or is_corpus else list(NETWORKS) if log.counts is None else ["count"]
    if is_old and set(asked) != {"next_event"}:
        raise InputError(
            "Fine-tuning the horizon and count networks needs a checkpoint of format 3 or later, such as the shipped "
            f"ones. This one is of format {checkpoint.version}."
        )
    return [name for name in NETWORKS if name in asked]


def _taken(settings: dict[str, Any], options: type) -> dict[str, Any]:
    return {field.name: settings.pop(field.name) for field in fields(options) if field.name in settings}


def _read(train: Any, options: FitOptions, reading: dict[str, Any]) -> tuple[EventLog, CalendarOptions]:
    """A table of counts stays as rows."""
    days = CalendarOptions(options.calendar, options.holidays, options.closed, options.drivers)
    if is_frame_or_path(train):
        return read_with_calendar(train, days, reading, as_rows=True)
    train = read_sequences(train, strict=True, **reading)
    log = train if isinstance(train, EventLog) else as_sequences(train, "train")
    return log, days.read_for(log)


def _starting_model(base: Model, changes: dict[str, Any], seed: int, *, from_scratch: bool) -> tuple[Model, set[str]]:
    """Returns the model to train, and which of its horizon and count networks have random weights."""
    with seeded_on_cpu(seed):
        model = type(base)(base.config.replace(**{"dtype": None} | changes))
    if not from_scratch:
        copy_matching_weights(base, model)
    # One log is too little to teach these from random weights.
    trained = set(LOG_NETWORKS) - random_networks_of(base) if base.training_record is not None else set()
    return model, borrow_networks(model, log_networks_of(model).keys() - copy_log_networks(base, model, trained))


def _public_name(name: str | None) -> str | None:
    """A folder goes by its last part, so that no local path reaches a model card."""
    return Path(name).name if name and Path(name).exists() else name or None
