"""Builds the coming steps' batches in worker processes, while the training process works on the present one.

A `DataLoader` would change the batches: inside its workers, `datasets` gives each only a part of a streamed corpus.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import torch

from surf_hf.errors import InputError
from surf_hf.training.interruption import STOP_SIGNALS

logger = logging.getLogger(__name__)
Batches = TypeVar("Batches")
MAX_DEFAULT_WORKERS = 4


def count_workers(workers: int | None, device: torch.device) -> int:
    """By default none on a CPU, whose cores the network needs, and otherwise a few of this process's spare cores."""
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
    """A stand-in for `batches`, to be called with each of `steps` in turn.

    The workers take the steps in rotation, so each only moves forward, and each keeps one step ready.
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
