"""Turns a model into the files of a checkpoint, unless they could not be loaded again."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import safetensors.numpy
import safetensors.torch
from torch import Tensor

from surf_hf.errors import CheckpointError
from surf_hf.features.next_event.statistics_arrays import to_arrays
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.serialization.cards.saved import saved_model_card
from surf_hf.serialization.checks import memory_fault
from surf_hf.serialization.folder import CARD_FILE, CONFIG_FILE, MEMORY_FILE, RECORD_FILE, WEIGHTS_FILE
from surf_hf.serialization.subclasses import extended_weights_fault


def checkpoint_files(
    model: SurFPreTrainedModel, weights: Mapping[str, Tensor], record: dict[str, Any] | None, tags: Sequence[str]
) -> dict[str, bytes]:
    """The content of each file, by name."""
    config = copy.deepcopy(model.config)
    config.architectures, config.dtype = [type(model).__name__], model.dtype
    _refuse(extended_weights_fault(weights, config, model.state_dict()))
    if config.has_memory != (model.memory is not None):
        _refuse(f"config.has_memory is {config.has_memory}, but it has {'no' if config.has_memory else 'a'} memory")

    # Copies, because safetensors refuses weights that a subclass has tied.
    on_cpu = {name: weight.detach().cpu().contiguous().clone() for name, weight in weights.items()}
    files = {
        CONFIG_FILE: config.to_json_string().encode(),
        WEIGHTS_FILE: safetensors.torch.save(on_cpu, {"format": "pt"}),
        CARD_FILE: saved_model_card(config, model.num_parameters(), record, tags).encode(),
    }
    if model.memory is not None:
        arrays = {
            name: np.asarray(array, order="C") for name, array in config.format.choose(to_arrays)(model.memory).items()
        }
        _refuse(memory_fault(arrays, config))
        files[MEMORY_FILE] = safetensors.numpy.save(arrays)
    if record is not None:
        files[RECORD_FILE] = f"{json.dumps(record, indent=1, default=plain_value)}\n".encode()
    return files


def _refuse(fault: str | None) -> None:
    if fault:
        raise CheckpointError(f"Cannot save the model: {fault}. Nothing was written.")


def plain_value(value: object) -> object:
    """Options can arrive as NumPy numbers or paths."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
