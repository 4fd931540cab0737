"""What a run trains with: an `Accelerator`, or a stand-in that leaves Accelerate's process-wide state alone."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import torch
from accelerate import Accelerator, DistributedDataParallelKwargs
from accelerate.state import GradientState, PartialState
from accelerate.utils import GradientAccumulationPlugin, patch_environment
from torch import Tensor, distributed, nn

from surf_hf.devices import AUTO, choose_device, refuse_mps
from surf_hf.errors import InputError
from surf_hf.training.launching import launched_processes


@dataclass(frozen=True)
class SingleProcess:
    """The part of `Accelerator` that training uses, for one process in full precision.

    Making an `Accelerator` resets the gradient accumulation of every other one, and fixes the device and precision of
    all that are made later.
    """

    device: torch.device
    mixed_precision = "no"
    is_main_process = True
    process_index = 0
    num_processes = 1
    gradient_accumulation_steps = 1

    def reduce(self, tensor: Tensor, reduction: str) -> Tensor:
        return tensor

    def backward(self, loss: Tensor) -> None:
        loss.backward()

    def no_sync(self, model: nn.Module) -> AbstractContextManager[None]:
        return nullcontext()

    def unwrap_model(self, model: nn.Module, keep_fp32_wrapper: bool) -> nn.Module:
        return model

    def init_trackers(self, project_name: str, config: dict[str, Any]) -> None:
        """There are no trackers."""

    def log(self, values: dict[str, Any], step: int) -> None:
        """There are no trackers."""

    def wait_for_everyone(self) -> None:
        """There is nobody else."""


AnyAccelerator: TypeAlias = Accelerator | SingleProcess


def default_accelerator(device: str | torch.device = AUTO) -> AnyAccelerator:
    """For a caller who passed none. It is a real one only if a launcher asked for processes or mixed precision."""
    is_distributed = launched_processes()[1] > 1 or (distributed.is_available() and distributed.is_initialized())
    if not is_distributed and os.environ.get("ACCELERATE_MIXED_PRECISION", "no") == "no":
        return SingleProcess(choose_device(device))
    # The caller's own accumulation is process-wide, and would be overwritten by any other value.
    accumulation = GradientAccumulationPlugin(**{"num_steps": 1} | GradientState().plugin_kwargs)
    return new_accelerator(device, gradient_accumulation_plugin=accumulation)


def new_accelerator(device: str | torch.device = AUTO, **options: Any) -> Accelerator:
    """An `Accelerator` on this device, unless an earlier one has settled that for the process."""
    chosen = choose_device(device)
    if PartialState._shared_state:
        return Accelerator(**options)
    is_pinned = chosen.index is not None and launched_processes()[1] == 1
    with patch_environment(accelerate_torch_device=str(chosen)) if is_pinned else nullcontext():
        return Accelerator(cpu=chosen.type == "cpu", **options)


def prepare_model(model: nn.Module, accelerator: AnyAccelerator) -> nn.Module:
    """The model on the accelerator's device, wrapped for its processes and precision."""
    refuse_mps(accelerator.device)
    if accelerator.mixed_precision not in ("no", "bf16"):
        raise InputError(f"Mixed precision {accelerator.mixed_precision!r} is not supported. Use bf16 or no.")
    if isinstance(accelerator, SingleProcess):
        return model.to(accelerator.device)
    # A step's batches need not reach every weight.
    handler = accelerator.ddp_handler
    accelerator.ddp_handler = replace(handler or DistributedDataParallelKwargs(), find_unused_parameters=True)
    try:
        return accelerator.prepare(model)
    finally:
        accelerator.ddp_handler = handler
