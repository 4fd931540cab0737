"""Any network's inputs as arrays, stacked into batches and moved to a device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from surf_hf.sequences.streams import ABSENT

CONTEXT_SEGMENT = 0  # each sequence in a row has a later number
CALENDAR = "calendar_"  # starts the names of a batch's inputs on the calendar's clock
ROW_PADDING = {"token_features": 0, "type_ids": ABSENT, "segments": -1, "is_target": False, "event_mask": False}
Arrays = dict[str, np.ndarray]


def in_order(blocks: Mapping[str, Any], names: Mapping[str, int], axes: int = 1) -> np.ndarray:
    """The named blocks side by side, each with its number of columns. They broadcast over the first `axes`."""
    parts = [np.asarray(blocks[name]) for name in names]
    parts = [part[..., None] if part.ndim <= axes else part for part in parts]
    found = np.empty((*np.broadcast_shapes(*{part.shape[:-1] for part in parts}), sum(names.values())), np.float32)
    first = 0
    for (name, width), part in zip(names.items(), parts, strict=True):
        assert part.shape[-1] == width, name
        found[..., first : first + width] = part
        first += width
    return found


def columns_of(name: str, names: Mapping[str, int]) -> slice:
    """Where `in_order` puts this block."""
    first = sum(list(names.values())[: list(names).index(name)])
    return slice(first, first + names[name])


def to_tensors(arrays: Arrays, device: torch.device | None = None) -> dict[str, torch.Tensor]:
    return {name: torch.as_tensor(array, device=device) for name, array in arrays.items()}


def calendar_part(batch: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """A batch's inputs on the calendar's clock, under the names that they have on the wall clock."""
    return {name.removeprefix(CALENDAR): item for name, item in batch.items() if name.startswith(CALENDAR)}


def stack(parts: Sequence[Arrays]) -> Arrays:
    """One batch from several, which may differ in their contexts, their row lengths and which inputs they have."""
    if len(parts) == 1:
        return parts[0]
    batch = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        arrays = [part[name] for part in parts if name in part]
        if (fill := ROW_PADDING.get(name.removeprefix(CALENDAR))) is None:
            batch[name] = np.concatenate(arrays)
            continue
        heights, widths = np.array([array.shape[:2] for array in arrays]).T
        batch[name] = np.full((heights.sum(), widths.max(), *arrays[0].shape[2:]), fill, arrays[0].dtype)
        for array, bottom, height, width in zip(arrays, np.cumsum(heights), heights, widths, strict=True):
            batch[name][bottom - height : bottom, :width] = array
    return batch
