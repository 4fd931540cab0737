"""Calendar dates. The order of day, month and year is chosen once for a whole column."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date

import numpy as np

from surf_hf.errors import InputError

MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTHS = {spelling: number for number, name in enumerate(MONTH_NAMES, 1) for spelling in (name, name[:3], name[:4])}
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|at)\b|[年月日년월일]")
ORDER_NAMES = {"ymd": "year-month-day", "dmy": "day-month-year", "mdy": "month-day-year"}
_EPOCH = date(1970, 1, 1).toordinal()
_NO_DATE = ("0000-00-00", "00/00/0000", "00.00.0000", "00000000", "00010101", "99991231", "99999999", "9999-99-99")
_CLEARLY_CLOSER = 4
_FEWEST_TO_JUDGE = 4
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


def readings_of(text: str) -> dict[str, int]:
    """The day since 1970 that `text` means in each order that gives a real date; "sure" if its form allows one."""
    if text in _NO_DATE:  # read as the calendar's first day, which is then known for a placeholder
        return {"sure": 1 - _EPOCH}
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
        if len(digits) == 8 and not "1900" <= parts[2] < "2100":
            return {}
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
        orders = {order: order for order in ORDER_NAMES}
    return {name: day - _EPOCH for name, order in orders.items() if (day := _day(parts, order))}


def _day(parts: list[str], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > len("september"):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
        return date(century + int(year), MONTHS.get(month) or int(month), int(day)).toordinal()
    except ValueError:
        return None


def parse_days(
    texts: list[str], dayfirst: bool | str | None, quote: Callable[[int], str]
) -> tuple[np.ndarray, str, str | None]:
    """Days since 1970 for a column's distinct dates (NaN where unreadable), the order's name, and any doubt of it."""
    readings = [readings_of(text) for text in texts]
    sure = np.array([reading.get("sure", np.nan) for reading in readings], float)
    open_to_doubt = [number for number, reading in enumerate(readings) if reading and "sure" not in reading]
    if not open_to_doubt:
        return sure, "dates", None
    orders: dict[bool | str | None, list[str]] = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}
    allowed = orders.get(dayfirst) or [str(dayfirst)]
    days = {order: np.array([r.get(order, r.get("sure", np.nan)) for r in readings], float) for order in allowed}
    most = max(np.isfinite(values).sum() for values in days.values())
    fitting = [order for order in allowed if np.isfinite(days[order]).sum() == most]
    if not most:
        return sure, f"{ORDER_NAMES[allowed[0]]} dates", None

    # Bare digits usually start with the year, and separated ones end with it.
    compact = texts[open_to_doubt[0]].isdecimal()
    usual = [order for order in fitting if (order == "ymd") == compact] or fitting
    fitting.sort(key=lambda order: order not in usual)
    clear = [a for a in fitting if all(_is_clearly_likelier(days[a], days[b]) for b in fitting if b != a)]
    is_settled = bool(clear) and "ymd" in (clear[0], usual[0])
    chosen = clear[0] if is_settled else fitting[0]
    doubt = None
    for rival in fitting:
        differs = np.flatnonzero((days[rival] != days[chosen]) & np.isfinite(days[chosen]))
        if not len(differs) or (is_settled and chosen in usual):
            continue
        problem = f"The date {quote(int(differs[0]))} may be {ORDER_NAMES[chosen]} or {ORDER_NAMES[rival]}"
        advice = "Pass dayfirst=True or dayfirst=False."
        if "ymd" in (chosen, rival):
            pattern = "%y" + re.sub(r"\w+(\W)\w+\W\w+|.*", r"\1%m\1%d", texts[differs[0]], count=1)
            advice = f"If the year is first, pass its pattern, like time_format={pattern!r}; if not, pass dayfirst."
        ours, theirs = days[chosen], days[rival]
        if not is_settled and (rival in usual or _span(theirs) < _span(ours)):
            raise InputError(f"{problem}, and the other rows do not settle it. {advice}")
        is_close_call = _span(theirs) == _span(ours) or (_is_sorted(theirs) and not _is_sorted(ours))
        if is_settled or (is_close_call and dayfirst is None):
            doubt = f"{problem}. It is read as {ORDER_NAMES[chosen]}. {advice}"
    return days[chosen], f"{ORDER_NAMES[chosen]} dates", doubt


def _span(days: np.ndarray) -> float:
    return np.nanmax(days) - np.nanmin(days)


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days[np.isfinite(days)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_clearly_likelier(days: np.ndarray, rival: np.ndarray) -> bool:
    """Read in the wrong order, a run of days scatters over the years."""
    is_closer = _CLEARLY_CLOSER * _span(days) < _span(rival)
    return np.isfinite(days).sum() >= _FEWEST_TO_JUDGE and is_closer and (_is_sorted(days) or not _is_sorted(rival))
