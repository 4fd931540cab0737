"""Reads what a visitor types into a control: durations, days and numbers."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import TimeAxis

AUTOMATIC = "automatic"
INSTANT = r"\d{4}-\d\d?-\d\d?(?: \d\d?:\d\d)?"
DAYS = re.compile(rf"({INSTANT})(?:\s*(?:to|\.\.|–|-)\s*({INSTANT}))?")


def given(**settings: Any) -> dict[str, Any]:
    """Returns the settings that the visitor did not leave empty or automatic."""
    stripped = {name: value.strip() if isinstance(value, str) else value for name, value in settings.items()}
    return {name: value for name, value in stripped.items() if value not in (None, "", AUTOMATIC, False, [])}


def typed_length(text: str | None, axis: TimeAxis, option: str) -> str | None:
    """Returns a duration, or None for automatic. Python would take a bare number for seconds, which nobody means."""
    if (text := given(text=text).get("text")) is None:
        return None
    if axis.is_datetime and re.fullmatch(r"[\d.]+", text):
        raise InputError(f"`{option}` needs a unit, such as {text}d for days or {text}h for hours.")
    try:
        length = axis.parse_duration(text)
    except InputError as error:
        raise InputError(f"`{option}` is {text!r}. {error}") from None
    if not length:
        raise InputError(f"`{option}` must be longer than zero.")
    return text


def typed_days(text: str | None, option: str) -> list[str]:
    """Returns "2025-12-25, 2025-12-31 to 2026-01-02" as the list that `closed` takes."""
    days = []
    for item in filter(None, map(str.strip, re.split(r"[,;\n]", text or ""))):
        ends = list(filter(None, found.groups())) if (found := DAYS.fullmatch(item)) else []
        try:
            first, last = day_span("..".join(ends))
        except (ValueError, OverflowError):
            raise InputError(
                f"`{option}` has {item!r}. Write days like 2025-12-25, or 2025-12-24 to 2025-12-26, "
                "with commas between them."
            ) from None
        if last <= first:
            raise InputError(f"`{option}` has {item!r}, which ends before it starts.")
        days.append("..".join(ends))
    return days


def day_span(item: str) -> tuple[float, float]:
    """Returns [start, end) in seconds on the wall clock. A last day with no time of day is included whole."""
    ends = [pd.Timestamp(end) for end in item.split("..")]
    if pd.isna(ends[0]):
        raise ValueError(item)
    first, last = ends if len(ends) == 2 else [ends[0].normalize()] * 2
    return first.timestamp(), (last + pd.Timedelta(days=int(last == last.normalize()))).timestamp()


def typed_number(text: str, option: str) -> float:
    """Returns "12,000", "$1.5k" or "-3" as a number."""
    found = re.fullmatch(
        r"[^\w.,-]*(-?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?)([km]?)[^\w%]*", text.replace(" ", ""), re.I
    )
    if not found or not re.search(r"\d", found[1]):
        raise InputError(f"`{option}` is {text!r}. Write a number, such as 12000 or 2.5.")
    return float(found[1].replace(",", "")) * {"k": 1e3, "m": 1e6, "": 1}[found[2].lower()]
