"""How a training run is optimised."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from surf_hf.errors import InputError
from surf_hf.modeling.next_event.encoder import LabelEmbedding


class Muon(torch.optim.Muon):
    """Orthogonalises in float32 on a CPU. Where bfloat16 is emulated, it would take half of each training step."""

    def step(self, closure: Callable[[], float] | None = None) -> Any:
        with _NoBfloat16OnCpu():
            return super().step(closure)


class _NoBfloat16OnCpu(TorchFunctionMode):
    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        if func is torch.Tensor.bfloat16 and args[0].is_cpu:
            return args[0].clone()  # the caller changes it in place
        return func(*args, **(kwargs or {}))


OPTIMIZERS = ("adamw", "muon")
HIDDEN_LAYERS = (
    "encoder.",
    "count_network.blocks.",
    "horizon_network.blocks.",
    "horizon_network.overview.",
    "horizon_network.id_embedding.",
    "horizon_network.segment_embedding.",
    "horizon_network.timers.blocks.",
    "horizon_network.timers.id_embedding.",
    "horizon_network.timers.segment_embedding.",
    "horizon_network.timers.overview.",
)
SCHEDULES = ("decay", "cosine_restarts", "constant")


@dataclass(frozen=True)
class TrainingSettings:
    """
    Args:
        optimizer: "adamw", or "muon", which uses Muon for the encoder's matrices and AdamW for the rest.
        schedule: After warm-up, "decay" holds the rate and then takes it linearly to zero over the last
            `decay_share` of the steps; "cosine_restarts" restarts after `restart_steps`, then twice as many, and so on;
            "constant" holds it.
        label_pace: The labels' own vectors learn this many times as fast as the other weights.
        patience: Stop after this many validations without a new best.
        keep_best: End with the weights that validated best, the starting ones included.
        average_decay: If above 0, what is validated and kept is this moving average of the weights.
        max_bad_steps: Stop after this many non-finite steps in a row.
        gradient_checkpointing: Compute the encoder's layers again in the backward pass, to save memory.
    """

    steps: int = 1000
    learning_rate: float = 2e-3
    weight_decay: float = 1e-5
    optimizer: str = "adamw"
    schedule: str = "decay"
    warmup_steps: int = 30
    decay_share: float = 0.6
    restart_steps: int = 200
    max_gradient_norm: float = 1.0
    validate_every: int = 200
    save_every: int = 200
    patience: int | None = None
    keep_best: bool = False
    average_decay: float = 0.0
    max_seconds: float | None = None
    max_bad_steps: int = 5
    seed: int = 0
    label_pace: float = 1.0
    gradient_checkpointing: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("optimizer", OPTIMIZERS), ("schedule", SCHEDULES)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}.")
        positive = ("steps", "learning_rate", "decay_share", "restart_steps", "validate_every", "save_every")
        for name in (*positive, "max_gradient_norm", "max_bad_steps", "patience", "max_seconds", "label_pace"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and value > 0):
                raise InputError(f"{name} must be a positive number, not {value!r}.")

    def rate_at(self, step: int) -> float:
        warmth = min((step + 1) / (self.warmup_steps + 1), 1.0)
        if self.schedule == "constant":
            return self.learning_rate * warmth
        if self.schedule == "decay":
            return self.learning_rate * min(warmth, (1 - step / self.steps) / self.decay_share)
        cycle = int(math.log2(step / self.restart_steps + 1))
        phase = (step / self.restart_steps + 1) / 2**cycle - 1
        return self.learning_rate * warmth * (1 + math.cos(math.pi * phase)) / 2

    def build_optimizers(self, model: nn.Module) -> list[torch.optim.Optimizer]:
        matrices, decayed, others, labels = [], [], [], []  # type: ignore[var-annotated]
        modules = model.modules() if self.label_pace != 1 else ()
        paced = {module.weight for module in modules if isinstance(module, LabelEmbedding)}
        for name, parameter in model.named_parameters():
            is_hidden = name.startswith(HIDDEN_LAYERS) and "type_embedding" not in name and "taps" not in name
            if parameter in paced:
                labels.append(parameter)
            elif parameter.ndim < 2:
                others.append(parameter)
            else:
                (matrices if is_hidden and self.optimizer == "muon" else decayed).append(parameter)
        groups = [{"params": decayed, "weight_decay": self.weight_decay}, {"params": others, "weight_decay": 0.0}]
        if labels:
            groups.append({"params": labels, "weight_decay": self.weight_decay, "pace": self.label_pace})
        optimizers: list[torch.optim.Optimizer] = [torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=True)]
        if matrices:
            optimizers.append(Muon(matrices, weight_decay=self.weight_decay, adjust_lr_fn="match_rms_adamw"))
        return optimizers
