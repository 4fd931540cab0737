"""Judges what a column holds, by its name and a sample of its cells."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.reading import names
from surf_hf.reading.cells import cell_text, sample_of
from surf_hf.reading.times import dates
from surf_hf.reading.times.periods import read_labels
from surf_hf.reading.times.stamps import DATE_AND_CLOCK, CellKind, common_kind, respell_cell
from surf_hf.reading.times.zones import is_zone

# A date that was saved as a date-time, and a time of day that was.
MIDNIGHT = r"(?:[ T]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00(?:\.0+)?)? ?AM))(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?$"
NO_DATE = r"^(?:(?:1899-12-3[01]|19[07]0-01-01|0001-01-01|12/30/1899|30[./]12[./]1899|0?1/0?1/1900)[ T]+|0 days )"
_CELLS_TO_LOOK_AT = 60
_LONGEST_CELL = 100
_MOST = 0.8
_PART_RANGES = {"month": (1, 12), "day": (1, 31), "yearday": (1, 366), "hour": (0, 24), "minute": (0, 60)}
_PART_RANGES |= {"year": (0, 9999), "yearmonth": (100_001, 999_912), "second": (0, 61), "millisecond": (0, 999)}


@dataclass(frozen=True)
class ColumnSample:
    """A column's name, and filled cells from all along it."""

    name: str
    cells: list[str]
    dtype: Any = None

    @classmethod
    def of(cls, name: str, values: pd.Series) -> ColumnSample:
        sample = sample_of(values)
        cells = sample.array[:: max(1, len(sample) // _CELLS_TO_LOOK_AT)]
        return cls(name, [cell_text(cell)[:_LONGEST_CELL] for cell in cells], values.dtype)

    def mostly(self, pattern: str, share: float = _MOST) -> bool:
        return sum(map(bool, map(re.compile(pattern).search, self.cells))) > share * len(self.cells)

    @cached_property
    def words(self) -> set[str]:
        return set(names.words_of(self.name))

    @cached_property
    def numbers(self) -> np.ndarray:
        return dates.numbers_in([respell_cell(cell) for cell in self.cells])

    @cached_property
    def kind(self) -> CellKind:
        is_typed = self.dtype is not None and self.dtype.kind in "biufM"  # so that one cell speaks for all
        kind = common_kind(self.cells[:1] if is_typed else self.cells)
        if kind is CellKind.NUMBER:
            return self._kind_of_number()
        if self.mostly(NO_DATE + r"\d") and not self.mostly(MIDNIGHT) and not names.names_a_date(self.name):
            is_elapsed = self.cells[0].startswith("0 days") and not self.is_named_as_clock
            return CellKind.TEXT if is_elapsed else CellKind.CLOCK
        if kind is CellKind.DATETIME and all(re.search(MIDNIGHT, cell) for cell in self.cells):
            return CellKind.DATE
        return kind

    def _kind_of_number(self) -> CellKind:
        if dates.mostly_compact_dates(self.cells):
            return CellKind.DATE if len(self.cells[0]) == len("yyyymmdd") else CellKind.DATETIME
        if names.names_a_date(self.name):
            if form := dates.digit_form(self.cells):
                return CellKind.DATETIME if " and " in form else CellKind.DATE
            if dates.are_day_numbers(self.numbers):
                return CellKind.DATETIME if (self.numbers % 1).any() else CellKind.DATE
        return CellKind.NUMBER

    @property
    def is_dated(self) -> bool:
        return self.kind in (CellKind.DATE, CellKind.DATETIME)

    @cached_property
    def holds_periods(self) -> bool:
        is_period = isinstance(self.dtype, pd.PeriodDtype)
        return is_period or (self.kind is CellKind.TEXT and read_labels(self.cells) is not None)

    @cached_property
    def holds_epochs(self) -> bool:
        if self.kind is not CellKind.NUMBER or not len(self.numbers):
            return False
        return bool(dates.epoch_unit(self.numbers)) or dates.placeholder_epochs(self.numbers) is not None

    @property
    def is_ordered(self) -> bool:
        """Whether the numbers only rise or only fall, which tells "arrival_time" from "response_time"."""
        return bool((np.diff(self.numbers) >= 0).all() or (np.diff(self.numbers) <= 0).all())

    @property
    def is_named_as_clock(self) -> bool:
        is_joined_up = names.key_of(self.name).endswith(("time", "zeit", "tijd"))
        return (is_joined_up or bool(names.CLOCK_WORDS & self.words)) and not names.DURATION_WORDS & self.words

    @property
    def holds_clocks(self) -> bool:
        """Whether the cells are times of day, such as 21:16, and the name is not that of a duration."""
        if self.kind is not CellKind.CLOCK or self.holds_zones or names.DURATION_WORDS & self.words:
            return False
        return self.mostly(NO_DATE) or self.mostly(r"^(?:[01]?\d|2[0-4])(?:\D|$)|^\d{4}[AP]$")

    @property
    def may_hold_clock_digits(self) -> bool:
        """Whether the name is a clock's, and the cells are like 2116, 211607, 21.16 or a fraction of a day."""
        if self.kind is not CellKind.NUMBER or not self.is_named_as_clock:
            return False
        if self.mostly(r"^\d{1,6}$"):
            width = max(len(cell) + len(cell) % 2 for cell in self.cells if cell.isdecimal())
            padded = ColumnSample(self.name, [cell.zfill(width) for cell in self.cells])
            return padded.mostly(r"^(?:[01]\d|2[0-4])(?:[0-5]\d){0,2}$")
        return self.holds_day_fractions or all(re.fullmatch(r"[012]?\d\.[0-5]\d", cell) for cell in self.cells)

    @property
    def holds_day_fractions(self) -> bool:
        is_fraction = self.kind is CellKind.NUMBER and bool(((self.numbers >= 0) & (self.numbers < 1)).all())
        return is_fraction and dates.fall_on_whole_seconds(self.numbers)

    @property
    def holds_month_names(self) -> bool:
        return self.mostly(r"(?i)^(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]{0,6}\.?$")

    def lies_within(self, low: float, high: float) -> bool:
        return self.kind is CellKind.NUMBER and bool(((low <= self.numbers) & (self.numbers <= high)).all())

    @property
    def holds_meridiems(self) -> bool:
        is_named = bool({"am", "ampm", "meridiem", "meridian"} & self.words)
        return self.mostly(r"(?i)^[ap]\.? ?m\.?$") or (is_named and self.mostly(r"(?i)^[ap]$"))

    @property
    def holds_zones(self) -> bool:
        """Whether the cells are offsets such as +0100, or zones or hours under the name of a zone."""
        if self.mostly(r"^(?:UTC|GMT)? ?[+-](?:0\d|1[0-4]):?(?:00|30|45)\]?$|^(?:UTC|GMT)[+-]\d"):
            return True
        if self.kind is CellKind.NUMBER:
            is_named = bool({"tz", "timezone", "utcoffset", "gmtoffset"} & {*self.words, names.key_of(self.name)})
            is_named |= "offset" in self.words and bool({"utc", "gmt", "zone"} & self.words)
            are_hours = 0 < np.abs(self.numbers).max(initial=0) <= 14 and len(set(self.cells)) <= 4 < len(self.cells)
            return (is_named or (self.words == {"offset"} and are_hours)) and bool((self.numbers * 4 % 1 == 0).all())
        is_named = bool({"tz", "timezone", "tzname"} & self.words) or {"time", "zone"} <= self.words
        known = sum(is_zone(cell) for cell in self.cells[:20]) > _MOST * len(self.cells[:20])
        return known or (is_named and self.mostly(r"^(?:[A-Z]{1,4}T|Z|[+-]\d\d?:\d\d)$"))

    @cached_property
    def clock_endings(self) -> list[tuple[int, str]]:
        """The hour of each cell that has a time of day, and whatever follows that time."""
        parts = (re.match(DATE_AND_CLOCK, respell_cell(cell)) for cell in self.cells)
        return [(int(found["clock"].split(":")[0]), found["suffix"]) for found in parts if found and found["clock"]]

    @property
    def days(self) -> list[set[int]]:
        """The days since 1970 that each cell may mean."""
        if self.holds_epochs:
            scale = dates.EPOCH_SCALES[dates.epoch_unit(self.numbers) or "s"]
            return [{int(number / scale // 86_400)} for number in self.numbers]
        parts = (re.match(DATE_AND_CLOCK, respell_cell(cell)) for cell in self.cells)
        texts = (found["date"] + (found["year"] or "") if found else "" for found in parts)
        return [set(dates.readings_of(text).values()) for text in texts]

    @cached_property
    def part(self) -> tuple[str, frozenset[str]] | None:
        """Which part of a date or time the column is, such as "hour", and the rest of its name."""
        found = names.date_part_of(self.name)
        if found is None or not self.cells:
            return None
        if found[0] == "month" and self.holds_month_names:
            return found
        # NOAA's "MM" is the month and its "mm" the minute; elsewhere they are spelt alike.
        low, high = _PART_RANGES["minute" if names.key_of(self.name) in names.MONTH_OR_MINUTE else found[0]]
        inside = np.count_nonzero((low <= self.numbers) & (self.numbers <= high))
        return found if inside > len(self.cells) / 2 else None


Samples = list[ColumnSample]
