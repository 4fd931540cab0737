"""Calendar dates as text and as digits, and the placeholders that programs write for no date."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
EVIDENT_EPOCHS = (631_152_000, 4_102_444_800)  # 1990 to 2100
EPOCH_SCALES = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
EXCEL_DAY_OF_1970 = 25_569
EXCEL_DAYS = (29_000, 51_000)  # 1979 to 2039. Astronomers' Julian days lie just above
_CLOCK = r"(?:[01]\d|2[0-3])"
# The pattern of the digits, their width with any leading zero, and how to spell them out.
_FORMS = {
    "date": (r"(\d{8})()", 8, r"\1"),
    "short date": (r"(\d{6})()", 6, r"\1"),
    "short date and time": (rf"(\d{{6}})({_CLOCK})([0-5]\d)([0-5]\d)", 12, r"\1 \2:\3:\4"),
    "date and hour": (rf"((?:19|20)\d{{6}})({_CLOCK})", 10, r"\1 \2:00"),
    "month": (r"((?:19|20)\d\d)(0[1-9]|1[0-2])", 6, r"\1-\2-01"),
}
_MOST_MISFITS = 0.1
DAY = 86_400
# The ends of the calendars of SQL Server, Excel, Windows, Unix, NumPy, Oracle and others.
_USUAL = (
    "1000-01-01 1111-11-11 1601-01-01 1677-09-21 1753-01-01 1800-01-01 1899-12-30 1899-12-31 1900-01-01 1901-01-01 "
    "1904-01-01 1969-12-31 1970-01-01 2038-01-19 2079-06-06 2099-01-01 2099-12-31 2100-01-01 2199-12-31 2262-04-11 "
    "1999-12-31 2999-01-01 2999-12-31 3000-01-01 3000-12-31 4000-01-01 4712-12-31"
)
_USUAL_DAYS = np.array(_USUAL.split(), "datetime64[D]").astype(np.int64)
_REAL = np.array(["0002-01-01", "9000-01-01"], "datetime64[s]").astype(np.int64)
_EVERYDAY = np.array(["2000-01-01", "2038-01-01"], "datetime64[s]").astype(np.int64)
_LEAST_DISTANCE = 5 * 365.25 * DAY
_NO_EPOCH = (253_402_300_799, 253_402_214_400, -62_135_596_800)  # the years 9999 and 1


def readings_of(text: str) -> dict[str, int]:
    """Returns the day since 1970 that `text` means in each order that is valid, or under "sure" if only one can be."""
    if text in _NO_DATE:  # read as the calendar's first day, which is then known for a placeholder
        return {"sure": 1 - _EPOCH}
    plain = _FILLER.sub(" ", text.lower())
    if re.search(r"[^\w\s,./\[\]-]", plain):
        return {}
    parts = re.findall(r"\d+|[^\W\d_]+", plain)
    if len(parts) == 1 and len(digits := parts[0]) in (6, 8):
        day = _day([digits[:4], digits[4:6], digits[6:]], "ymd") if len(digits) == 8 else None
        if day and "1600" < digits < "2200":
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
) -> tuple[np.ndarray, str | None, str | None]:
    """Returns days since 1970 for a column's distinct dates, their order if it was chosen, and any warning.

    One order is chosen for all. `dayfirst` may also be an order such as "ymd". Unreadable dates are NaN.
    """
    readings = [readings_of(text) for text in texts]
    sure = np.array([reading.get("sure", np.nan) for reading in readings], float)
    ambiguous = [number for number, reading in enumerate(readings) if reading and "sure" not in reading]
    if not ambiguous:
        return sure, None, None
    orders: dict[bool | str | None, list[str]] = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}
    allowed = orders.get(dayfirst) or [str(dayfirst)]
    days = {order: np.array([r.get(order, r.get("sure", np.nan)) for r in readings], float) for order in allowed}
    most = max(np.isfinite(values).sum() for values in days.values())
    fitting = [order for order in allowed if np.isfinite(days[order]).sum() == most]
    if not most:
        return sure, allowed[0], None

    # Bare digits usually start with the year, and separated ones end with it.
    compact = texts[ambiguous[0]].isdecimal()
    usual = [order for order in fitting if (order == "ymd") == compact] or fitting
    fitting.sort(key=lambda order: order not in usual)
    clear = [a for a in fitting if all(_is_clearly_likelier(days[a], days[b]) for b in fitting if b != a)]
    is_settled = bool(clear) and "ymd" in (clear[0], usual[0])
    chosen = clear[0] if is_settled else fitting[0]
    warning = None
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
            warning = f"{problem}. It is read as {ORDER_NAMES[chosen]}. {advice}"
    return days[chosen], chosen, warning


def _span(days: np.ndarray) -> float:
    return np.nanmax(days) - np.nanmin(days)


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days[np.isfinite(days)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_clearly_likelier(days: np.ndarray, rival: np.ndarray) -> bool:
    """Read in the wrong order, a run of days scatters over the years."""
    is_closer = _CLEARLY_CLOSER * _span(days) < _span(rival)
    return np.isfinite(days).sum() >= _FEWEST_TO_JUDGE and is_closer and (_is_sorted(days) or not _is_sorted(rival))


def mostly_compact_dates(cells: list[str]) -> bool:
    """Whether these numbers are yyyymmdd, with or without hhmm[ss]. Few other numbers are by chance."""
    dates = [
        bool(re.fullmatch(r"(?:1[89]|20)\d{6}(?:[0-2]\d(?:[0-5]\d){1,2})?", cell)) and "sure" in readings_of(cell[:8])
        for cell in cells
    ]
    return sum(dates) > len(dates) * 2 / 3


def digit_form(cells: list[str]) -> str | None:
    """Returns the name of the form in which these digits spell dates, if any. They may have lost leading zeros."""
    if not cells or (are_day_numbers(numbers_in(cells)) and not cells[0].startswith("0")):
        return None
    for form in ("month", *_FORMS):
        pattern, width, _ = _FORMS[form]
        matches = (re.fullmatch(pattern, cell.zfill(width)) for cell in cells if len(cell) >= width - 1)
        fitting = [*filter(None, matches)]
        if form == "month":  # 201203 is also 3 December 2020, but in a column of days some day is past the 12th
            counts = [len(fitting)] if len(fitting) == len(cells) else []
        else:
            readings = [readings_of(found[1]) for found in fitting]
            counts = [sum(order in each for each in readings) for order in ("sure", "ymd", "dmy", "mdy")]
        if max(counts, default=0) >= (1 - _MOST_MISFITS) * len(cells):
            return form
    return None


def spell_out_form(text: pa.Array, form: str) -> pa.Array:
    pattern, width, spelling = _FORMS[form]
    padded = pc.replace_substring_regex(text, rf"^(\d{{{width - 1}}})$", r"0\1")
    return pc.replace_substring_regex(padded, f"^{pattern}$", spelling)


def numbers_in(cells: list[str]) -> np.ndarray:
    """Returns the finite numbers among the cells."""
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            numbers.append(float(cell.replace(",", ".")))
    return np.array(numbers)[np.isfinite(numbers)]


def epoch_unit(numbers: np.ndarray) -> str | None:
    """Returns the unit in which all these numbers are Unix times of our own era, or None."""
    if not len(numbers):
        return None
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    fitting = (unit for unit, scale in EPOCH_SCALES.items() if EVIDENT_EPOCHS[0] <= low / scale)
    return next((unit for unit in fitting if high / EPOCH_SCALES[unit] <= EVIDENT_EPOCHS[1]), None)


def are_day_numbers(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and EXCEL_DAYS[0] <= np.fmin.reduce(numbers) and np.fmax.reduce(numbers) <= EXCEL_DAYS[1]


def fall_on_whole_seconds(days: np.ndarray) -> bool:
    """Whether long fractions are whole seconds of a day, which other numbers' fractions are not."""
    long = np.unique(days[np.abs(days * 1e4 - np.round(days * 1e4)) > 1e-3])
    return len(long) >= 4 and bool((np.abs(long * 86_400 - np.round(long * 86_400)) < 0.05).all())


