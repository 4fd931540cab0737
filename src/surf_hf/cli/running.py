"""Parses the command line, runs the command, and turns whatever goes wrong into a plain message."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from surf_hf.cli.commands import build_parser
from surf_hf.cli.inputs import opened_forecaster
from surf_hf.cli.output import check_outputs, note
from surf_hf.errors import InputError, SurFError, TrainingInterrupted
from surf_hf.training.launching import launched_processes, start_cpu_processes

COMMAND_NAMES = {"predict_df": "surf forecast", "predict_counts": "surf counts"}
FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141
# Quoted text comes first, so that the user's own names and values are passed over.
KEYWORD = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
    r"""|`(?P<marked>\w+)`"""
    r"""|(?<![\w/.-])(?P<name>[a-z_]+)(?![\w/]|\.\w)(?:=(?P<value>\[[^\]]*\]|'[^']*'|"[^"]*"|\w+|\.\.\.))?"""
)
PLAIN_KEYWORD = re.compile(r"dayfirst|timezone|^\w+ must |(?<=with )(split|sheet|encoding|separator|decimal)\b")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command, by default the one on the process's command line, and returns its exit code."""
    args = build_parser().parse_args(argv)
    if argv is None:
        _collect_garbage_seldom()
    if argv is None and args.needs.shares_work:
        start_cpu_processes()
    rank, count = launched_processes()
    if argv is None and count == 1 and not args.needs.accelerate:
        # transformers imports it wherever it is installed. This is Python's way to say that a module is not to be had.
        sys.modules.setdefault("accelerate", None)  # type: ignore[arg-type]
    if rank > 0:
        if not args.needs.shares_work:
            return 0
        args.quiet = True
    try:
        if count > 1 and args.needs.shares_work and "-" in vars(args).values():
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


def _run(args: argparse.Namespace) -> None:
    """Checks the output and reads the log before it imports the command, so that a mistake is reported at once."""
    check_outputs(args)
    module, name = args.run.split(".")
    flushed = _flushes_denormals()
    try:
        if args.needs.forecaster:
            with opened_forecaster(args) as forecaster:
                getattr(import_module(f"surf_hf.cli.{module}"), name)(forecaster, args)
        else:
            getattr(import_module(f"surf_hf.cli.{module}"), name)(args)
    finally:
        # Training turns this on for speed, and some libraries crash under it.
        if _flushes_denormals() != flushed and "torch" in sys.modules:
            sys.modules["torch"].set_flush_denormal(flushed)


def _flushes_denormals() -> bool:
    return sys.float_info.min / 2 == 0


def _collect_garbage_seldom() -> None:
    """Searching torch's objects, as it is imported and again at exit, would take a quarter of a short command."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def with_flags(message: str, args: argparse.Namespace) -> str:
    """Returns the message with the command's flags for Python keywords such as `now` or dayfirst=True."""

    def as_flag(match: re.Match[str]) -> str:
        name, value = match["marked"] or match["name"], match["value"]
        if name is None or name not in args:
            return COMMAND_NAMES.get(name, match[0])
        if not (match["marked"] or value or "_" in name or PLAIN_KEYWORD.match(message, match.start())):
            return match[0]
        flag = name.replace("_", "-")
        if value in (None, "True", "False"):
            return f"--no-{flag}" if value == "False" else f"--{flag}"
        return " ".join(f"--{flag} {part}" for part in re.findall(r"""'[^']*'|"[^"]*"|[\w.]+""", value))

    return KEYWORD.sub(as_flag, message)
