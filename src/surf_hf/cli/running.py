"""Parses the command line, runs the command, and turns whatever goes wrong into a plain message."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from importlib import import_module

from surf_hf.cli.commands import build_parser
from surf_hf.cli.messages import note, with_flags
from surf_hf.errors import InputError, SurFError, TrainingInterrupted
from surf_hf.training.launching import launched_processes, start_cpu_processes

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command, by default the one on the process's command line, and returns its exit code."""
    args = build_parser().parse_args(argv)
    if argv is None:
        _set_up_process(args)
    rank, count = launched_processes()
    if rank > 0 and not args.shares_work:
        return 0
    args.quiet |= rank > 0
    try:
        if count > 1 and args.shares_work and "-" in vars(args).values():
            raise InputError("Several processes cannot share standard input. Give the log as a file.")
        with warnings.catch_warnings():
            warn_once = cache(lambda text: note(f"Warning: {with_flags(text, args)}"))  # a plot asks the question again
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            _run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # Or Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except TrainingInterrupted as interruption:
        if rank == 0:
            note(str(interruption))
        return interruption.exit_code
    except KeyboardInterrupt:
        note("Interrupted.")
        return INTERRUPTED
    except Exception as error:
        if args.debug:
            raise
        if isinstance(error, SurFError | OSError):
            note(f"Error: {with_flags(str(error), args)}")
        else:
            note(f"Error: unexpected {type(error).__name__}: {error}\nRun again with --debug for a traceback.")
        return FAILED
    return 0


def _set_up_process(args: Namespace) -> None:
    # Searching torch's objects for garbage, on import and again at exit, would take a quarter of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if args.shares_work:
        start_cpu_processes()
    if launched_processes()[1] == 1 and not args.needs_accelerate:
        # transformers imports it wherever it is installed. This is Python's way to say that a module is not to be had.
        sys.modules.setdefault("accelerate", None)  # type: ignore[arg-type]


def _run(args: Namespace) -> None:
    """Checks the output and reads the log before it imports the command, so that a mistake is reported at once."""
    from surf_hf.cli import inputs, output

    output.check_outputs(args)
    module, name = args.run.split(".")
    flushed = sys.float_info.min / 2 == 0
    try:
        with ExitStack() as held:
            forecaster = [inputs.open_forecaster(args, held)] if args.is_question else []
            getattr(import_module(f"surf_hf.cli.{module}"), name)(*forecaster, args)
    finally:
        if "torch" in sys.modules:  # training flushes denormal numbers for speed, and some libraries crash under that
            sys.modules["torch"].set_flush_denormal(flushed)
