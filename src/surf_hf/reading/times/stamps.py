"""Date-times and numbers written as text. Each pattern suits both `re` and Arrow's RE2."""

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
from surf_hf.reading.cells import (
    Column,
    as_text,
    cast_text,
    cell_text,
    fully_match,
    join_text,
    numbers_among,
)
from surf_hf.reading.times.dates import parse_days, readings_of
from surf_hf.reading.times.zones import localize, offset_seconds, region_in

# The year comes last in "Mon Mar 4 09:15:00 2024".
DATE_AND_CLOCK = (
    r"^(?P<date>.*?)(?:(?:^|[Tt]|[\s,_:@-]+)(?P<clock>\d{1,3}:\d\d(?::\d\d)?)"
    r"(?P<fraction>[.,]\d+)?(?P<suffix>.*?)(?P<year> \d{4})?)?$"
)
_DATE = r"^([^:]*\w[-/. ]\w+[-/., ]+\d\d+,?"
_COMPACT = (r"^(\d{8})[T _-]?(\d\d):?(\d\d):?(\d\d)?($|[.,Z +-])", r"\1 \2:\3:\4\5")
_NO_SECONDS = (r"(\d:\d\d):($|[Z +-])", r"\1\2")
_REWRITES = (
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
_CELLS_TO_TRY = 2000
_STAMP = re.compile(DATE_AND_CLOCK)
_COMPACT_STAMP = re.compile(r"\d{8}[T _-]\d{4}(?:\d\d)?(?:[.,Z+-].*)?")
_SUFFIX = re.compile(
    r" ?(?:[AaPp]\.? ?[Mm]\.?)? ?(?:Z|[A-Z]{2}[A-Z]?[TC]|[A-Z]\w+/[A-Z][\w/]+)?"
    r" ?(?:[+-][\d:]+(?: ?[(\[].*| [A-Z]+[TC])?)?\]?"
)
_LONGEST_TIME = 80
_MERIDIEM = re.compile(r"([ap])\.? ?m\b\.?", re.IGNORECASE)
_ISO_OFFSET = re.compile(r"\d:\d\d(?:\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
DAY = 86_400
_LEAP_YEAR = 2000
_NEW_YEAR_STEP_BACK, _OLD_YEAR_STEP_ON = 183, 300  # days from one row's date to the next's


def is_plain_number(cell: str) -> bool:
    return cell.removeprefix("-").replace(".", "", 1).isdecimal()


def respell_cell(cell: str) -> str:
    for pattern, replacement in () if is_plain_number(cell) else _COMPILED:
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


def spell_out_digits(text: pa.Array) -> pa.Array:
    """Rewrites 20240304T091500 as 20240304 09:15:00."""
    if not pc.any(pc.match_substring_regex(text, r"^\d{8}")).as_py():
        return text
    return pc.replace_substring_regex(pc.replace_substring_regex(text, *_COMPACT), *_NO_SECONDS)


def _pattern(decimal: str, thousands: str) -> str:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+{lakhs})"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def decimal_mark(column: Column, digits: pa.Array | None = None) -> str:
    """Returns the mark under which most cells are numbers. A comma that could be either is an error."""
    text = as_text(column.values) if digits is None else digits
    point, comma = (fully_match(text, PATTERNS[mark]) for mark in ".,")
    if point.sum() == comma.sum() and (unclear := point & comma & fully_match(text, ".*,.*")).any():
        raise InputError(
            f"The comma in {column.example(unclear)} may mark decimals or thousands. Pass decimal=',' or decimal='.'."
        )
    return "," if comma.sum() > point.sum() else "."


def parse_numbers(column: Column, decimal: str | None, digits: pa.Array | None = None) -> np.ndarray:
    """Returns the cells as numbers, with NaN for those that are none under the column's one decimal mark.

    `digits` are read in place of the cells, which messages still quote.
    """
    if digits is None and decimal != "," and (plain := cast_text(column.values, pa.float64())) is not None:
        return plain
    given, rest = numbers_among(column.values) if digits is None else (np.nan, column.values)
    text = pc.utf8_normalize(as_text(rest) if digits is None else digits, "NFKC")
    decimal = decimal or decimal_mark(column, text)
    fits = fully_match(text, PATTERNS[decimal])
    bare = pc.replace_substring_regex(text.filter(fits), rf"[^\deE{decimal}+-]", "")
    numbers = np.full(len(text), given)
    numbers[fits] = pc.cast(pc.replace_substring(bare, ",", "."), pa.float64()).to_numpy()
    return numbers


_NUMBER = re.compile("|".join(PATTERNS.values()))


class CellKind(Enum):
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATETIME = auto()


@lru_cache(maxsize=4096)
def _kind_of_short(cell: str) -> CellKind:
    cell = respell_cell(unicodedata.normalize("NFKC", cell).strip())
    if _NUMBER.fullmatch(cell):
        return CellKind.NUMBER
    if _COMPACT_STAMP.fullmatch(cell) and readings_of(cell[:8]):
        return CellKind.DATETIME
    parts = _STAMP.match(cell)
    if parts is None or not _SUFFIX.fullmatch(parts["suffix"] or ""):
        return CellKind.TEXT
    if not parts["date"]:
        return CellKind.CLOCK
    if not readings_of(parts["date"] + (parts["year"] or "")):
        return CellKind.TEXT
    return CellKind.DATETIME if parts["clock"] else CellKind.DATE


def kind_of(cell: str) -> CellKind:
    if is_plain_number(cell):
        return CellKind.NUMBER
    if len(cell) > _LONGEST_TIME or not re.search(r"\d", cell):
        return CellKind.TEXT
    return _kind_of_short(cell)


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
    has_dates: bool = True
    warning: str | None = None  # a warning for the user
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
    parts = pc.extract_regex(respell(spell_out_digits(as_text(column.values))), DATE_AND_CLOCK)
    date, clock, fraction, suffix, year = (pc.struct_field(parts, n).fill_null("") for n in range(5))
    dates = join_text(date, year).dictionary_encode()
    date_texts, date_codes = dates.dictionary.to_pylist(), dates.indices.to_numpy()
    days, order, warning = parse_days(
        date_texts, dayfirst, lambda code: column.quote(int(np.argmax(date_codes == code)))
    )
    has_dates = bool(np.isfinite(days).any()) or "" not in date_texts

    clocks, suffixes = clock.dictionary_encode(), suffix.dictionary_encode()
    seconds = np.array([_clock_seconds(value) for value in clocks.dictionary.to_pylist()])[clocks.indices.to_numpy()]
    endings = np.array([_ending(value, zone) for value in suffixes.dictionary.to_pylist()])
    meridiem, offsets, readable = endings[suffixes.indices.to_numpy()].T
    if np.isfinite(endings[:, 0]).any():
        twelve_hour = np.where(seconds < 13 * 3600, seconds % (DAY / 2) + meridiem, np.nan)
        already_24_hour = (seconds >= 13 * 3600) & (meridiem > 0)
        seconds = np.where(np.isnan(meridiem) | already_24_hour, seconds, twelve_hour)
    if has_dates:
        seconds = np.where(seconds <= DAY, seconds, np.nan) + days[date_codes] * DAY
    else:
        seconds[(date_codes != date_texts.index("")) | (pc.binary_length(clock).to_numpy() == 0)] = np.nan
    if (fractional := pc.binary_length(fraction).to_numpy() > 0).any():
        digits = pc.utf8_replace_slice(fraction.filter(fractional), 0, 1, "0.")
        seconds[fractional] += pc.cast(digits, pa.float64()).to_numpy()
        seconds[fractional & (pc.count_substring(clock, ":").to_numpy() < 2)] = np.nan  # 15:30.5 may be minutes
    regions = [region_in(value) for value in suffixes.dictionary.to_pylist()]
    for region in filter(None, set(regions)):
        rows = np.array([name == region for name in regions])[suffixes.indices.to_numpy()] & np.isnan(offsets)
        offsets[rows] = np.round(seconds[rows] - localize(seconds[rows], region)[0])
        readable[rows] = np.isfinite(offsets[rows])
    one_region = regions[0] if len(set(regions)) == 1 else None
    return WrittenTimes(np.where(readable > 0, seconds, np.nan), offsets, order, has_dates, warning, one_region)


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
    parts = pc.extract_regex(respell(text), DATE_AND_CLOCK)
    written = (
        join_text(pc.struct_field(parts, "date"), pc.struct_field(parts, "year")).fill_null("").dictionary_encode()
    )
    distinct = [_day_in_leap_year(cell, "dmy" if dayfirst else "mdy") for cell in written.dictionary.to_pylist()]
    codes = written.indices.to_numpy()
    days = np.array(distinct, float)[codes]
    if (lacking := ~np.isnan(days)).mean() < (0.5 if first_year is None else 1 / len(days)):
        return None
    steps = np.diff(days[lacking], prepend=days[lacking][0])
    turns = np.cumsum((steps < -_NEW_YEAR_STEP_BACK).astype(int) - (steps > _OLD_YEAR_STEP_ON))
    turns -= turns.min()
    stamps = pd.to_datetime(days[lacking], unit="D")
    if first_year is None:
        first_year = _latest_first_year(stamps, turns)
    dated = np.full(len(text), "", object)
    month_days = pd.Series(stamps.month * 100 + stamps.day)
    dated[lacking] = ((first_year + turns) * 10_000 + month_days).astype(str).to_numpy()
    clock = join_text(*(pc.struct_field(parts, name) for name in ("clock", "fraction", "suffix")))
    whole = pc.utf8_rtrim_whitespace(join_text(pa.array(dated, text.type), " ", clock))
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
