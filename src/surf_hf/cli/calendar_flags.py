"""The flags that say what is known of the calendar."""

from __future__ import annotations

import argparse
from typing import Any

from surf_hf.errors import InputError


def add_calendar(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("calendar", "For logs whose times are dates.")
    group.add_argument(
        "--calendar",
        action=argparse.BooleanOptionalAction,
        help="whether to learn the log's hours, weekdays and seasons (default: yes, if it has dates)",
    )
    group.add_argument(
        "--holidays",
        nargs="+",
        action="extend",
        metavar="COUNTRY|DATE",
        help="a country code such as US or GB-SCT, or dates; their effect is learned from the past ones",
    )
    group.add_argument(
        "--closed",
        nargs="+",
        action="extend",
        metavar="DATE|FIRST..LAST",
        help="days with no events, past or coming, such as 2025-05-01 2025-12-24..2025-12-26",
    )


def calendar_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_calendar`, as keywords. Commas separate dates as spaces do."""
    holidays, closed = (
        items and [part.strip() for item in items for part in item.split(",") if part.strip()]
        for items in (args.holidays, args.closed)
    )
    if holidays and any(item[0].isalpha() for item in holidays):
        if len(holidays) > 1:
            raise InputError(
                f"--holidays takes one country code, or dates like 2024-12-25, not {' '.join(holidays)!r}."
            )
        holidays = holidays[0]
    return {"calendar": args.calendar, "holidays": holidays, "closed": closed}
