"""A fine-tune's output folder: the state that it resumes from, and the checkpoint that it ends with."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from surf_hf.errors import TrainingInterrupted
from surf_hf.sequences.streams import Streams
from surf_hf.serialization.checkpoint_files import plain_value
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel, weights_checksum
from surf_hf.training.loop import TrainingRun

FIT_STATE_FILE = "finetuning_state.safetensors"


def fit_identity(
    start: SurFCheckpointModel, options: Mapping[str, Any], train: Streams, validation: Streams
) -> dict[str, Any]:
    """All that decides the weights, and so must be the same for a run to resume."""
    return {
        **json.loads(json.dumps(options, default=plain_value)),
        **{f"model.{name}": value for name, value in start.config.own_settings().items()},
        "checksum of the starting weights": weights_checksum(start.state_dict()),
        "checksum of the training data": _checksum(train),
        "checksum of the validation data": _checksum(validation),
    }


def finish_fit(model: SurFCheckpointModel, run: TrainingRun) -> None:
    """Save the model beside the run's state, if it has one. Only an interrupted run keeps the state, and raises."""
    if run.state_path is None:
        return
    folder = run.state_path.parent
    if run.accelerator.is_main_process:
        model.save_pretrained(folder)
        if not run.stop_signal:
            run.state_path.unlink()
    run.accelerator.wait_for_everyone()
    if run.stop_signal:
        raise TrainingInterrupted(
            f"Interrupted at step {run.state.progress.step:,}. Saved the best weights so far to {folder}. "
            "Run the same command again to resume.",
            run.stop_signal,
        )


def _checksum(streams: Streams) -> int:
    checksum = 0
    for field in fields(streams):
        if isinstance(array := getattr(streams, field.name), np.ndarray):
            checksum = zlib.crc32(array.tobytes(), checksum)
    return checksum
