"""Turns a model into the files of a checkpoint and reads them back, refusing any that do not fit the config."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.rate_model import RateModel
from surf_hf.errors import CheckpointError
from surf_hf.features.next_event.context_statistics import VALUE_TABLES, ContextStatistics
from surf_hf.features.next_event.past_types import AFFINITY_TABLES
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.streams import Streams
from surf_hf.serialization.cards.saved import saved_model_card
from surf_hf.serialization.folder import (
    CARD_FILE,
    CONFIG_FILE,
    HANDLER,
    HANDLER_FILE,
    MEMORY_FILE,
    RECORD_FILE,
    WEIGHTS_FILE,
    complete_folder,
)

MAX_LISTED_NAMES = 3
OWN_ARCHITECTURE = "SurFForEventForecasting"
Content = TypeVar("Content")
Weights = Mapping[str, Tensor]


def weights_fault(weights: Weights, own: Weights, expected: Weights, *, may_lack_added: bool = False) -> str | None:
    """Returns the first way in which the weights are not those of a model, worded for the user, or None.

    `expected` has that model's names and shapes. Its class may add weights to SurF's `own`, or keep only the encoder.
    """
    if not any(name.startswith("wait_model.") for name in expected):
        own = {name: weight for name, weight in own.items() if name.startswith("encoder.")}
    added = {name: weight for name, weight in expected.items() if name not in own}
    if not may_lack_added and (missing := added.keys() - weights.keys()):
        return f"it lacks the weight {min(missing)}, which its class adds"
    if fault := _names_fault("weights", weights.keys() - added.keys(), own):
        return fault
    for name, weight in sorted(weights.items()):
        needed, asker = (added[name], "its class") if name in added else (own[name], "the config")
        if weight.shape != needed.shape:
            return f"the weight {name} has shape {list(weight.shape)}, but {asker} needs {list(needed.shape)}"
        if name in own and not weight.is_floating_point():
            return f"the weight {name} is {weight.dtype}, not floating point"
        if weight.isnan().any() or (name in own and weight.isinf().any()):
            return f"the weight {name} is not finite"
    return None


ON_CALENDAR, RHYTHM = "on_calendar/", "rhythm."
# How the names begin of the memory arrays that each format added.
ADDED_ARRAYS = {
    2: (ON_CALENDAR, RHYTHM, "value_bins", "silence_after_type", "clock_gain", *VALUE_TABLES),
    3: AFFINITY_TABLES,
}


def _named(prefix: str, part: Any) -> dict[str, np.ndarray]:
    return {f"{prefix}.{field.name}": np.asarray(getattr(part, field.name), order="C") for field in fields(part)}


def _parts(statistics: ContextStatistics) -> dict[str, Any]:
    return {name: getattr(statistics, name) for name in ("grid", "resolution", "value_bins")}


def to_arrays(memory: ContextStatistics, checkpoint: Format) -> dict[str, np.ndarray]:
    """Returns the named arrays in which a fine-tuned checkpoint of this format stores its memory."""
    arrays = {"type_counts": memory.type_counts, "longest": np.array(memory.longest)}
    for prefix, part in (_parts(memory) | memory.tables).items():
        arrays |= _named(prefix, part)
    if memory.clock is not None and memory.on_calendar is not None:
        arrays |= {RHYTHM + name: np.asarray(a, order="C") for name, a in memory.clock.model.to_arrays().items()}
        arrays |= {ON_CALENDAR + name: array for name, array in to_arrays(memory.on_calendar, checkpoint).items()}
    later = tuple(name for version, names in ADDED_ARRAYS.items() if version > checkpoint.version for name in names)
    return {name: array for name, array in arrays.items() if not name.startswith(later)}


def from_arrays(arrays: Mapping[str, np.ndarray], checkpoint: Format) -> ContextStatistics:
    """Returns the memory that `to_arrays` stored. Parts that are missing are empty."""

    def filled(prefix: str, empty: Any) -> Any:
        return type(empty)(*(arrays.get(name, array) for name, array in _named(prefix, empty).items()))

    def under(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    empty = ContextStatistics.of(Streams.empty(), len(arrays["type_counts"]))
    memory = ContextStatistics(
        tables={name: filled(name, table) for name, table in empty.tables.items()},
        type_counts=arrays["type_counts"],
        longest=float(arrays["longest"]),
        **{name: filled(name, part) for name, part in _parts(empty).items()},
    )
    if not under(ON_CALENDAR):
        return memory
    clock = CalendarClock(checkpoint.choose(RateModel).from_arrays(under(RHYTHM)), Calendar(format=checkpoint))
    return replace(memory, clock=clock, on_calendar=from_arrays(under(ON_CALENDAR), checkpoint))


def memory_fault(arrays: Mapping[str, np.ndarray], config: SurFConfig) -> str | None:
    """Returns the first way in which arrays from `to_arrays` do not fit the config, or None."""
    arrays = {name: array for name, array in arrays.items() if "rhythm.added_" not in name}  # the clock checks these
    num_labels = len(config.labels or ())
    blank = ContextStatistics.of(Streams.empty(), max(num_labels, 1))
    if any(name.startswith(ON_CALENDAR) for name in arrays):
        blank = replace(blank, clock=CalendarClock(config.format.choose(RateModel)(), Calendar()), on_calendar=blank)
    expected = to_arrays(blank, config.format)
    if fault := _names_fault("memory arrays", arrays, expected):
        return fault
    if arrays["type_counts"].size != num_labels:
        return f"the memory counts {arrays['type_counts'].size} types, but the config has {num_labels} labels"
    for name, empty in expected.items():
        table, _, part = name.rpartition(".")
        array, needed = arrays[name], list(empty.shape)
        if f"{table}.keys" in arrays:
            rows = arrays[f"{table}.keys"].size
            needed[0] = rows if part == "keys" else rows + 1
        elif (keys := f"{name.removesuffix('_keys')}_keys") in arrays:
            needed[0] = arrays[keys].size + (name != keys)
        if list(array.shape) != needed:
            return f"the memory array {name} has shape {list(array.shape)}, but the config needs {needed}"
        # Some scales are infinite until there is a gap to measure; counts never are.
        if np.isnan(array).any() or (np.isfinite(empty).all() and not np.isfinite(array).all()):
            return f"the memory array {name} is not finite"
    return None


def _names_fault(kind: str, found: Collection[str], expected: Collection[str]) -> str | None:
    if missing := set(expected) - set(found):
        return f"it lacks {kind} that the config needs: {_listed(missing)}"
    if unexpected := set(found) - set(expected):
        return f"it has unexpected {kind}: {_listed(unexpected)}"
    return None


def _listed(names: set[str]) -> str:
    rest = len(names) - MAX_LISTED_NAMES
    return ", ".join(sorted(names)[:MAX_LISTED_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def empty_weights(model_class: type[SurFPreTrainedModel], config: SurFConfig) -> dict[str, Tensor]:
    """The names and shapes of a model's weights, with no values."""
    with torch.device("meta"):
        return model_class(config).state_dict()


