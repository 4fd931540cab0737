"""The training process: how it is launched, tuned, and asked to stop by Ctrl-C or SIGTERM."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's mallopt parameters
LAUNCHERS = ("launch", "accelerate-launch", "accelerate.commands.launch")
# Of torchrun and two kinds of MPI. The first tells a launcher's child from a job that only inherited a cluster's.
RANK_VARIABLES = (
    ("LOCAL_RANK", "RANK", "WORLD_SIZE"),
    ("MPI_LOCALRANKID", "PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_LOCAL_RANK", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
)


def launched_processes() -> tuple[int, int]:
    """This process's rank, and how many a launcher started on all machines together."""
    for marker, rank, size in RANK_VARIABLES:
        if {marker, rank, size, "MASTER_ADDR"} <= os.environ.keys():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def launch_layout(launcher_command: list[str]) -> tuple[int, int, int]:
    """Returns the processes and the machines that `accelerate launch` was asked for, and this machine's rank."""
    names = [Path(word).name for word in launcher_command]
    if not (places := [place for place, name in enumerate(names) if name in LAUNCHERS]):
        return 1, 1, 0
    from accelerate.commands.config.config_args import default_config_file, load_config_from_file
    from accelerate.commands.launch import launch_command_parser

    given = launch_command_parser().parse_args(launcher_command[places[0] + 1 :])
    has_file = given.config_file or Path(default_config_file).exists()
    settings = vars(load_config_from_file(given.config_file)) if has_file else {}
    settings |= {name: value for name, value in vars(given).items() if value is not None}
    return settings.get("num_processes") or 1, settings.get("num_machines") or 1, settings.get("machine_rank") or 0


def start_cpu_processes() -> None:
    """Become several gloo processes if that was asked for.

    Without a GPU or MPI, `accelerate launch --num_processes 2` silently starts one process, and the number is only
    to be found on its own command line.
    """
    if any(size in os.environ for *_, size in RANK_VARIABLES) or "MASTER_ADDR" not in os.environ:
        return
    total, machines, machine_rank = launch_layout(psutil.Process(os.getppid()).cmdline())
    if max(total, machines) == 1:
        return
    from surf_hf.devices import choose_device  # torch is slow to import

    if (unused := choose_device()).type != "cpu":
        print(
            f"warning: these {max(total, machines)} processes will run on the CPU, and leave {unused} unused. "
            "For one GPU, launch with --num_processes 1; for one GPU a process, with --multi_gpu; and with --cpu to "
            "choose the CPU.",
            file=sys.stderr,
            flush=True,
        )
    count = max(total // machines, 1)
    threads = str(max((os.cpu_count() or 1) // count, 1))
    environment = os.environ | {"ACCELERATE_USE_CPU": "true", "OMP_NUM_THREADS": threads, "KMP_AFFINITY": "none"}
    options = [
        f"--nproc-per-node={count}",
        f"--nnodes={machines}",
        f"--node-rank={machine_rank}",
        f"--master-addr={os.environ['MASTER_ADDR']}",
        f"--master-port={os.environ['MASTER_PORT']}",
    ]
    module = sys.modules["__main__"].__spec__
    program = ["--module", module.name] if module else sys.argv[:1]
    command = [sys.executable, "-m", "torch.distributed.run", *options, *program, *sys.argv[1:]]
    os.execve(sys.executable, command, environment)


def tune_process() -> None:
    """Settings that speed up CPU training, but belong to a whole process and so are not for a library to make."""
    import torch

    torch.set_flush_denormal(True)
    # Each step frees and retakes the same large blocks; handing them back to the system costs page faults.
    with suppress(OSError, AttributeError, TypeError):
        for parameter in (M_TRIM_THRESHOLD, M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(parameter, 1 << 30)


STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO_SECONDS = 1.0  # launchers pass on a signal that their whole process group has already had


@dataclass
class StopRequest:
    signal_number: int = 0  # none so far
    since: float = 0.0

    def receive(self, number: int, _frame: object) -> None:
        if not self.signal_number:
            self.signal_number, self.since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self.since > ECHO_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def deferred_signals(is_wanted: bool) -> Iterator[StopRequest]:
    """If `is_wanted`, within the block a signal is only noted, but a second Ctrl-C interrupts as usual.

    Python gives signals to the main thread alone. One that is ignored, as in a background job, stays so.
    A block within another shares its request.
    """
    numbers = STOP_SIGNALS if is_wanted and threading.current_thread() is threading.main_thread() else ()
    outer = [getattr(signal.getsignal(number), "__self__", None) for number in numbers]
    request = next((each for each in outer if isinstance(each, StopRequest)), StopRequest())
    heeded = [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    previous = {number: signal.signal(number, request.receive) for number in heeded}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
