"""Rewrites the rarer ways to write a date-time into the common one. Each pattern suits both `re` and Arrow's RE2."""

from __future__ import annotations

import re

import pyarrow as pa
import pyarrow.compute as pc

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


def is_plain_number(cell: str) -> bool:
    return cell.removeprefix("-").replace(".", "", 1).isdecimal()


def respell_cell(cell: str) -> str:
    for pattern, replacement in () if is_plain_number(cell) else _COMPILED:
        cell = pattern.sub(replacement, cell)
    return cell


def respell(text: pa.Array) -> pa.Array:
    """A pass over the column is slow, so only the rewrites that a spread of its cells needs are made."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")  # narrow spaces before AM, full-width digits
    step = max(1, len(text) // _CELLS_TO_TRY)
    for pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(text[::step], pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def spell_out_digits(text: pa.Array) -> pa.Array:
    """20240304T091500 as 20240304 09:15:00."""
    if not pc.any(pc.match_substring_regex(text, r"^\d{8}")).as_py():
        return text
    return pc.replace_substring_regex(pc.replace_substring_regex(text, *_COMPACT), *_NO_SECONDS)
