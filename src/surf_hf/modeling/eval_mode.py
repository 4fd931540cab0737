"""Holds a model in evaluation mode for as long as any thread needs it there."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from torch import nn


@dataclass
class _Hold:
    were_training: list[nn.Module]
    users: int = 0


_holds: dict[nn.Module, _Hold] = {}
_lock = threading.Lock()


@contextmanager
def eval_mode(model: nn.Module) -> Iterator[None]:
    """The first to enter switches the mode, and the last to leave gives each part its own back."""
    with _lock:
        if model not in _holds:
            _holds[model] = _Hold([part for part in model.modules() if part.training] if model.training else [])
            for part in _holds[model].were_training:
                part.training = False
        hold = _holds[model]
        hold.users += 1
    try:
        yield
    finally:
        with _lock:
            hold.users -= 1
            if not hold.users:
                for part in _holds.pop(model).were_training:
                    part.training = True
