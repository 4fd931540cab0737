"""A quick look at what kind of value a cell or a column holds."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from surf_hf.reading.times.days import readings_of
from surf_hf.reading.times.numbers import PATTERNS
from surf_hf.reading.times.spellings import DATE_AND_CLOCK, is_plain_number, respell_cell

_NUMBER = re.compile("|".join(PATTERNS.values()))
_STAMP = re.compile(DATE_AND_CLOCK)
_COMPACT_STAMP = re.compile(r"\d{8}[T _-]\d{4}(?:\d\d)?(?:[.,Z+-].*)?")
_SUFFIX = re.compile(
    r" ?(?:[AaPp]\.? ?[Mm]\.?)? ?(?:Z|[A-Z]{2}[A-Z]?[TC]|[A-Z]\w+/[A-Z][\w/]+)?"
    r" ?(?:[+-][\d:]+(?: ?[(\[].*| [A-Z]+[TC])?)?\]?"
)
_LONGEST_TIME = 80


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
    """The commonest kind of value, or TEXT if most cells hold none."""
    counts = Counter(kind_of(cell) for cell in cells if cell)
    texts = counts.pop(CellKind.TEXT, 0)
    return counts.most_common(1)[0][0] if counts and counts.total() >= texts else CellKind.TEXT
