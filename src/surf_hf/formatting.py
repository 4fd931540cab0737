"""Times, chances and labels as a person would read them, and answers as JSON holds them."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

MAX_LABEL = 40
UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
ROUNDINGS = ((3600, 1), (86400, 60), (10 * 86400, 3600), (np.inf, 86400))  # below each length, the step shown


def label_text(label: Any, limit: int = MAX_LABEL) -> str:
    """Returns the label on one line, and with no character that a terminal would obey."""
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(label))
    return text if len(text) <= limit else text[: limit - 3] + "..."


def number_text(number: float) -> str:
    return f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"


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
    if not known or not isinstance(known[0], pd.Timestamp):
        size = detail.total_seconds() if isinstance(detail, pd.Timedelta) else detail
        decimals = int(np.clip(2 - np.floor(np.log10(size)), 0, 15)) if size > 0 else 6
        return lambda time: "-" if pd.isna(time) else np.format_float_positional(time, decimals, trim="-")
    seconds = detail.total_seconds() if isinstance(detail, pd.Timedelta) else detail
    length = 26 if 0 < seconds < 0.01 else 23 if 0 < seconds < 5 else 19 if seconds < 1800 else 16
    if all(time == time.normalize() for time in known):
        length = 10
    return lambda time: "-" if pd.isna(time) else time.tz_localize(None).isoformat(" ", "microseconds")[:length]


def exact_time_text(time: pd.Timestamp | float) -> str:
    """Returns the time with its zone, and every digit that it has."""
    if not isinstance(time, pd.Timestamp):
        return f"{time:.15g}"
    text = time.tz_localize(None).isoformat(" ")
    return f"{text.rstrip('0') if '.' in text else text} {time.tzname() or ''}".strip()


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
