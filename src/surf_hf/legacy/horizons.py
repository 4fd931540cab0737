"""The horizon network of format 2 has no layers for timers."""

from __future__ import annotations

import numpy as np
from torch import Tensor, nn

from surf_hf.modeling.horizon.timer_layers import IS_EVEN


class NoTimerLayers(nn.Module):
    def __init__(self, _size: int, _key_size: int) -> None:
        super().__init__()

    def place(self, _inputs: Tensor) -> float:
        return 0.0

    id_embedding = of_segments = place

    def forward(self, hidden: Tensor) -> Tensor:
        """No timer's baseline has any weight, and events are spread evenly within every segment."""
        return hidden.new_tensor([0.0 if even else -np.inf for even in IS_EVEN]).expand(*hidden.shape[:2], -1)
