"""A pretraining run, from a recipe to a saved checkpoint."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from pathlib import Path

import torch
from transformers import AutoModel

from surf_hf.checkpoints.formats import FORMAT_VERSION
from surf_hf.devices import AUTO, seeded_on_cpu
from surf_hf.errors import TrainingInterrupted
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.serialization.folder import check_writable
from surf_hf.training.accelerators import AnyAccelerator, default_accelerator
from surf_hf.training.batch_losses import validation_loss
from surf_hf.training.loop import TrainingRun
from surf_hf.training.mixture import Mixture
from surf_hf.training.recipe import Recipe
from surf_hf.training.state import saved_version
from surf_hf.training.transfer import borrow_networks, start_from

logger = logging.getLogger(__name__)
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
    settings = {
        "format_version": min(saved_version(output_dir / STATE_FILE) or FORMAT_VERSION, FORMAT_VERSION)
    } | recipe.model
    with seeded_on_cpu(recipe.training.seed):
        model = AutoModel.from_config(SurFConfig(**settings))
    source = start_folder or recipe.init_from
    start = model.from_pretrained(source) if source else None
    random = start_from(start, model) - recipe.networks
    random = (random & set(trained_later)) | borrow_networks(model, random - set(trained_later))
    mixture = Mixture(recipe, model.config, Path(data_dir), accelerator.process_index, accelerator.num_processes)
    logger.info(
        "Training %s parameters on %d real corpora and %d whole logs with world size %d.",
        f"{model.num_parameters():,}",
        len(mixture.corpora),
        len(mixture.logs),
        accelerator.num_processes,
    )

    accelerator.init_trackers(project, {name: str(value) for name, value in recipe.identity.items()})
    run = TrainingRun(
        model,
        partial(mixture.batches, accumulation=accelerator.gradient_accumulation_steps),
        partial(validation_loss, batches=mixture.validation_batches()),
        recipe.training,
        accelerator,
        state_path=output_dir / STATE_FILE,
        identity=recipe.identity,
        defaults=Recipe().identity,
        workers=workers,
    )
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
        "logs": {log.name: len(log.log) for log in mixture.logs},
        "held_out": sorted({corpus.name for corpus in mixture.held_out} | {log.name for log in mixture.held_out_logs}),
        "world_size": accelerator.num_processes,
        "device": accelerator.device.type,
        "threads": torch.get_num_threads(),
        "mixed_precision": accelerator.mixed_precision,
        "progress": asdict(progress),
        "random_networks": sorted(random),
        "started_from": None if start is None else start.training_record,
    }
    if accelerator.is_main_process:
        model.save_pretrained(output_dir)
    accelerator.wait_for_everyone()
    return model