def placeholder_dates(wall: np.ndarray) -> np.ndarray | None:
    """Returns which seconds since 1970 stand for no date, or None. A usual placeholder is real near other dates."""
    if _EVERYDAY[0] <= np.fmin.reduce(wall) and np.fmax.reduce(wall) < _EVERYDAY[1]:
        return None
    found = (wall < _REAL[0]) | (wall >= _REAL[1])
    suspect = np.isin(np.floor(wall / DAY), _USUAL_DAYS)
    others = np.unique(wall[np.isfinite(wall) & ~suspect & ~found])
    if len(others) > 1:
        distance = np.maximum(others[0] - wall, wall - others[-1])
        found |= suspect & (distance > max(_LEAST_DISTANCE, 5 * np.diff(others).max()))
    return found if found.any() else None


def placeholder_epochs(numbers: np.ndarray) -> np.ndarray | None:
    """Returns which numbers stand for no date, such as 0, among others that are all Unix times, or None."""
    if epoch_unit(numbers) or np.fmax.reduce(numbers) < EVIDENT_EPOCHS[0]:
        return None
    found = np.isin(numbers, (0, -1, *_NO_EPOCH)) | np.isin(np.floor(numbers / 1000), _NO_EPOCH)
    return found if 0 < found.mean() < 0.5 and epoch_unit(numbers[~found]) else None
