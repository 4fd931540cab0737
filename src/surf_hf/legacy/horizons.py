"""The horizon network of format 2 has no layers for timers, and its context keeps the order of the file."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from surf_hf.modeling.horizon.timer_layers import SHAPE_SIZES, Baselines
from surf_hf.reading import EventLog


def in_file_order(log: EventLog) -> tuple[EventLog, np.ndarray]:
    return log, np.arange(len(log))


class NoTimerLayers(nn.Module):
    def __init__(self, _size: int, _key_size: int) -> None:
        super().__init__()

    def places(self, _scores: Tensor) -> float:
        return 0.0

    def of_ids(self, _asked: Mapping[str, Tensor]) -> float:
        return 0.0

    of_segments = of_ids

    def forward(self, hidden: Tensor, _asked: Mapping[str, Tensor]) -> tuple[dict[str, Baselines], Tensor]:
        """Events are spread evenly within every segment."""
        even = [float(place == 0) for size in SHAPE_SIZES for place in range(size)]
        return {}, hidden.new_tensor(even, dtype=torch.float32).expand(*hidden.shape[:2], -1)
