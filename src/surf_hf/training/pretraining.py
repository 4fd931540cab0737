"""Pretraining, from a recipe to a saved checkpoint. Each stage of a recipe starts from the one before."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from transformers import AutoModel

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.checkpoints.formats import FORMAT_VERSION
from surf_hf.devices import AUTO, seeded_on_cpu
from surf_hf.errors import CheckpointError, InputError, TrainingInterrupted
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.serialization.checkpoint_files import CheckpointReader
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.folder import CONFIG_FILE, check_writable, complete_folder
from surf_hf.training.accelerators import AnyAccelerator, count_workers, default_accelerator
from surf_hf.training.loop import TrainingRun, validation_loss
from surf_hf.training.mixture import Mixture, check_recipe, data_files
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import differences, saved_version
from surf_hf.training.transfer import borrow_networks, borrowed_record, start_from

logger = logging.getLogger(__name__)
CHECKED_BYTES = 1 << 20
STATE_FILE = "training_state.safetensors"


def pretrain(
    recipe: Recipe,
    output_dir: str | Path,
    *,
    data_dir: str | Path = ".",
    accelerator: AnyAccelerator | None = None,
    device: str | torch.device = AUTO,
    workers: int | None = None,
    show_progress: bool = True,
    start_folder: Path | None = None,
    trained_later: Collection[str] = (),
    project: str = "surf",
) -> SurFCheckpointModel:
    """Train as the recipe says and save to `output_dir`, resuming the run that is there, if any.

    Args:
        device: Where to train, unless an `accelerator` says so.
        workers: Processes that build batches ahead of their steps; by default none on a CPU.
        start_folder: Where the recipe's `init_from` is, if that is the name of a stage.
        trained_later: Networks that a later stage trains. They borrow no shipped weights meanwhile.
        project: The name that trackers log under.

    Raises:
        TrainingInterrupted: Ctrl-C or SIGTERM came, and the state was saved.
    """
    accelerator, output_dir = accelerator or default_accelerator(device), Path(output_dir)
    if accelerator.is_main_process:
        check_writable(output_dir)
    # A run ends in the format that it began in.
    version = min(saved_version(output_dir / STATE_FILE) or FORMAT_VERSION, FORMAT_VERSION)
    config = SurFConfig(**{"format_version": version} | recipe.model)
    data_dir, accumulation = Path(data_dir), accelerator.gradient_accumulation_steps
    check_recipe(recipe, config, data_dir, accelerator.num_processes * accumulation)
    with seeded_on_cpu(recipe.training.seed):
        model = AutoModel.from_config(config)
    source = start_folder or recipe.init_from
    start = model.from_pretrained(source) if source else None
    untrained = start_from(start, model) - recipe.networks
    random = (untrained & set(trained_later)) | borrow_networks(model, untrained - set(trained_later))
    mixture = Mixture(recipe, model.config, data_dir, accelerator.process_index, accelerator.num_processes)
    logger.info(
        "Training %s parameters on %d real corpora and %d whole logs with world size %d.",
        f"{model.num_parameters():,}",
        len(mixture.corpora),
        len(mixture.logs),
        accelerator.num_processes,
    )

    if kinds := mixture.simulated_validation():
        logger.warning(
            "Warning: episodes of %s are validated on simulated data, not on yours. Name some of it with --hold-out.",
            " and ".join(kinds),
        )

    accelerator.init_trackers(project, {name: str(value) for name, value in recipe.identity.items()})
    workers, data = count_workers(workers, accelerator.device), {"checksum of the data": _checksum(recipe, data_dir)}
    steps: dict[str, Any] = {"batches": partial(mixture.batches, accumulation=accumulation)}
    if workers and recipe.episode_reuse > 1:  # the training process holds the one cache
        steps["batches"] = partial(mixture.new_episodes, accumulation=accumulation)
        steps["assemble"] = lambda step, drawn: mixture.batches(step, accumulation, drawn)
        while math.gcd(workers, recipe.episode_reuse) > 1:  # or some would get only the steps that draw nothing
            workers += 1
    run = TrainingRun(
        model,
        validate=partial(validation_loss, batches=mixture.validation_batches()),
        settings=recipe.training,
        accelerator=accelerator,
        state_path=output_dir / STATE_FILE,
        identity=recipe.identity | data,
        defaults=Recipe().identity | data,
        workers=workers,
        **steps,
    )
    first_step, saved = run.state.progress.step, _saved_record(output_dir)
    progress = run.run(show_progress=show_progress)
    if run.stop_signal:
        raise TrainingInterrupted(
            f"Interrupted at step {progress.step:,}. Saved the state to {output_dir}. "
            "Run the same command again to resume.",
            run.stop_signal,
        )

    model.training_record = {
        "kind": "pretraining",
        "recipe": asdict(recipe),
        "corpora": {corpus.name: corpus.num_events for corpus in mixture.corpora},
        "logs": mixture.log_sizes,
        "simulated_validation": kinds,
        "held_out": sorted({corpus.name for corpus in mixture.held_out} | {log.name for log in mixture.held_out_logs}),
        "world_size": accelerator.num_processes,
        "device": accelerator.device.type,
        "threads": torch.get_num_threads(),
        "mixed_precision": accelerator.mixed_precision,
        "progress": asdict(progress),
        "random_networks": sorted(random),
        "borrowed": borrowed_record(model, untrained - random, DEFAULT_CHECKPOINT),
        "started_from": None if start is None else start.training_record,
    }
    if saved and saved.get("progress", {}).get("step") == first_step == progress.step:
        model.training_record = saved  # this call trained nothing, so its data and devices are not the record's
    if accelerator.is_main_process:
        model.save_pretrained(output_dir)
    accelerator.wait_for_everyone()
    return model


def _saved_record(folder: Path) -> dict[str, Any] | None:
    return (CheckpointReader(folder).record() or {}) if (complete_folder(folder) / CONFIG_FILE).exists() else None


def _checksum(recipe: Recipe, data_dir: Path) -> int:
    """Returns a checksum of the data's names, and of the size and both ends of each file, wherever the folder is."""
    checksum = 0
    for name, source in data_files(recipe, data_dir):
        checksum = zlib.crc32(name.encode(), checksum)
        if Path(source).is_file():
            with Path(source).open("rb") as file:
                head, size = file.read(CHECKED_BYTES), file.seek(0, os.SEEK_END)
                file.seek(max(size - CHECKED_BYTES, 0))
                checksum = zlib.crc32(b"%d" % size + head + file.read(), checksum)
    return checksum


