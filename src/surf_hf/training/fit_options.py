"""The options of fine-tuning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from surf_hf.errors import InputError
from surf_hf.reading.options import ReadingKeywords

NETWORKS = ("next_event", "count", "horizon")  # in the order of training
# The weights that each schedule sets. The type loss keeps the model's own weight unless it is named.
LOSS_SCHEDULES = {
    "likelihood": {"time_loss_weight": 1.0, "gap_loss_weight": 0.0},
    "hybrid": {"time_loss_weight": 1.0, "gap_loss_weight": 1.0},
    "equal": {"time_loss_weight": 1.0, "gap_loss_weight": 1.0, "type_loss_weight": 1.0},
    "staged": {"time_loss_weight": 0.0, "gap_loss_weight": 1.0},
}


class FitKeywords(ReadingKeywords, total=False):
    """`FitOptions` for editors and type checkers."""

    networks: str | Sequence[str] | None
    loss_schedule: str
    from_scratch: bool
    learning_rate: float | None
    weight_decay: float
    restart_steps: int | None
    batch_events: int
    max_steps: int
    patience: int
    validation_share: float
    show_progress: bool
    on_validation: Callable[[int, dict[str, float]], None] | None
    calendar: bool | None
    holidays: Any
    closed: Any
    drivers: Any
    output_dir: str | Path | None
    device: str | torch.device | None
    workers: int | None


@dataclass(frozen=True)
class FitOptions:
    """The options of `model.fit`, which describes them."""

    loss_schedule: str = "likelihood"
    from_scratch: bool = False
    learning_rate: float | None = None
    weight_decay: float = 1e-5
    restart_steps: int | None = None
    batch_events: int = 1024
    max_steps: int = 6200
    patience: int = 8
    validation_share: float = 0.15
    show_progress: bool = False
    on_validation: Callable[[int, dict[str, float]], None] | None = None
    calendar: bool | None = None
    holidays: Any = None
    closed: Any = None
    output_dir: str | Path | None = None
    device: str | torch.device | None = None
    workers: int | None = None
    drivers: Any = None
    networks: str | Sequence[str] | None = None

    @property
    def deciding_weights(self) -> dict[str, Any]:
        """The options that the result depends on, but for `drivers`, which are data."""
        left_out = ["show_progress", "on_validation", "output_dir", "device", "workers", "drivers"]
        left_out += ["networks"] * (self.networks is None)  # as in the states that are older than it
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def __post_init__(self) -> None:
        if self.networks is not None:
            names = list(self.networks) if isinstance(self.networks, list | tuple | set) else [self.networks]
            if not names or not all(name in NETWORKS for name in names):
                raise InputError(f"networks must be some of {', '.join(NETWORKS)}, not {self.networks!r}.")
            object.__setattr__(self, "networks", [name for name in NETWORKS if name in names])
        if self.loss_schedule not in LOSS_SCHEDULES:
            raise InputError(f"loss_schedule must be one of {', '.join(LOSS_SCHEDULES)}, not {self.loss_schedule!r}.")
        if not 0 < self.validation_share < 1:
            raise InputError(f"validation_share must be between 0 and 1, not {self.validation_share!r}.")
        if self.batch_events < 1:
            raise InputError(f"batch_events must be at least 1, not {self.batch_events!r}.")
