"""Sets a training process up, and starts the processes that `accelerate launch` does not start on CPUs."""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's mallopt parameters


def requested_cpu_processes(launcher_command: list[str]) -> int:
    """The number of processes that this command line, if it is `accelerate launch`, asks for on one machine."""
    names = [Path(word).name for word in launcher_command]
    launchers = [
        place
        for place, name in enumerate(names)
        if name in ("launch", "accelerate-launch", "accelerate.commands.launch")
    ]
    if not launchers:
        return 1
    from accelerate.commands.config.config_args import default_config_file, load_config_from_file
    from accelerate.commands.launch import launch_command_parser

    arguments = launch_command_parser().parse_args(launcher_command[launchers[0] + 1 :])
    if arguments.num_processes is None and (arguments.config_file or Path(default_config_file).exists()):
        return int(load_config_from_file(arguments.config_file).num_processes)
    return int(arguments.num_processes or 1)


def start_cpu_processes() -> None:
    """Become several gloo processes if that was asked for.

    Without a GPU or MPI, `accelerate launch --num_processes 2` silently starts one process, and the number is only
    to be found on its own command line.
    """
    is_distributed = any(name in os.environ for name in ("WORLD_SIZE", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"))
    if is_distributed or "MASTER_ADDR" not in os.environ:
        return
    count = requested_cpu_processes(psutil.Process(os.getppid()).cmdline())
    if count > 1:
        threads = str(max((os.cpu_count() or 1) // count, 1))
        environment = os.environ | {"ACCELERATE_USE_CPU": "true", "OMP_NUM_THREADS": threads, "KMP_AFFINITY": "none"}
        meeting = [f"--master-addr={os.environ['MASTER_ADDR']}", f"--master-port={os.environ['MASTER_PORT']}"]
        command = [sys.executable, "-m", "torch.distributed.run", f"--nproc-per-node={count}", *meeting, *sys.argv]
        os.execve(sys.executable, command, environment)


def tune_process() -> None:
    """Settings that speed up CPU training, but belong to a whole process and so are not for a library to make."""
    import torch

    torch.set_flush_denormal(True)
    # Each step frees and retakes the same large blocks; handing them back to the system costs page faults.
    with suppress(OSError, AttributeError, TypeError):
        for parameter in (M_TRIM_THRESHOLD, M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(parameter, 1 << 30)