Stages = Mapping[str, Recipe]
STAGE_NAME = re.compile(r"\w[\w-]*", re.ASCII)  # it names a folder, and is a part of a dotted override


@contextmanager
def _in_stage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        advice = str(error).replace("--set ", f"--set stages.{name}.")
        raise InputError(f"In the stage {name}: {advice}") from None


def stages_from(values: Mapping[str, Any]) -> dict[str, Recipe]:
    """Returns the checked recipe of each of a file's `stages`, each starting from the one before."""
    stages: dict[str, Recipe] = {}
    for name, stage in values.items():
        if not STAGE_NAME.fullmatch(name):
            raise InputError(f"A stage's name may have only letters, digits, _ and -, unlike {name!r}.")
        with _in_stage(name):
            if not isinstance(stage, dict):
                raise InputError(f"Expected a mapping, not {stage!r}.")
            recipe = Recipe.from_dict(stage)
            SurFConfig(**recipe.model)
        stages[name] = replace(recipe, init_from=list(stages)[-1]) if stages else recipe
    return stages


def holding_out(stages: Stages, names: Sequence[str], data_dir: Path) -> dict[str, Recipe]:
    """Each of these corpora and logs is held out of every stage that reads it."""
    if not names:
        return dict(stages)
    read = {stage: set(dict(data_files(recipe, data_dir))) for stage, recipe in stages.items()}
    known = sorted(set().union(*read.values()))
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"Cannot hold out {unknown[0]!r}. The recipe's corpora are: {', '.join(known) or 'none'}.")
    return {
        stage: replace(recipe, hold_out=[*recipe.hold_out, *(name for name in names if name in read[stage])])
        for stage, recipe in stages.items()
    }


