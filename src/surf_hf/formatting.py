"""Numbers, times, labels and messages as a person reads them, and answers as JSON and CSV hold them."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

MAX_LABEL = 40
UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
ROUNDINGS = ((3600, 1), (86400, 60), (10 * 86400, 3600), (np.inf, 86400))  # below each length, the step shown
FORMULA, NUMBER = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]"), re.compile(r"[+-]?\d+(\.\d+)?")
QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
# Quoted text comes first, so that the user's own names and values are passed over.
KEYWORD = re.compile(
    rf"{QUOTED}|(?<![\w/.-])(?P<verb>[Pp]ass )?(?P<keyword>`(?P<marked>\w+)`|(?P<name>[a-z_]+)(?![\w/]|\.\w)"
    rf"(?:=(?P<value>\[(?:{QUOTED}|[^\]])*\]|{QUOTED}|\w+|\.\.\.))?)"
)
PLAIN_KEYWORD = re.compile(r"dayfirst|timezone|^\w+ must |(?<=with )(split|sheet|encoding|separator|decimal)\b")


def label_text(label: Any, limit: int = MAX_LABEL) -> str:
    """Returns the label on one line, and with no character that a terminal would obey."""
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(label))
    return text if len(text) <= limit else text[: limit - 3] + "..."


def number_text(number: float) -> str:
    return f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"


def about(number: float) -> str:
    """Returns an expected number, with no more digits than it deserves."""
    return number_text(round(number, 0 if abs(number) >= 10 else 1) + 0.0)


def chance_text(chance: float) -> str:
    if chance > 0.99:
        return ">99%"
    return "<1%" if chance < 0.01 else f"{chance:.0%}"


def duration_text(duration: pd.Timedelta | float, unit: str | None = None) -> str:
    """Returns the duration in its two largest units, if it is a Timedelta or its `unit` is "s"."""
    if pd.isna(duration) or duration == np.inf:
        return "-"
    if not isinstance(duration, pd.Timedelta) and unit != "s":
        return number_text(duration)
    seconds = duration.total_seconds() if isinstance(duration, pd.Timedelta) else duration
    if seconds < 59.95:
        return f"{1000 * seconds:.3g}ms" if 0 < seconds < 0.9995 else f"{seconds:.3g}s"
    step = next(step for below, step in ROUNDINGS if seconds < below)
    parts, left = [], round(seconds / step) * step
    for name, size in UNITS.items():
        count, left = divmod(left, size)
        parts += [f"{count}{name}"] if count else []
    return " ".join(parts)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def time_writer(times: Iterable[Any], detail: pd.Timedelta | float) -> Callable[[Any], str]:
    """Returns a function that writes such times finely enough to show a difference of `detail`."""
    known = [time for time in times if not pd.isna(time)]
    size = detail.total_seconds() if isinstance(detail, pd.Timedelta) else detail
    if not known or not isinstance(known[0], pd.Timestamp):
        decimals = int(np.clip(2 - np.floor(np.log10(size)), 0, 15)) if size > 0 else 6
        return lambda time: "-" if pd.isna(time) else np.format_float_positional(time, decimals, trim="-")
    length = 26 if 0 < size < 0.01 else 23 if 0 < size < 5 else 19 if size < 1800 else 16
    if all(time == time.normalize() for time in known):
        length = 10
    return lambda time: "-" if pd.isna(time) else time.tz_localize(None).isoformat(" ", "microseconds")[:length]


def exact_time_text(time: pd.Timestamp | float) -> str:
    """Returns the time with its zone, and every digit that it has."""
    if not isinstance(time, pd.Timestamp):
        return f"{time:.15g}"
    text = time.tz_localize(None).isoformat(" ")
    return f"{text.rstrip('0') if '.' in text else text} {time.tzname() or ''}".strip()


def reword_keywords(message: str, names: Container[str], reword: Callable[[str, list[str], str], str]) -> str:
    """Returns the message with other words for the Python keywords among `names`, as in `now` or dayfirst=True.

    `reword` gets the keyword, the code of its value or of each item in its list, and any "pass " before it.
    """

    def replaced(match: re.Match[str]) -> str:
        name, value = match["marked"] or match["name"] or "", match["value"] or ""
        if name in names and (
            match["marked"] or value or "_" in name or PLAIN_KEYWORD.match(message, match.start("keyword"))
        ):
            return reword(name, re.findall(rf"{QUOTED}|[\w.]+", value), match["verb"] or "")
        return match[0]

    return KEYWORD.sub(replaced, message)


def plain(value: Any) -> Any:
    """Returns the value in JSON's types: frames as lists of rows, times in ISO 8601 and durations in seconds."""
    match value:
        case pd.DataFrame():
            return plain(value.to_dict("records"))
        case dict():
            return {key: plain(part) for key, part in value.items()}
        case list() | tuple() | np.ndarray():
            return [plain(part) for part in value]
        case np.generic():
            return plain(value.item())
        case float() if not math.isfinite(value):
            return None
        case _ if value is pd.NaT or value is pd.NA:
            return None
        case datetime.datetime():
            return value.isoformat()
        case datetime.timedelta():
            return value.total_seconds()
    return value


def csv_text(table: pd.DataFrame, *, iso_times: bool = False, **options: Any) -> str:
    """Returns `to_csv(**options)` with durations in seconds, and an apostrophe before text that a spreadsheet runs."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and FORMULA.match(value) and not NUMBER.fullmatch(value) else value

    written = table.copy()
    for name, column in table.items():
        if column.dtype.kind not in ("biuf" if iso_times else "biufM"):
            written[name] = column.astype(object).map(lambda value: inert(plain(value)))
    return written.rename(columns=inert).to_csv(index=False, **options)
