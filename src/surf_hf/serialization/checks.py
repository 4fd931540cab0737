"""Whether weights and a memory fit a config. Each check returns the first fault, worded for the user, or None."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.rate_model import RateModel
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.features.next_event.statistics_arrays import ON_CALENDAR, to_arrays
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.sequences.streams import Streams

MAX_LISTED_NAMES = 3


def weights_fault(weights: Mapping[str, Tensor], config: SurFConfig) -> str | None:
    with torch.device("meta"):
        expected = SurFPreTrainedModel(config).state_dict()
    if fault := _names_fault("weights", weights, expected):
        return fault
    for name, weight in weights.items():
        if weight.shape != expected[name].shape:
            shape, needed = list(weight.shape), list(expected[name].shape)
            return f"the weight {name} has shape {shape}, but the config needs {needed}"
        if not weight.is_floating_point():
            return f"the weight {name} is {weight.dtype}, not floating point"
        if not weight.isfinite().all():
            return f"the weight {name} is not finite"
    return None


def memory_fault(arrays: Mapping[str, np.ndarray], config: SurFConfig) -> str | None:
    """`arrays` are from `to_arrays`."""
    num_labels = len(config.labels or ())
    blank = ContextStatistics.of(Streams.empty(), max(num_labels, 1))
    if any(name.startswith(ON_CALENDAR) for name in arrays):
        blank = replace(blank, clock=CalendarClock(config.format.choose(RateModel)(), Calendar()), on_calendar=blank)
    expected = config.format.choose(to_arrays)(blank)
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
