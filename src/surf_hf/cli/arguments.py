"""The flags that commands share. Each mirrors the Python keyword of the same name."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from surf_hf.checkpoints import DEFAULT_CHECKPOINT
from surf_hf.cli.output_files import check_outputs

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
TOP_ROWS = 15


def add_command(
    subparsers: Subparsers, name: str, run: Callable[[argparse.Namespace], None], purpose: str
) -> argparse.ArgumentParser:
    # An abbreviation would stop working as soon as another flag began the same way.
    parser = subparsers.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
    )
    parser.add_argument("--quiet", action="store_true", help="show no notes or progress, only warnings and errors")
    parser.add_argument("--debug", action="store_true", help="show a traceback with an error")
    # `shares_work` is among the processes of `accelerate launch`.
    parser.set_defaults(command=name, run=partial(_run_with_care, run), shares_work=False, needs_accelerate=False)
    return parser


def _run_with_care(run: Callable[[argparse.Namespace], None], args: argparse.Namespace) -> None:
    """Refuses a bad place for output before the work, and leaves a caller's arithmetic as it was."""
    check_outputs(args)
    flushed = _flushes_denormals()
    try:
        run(args)
    finally:
        # Training turns this on for speed, and some libraries crash under it.
        if _flushes_denormals() != flushed and "torch" in sys.modules:
            sys.modules["torch"].set_flush_denormal(flushed)


def _flushes_denormals() -> bool:
    return sys.float_info.min / 2 == 0


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", default=DEFAULT_CHECKPOINT, help="a shipped checkpoint, a folder or a Hub id (default: %(default)s)"
    )
    parser.add_argument(
        "--device",
        metavar="NAME",
        help="cpu, cuda, cuda:1, or auto for a GPU if there is one "
        "(default: cpu, but auto in training and with several processes)",
    )


def add_now_and_ids(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--now",
        metavar="TIME",
        help="read nothing after this time; 'last' is each id's last event (default: the log's end)",
    )
    parser.add_argument("--ids", nargs="+", metavar="ID", help="answer only for these ids")


def add_seed(parser: argparse.ArgumentParser, default: int | None = 0) -> None:
    shown = "a new one each time" if default is None else default
    parser.add_argument("--seed", type=int, default=default, metavar="N", help=f"the random seed (default: {shown})")


def add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--horizon",
        type=lambda text: None if text == "none" else text,
        default="auto",
        metavar="DURATION",
        help="how far ahead to count events, such as 7d or 90min; 'none' for no counts (default: to suit the log)",
    )
    parser.add_argument(
        "--no-attrition", dest="attrition", action="store_false", help="assume that no id has stopped for good"
    )
    parser.add_argument("--num-samples", type=int, metavar="N", help="sampled futures an id (default: 10 to 100)")
    parser.add_argument("--max-events", type=int, metavar="N", help="the cap on one sampled future")
    add_seed(parser)


def add_format(parser: argparse.ArgumentParser, default: str = "table") -> None:
    parser.add_argument("--format", choices=("table", "csv", "json"), default=default, help="default: %(default)s")


def add_top(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--top",
        type=_positive,
        default=TOP_ROWS,
        metavar="N",
        help="rows in a table; CSV and JSON have all (default: %(default)s)",
    )


def add_plot(parser: argparse.ArgumentParser, subject: str) -> None:
    parser.add_argument("--plot", type=_picture, metavar="FILE", help=f"draw {subject} to a .png, .svg or .pdf file")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _picture(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} does not end in {', '.join(PICTURE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path
