"""The flags that commands share. Each mirrors the Python keyword of the same name."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from surf_hf.checkpoints import DEFAULT_CHECKPOINT

Parser = argparse.ArgumentParser
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


class _OneOrSeveral(argparse.Action):
    """Keeps one name as a string, since it need not be a path."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        if len(values) > 1 and any("://" in name for name in values):
            parser.error("a URL must be the only source")
        setattr(namespace, self.dest, values[0] if len(values) == 1 else [Path(name) for name in values])


def add_source(parser: Parser, name: str = "LOG", *, or_forecaster: bool = False) -> None:
    """Adds the positional argument `source`, and the flags that say what to take from it."""
    what = "files, folders or globs to read as one; a database URL; - for standard input; a benchmark or a Hub dataset"
    what += "; or a folder from surf prepare" * or_forecaster
    parser.add_argument("source", nargs="+", action=_OneOrSeveral, metavar=name, help=what)
    parser.add_argument("--table", metavar="NAME", help="the table of a database, or the list of a JSON file")
    parser.add_argument("--query", metavar="SQL", help="the SELECT that gives the events of a database")
    parser.add_argument("--sheet", metavar="NAME", help="the one sheet to read from a workbook")
    parser.add_argument("--skip-bad-rows", action="store_true", help="leave out unreadable rows, with a warning")


def add_log(parser: Parser, *, or_forecaster: bool = False) -> None:
    """Adds the log, and the flags for reading it."""
    add_source(parser, or_forecaster=or_forecaster)
    group = parser.add_argument_group("reading", "Needed only where the log can be read in more than one way.")
    group.add_argument("--time-column", action="append", metavar="NAME", help="repeat it for a time in several parts")
    for role, meaning, without in (
        ("type", "what kind of event each row is", "read no types"),
        ("id", "whose event each row is", "read one stream"),
        ("value", "a number for each event, such as an amount", "read no values"),
        ("count", "how many events each row stands for", "read one event a row"),
    ):
        group.add_argument(f"--{role}-column", metavar="NAME", help=meaning)
        group.add_argument(
            f"--no-{role}-column", dest=f"{role}_column", action="store_const", const=False, help=without
        )
    for role, meaning in (
        ("key", "columns that --by may name later, such as store and product (default: any whose labels repeat)"),
        ("attribute", "numbers or categories that describe an id, such as its plan"),
        ("step", "the time columns of a row that is a whole case, such as created and closed"),
        ("ignore", "columns not to take as the type, id or value"),
    ):
        group.add_argument(f"--{role}-columns", nargs="+", action="extend", metavar="NAME", help=meaning)
    group.add_argument("--merge-ties", action="store_true", help="make one event of an id's rows at one instant")
    group.add_argument("--time-unit", metavar="UNIT", help="the unit of times that are numbers: s, ms, us, ...")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of times that name none, such as Europe/Paris")
    group.add_argument("--period-label", choices=("start", "end"), help="which end of its period dates a table's row")
    group.add_argument("--split", metavar="NAME", help="the split of a benchmark or Hub dataset")
    group.add_argument("--time-format", metavar="PATTERN", help="a strptime pattern, 'excel' or 'number'")
    group.add_argument("--encoding", metavar="NAME", help="of a text file")
    group.add_argument("--separator", metavar="CHARACTER", help="between fields; or 'tab' or 'space'")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark of times and values")
    group.add_argument("--year", type=int, metavar="YEAR", help="of the earliest event, if the dates have none")


def add_other_log(parser: Parser, name: str, purpose: str) -> None:
    parser.add_argument(f"--{name}", metavar="LOG", help=f"a log {purpose}")
    parser.add_argument(f"--{name}-split", metavar="NAME", help=f"a split of --{name}, or else of LOG")


def add_context(parser: Parser) -> None:
    parser.add_argument("--context", metavar="LOG", help="another log of the same kind, read with the same flags")


def add_calendar(parser: Parser, *, can_be_off: bool = True) -> None:
    group = parser.add_argument_group("calendar", "For logs whose times are dates.")
    if can_be_off:
        group.add_argument(
            "--calendar",
            action=argparse.BooleanOptionalAction,
            help="whether to learn the log's hours, weekdays and seasons (default: yes, if it has dates)",
        )
    group.add_argument(
        "--holidays",
        nargs="+",
        action="extend",
        metavar="COUNTRY|FILE|DATE[=NAME]",
        help="a country such as US or GB-SCT, a file of dates and names, or dates such as 2025-05-03=Fair; "
        "days of one name share an effect, which is learned from the past ones",
    )
    group.add_argument(
        "--closed",
        nargs="+",
        action="extend",
        metavar="DATE|FIRST..LAST",
        help="days with no events, past or coming, such as 2025-05-01 2025-12-24..2025-12-26",
    )
    group.add_argument(
        "--drivers",
        metavar="FILE",
        help="a table of dates, past and coming, with a column for each thing that moves the rate, such as a "
        "promotion or the weather; it may be the log's own file. With a prepared folder it replaces the coming rows",
    )


