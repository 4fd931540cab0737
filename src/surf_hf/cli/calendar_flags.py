"""The flags that say what is known of the calendar."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from surf_hf.errors import InputError

COUNTRY = re.compile(r"[A-Za-z]+(?:[-_][\w -]+)?")


def add_calendar(parser: argparse.ArgumentParser, *, can_be_off: bool = True) -> None:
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
        help="a country code such as US or GB-SCT, a file of dates and names, or dates such as 2025-05-03=Fair; "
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
        "promotion or the weather; it may be the log's own file",
    )


def calendar_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_calendar`, as keywords. Commas separate dates as spaces do."""
    return {
        "calendar": getattr(args, "calendar", None),
        "holidays": args.holidays and _holidays(args.holidays, getattr(args, "dayfirst", None)),
        "closed": args.closed and _split(args.closed),
    } | ({} if args.drivers is None else {"drivers": args.drivers})


def _split(items: list[str]) -> list[str]:
    """A comma within a name stays."""
    parts = (re.split(r",(?=\s*(?:\d{4}-|$))" if "=" in item else ",", item) for item in items)
    return [part.strip() for own in parts for part in own if part.strip()]


def _holidays(items: list[str], dayfirst: bool | None) -> Any:
    if len(items) == 1 and COUNTRY.fullmatch(items[0]) and not Path(items[0]).is_file():
        return items[0]
    names: dict[Any, str | None] = {}
    for item in items:
        if "=" not in item and (Path(item).suffix[1:2].isalpha() or (len(item) < 256 and Path(item).is_file())):
            from surf_hf.cli.holiday_files import read_holidays

            names |= read_holidays(item, dayfirst)
            continue
        for day, _, name in (part.partition("=") for part in _split([item])):
            if not day[:1].isdigit():
                raise InputError(
                    f"--holidays takes one country code, or dates like 2024-12-25 and files of them, "
                    f"not {' '.join(items)!r}."
                )
            names[day.strip()] = name.strip() or None
    return names if any(names.values()) else list(names)
