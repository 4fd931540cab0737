"""What a run trains with: an `Accelerator` or a stand-in for one, and the workers that build its batches."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import compress
from multiprocessing.connection import Connection
from typing import Any, TypeAlias, TypeVar

import torch
from accelerate import Accelerator, DistributedDataParallelKwargs
from accelerate.state import GradientState, PartialState
from accelerate.utils import GradientAccumulationPlugin, patch_environment
from torch import Tensor, distributed, nn

from surf_hf.devices import AUTO, choose_device, refuse_mps
from surf_hf.errors import InputError
from surf_hf.training.launching import STOP_SIGNALS, StopRequest, launched_processes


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


def refuse_sharding(accelerator: AnyAccelerator | None = None) -> None:
    """Muon, the averaged weights and the training state all need each weight whole in every process."""
    for name in ("FSDP", "DeepSpeed"):
        is_asked = os.environ.get(f"ACCELERATE_USE_{name.upper()}", "").lower() in ("1", "true")
        if is_asked or getattr(accelerator, "distributed_type", None) == name.upper():
            raise InputError(
                f"{name} is not supported, and models of this size fit on one GPU. Launch with --multi_gpu, and save "
                "memory with --gradient-checkpointing or --gradient-accumulation-steps."
            )


def from_main_process(values: dict[str, float], accelerator: AnyAccelerator) -> dict[str, float]:
    """Returns the main process's values in every process, so that all decide alike though their rounding differs."""
    if accelerator.num_processes == 1:
        return values
    own = [float(value) if accelerator.is_main_process else 0.0 for value in values.values()]
    shared = accelerator.reduce(torch.tensor(own, dtype=torch.float64, device=accelerator.device), "sum")
    return dict(zip(values, shared.tolist(), strict=True))


def agreed_stop(is_late: bool, request: StopRequest, accelerator: AnyAccelerator) -> tuple[bool, int]:
    """Returns whether any process is out of time or was signalled, and that signal's number or 0."""
    reasons = [is_late, *(request.signal_number == number for number in STOP_SIGNALS)]
    votes = accelerator.reduce(torch.tensor(reasons, dtype=torch.float32, device=accelerator.device), "sum").tolist()
    return any(votes), next(compress(STOP_SIGNALS, votes[1:]), 0)


def default_accelerator(device: str | torch.device = AUTO) -> AnyAccelerator:
    """Returns a stand-in, or a real `Accelerator` if a launcher asked for processes or mixed precision."""
    is_distributed = launched_processes()[1] > 1 or (distributed.is_available() and distributed.is_initialized())
    if not is_distributed and os.environ.get("ACCELERATE_MIXED_PRECISION", "no") == "no":
        return SingleProcess(choose_device(device))
    # The caller's own accumulation is process-wide, and would be overwritten by any other value.
    accumulation = GradientAccumulationPlugin(**{"num_steps": 1} | GradientState().plugin_kwargs)
    return new_accelerator(device, gradient_accumulation_plugin=accumulation)


def new_accelerator(device: str | torch.device = AUTO, **options: Any) -> Accelerator:
    """An `Accelerator` on this device, unless an earlier one has settled that for the process."""
    refuse_sharding()
    chosen = choose_device(device)
    if PartialState._shared_state:
        return Accelerator(**options)
    is_pinned = chosen.index is not None and launched_processes()[1] == 1
    with patch_environment(accelerate_torch_device=str(chosen)) if is_pinned else nullcontext():
        return Accelerator(cpu=chosen.type == "cpu", **options)


def prepare_model(model: nn.Module, accelerator: AnyAccelerator) -> nn.Module:
    """The model on the accelerator's device, wrapped for its processes and precision."""
    refuse_mps(accelerator.device)
    refuse_sharding(accelerator)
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


logger = logging.getLogger(__name__)
Batches = TypeVar("Batches")
MAX_DEFAULT_WORKERS = 16  # a step's batches take about 0.1 s of one core, which is many steps of a GPU


def count_workers(workers: int | None, device: torch.device) -> int:
    """By default none on a CPU, whose cores the network needs, and otherwise most of this process's spare cores."""
    can_fork = "fork" in multiprocessing.get_all_start_methods() and not multiprocessing.current_process().daemon
    if workers is None:
        cores = (os.cpu_count() or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        return max(min(cores - 1, MAX_DEFAULT_WORKERS), 0) if can_fork and device.type != "cpu" else 0
    if type(workers) is not int or workers < 0:
        raise InputError(f"workers must be a whole number of at least 0, not {workers!r}.")
    if workers and not can_fork:
        raise InputError("This process cannot fork, so it can have no workers. Use workers=0.")
    return workers


@contextmanager
def prefetched(batches: Callable[[int], Batches], steps: range, workers: int) -> Iterator[Callable[[int], Batches]]:
    """Yields a stand-in for `batches`, which must be called with each of `steps` in turn.

    The workers take the steps in rotation, so each only moves forward, and each keeps one step ready. A `DataLoader`
    would change the batches: inside its workers, `datasets` gives each only a part of a streamed corpus.
    """
    readers: list[Connection] = []
    processes = []

    def receive(step: int) -> Batches:
        reader = readers[steps.index(step) % workers]
        if not reader.closed:
            with suppress(EOFError, OSError):
                return reader.recv()
            reader.close()
            logger.warning("A worker stopped at step %d, so the training process builds its batches.", step)
        return batches(step)  # if the worker met an error, this meets it again

    try:
        for number in range(workers):
            forking = multiprocessing.get_context("fork")
            reader, writer = forking.Pipe(duplex=False)
            readers.append(reader)
            share = steps[number::workers]
            process = forking.Process(target=_work, args=(batches, share, writer, readers), daemon=True)
            process.start()
            processes.append(process)
            writer.close()
        yield receive if workers else batches
    finally:
        for process in processes:
            process.kill()
            process.join()
        for reader in readers:
            reader.close()


def _work(batches: Callable[[int], Any], steps: range, writer: Connection, inherited: list[Connection]) -> None:
    # The training process decides when to stop. If it is killed, the pipe has no reader left, and sending fails.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    for reader in inherited:
        reader.close()
    torch.set_num_threads(1)  # a thread pool does not survive a fork
    with suppress(Exception):
        for step in steps:
            writer.send(batches(step))
