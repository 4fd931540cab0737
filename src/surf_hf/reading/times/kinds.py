"""A quick look at what kind of value a cell or a column holds."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

from surf_hf.reading.times.days import readings_of
from surf_hf.reading.times.numbers import PATTERNS
from surf_hf.reading.times.stamps import STAMP

_NUMBER = re.compile("|".join(PATTERNS.values()))
_STAMP = re.compile(STAMP)
_COMPACT_STAMP = re.compile(r"\d{8}[T _-]\d{4}(?:\d\d)?(?:[.,Z+-].*)?")
_SUFFIX = re.compile(r" ?(?:[AaPp]\.? ?[Mm]\.?)? ?(?:Z|[A-Z]{2}[A-Z]?[TC])? ?(?:[+-][\d:]+(?: ?[(\[].*| [A-Z]+T)?)?\]?")
_LONGEST_TIME = 80


class Kind(Enum):
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATETIME = auto()


def kind_of(cell: str) -> Kind:
    if len(cell) > _LONGEST_TIME or not re.search(r"\d", cell):
        return Kind.TEXT
    cell = unicodedata.normalize("NFKC", cell).strip()
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _COMPACT_STAMP.fullmatch(cell) and readings_of(cell[:8]):
        return Kind.DATETIME
    parts = _STAMP.match(cell)
    if parts is None or not _SUFFIX.fullmatch(parts["suffix"] or ""):
        return Kind.TEXT
    if not parts["date"]:
        return Kind.CLOCK
    if not readings_of(parts["date"] + (parts["year"] or "")):
        return Kind.TEXT
    return Kind.DATETIME if parts["clock"] else Kind.DATE


def common_kind(cells: Iterable[str]) -> Kind:
    """The commonest kind of value, or TEXT if most cells hold none."""
    counts = Counter(kind_of(cell) for cell in cells if cell)
    texts = counts.pop(Kind.TEXT, 0)
    return counts.most_common(1)[0][0] if counts and counts.total() >= texts else Kind.TEXT


def mostly_compact_dates(cells: list[str]) -> bool:
    """Whether these numbers are yyyymmdd, with or without hhmm[ss]. Few other numbers are by chance."""
    dates = [
        bool(re.fullmatch(r"(?:1[89]|20)\d{6}(?:[0-2]\d(?:[0-5]\d){1,2})?", cell)) and "sure" in readings_of(cell[:8])
        for cell in cells
    ]
    return sum(dates) > len(dates) * 2 / 3
