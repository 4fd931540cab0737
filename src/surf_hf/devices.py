"""Which device a model runs on. Times are float64, so Apple's MPS, which has none, is never one of them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import torch

from surf_hf.errors import InputError

AUTO = "auto"


def available_accelerator() -> torch.device | None:
    """The kind of GPU that PyTorch, and so transformers and Accelerate, would choose."""
    return torch.accelerator.current_accelerator(check_available=True)


def would_choose_mps() -> bool:
    found = available_accelerator()
    return found is not None and found.type == "mps"


def refuse_mps(device: object) -> None:
    if isinstance(device, str | torch.device) and str(device).partition(":")[0] == "mps":
        raise InputError(
            "SurF cannot run on Apple's MPS, which has no float64 for its times. Use the CPU: device='cpu', or "
            "use_cpu=True for a Trainer."
        )


def choose_device(name: str | torch.device = AUTO) -> torch.device:
    """The named device, if it is there. "auto" is a GPU if there is one, and under a launcher this process's own."""
    found = available_accelerator()
    if name == AUTO:
        wants_cpu = os.environ.get("ACCELERATE_USE_CPU", "").lower() in ("1", "true")
        name = "cpu" if found is None or would_choose_mps() or wants_cpu else found.type
    refuse_mps(name)
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f"`device` must be auto, cpu or a GPU such as cuda or cuda:1, not {name!r}.") from None
    if device.type == "cpu":
        return torch.device("cpu")
    count = torch.accelerator.device_count() if found is not None and found.type == device.type else 0
    if (device.index or 0) >= count:
        raise InputError(f"There is no device {str(device)!r}: PyTorch finds {count or 'none'} of that kind here.")
    if device.index is None and "LOCAL_RANK" in os.environ:
        return torch.device(device.type, int(os.environ["LOCAL_RANK"]) % count)
    return device


def forked_generators(device: torch.device) -> AbstractContextManager[None]:
    """Restores the random state of the CPU and of this device. Left to choose, PyTorch would start every GPU."""
    if device.type == "cpu":
        return torch.random.fork_rng(devices=[])
    return torch.random.fork_rng(devices=[device], device_type=device.type)


def seed_generators(seed: int, device: torch.device) -> None:
    """Seeds the generators of the CPU and of this device, where `torch.manual_seed` would reseed every GPU."""
    torch.default_generator.manual_seed(int(seed))
    if device.type != "cpu":
        with torch.accelerator.device_index(device.index):
            torch.get_device_module(device).manual_seed(int(seed))


@contextmanager
def seeded_on_cpu(seed: int) -> Iterator[None]:
    """Draws first weights on the CPU, so that they depend neither on the machine nor on torch's default device."""
    with torch.device("cpu") as cpu, forked_generators(cpu):
        seed_generators(seed, cpu)
        yield
