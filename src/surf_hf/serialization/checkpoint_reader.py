"""Reads a checkpoint's files, and refuses any that are damaged or do not belong together."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import safetensors.numpy
import safetensors.torch
from safetensors import SafetensorError
from torch import Tensor

from surf_hf.errors import CheckpointError
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.statistics_arrays import from_arrays
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.serialization.checks import memory_fault
from surf_hf.serialization.folder import CONFIG_FILE, MEMORY_FILE, RECORD_FILE, WEIGHTS_FILE, complete_folder
from surf_hf.serialization.subclasses import empty_weights, extended_weights_fault, saving_subclass

Content = TypeVar("Content")


class CheckpointReader:
    """The parts of the checkpoint in `folder`. Error messages call it `name`."""

    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.folder, self.name = complete_folder(folder), name or str(folder)
        if not folder.is_dir():
            raise self._error("it is not a folder")

    def config(self) -> SurFConfig:
        settings = self._read(CONFIG_FILE, _json_object)
        if settings.get("model_type") != SurFConfig.model_type or "format_version" not in settings:
            raise self._error(
                f"it is not a SurF checkpoint, whose {CONFIG_FILE} has model_type "
                f"{SurFConfig.model_type!r} and a format_version"
            )
        try:
            return SurFConfig.from_dict(settings)
        except Exception as error:  # transformers checks its own settings, with errors of many kinds
            raise self._error(f"its {CONFIG_FILE} is refused. {error}") from error

    def weights(self, config: SurFConfig, model_class: type[SurFPreTrainedModel] | None = None) -> dict[str, Tensor]:
        """For `model_class`, or else for whichever class saved them. A subclass may start from SurF's own weights."""
        weights, saver = self._read(WEIGHTS_FILE, safetensors.torch.load), saving_subclass(config)
        expected = empty_weights(model_class, config) if model_class else weights if saver else {}
        is_other_class = model_class is not None and model_class.__name__ != saver
        if fault := extended_weights_fault(weights, config, expected, may_lack_added=is_other_class):
            raise self._error(f"{fault}. It was saved by the class {saver}" if saver and is_other_class else fault)
        return weights

    def memory(self, config: SurFConfig) -> ContextStatistics | None:
        if not config.has_memory:
            return None
        arrays = self._read(MEMORY_FILE, safetensors.numpy.load)
        if fault := memory_fault(arrays, config):
            raise self._error(fault)
        return from_arrays(arrays, config.format)

    def record(self) -> dict[str, Any] | None:
        return self._read(RECORD_FILE, _json_object) if (self.folder / RECORD_FILE).exists() else None

    def _read(self, filename: str, parse: Callable[[bytes], Content]) -> Content:
        try:
            return parse((self.folder / filename).read_bytes())
        except FileNotFoundError:
            hint = " (weights are never read from a pickle)" if filename == WEIGHTS_FILE else ""
            raise self._error(f"it has no {filename}{hint}") from None
        except OSError as error:
            raise self._error(f"its {filename} cannot be read ({error.strerror})") from error
        except (SafetensorError, KeyError, ValueError) as error:
            raise self._error(f"its {filename} is truncated or damaged ({error})") from error

    def _error(self, fault: str) -> CheckpointError:
        return CheckpointError(f"Cannot load {self.name}: {fault.removesuffix('.')}.")


def _json_object(content: bytes) -> dict[str, Any]:
    value = json.loads(content)
    if not isinstance(value, dict):
        raise ValueError("expected a JSON object")
    return value
