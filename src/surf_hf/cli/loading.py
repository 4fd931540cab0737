"""From flags to logs and models. Read the log first: it fails faster than torch loads."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from surf_hf.checkpoints import resolve_checkpoint
from surf_hf.cli.output import note

if TYPE_CHECKING:
    from surf_hf.model import SurFForEventForecasting
    from surf_hf.reading import EventLog


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_reading`, as keywords for `load_events`."""
    from surf_hf.reading.options import Options

    options: dict[str, Any] = {option.name: getattr(args, option.name, option.default) for option in fields(Options)}
    if len(options["time_column"] or ()) == 1:
        options["time_column"] = options["time_column"][0]
    return options


def read_source(args: argparse.Namespace, source: str) -> EventLog:
    """A log read by the flags of `add_reading`, with a note of how."""
    from surf_hf.reading import read_log

    log = read_log(source, **reading_options(args))
    if not args.quiet:
        note("\n  ".join([f"Read {size_of(log)} from {log.reading.source}.", *log.reading.describe()]))
    return log


def size_of(log: EventLog) -> str:
    from surf_hf.reading.report import counted

    return counted(len(log.times), "event") + (f" of {len(log):,} ids" if len(log) > 1 else "")


def read_context(args: argparse.Namespace) -> EventLog | None:
    return None if args.context is None else read_source(args, args.context)


def load_model(args: argparse.Namespace) -> SurFForEventForecasting:
    resolve_checkpoint(args.model)
    from transformers.utils import logging

    from surf_hf.model import SurFForEventForecasting

    logging.disable_progress_bar()
    return SurFForEventForecasting.from_pretrained(args.model)
