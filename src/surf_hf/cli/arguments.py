"""The flags that commands share. Each mirrors the Python keyword of the same name."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from surf_hf.checkpoints import DEFAULT_CHECKPOINT

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
TOP_ROWS = 15


def add_command(
    subparsers: Subparsers, name: str, run: Callable[[argparse.Namespace], None], statistics: str
) -> argparse.ArgumentParser:
    # An abbreviation would stop working as soon as another flag began the same way.
    parser = subparsers.add_parser(
        name, help=statistics, description=f"{statistics[0].upper()}{statistics[1:]}.", allow_abbrev=False
    )
    parser.add_argument("--quiet", action="store_true", help="show no notes or progress, only warnings and errors")
    parser.add_argument("--debug", action="store_true", help="show a traceback with an error")
    parser.set_defaults(run=run)
    return parser


def add_log(parser: argparse.ArgumentParser) -> None:
    """The log as a positional argument, `source`, and the flags for reading it."""
    parser.add_argument("source", metavar="LOG", help="a file, - for standard input, a benchmark or a Hub dataset")
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where the log leaves room for doubt.")
    group.add_argument("--time-column", action="append", metavar="NAME", help="give it twice for a date and a time")
    group.add_argument("--type-column", metavar="NAME", help="what kind of event each row is")
    group.add_argument("--no-type-column", dest="type_column", action="store_const", const=False, help="read no types")
    group.add_argument("--id-column", metavar="NAME", help="whose event each row is")
    group.add_argument("--no-id-column", dest="id_column", action="store_const", const=False, help="read one stream")
    group.add_argument("--time-unit", metavar="UNIT", help="the unit of times that are numbers: s, ms, us, ...")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of times that name none, such as Europe/Paris")
    group.add_argument("--split", metavar="NAME", help="the split of a benchmark or Hub dataset")
    group.add_argument("--time-format", metavar="PATTERN", help="a strptime pattern, 'excel' or 'number'")
    group.add_argument("--encoding", metavar="NAME", help="of a text file")
    group.add_argument("--separator", metavar="CHARACTER", help="between fields; or 'tab' or 'space'")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark of numeric times")
    group.add_argument("--sheet", metavar="NAME", help="the one sheet to read from a workbook")
    group.add_argument("--skip-bad-rows", action="store_true", help="leave out unreadable rows, with a warning")


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", default=DEFAULT_CHECKPOINT, help="a shipped checkpoint, a folder or a Hub id (default: %(default)s)"
    )


def add_context(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--context", metavar="LOG", help="another log of the same kind, read with the same flags")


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
