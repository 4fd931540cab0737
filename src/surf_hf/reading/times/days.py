"""Calendar dates. The order of day, month and year is chosen once for a whole column."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date

import numpy as np

from surf_hf.errors import InputError

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3], name[:4])
}
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|at)\b|[年月日년월일]")
_ORDER_NAMES = {"ymd": "year-month-day", "dmy": "day-month-year", "mdy": "month-day-year"}
_EPOCH = date(1970, 1, 1).toordinal()
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


def readings_of(text: str) -> dict[str, int]:
    """The day since 1970 that `text` means in each order that gives a real date; "sure" if its form allows one."""
    plain = _FILLER.sub(" ", text.lower())
    if re.search(r"[^\w\s,./\[\]-]", plain):
        return {}
    parts = re.findall(r"\d+|[^\W\d_]+", plain)
    if len(parts) == 1 and len(digits := parts[0]) in (6, 8):
        if (
            len(digits) == 8
            and "1600" < digits < "2200"
            and (day := _day([digits[:4], digits[4:6], digits[6:]], "ymd"))
        ):
            return {"sure": day - _EPOCH}
        parts = [digits[:2], digits[2:4], digits[4:]]
    if len(parts) != 3:
        return {}
    named = [position for position, part in enumerate(parts) if not part.isdecimal()]
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = {"sure": "ymd"}
    elif named == [0]:
        orders = {"sure": "mdy"}
    elif named and len(parts[2]) == 4:
        orders = {"sure": "dmy"}
    else:
        orders = {order: order for order in _ORDER_NAMES}
    return {name: day - _EPOCH for name, order in orders.items() if (day := _day(parts, order))}


def _day(parts: list[str], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > len("september"):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
        return date(century + int(year), _MONTHS.get(month) or int(month), int(day)).toordinal()
    except ValueError:
        return None


def parse_days(texts: list[str], dayfirst: bool | None, quote: Callable[[int], str]) -> tuple[np.ndarray, str]:
    """Days since 1970 for the distinct dates of a column (NaN where unreadable), and the order's name."""
    readings = [readings_of(text) for text in texts]
    sure = np.array([reading.get("sure", np.nan) for reading in readings], float)
    open_to_doubt = [number for number, reading in enumerate(readings) if reading and "sure" not in reading]
    if not open_to_doubt:
        return sure, "dates"
    allowed = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}[dayfirst]
    days = {order: np.array([r.get(order, r.get("sure", np.nan)) for r in readings], float) for order in allowed}
    most = max(np.isfinite(values).sum() for values in days.values())
    fitting = [order for order in allowed if np.isfinite(days[order]).sum() == most]
    if not most:
        return sure, f"{_ORDER_NAMES[allowed[0]]} dates"

    # Bare digits usually start with the year, and separated ones end with it. The unusual order is a rival
    # only if it packs the events closer together.
    compact = texts[open_to_doubt[0]].isdecimal()
    usual = [order for order in fitting if (order == "ymd") == compact] or fitting
    span = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in fitting}
    chosen = usual[0]
    for rival in fitting:
        differs = np.flatnonzero((days[rival] != days[chosen]) & np.isfinite(days[chosen]))
        if len(differs) and (rival in usual or span[rival] < span[chosen]):
            advice = (
                "Pass time_format with its pattern, such as time_format='%y-%m-%d %H:%M', or dayfirst=True."
                if "ymd" in (chosen, rival)
                else "Pass dayfirst=True or dayfirst=False."
            )
            raise InputError(
                f"The date {quote(int(differs[0]))} may be {_ORDER_NAMES[chosen]} or {_ORDER_NAMES[rival]}, "
                f"and the other rows do not settle it. {advice}"
            )
    return days[chosen], f"{_ORDER_NAMES[chosen]} dates"
