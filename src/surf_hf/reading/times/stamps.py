"""Date-times written as text. Each pattern suits both `re` and Arrow's RE2."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.amounts import NUMBER_PATTERNS
from surf_hf.reading.cells import Column, as_text, cast_text, cell_text, distinct_text, join_text, map_text
from surf_hf.reading.times.dates import DAY, ORDER_NAMES, parse_days, readings_of
from surf_hf.reading.times.zones import localize, offset_seconds, region_in

# The year comes last in "Mon Mar 4 09:15:00 2024".
DATE_AND_CLOCK = (
    r"^(?P<date>.*?)(?:(?:^|[Tt]|[\s,_:@-]+)(?P<clock>\d{1,3}:\d\d(?::\d\d)?)"
    r"(?P<fraction>[.,]\d+)?(?P<suffix>.*?)(?P<year> \d{4})?)?$"
)
_DATE = r"^([^:]*\w[-/. ]\w+[-/., ]+\d\d+,?"
_REWRITES = (
    (r"^(\d{8})[T _-](\d\d):?(\d\d):?(\d\d)($|[.,Z +-])", r"\1 \2:\3:\4\5"),  # 20250313T091607
    (r"^(\d{8})[T _-](\d\d)(\d\d)($|[Z +-])", r"\1 \2:\3\4"),
    (_DATE + r"[ T_-])(\d\d?)[.h-](\d\d)[.m-](\d\d)s?", r"\1\2:\3:\4"),  # 13-MAR-25 09.16.07, as Oracle writes
    (_DATE + r" )(\d\d?)[.h](\d\d)($| ?[AaPp])", r"\1\2:\3\4"),  # 13.3.2025 21.16
    (r"^(\d\d[01]\d[0-3]\d)[ T_]([0-2]\d)([0-5]\d)([0-5]\d)$", r"\1 \2:\3:\4"),
    (r"(^| )(\d\d?)h(\d\d)$", r"\1\2:\3"),
    (r"(^| )(\d\d?) ?([AaPp]\.?[Mm]\.?)($| )", r"\1\2:00 \3\4"),
    (r"(^| )(\d\d):?(\d\d)([AP])$", r"\1\2:\3 \4M"),
    (r"(\d:\d\d:\d\d):(\d{3})", r"\1.\2"),
    (r"(\d:\d\d(?::\d\d)?) (\d{4}) ([+-]\d{4}|[A-Z]{3,4})$", r"\1 \3 \2"),  # git puts the offset after the year
    (r" m=[+-][\d.]+$", ""),  # Go's monotonic clock
    (r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),  # a camera's
    (r"^@?(\d{9,10}) [+-]\d{4}$", r"\1"),  # git's raw dates
    (r"^/Date\((\d+)(\d{3})(?:[+-]\d{4})?\)/$", r"\1.\2"),  # .NET's JSON
)
_COMPILED = [(re.compile(pattern), replacement) for pattern, replacement in _REWRITES]
_USUAL = re.compile(r"\D*|\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:\.\d+)?)?")  # which need no rewriting
_CELLS_TO_TRY = 2000
_NUMBER = re.compile("|".join(NUMBER_PATTERNS.values()))
_STAMP = re.compile(DATE_AND_CLOCK)
_SUFFIX = re.compile(
    r" ?(?:[AaPp]\.? ?[Mm]\.?)? ?(?:Z|[A-Z]{2}[A-Z]?[TC]|[A-Z]\w+/[A-Z][\w/]+)?"
    r" ?(?:[+-][\d:]+(?: ?[(\[].*| [A-Z]+[TC])?)?\]?"
)
_LONGEST_TIME = 80
_MERIDIEM = re.compile(r"([ap])\.? ?m\b\.?", re.IGNORECASE)
_ISO_OFFSET = re.compile(r"\d:\d\d(?:\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LEAP_YEAR = 2000
_NEW_YEAR_STEP_BACK, _OLD_YEAR_STEP_ON = 183, 300  # days from one row's date to the next's


def _is_plain_number(cell: str) -> bool:
    return cell.removeprefix("-").replace(".", "", 1).isdecimal()


def respell_cell(cell: str) -> str:
    for pattern, replacement in () if _is_plain_number(cell) or _USUAL.fullmatch(cell) else _COMPILED:
        cell = pattern.sub(replacement, cell)
    return cell


def respell(text: pa.Array) -> pa.Array:
    """Rewrites the rarer spellings of a date-time. A pass is slow, so only those that a sample shows are tried."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")  # narrow spaces before AM, full-width digits
    step = max(1, len(text) // _CELLS_TO_TRY)
    for pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(text[::step], pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


class CellKind(Enum):
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATETIME = auto()


def kind_of(cell: str) -> CellKind:
    if _is_plain_number(cell):
        return CellKind.NUMBER
    if len(cell) > _LONGEST_TIME or not re.search(r"\d", cell):
        return CellKind.TEXT
    return _kind_of_short(cell)


@lru_cache(maxsize=4096)
def _kind_of_short(cell: str) -> CellKind:
    cell = respell_cell(unicodedata.normalize("NFKC", cell).strip())
    if _NUMBER.fullmatch(cell):
        return CellKind.NUMBER
    parts = _STAMP.match(cell)
    if parts is None or not _SUFFIX.fullmatch(parts["suffix"] or ""):
        return CellKind.TEXT
    if not parts["date"]:
        return CellKind.CLOCK
    if not readings_of(parts["date"] + (parts["year"] or "")):
        return CellKind.TEXT
    return CellKind.DATETIME if parts["clock"] else CellKind.DATE


def common_kind(cells: Iterable[str]) -> CellKind:
    """Returns the commonest kind of value, or TEXT if most cells hold none."""
    counts = Counter(kind_of(cell) for cell in cells if cell)
    texts = counts.pop(CellKind.TEXT, 0)
    return counts.most_common(1)[0][0] if counts and counts.total() >= texts else CellKind.TEXT


@dataclass(frozen=True)
class WrittenTimes:
    """`wall` is seconds on the written clock (NaN if unreadable); `offsets` is NaN where no zone is written."""

    wall: np.ndarray
    offsets: np.ndarray
    description: str
    order: str | None = None  # such as "dmy", if the dates could have had another
    has_dates: bool = True
    warning: str | None = None  # that the order of day, month and year is a guess
    zone: str | None = None  # if every cell names the same region, such as Europe/Paris


def seconds_of(stamps: np.ndarray) -> np.ndarray:
    """Returns datetime64 or timedelta64 values as float seconds, with NaN for NaT."""
    ticks, per_second = stamps.view(np.int64), _TICKS_PER_SECOND[np.datetime_data(stamps.dtype)[0]]
    # Nanoseconds are too many for a float to hold exactly, so their whole seconds are taken first.
    seconds = ticks // per_second + ticks % per_second / per_second if per_second == 10**9 else ticks / per_second
    seconds[np.isnat(stamps)] = np.nan
    return seconds


def parse_stamps(column: Column, dayfirst: bool | str | None, zone: str | None) -> WrittenTimes:
    """Reads date-times in any one spelling. A column has few distinct dates and clocks, so each is parsed once."""
    if (stamps := _parse_iso(column.values)) is not None:
        return stamps
    text = pc.replace_substring_regex(as_text(column.values), r"^(\d{8})(\d{4}(?:\d\d)?(?:$|[.,Z +-]))", r"\1T\2")
    dates, clocks, fractions, suffixes = _split(text)
    codes, distinct = distinct_text(dates)
    days, order, warning = parse_days(distinct.to_pylist(), dayfirst, lambda code: column.example(codes == code))
    has_dates = bool(np.isfinite(days).any()) or "" not in distinct.to_pylist()

    seconds = map_text(_clock_seconds, clocks)
    meridiem, offsets, readable = map_text(lambda suffix: _ending(suffix, zone), suffixes).T
    is_24_hour = np.isnan(meridiem) | ((seconds >= 13 * 3600) & (meridiem > 0))
    seconds = np.where(is_24_hour, seconds, np.where(seconds < 13 * 3600, seconds % (DAY / 2) + meridiem, np.nan))
    if has_dates:
        seconds = np.where(seconds <= DAY, seconds, np.nan) + days[codes] * DAY
    else:
        seconds[np.asarray(pc.or_(pc.not_equal(dates, ""), pc.equal(clocks, "")))] = np.nan
    if (fractional := np.asarray(pc.not_equal(fractions, ""))).any():
        digits = pc.utf8_replace_slice(fractions.filter(fractional), 0, 1, "0.")
        seconds[fractional] += pc.cast(digits, pa.float64()).to_numpy()
        seconds[fractional & (pc.count_substring(clocks, ":").to_numpy() < 2)] = np.nan  # 15:30.5 may be minutes
    regions = {region_in(suffix) for suffix in suffixes.unique().to_pylist()}
    region_of_each = map_text(region_in, suffixes) if any(regions) else None
    for region in filter(None, regions):
        rows = (region_of_each == region) & np.isnan(offsets)
        offsets[rows] = np.round(seconds[rows] - localize(seconds[rows], region)[0])
        readable[rows] = np.isfinite(offsets[rows])
    wall, description = np.where(readable > 0, seconds, np.nan), f"{ORDER_NAMES[order]} dates" if order else "dates"
    only_region = regions.pop() if len(regions) == 1 else None
    return WrittenTimes(wall, offsets, description, order, has_dates, warning, only_region)


def _split(text: pa.Array) -> list[pa.Array]:
    """Returns each cell's date, its time of day, the fraction of a second, and what follows that."""
    parts = pc.extract_regex(respell(text), DATE_AND_CLOCK)
    date, *clock, year = (pc.struct_field(parts, number).fill_null("") for number in range(5))
    return [join_text(date, year), *clock]


def parse_pattern(text: pa.Array, pattern: str) -> WrittenTimes:
    zoned = "%z" in pattern or "%Z" in pattern
    try:
        stamps = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format={pattern!r} is not a valid pattern: {error}") from None
    wall = seconds_of(stamps.dt.tz_localize(None).to_numpy())
    return WrittenTimes(wall, np.full(len(wall), 0.0 if zoned else np.nan), f"dates like {pattern}")


def _parse_iso(values: pd.Series) -> WrittenTimes | None:
    """Reads quickly a column that is all ISO 8601 with one offset or none, or returns None."""
    found = _ISO_OFFSET.search(cell_text(values.iloc[0]))
    if found and not pc.all(pc.ends_with(as_text(values), found[1])).as_py():
        return None
    offset = offset_seconds(found[1]) if found else np.nan
    for unit in ("us", "ns"):
        if (stamps := cast_text(values, pa.timestamp(unit, "UTC" if found else None))) is not None:
            wall = seconds_of(stamps + np.timedelta64(int(offset), "s") if found and offset else stamps)
            return WrittenTimes(wall, np.broadcast_to(offset, len(wall)), "ISO 8601 dates")
    return None


def _clock_seconds(text: str) -> float:
    hours, minutes, seconds, *_ = [*map(int, (text or "0:00").split(":")), 0]
    return hours * 3600.0 + minutes * 60 + seconds if minutes < 60 and seconds <= 60 else np.nan


def _ending(text: str, zone: str | None) -> tuple[float, float, bool]:
    """Reads what follows a clock time. Returns the seconds for AM or PM, the offset, and whether that was all."""
    text = text.strip(" ]")
    meridiem = np.nan
    if found := _MERIDIEM.match(text):
        meridiem, text = DAY / 2 * (found[1].lower() == "p"), text[found.end() :].strip()
    offset = offset_seconds(text, zone) if text else np.nan
    return meridiem, offset, not text or bool(np.isfinite(offset))


def add_years(text: pa.Array, first_year: int | None, dayfirst: bool | None) -> tuple[pa.Array, int] | None:
    """Returns dates such as syslog's "Mar 13" with a year each, and the earliest year; or None if they have years.

    The year turns where the dates wrap round. With no `first_year`, the log ends within the last twelve months.
    """
    dates, *clock = _split(text)
    days = map_text(lambda cell: _day_in_leap_year(cell, "dmy" if dayfirst else "mdy"), dates)
    if (lacking := ~np.isnan(days)).mean() < (0.5 if first_year is None else 1 / len(days)):
        return None
    steps = np.diff(days[lacking], prepend=days[lacking][0])
    turns = np.cumsum((steps < -_NEW_YEAR_STEP_BACK).astype(int) - (steps > _OLD_YEAR_STEP_ON))
    turns -= turns.min()
    stamps = pd.to_datetime(days[lacking], unit="D")
    if first_year is None:
        first_year = _latest_first_year(stamps, turns)
    dated = np.full(len(text), "", object)
    dated[lacking] = ((first_year + turns) * 10_000 + stamps.month * 100 + stamps.day).astype(str)
    whole = pc.utf8_rtrim_whitespace(join_text(pa.array(dated, text.type), " ", *clock))
    return pc.if_else(lacking, whole, text), first_year


def _day_in_leap_year(cell: str, order: str) -> float:
    readings = {} if readings_of(cell) else readings_of(f"{cell} {_LEAP_YEAR}")
    return readings.get("sure", readings.get(order, np.nan))


def _latest_first_year(stamps: pd.DatetimeIndex, turns: np.ndarray) -> int:
    tomorrow, last = date.today() + timedelta(1), stamps[turns == turns.max()].max()
    year = tomorrow.year - int(turns.max()) - ((last.month, last.day) > (tomorrow.month, tomorrow.day))
    for turn in turns[(stamps.month == 2) & (stamps.day == 29)][:1]:
        year -= (year + int(turn)) % 4
    return year
