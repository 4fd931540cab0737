"""Date-times written as text. A column has few distinct dates, clock times and zones, so each is parsed once."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surf_hf.errors import InputError
from surf_hf.reading.cells import Column, as_text, cast_text, cell_text
from surf_hf.reading.times.days import parse_days
from surf_hf.reading.times.spellings import DATE_AND_CLOCK, respell, spell_out_digits
from surf_hf.reading.times.zones import localize, offset_seconds, region_in

_MERIDIEM = re.compile(r"([ap])\.? ?m\b\.?", re.IGNORECASE)
_ISO_OFFSET = re.compile(r"\d:\d\d(?:\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$")
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
DAY = 86_400


@dataclass(frozen=True)
class WrittenTimes:
    """`wall` is seconds on the written clock (NaN if unreadable); `offsets` is NaN where no zone is written."""

    wall: np.ndarray
    offsets: np.ndarray
    description: str
    has_dates: bool = True
    doubt: str | None = None  # a warning for the user
    zone: str | None = None  # if every cell names the same region, such as Europe/Paris


def seconds_of(moments: np.ndarray) -> np.ndarray:
    """datetime64 or timedelta64 values as float seconds, NaN for NaT."""
    ticks, per_second = moments.view(np.int64), _TICKS_PER_SECOND[np.datetime_data(moments.dtype)[0]]
    # Nanoseconds are too many for a float to hold exactly, so their whole seconds are taken first.
    seconds = ticks // per_second + ticks % per_second / per_second if per_second == 10**9 else ticks / per_second
    seconds[np.isnat(moments)] = np.nan
    return seconds


def parse_stamps(column: Column, dayfirst: bool | str | None, zone: str | None) -> WrittenTimes:
    if (stamps := _parse_iso(column.values)) is not None:
        return stamps
    parts = pc.extract_regex(respell(spell_out_digits(as_text(column.values))), DATE_AND_CLOCK)
    date, clock, fraction, suffix, year = (pc.struct_field(parts, n).fill_null("") for n in range(5))
    dates = pc.binary_join_element_wise(date, year, pa.scalar("", date.type)).dictionary_encode()
    date_texts, date_codes = dates.dictionary.to_pylist(), dates.indices.to_numpy()
    days, order, doubt = parse_days(date_texts, dayfirst, lambda code: column.quote(int(np.argmax(date_codes == code))))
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
    return WrittenTimes(np.where(readable > 0, seconds, np.nan), offsets, order, has_dates, doubt, one_region)


def parse_pattern(text: pa.Array, pattern: str) -> WrittenTimes:
    zoned = "%z" in pattern or "%Z" in pattern
    try:
        moments = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format={pattern!r} is not a valid pattern: {error}") from None
    wall = seconds_of(moments.dt.tz_localize(None).to_numpy())
    return WrittenTimes(wall, np.full(len(wall), 0.0 if zoned else np.nan), f"dates like {pattern}")


def _parse_iso(values: pd.Series) -> WrittenTimes | None:
    """The fast way, for a column that is all ISO 8601 with one offset or none."""
    found = _ISO_OFFSET.search(cell_text(values.iloc[0]))
    if found and not pc.all(pc.ends_with(as_text(values), found[1])).as_py():
        return None
    offset = offset_seconds(found[1]) if found else np.nan
    for unit in ("us", "ns"):
        if (moments := cast_text(values, pa.timestamp(unit, "UTC" if found else None))) is not None:
            wall = seconds_of(moments + np.timedelta64(int(offset), "s") if found and offset else moments)
            return WrittenTimes(wall, np.broadcast_to(offset, len(wall)), "ISO 8601 dates")
    return None


def _clock_seconds(text: str) -> float:
    hours, minutes, seconds, *_ = [*map(int, (text or "0:00").split(":")), 0]
    return hours * 3600.0 + minutes * 60 + seconds if minutes < 60 and seconds <= 60 else np.nan


def _ending(text: str, zone: str | None) -> tuple[float, float, bool]:
    """From what follows the clock time: seconds to add for AM or PM, the offset, and whether all was understood."""
    text = text.strip(" ]")
    meridiem = np.nan
    if found := _MERIDIEM.match(text):
        meridiem, text = DAY / 2 * (found[1].lower() == "p"), text[found.end() :].strip()
    offset = offset_seconds(text, zone) if text else np.nan
    return meridiem, offset, not text or bool(np.isfinite(offset))
