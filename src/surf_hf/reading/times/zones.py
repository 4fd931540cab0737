"""Time zones, written offsets and daylight-saving changes; and units of time, as in the duration "7d"."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading.times.dates import DAY

INSTANTS = (-62_000_000_000, 253_000_000_000)  # within Python's years 1 to 9999, in any zone
# Only abbreviations with one meaning: CST, IST and BST each have several.
_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS |= {"JST": 9, "KST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?(?: ?[(\[].*| [A-Z]{3,5})?")
_UNITS = {
    "ns nanosecond nanoseconds": Fraction(1, 10**9),
    "us µs μs microsecond microseconds": Fraction(1, 10**6),
    "ms millisecond milliseconds": Fraction(1, 10**3),
    "s sec secs second seconds": Fraction(1),
    "m min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86_400),
    "w wk week weeks": Fraction(604_800),
}
_SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}
_TERM = r"(\d+(?:\.\d*)?|\.\d+)\s*([^\W\d]+)[\s,]*"


def offset_seconds(text: str, zone: str | None = None) -> float:
    """Returns the seconds ahead of UTC for "+02:00", "Z", "CEST" or an abbreviation that `zone` uses, or NaN."""
    text = text.upper()
    if found := _OFFSET.fullmatch(text):
        return int(f"{found[1]}1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
    if zone is not None:
        for month in (1, 7):
            stamp = datetime.now(zone_named(zone)).replace(month=month, day=15)
            if stamp.tzname() == text:
                return (stamp.utcoffset() or timedelta()).total_seconds()
    return _HOURS.get(text, np.nan) * 3600


def region_in(text: str) -> str | None:
    """Returns the name of a zone, such as Europe/Paris, that ends `text`, or None."""
    found = re.search(r"([A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2})\]?$", text)
    try:
        return found[1] if found and zone_named(found[1]) else None
    except InputError:
        return None


def is_zone(text: str) -> bool:
    # "Z" and "WEST" are as often a grade or a sales region.
    is_abbreviation = text in _HOURS and text not in ("Z", "UT", "WEST", "WET")
    return is_abbreviation or region_in(text) == text


def offset_name(seconds: float) -> str:
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def zone_named(name: str) -> tzinfo:
    if name.upper() in ("UTC", "Z"):
        return UTC
    if _OFFSET.fullmatch(name):
        return timezone(timedelta(seconds=offset_seconds(name)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone={name!r} is not known. Use a name like 'Europe/Paris', or '+02:00'.") from None


def name_of_zone(zone: tzinfo) -> str:
    """Returns a name that `zone_named` accepts, whichever library made `zone`."""
    if (fixed := zone.utcoffset(None)) is not None:
        return offset_name(fixed.total_seconds())
    found = re.search(r"zoneinfo/([\w/+-]+)", str(zone))  # dateutil shows only its file
    name = found[1] if found else str(zone)
    try:
        zone_named(name)
    except InputError:
        return "UTC"
    return name


def localize(wall: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns wall-clock seconds as Unix seconds (NaN where clocks skipped), and which ones stay ambiguous."""
    known = np.isfinite(wall)
    whole = np.floor(np.where(known, wall, 0)).astype(np.int64)
    is_midnight = wall % DAY == 0
    naive = pd.DatetimeIndex(whole.astype("datetime64[s]"))

    def resolve(summer: bool) -> np.ndarray:
        aware = naive.tz_localize(zone_named(zone), ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        if (late_days := aware.isna() & is_midnight).any():  # in Cairo or Santiago, a day may begin at 01:00
            shifted = naive.tz_localize(aware.tz, ambiguous=np.full(len(wall), summer), nonexistent="shift_forward")
            aware = aware.where(~late_days, shifted)
        return np.where(aware.isna(), np.nan, wall + (aware.asi8 - whole))

    first, second = np.sort([resolve(True), resolve(False)], axis=0)
    repeated = (first < second) & ~is_midnight[known].all()  # a date alone is the start of its day
    if not repeated.any():
        return first, repeated
    # In a log kept in order, the clock's step back shows where the second pass through the hour begins.
    for direction in (1, -1):
        rows = np.flatnonzero(np.isfinite(first))[::direction]
        stepped_back = repeated[rows] & (first[rows] < np.maximum.accumulate(first[rows]))
        seconds, ambiguous = first.copy(), repeated.copy()
        for night in np.unique(whole[rows][stepped_back] // DAY):
            tonight = repeated[rows] & (whole[rows] // DAY == night)
            later = rows[tonight & np.logical_or.accumulate(tonight & stepped_back)]
            seconds[later], ambiguous[rows[tonight]] = second[later], False
        if (np.diff(seconds[rows]) >= 0).all():
            return seconds, ambiguous
    return first, repeated


def to_local(seconds: np.ndarray, zone: str | None) -> np.ndarray:
    """Returns what the zone's clocks showed at these Unix seconds, in seconds since their own 1970.

    Where the clocks skip from midnight to 01:00, that instant counts as midnight, since it starts the day.
    """
    if zone is None or zone == "UTC" or not np.size(seconds):
        return seconds

    def shown(whole: np.ndarray) -> np.ndarray:
        aware = pd.DatetimeIndex(whole.astype("datetime64[s]"), tz=UTC).tz_convert(zone_named(zone))
        return aware.tz_localize(None).asi8.copy()

    whole = np.floor(np.clip(np.nan_to_num(seconds), *INSTANTS)).ravel()
    local = shown(whole)
    if len(at_one := np.flatnonzero(local % DAY == 3600)):
        local[at_one] = shown(whole[at_one] - 1) + 1
        local[at_one] -= 3600 * (local[at_one] % DAY == 2 * 3600)  # there the clocks went back
    return seconds + (local - whole).reshape(np.shape(seconds))


def seconds_per(unit: str) -> Fraction:
    # To pandas "M" is a month, so it must not pass for a minute.
    if unit == "M" or str(unit).lower() not in _SECONDS:
        raise InputError(
            f"{unit!r} is not a unit of time. Use ns, us, ms, s, min, h, d or w; months and years vary in length."
        )
    return _SECONDS[unit.lower()]


def to_seconds(numbers: np.ndarray, unit: str) -> np.ndarray:
    # Dividing by 1000 rounds correctly, where multiplying by 0.001 does not.
    length = seconds_per(unit)
    return numbers * length.numerator / length.denominator


def duration_seconds(text: str) -> float:
    if not re.fullmatch(f"(?:{_TERM})+", text.strip()):
        raise InputError(f"{text!r} is not a duration. Write it like '90min', '36h', '7d' or '2w'.")
    return float(sum(Fraction(amount) * seconds_per(unit) for amount, unit in re.findall(_TERM, text)))
