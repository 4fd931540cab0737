"""The flags that say how to read a log, and reading it. Read before loading the model: a bad log then fails fast."""

from __future__ import annotations

import argparse
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surf_hf.cli.output import note
from surf_hf.errors import InputError

if TYPE_CHECKING:
    from surf_hf.reading import EventLog


class _OneOrSeveral(argparse.Action):
    """One name stays a string, since it need not be a path."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values[0] if len(values) == 1 else [Path(name) for name in values])


def add_log(parser: argparse.ArgumentParser) -> None:
    """The log as a positional argument, `source`, and the flags for reading it."""
    what = "files, folders or globs to read as one; or - for standard input, a benchmark or a Hub dataset"
    parser.add_argument("source", nargs="+", action=_OneOrSeveral, metavar="LOG", help=what)
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where the log leaves room for doubt.")
    group.add_argument("--time-column", action="append", metavar="NAME", help="repeat it for a time in several parts")
    group.add_argument("--type-column", metavar="NAME", help="what kind of event each row is")
    group.add_argument("--no-type-column", dest="type_column", action="store_const", const=False, help="read no types")
    group.add_argument("--id-column", metavar="NAME", help="whose event each row is")
    group.add_argument("--no-id-column", dest="id_column", action="store_const", const=False, help="read one stream")
    group.add_argument("--value-column", metavar="NAME", help="a number for each event, such as an amount")
    group.add_argument("--no-value-column", dest="value_column", action="store_const", const=False, help="read none")
    group.add_argument("--count-column", metavar="NAME", help="how many events each row stands for")
    group.add_argument("--no-count-column", dest="count_column", action="store_const", const=False, help="one a row")
    _add_names(group, "--attribute-columns", "numbers or categories that describe an id, such as its plan")
    _add_names(group, "--step-columns", "the time columns of a row that is a whole case, such as created and closed")
    _add_names(group, "--ignore-columns", "columns not to take as the type, id or value")
    group.add_argument("--merge-ties", action="store_true", help="make one event of an id's rows at one instant")
    group.add_argument("--time-unit", metavar="UNIT", help="the unit of times that are numbers: s, ms, us, ...")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of times that name none, such as Europe/Paris")
    group.add_argument("--split", metavar="NAME", help="the split of a benchmark or Hub dataset")
    group.add_argument("--time-format", metavar="PATTERN", help="a strptime pattern, 'excel' or 'number'")
    group.add_argument("--encoding", metavar="NAME", help="of a text file")
    group.add_argument("--separator", metavar="CHARACTER", help="between fields; or 'tab' or 'space'")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark of times and values")
    group.add_argument("--sheet", metavar="NAME", help="the one sheet to read from a workbook")
    group.add_argument("--table", metavar="NAME", help="the table of a database, or the list of a JSON file")
    group.add_argument("--year", type=int, metavar="YEAR", help="of the earliest event, if the dates have none")
    group.add_argument("--skip-bad-rows", action="store_true", help="leave out unreadable rows, with a warning")


def _add_names(group: argparse._ArgumentGroup, flag: str, purpose: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar="NAME", help=purpose)


def add_context(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--context", metavar="LOG", help="another log of the same kind, read with the same flags")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_reading`, as keywords for `load_events`."""
    from surf_hf.reading.options import ReadingOptions

    options: dict[str, Any] = {each.name: getattr(args, each.name, each.default) for each in fields(ReadingOptions)}
    if len(options["time_column"] or ()) == 1:
        options["time_column"] = options["time_column"][0]
    return options


def read_source(args: argparse.Namespace, source: str | list[Path], *, as_rows: bool = False) -> EventLog:
    """A log read by the flags of `add_reading`, with a note of how. With `as_rows`, counts are not expanded.

    The command's own log is read with its --drivers, which may be the same file. They replace their path in `args`.
    """
    from surf_hf.clock.options import CalendarOptions
    from surf_hf.forecasting.log_reading import read_with_calendar

    path = getattr(args, "drivers", None) if source is getattr(args, "source", None) else None
    if path == source == "-":
        raise InputError("Standard input can be read only once. Give the log or --drivers as a file.")
    log, calendar = read_with_calendar(source, CalendarOptions(drivers=path), reading_options(args), as_rows=as_rows)
    if path is not None:
        args.drivers = calendar.drivers
    if not args.quiet:
        lines = [f"Read {size_of(log)} from {log.reading.source}.", *log.reading.describe()]
        if kinds := {driver.name: driver.kind for driver in getattr(calendar.drivers, "columns", ())}:
            lines.append(f"Drivers: {', '.join(f'{name!r} (a {kind})' for name, kind in kinds.items())}")
        note("\n  ".join(lines))
    return log


def size_of(log: EventLog) -> str:
    from surf_hf.formatting import counted

    guests = "" if log.guests is None else f", and {log.guests.event_count:,} of guests,"
    return counted(log.event_count, "event") + (f" of {len(log):,} ids" if len(log) > 1 else "") + guests


def read_context(args: argparse.Namespace) -> EventLog | None:
    return None if args.context is None else read_source(args, args.context)
