"""A recipe of several stages, each of which starts from the one before, so that they end in one checkpoint."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from transformers import AutoModel

from surf_hf.devices import AUTO
from surf_hf.errors import CheckpointError, InputError
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.checkpoint_reader import CheckpointReader
from surf_hf.serialization.folder import CONFIG_FILE, check_writable, complete_folder
from surf_hf.training.accelerators import AnyAccelerator, default_accelerator
from surf_hf.training.corpora import corpus_names
from surf_hf.training.logs import log_files
from surf_hf.training.pretraining import STATE_FILE, pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import differences

logger = logging.getLogger(__name__)
Stages = Mapping[str, Recipe]
STAGE_NAME = re.compile(r"\w[\w-]*", re.ASCII)  # it names a folder, and is a part of a dotted override


def stages_from(values: Mapping[str, Any]) -> dict[str, Recipe]:
    """From a recipe's `stages`. All are checked now, since the last may not begin for days."""
    stages: dict[str, Recipe] = {}
    for name, stage in values.items():
        if not STAGE_NAME.fullmatch(name):
            raise InputError(f"A stage's name may have only letters, digits, _ and -, unlike {name!r}.")
        try:
            if not isinstance(stage, dict):
                raise InputError(f"Expected a mapping, not {stage!r}.")
            recipe = Recipe.from_dict(stage)
            SurFConfig(**recipe.model)
        except InputError as error:
            raise InputError(f"In the stage {name}: {error}") from None
        stages[name] = replace(recipe, init_from=list(stages)[-1]) if stages else recipe
    return stages


def holding_out(stages: Stages, names: Sequence[str], data_dir: Path) -> dict[str, Recipe]:
    """Each of these corpora and logs is held out of every stage that reads it."""
    if not names:
        return dict(stages)
    read = {stage: _data_names(recipe, data_dir) for stage, recipe in stages.items()}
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
    for name in wanted[first:]:
        _data_names(stages[name], Path(data_dir))  # so that a missing file is named before any training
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


def _data_names(recipe: Recipe, data_dir: Path) -> set[str]:
    return {*corpus_names(recipe.corpora, data_dir), *log_files(recipe.logs, data_dir)}


def _finished_count(stages: Stages, output_dir: Path) -> int:
    """The stages up to the last finished one, whose checkpoint is all that later ones need."""
    count, previous = 0, None
    for number, (name, recipe) in enumerate(stages.items()):
        folder = output_dir / name
        if not (complete_folder(folder) / CONFIG_FILE).exists():
            previous = None
            continue
        record = CheckpointReader(folder).record() or {}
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