def pretrain_stages(
    stages: Stages,
    output_dir: str | Path,
    *,
    stop_after: str | None = None,
    data_dir: str | Path = ".",
    accelerator: AnyAccelerator | None = None,
    device: str | torch.device = AUTO,
    workers: int | None = None,
    show_progress: bool = True,
) -> SurFCheckpointModel:
    """Run each stage after the last finished one in a subfolder, and save the last one's model to `output_dir`.

    A stage is finished once its folder holds a checkpoint. The other options are those of `pretrain`.

    Args:
        stop_after: A stage at which to end for now. Its model is returned.
    """
    accelerator, output_dir, names = accelerator or default_accelerator(device), Path(output_dir), list(stages)
    if stop_after is not None and stop_after not in stages:
        raise InputError(f"There is no stage {stop_after!r} to stop after. The stages are: {', '.join(stages)}.")
    if (output_dir / STATE_FILE).exists():
        raise CheckpointError(f"{output_dir} holds a run of a recipe without stages. Use another output folder.")
    if accelerator.is_main_process:
        check_writable(output_dir)
    wanted = names if stop_after is None else names[: names.index(stop_after) + 1]
    first = _finished_count({name: stages[name] for name in wanted}, output_dir)
    _check_stages({name: stages[name] for name in wanted[first:]}, Path(data_dir), accelerator)
    accelerator.wait_for_everyone()  # all have looked at the folder before one changes it
    if first:
        logger.info("Finished already: %s.", ", ".join(wanted[:first]))

    for number, name in enumerate(wanted[first:], first):
        logger.info("Stage %d of %d: %s.", number + 1, len(names), name)
        pretrain(
            stages[name],
            output_dir / name,
            data_dir=data_dir,
            accelerator=accelerator,
            workers=workers,
            show_progress=show_progress,
            start_folder=output_dir / names[number - 1] if number else None,
            trained_later={network for later in names[number + 1 :] for network in stages[later].networks},
            project=f"surf-{name}",
        )
        for tracker in (trackers := getattr(accelerator, "trackers", [])):
            tracker.finish()
        trackers.clear()  # the next stage counts its steps from 0 again

    model = AutoModel.from_pretrained(complete_folder(output_dir / wanted[-1]))
    if wanted == names and accelerator.is_main_process:
        model.save_pretrained(output_dir)
    accelerator.wait_for_everyone()
    return model


def _check_stages(stages: Stages, data_dir: Path, accelerator: AnyAccelerator) -> None:
    """Raises now what would stop any stage, since the last may not begin for days. Their data is read once."""
    parts = accelerator.num_processes * accelerator.gradient_accumulation_steps
    for name, recipe in stages.items():
        with _in_stage(name):
            check_recipe(recipe, SurFConfig(**recipe.model), data_dir, parts)
    data = [(recipe.corpora, recipe.logs, recipe.validation, recipe.model.get("labels")) for recipe in stages.values()]
    for number, (name, recipe) in enumerate(stages.items()):
        if number and data[number] not in data[:number]:  # the first stage is about to read its own
            with _in_stage(name):
                Mixture(
                    recipe, SurFConfig(**recipe.model), data_dir, accelerator.process_index, accelerator.num_processes
                )


def _finished_count(stages: Stages, output_dir: Path) -> int:
    """The stages up to the last finished one, whose checkpoint is all that later ones need."""
    count, previous = 0, None
    for number, (name, recipe) in enumerate(stages.items()):
        folder = output_dir / name
        if (record := _saved_record(folder)) is None:
            previous = None
            continue
        faults = _faults(record, recipe, is_first=number == 0)
        if previous is not None and json.dumps(record.get("started_from")) != json.dumps(previous):
            faults.append(f"it did not start from the model in {output_dir / str(recipe.init_from)}")
        if faults:
            raise CheckpointError(
                f"{folder} holds a model of another run: {'; '.join(faults)}. "
                "To train it again, move that folder and those of the later stages away."
            )
        count, previous = number + 1, record
    return count


def _faults(record: Mapping[str, Any], recipe: Recipe, is_first: bool) -> list[str]:
    if record.get("kind") != "pretraining":
        return ["it has no record of pretraining"]
    saved = Recipe.from_dict(record["recipe"])
    # A stage that was run by itself names its start by a path.
    return differences((saved if is_first else replace(saved, init_from=recipe.init_from)).identity, recipe.identity)