def checkpoint_files(
    model: SurFPreTrainedModel, weights: Mapping[str, Tensor], record: dict[str, Any] | None, tags: Sequence[str]
) -> dict[str, bytes]:
    """The content of each file, by name."""
    config = copy.deepcopy(model.config)
    config.architectures, config.dtype = [type(model).__name__], model.dtype
    _refuse(weights_fault(weights, empty_weights(SurFPreTrainedModel, config), model.state_dict()))
    if config.has_memory != (model.memory is not None):
        _refuse(f"config.has_memory is {config.has_memory}, but it has {'no' if config.has_memory else 'a'} memory")

    # Copies, because safetensors refuses weights that a subclass has tied.
    on_cpu = {name: weight.detach().cpu().contiguous().clone() for name, weight in weights.items()}
    files = {
        CONFIG_FILE: config.to_json_string().encode(),
        WEIGHTS_FILE: safetensors.torch.save(on_cpu, {"format": "pt"}),
        CARD_FILE: saved_model_card(config, model.num_parameters(), record, tags).encode(),
    }
    if hasattr(model, "wait_model"):  # a classifier has none, and cannot forecast
        files[HANDLER_FILE] = HANDLER
    if model.memory is not None:
        arrays = to_arrays(model.memory, config.format)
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
        """Returns the weights for `model_class`, or else for the class that saved them. It may extend SurF's own."""
        weights = self._read(WEIGHTS_FILE, safetensors.torch.load)
        saver = next((name for name in config.architectures or () if name != OWN_ARCHITECTURE), None)
        own = empty_weights(SurFPreTrainedModel, config)
        if model_class is None:
            expected = weights if saver else own
        else:
            is_plain = model_class.__init__ is SurFPreTrainedModel.__init__
            expected = own if is_plain else empty_weights(model_class, config)
        is_other_class = model_class is not None and model_class.__name__ != saver
        if is_other_class:  # one that keeps only the encoder leaves the rest behind
            weights = {name: weight for name, weight in weights.items() if name in expected or name not in own}
        if fault := weights_fault(weights, own, expected, may_lack_added=is_other_class):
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