def add_missing(parser: Parser) -> None:
    parser.add_argument(
        "--missing",
        choices=("zero", "unknown"),
        help="what a period with no row means (default: unknown if the series is too busy to leave it empty)",
    )


def add_model(parser: Parser) -> None:
    parser.add_argument(
        "--model", default=DEFAULT_CHECKPOINT, help="a shipped checkpoint, a folder or a Hub id (default: %(default)s)"
    )
    add_device(parser)


def add_device(parser: Parser) -> None:
    parser.add_argument(
        "--device",
        metavar="NAME",
        help="cpu, cuda, cuda:1, or auto for a GPU if there is one "
        "(default: cpu, but auto in training and with several processes)",
    )


def add_engine(parser: Parser) -> None:
    parser.add_argument("--engine", choices=("dask",), help="share a folder of Parquet files among worker processes")
    parser.add_argument("--workers", type=positive, metavar="N", help="for --engine (default: one for each core)")


def add_now(parser: Parser, meaning: str = "read nothing after this time (default: the log's end)") -> None:
    parser.add_argument("--now", metavar="TIME", help=meaning)


def add_now_and_ids(parser: Parser) -> None:
    add_now(parser, "read nothing after this time; 'last' is each id's last event (default: the log's end)")
    parser.add_argument("--ids", nargs="+", metavar="ID", help="answer only for these ids")


def add_periods(parser: Parser) -> None:
    parser.add_argument(
        "--freq", metavar="PERIOD", help="such as 15min, 1h, 1d, W or MS for months (default: to suit the log)"
    )
    parser.add_argument(
        "--horizon",
        metavar="DURATION",
        help="how far ahead, such as 14d; for dates also a number of periods (default: to suit the period)",
    )


def add_by(parser: Parser, meaning: str = "give a row in each period for each", *, totals: bool = True) -> None:
    parser.add_argument(
        "--by",
        type=lambda text: text if text in ("type", "id") else _names(text),
        metavar="type|id|COLUMN,...",
        help=f"{meaning} type, id, or combination of columns such as store,product",
    )
    if totals:
        parser.add_argument("--totals", action="store_true", help="add rows for each column of --by, and for the whole")
        parser.add_argument(
            "--totals-by",
            action="append",
            type=_names,
            metavar="COLUMN,...",
            help="add the totals of this level only; repeat it for several, and give '' for the whole",
        )


def add_quantiles(parser: Parser) -> None:
    parser.add_argument(
        "--quantiles", type=float, nargs="+", default=[0.1, 0.5, 0.9], metavar="LEVEL", help="default: 0.1 0.5 0.9"
    )


def add_seed(parser: Parser, default: int | None = 0) -> None:
    shown = "a new one each time" if default is None else default
    parser.add_argument("--seed", type=int, default=default, metavar="N", help=f"the random seed (default: {shown})")


def add_id_horizon(parser: Parser) -> None:
    """Adds the flags of a forecast for each id."""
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


def add_format(parser: Parser, default: str = "table", top: int | None = 15) -> None:
    parser.add_argument("--format", choices=("table", "csv", "json"), default=default, help="default: %(default)s")
    if top:
        parser.add_argument(
            "--top",
            type=positive,
            default=top,
            metavar="N",
            help=f"rows in a table; CSV and JSON have all (default: {top})",
        )


def add_output(parser: Parser, *known_by: str) -> None:
    """Adds --output. It may replace a CSV or JSON file that has all the columns `known_by`, if any are named."""
    parser.add_argument("--output", type=Path, metavar="FILE", help="write every row to a .parquet, .csv or .json file")
    parser.get_default("needs").output_columns = set(known_by)


def add_plot(parser: Parser, subject: str) -> None:
    parser.add_argument("--plot", type=_picture, metavar="FILE", help=f"draw {subject} to a .png, .svg or .pdf file")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _picture(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} does not end in {', '.join(PICTURE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path
