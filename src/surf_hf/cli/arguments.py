"""The flags that commands share. Each mirrors the Python keyword of the same name."""

from __future__ import annotations

import argparse
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from pathlib import Path
from typing import Any

from surf_hf.checkpoints import DEFAULT_CHECKPOINT

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def value(metavar: str | None, meaning: str | None = None, **settings: Any) -> dict[str, Any]:
    """Returns the keywords of `add_argument` for a flag that takes a value. Its help ends with any default."""
    if "default" in settings:
        meaning = f"{meaning} (default: %(default)s)" if meaning else "default: %(default)s"
    return {"metavar": metavar, "help": meaning, **settings}


def switch(meaning: str, action: Any = "store_true", **settings: Any) -> dict[str, Any]:
    """Returns the same for a flag that takes none."""
    return {"action": action, "help": meaning, **settings}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _picture(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise ArgumentTypeError(f"{text!r} does not end in {', '.join(PICTURE_SUFFIXES)}")
    if not path.parent.is_dir():
        raise ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


class _OneOrSeveral(argparse.Action):
    """Keeps one name as a string, since it need not be a path."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        if len(values) > 1 and any("://" in name for name in values):
            parser.error("a URL must be the only source")
        setattr(namespace, self.dest, values[0] if len(values) == 1 else [Path(name) for name in values])


READING = {
    "--time-column": value("NAME", "repeat it for a time in several parts", action="append"),
    "--type-column": value("NAME", "what kind of event each row is"),
    "--no-type-column": switch("read no types", "store_const", const=False, dest="type_column"),
    "--id-column": value("NAME", "whose event each row is"),
    "--no-id-column": switch("read one stream", "store_const", const=False, dest="id_column"),
    "--value-column": value("NAME", "a number for each event, such as an amount"),
    "--no-value-column": switch("read no values", "store_const", const=False, dest="value_column"),
    "--count-column": value("NAME", "how many events each row stands for"),
    "--no-count-column": switch("read one event a row", "store_const", const=False, dest="count_column"),
    "--key-columns": value("NAME", "columns that --by may name later (default: any whose labels repeat)", **SEVERAL),
    "--attribute-columns": value("NAME", "numbers or categories that describe an id, such as its plan", **SEVERAL),
    "--step-columns": value("NAME", "the times of a row that is a whole case, such as created and closed", **SEVERAL),
    "--ignore-columns": value("NAME", "columns not to take as the type, id or value", **SEVERAL),
    "--merge-ties": switch("make one event of an id's rows at one instant"),
    "--time-unit": value("UNIT", "the unit of times that are numbers: s, ms, us, ..."),
    "--dayfirst": switch("whether 03/04 is 3 April", BooleanOptionalAction),
    "--timezone": value("ZONE", "the zone of times that name none, such as Europe/Paris"),
    "--period-label": value(None, "which end of its period dates a table's row", choices=("start", "end")),
    "--split": value("NAME", "the split of a benchmark or Hub dataset"),
    "--time-format": value("PATTERN", "a strptime pattern, 'excel' or 'number'"),
    "--encoding": value("NAME", "of a text file"),
    "--separator": value("CHARACTER", "between fields; or 'tab' or 'space'"),
    "--decimal": value("MARK", "the decimal mark of times and values"),
    "--year": value("YEAR", "of the earliest event, if the dates have none", type=int),
}
CALENDAR = {
    "--calendar": switch("whether to learn the hours, weekdays and seasons (default: yes)", BooleanOptionalAction),
    "--holidays": value(
        "COUNTRY|FILE|DATE[=NAME]",
        "a country such as US or GB-SCT, a file of dates and names, or dates such as 2025-05-03=Fair; "
        "days of one name share an effect, which is learned from the past ones",
        **SEVERAL,
    ),
    "--closed": value(
        "DATE|FIRST..LAST", "days with no events, past or coming, such as 2025-05-01 2025-12-24..2025-12-26", **SEVERAL
    ),
    "--drivers": value(
        "FILE",
        "a table of dates, past and coming, with a column for each thing that moves the rate, such as a "
        "promotion or the weather; it may be the log's own file. With a prepared folder it replaces the coming rows",
    ),
}
SHARED = {
    "--model": value(None, "a shipped checkpoint, a folder or a Hub id", default=DEFAULT_CHECKPOINT),
    "--device": value("NAME", "cpu, cuda, cuda:1 or auto (default: cpu, but auto in training or several processes)"),
    "--engine": value(None, "share a folder of Parquet files among worker processes", choices=("dask",)),
    "--workers": value("N", "for --engine (default: one for each core)", type=positive),
    "--context": value("LOG", "another log of the same kind, read with the same flags"),
    "--missing": value(None, "what a period with no row means (default: judge each hole)", choices=("zero", "unknown")),
    "--now": value("TIME", "read nothing after this time (default: the log's end)"),
    "--ids": value("ID", "answer only for these ids", nargs="+"),
    "--types": value("TYPE", "the types to list (default: the commonest)", nargs="+"),
    "--freq": value("PERIOD", "such as 15min, 1h, 1d, W or MS for months (default: to suit the log)"),
    "--horizon": value("DURATION", "how far ahead: such as 14d, or for dates a number of periods (default: to suit)"),
    "--include-current": switch("start with the period under way, as what came plus what is still to come"),
    "--by": value(
        "type|id|COLUMN,...",
        "answer for each type, id, or combination of columns such as store,product",
        type=lambda text: text if text in ("type", "id") else _names(text),
    ),
    "--totals": switch("add rows for each column of --by, and for the whole"),
    "--totals-by": value("COLUMN,...", "add this level's totals only, or '' the whole's", action="append", type=_names),
    "--quantiles": value("LEVEL", type=float, nargs="+", default=[0.1, 0.5, 0.9]),
    "--num-samples": value("N", type=positive, default=200),
    "--seed": value("N", "the random seed", type=int, default=0),
}
ID_HORIZON = {
    "--horizon": value(
        "DURATION",
        "how far ahead to count events, such as 7d or 90min; 'none' for no counts",
        type=lambda text: None if text == "none" else text,
        default="auto",
    ),
    "--no-attrition": switch("assume that no id has stopped for good", "store_false", dest="attrition"),
    "--num-samples": value("N", "sampled futures an id (default: 10 to 100)", type=int),
    "--max-events": value("N", "the cap on one sampled future", type=int),
}
NOW_OR_LAST = {
    "--now": value("TIME", "read nothing after this; 'last' is each id's last event (default: the log's end)")
}


def add(parser: Any, *flags: str | dict[str, dict[str, Any]]) -> None:
    """Adds flags to a parser or a group. Each item is the name of one in `SHARED`, or a table like that."""
    for item in flags:
        for name, settings in ({item: SHARED[item]} if isinstance(item, str) else item).items():
            parser.add_argument(name, **settings)


def add_source(parser: ArgumentParser, name: str = "LOG", *, or_forecaster: bool = False) -> None:
    """Adds the positional argument `source`, and the flags that say what to take from it."""
    what = "files, folders or globs to read as one; a database URL; - for standard input; a benchmark or a Hub dataset"
    what += "; or a folder from surf prepare" * or_forecaster
    parser.add_argument("source", nargs="+", action=_OneOrSeveral, metavar=name, help=what)
    parser.add_argument("--table", metavar="NAME", help="the table of a database, or the list of a JSON file")
    parser.add_argument("--query", metavar="SQL", help="the SELECT that gives the events of a database")
    parser.add_argument("--sheet", metavar="NAME", help="the one sheet to read from a workbook")
    parser.add_argument("--skip-bad-rows", action="store_true", help="leave out unreadable rows, with a warning")


def add_log(parser: ArgumentParser, *, or_forecaster: bool = False) -> None:
    add_source(parser, or_forecaster=or_forecaster)
    add(parser.add_argument_group("reading", "Needed only where the log can be read in more than one way."), READING)


def add_other_log(parser: ArgumentParser, name: str, purpose: str) -> None:
    parser.add_argument(f"--{name}", metavar="LOG", help=f"a log {purpose}")
    parser.add_argument(f"--{name}-split", metavar="NAME", help=f"a split of --{name}, or else of LOG")


def add_calendar(parser: ArgumentParser, *, can_be_off: bool = True) -> None:
    flags = {name: settings for name, settings in CALENDAR.items() if can_be_off or name != "--calendar"}
    add(parser.add_argument_group("calendar", "For logs whose times are dates."), flags)


def add_output(parser: ArgumentParser, *known_by: str, form: str = "table", top: int = 15, plot: str = "") -> None:
    """Adds --output, with --format unless `form` is empty, --top unless it is 0, and --plot if it has a subject.

    --output may replace a CSV or JSON file only if that has all the columns `known_by`.
    """
    parser.add_argument("--output", type=Path, metavar="FILE", help="write every row to a .parquet, .csv or .json file")
    parser.set_defaults(known_by=set(known_by))
    if form:
        parser.add_argument("--format", **value(None, choices=("table", "csv", "json"), default=form))
    if top:
        parser.add_argument("--top", **value("N", "rows in a table; CSV and JSON have all", type=positive, default=top))
    if plot:
        parser.add_argument("--plot", type=_picture, metavar="FILE", help=f"draw {plot} to a .png, .svg or .pdf file")
