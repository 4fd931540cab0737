"""PyTorch's Muon, at full speed on every CPU."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode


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
