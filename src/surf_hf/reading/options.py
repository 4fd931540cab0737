"""The options of `load_events`, checked before anything is read."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypedDict

from surf_hf.errors import InputError
from surf_hf.reading.times.zones import seconds_per, zone_named

ColumnKey = str | int
WHITESPACE = " "
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": WHITESPACE, "pipe": "|"}
_CHOICES = {"dayfirst": (True, False), "merge_ties": (True, False), "period_label": ("start", "end"), "decimal": ".,"}


class ReadingKeywords(TypedDict, total=False):
    """`ReadingOptions` for editors and type checkers."""

    time_column: ColumnKey | Sequence[ColumnKey] | None
    type_column: ColumnKey | None
    id_column: ColumnKey | None
    time_unit: str | None
    dayfirst: bool | None
    timezone: str | None
    split: str | None
    time_format: str | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    sheet: str | int | None
    skip_bad_rows: bool
    value_column: ColumnKey | None
    count_column: ColumnKey | None
    merge_ties: bool
    table: str | None
    year: int | None
    attribute_columns: ColumnKey | Sequence[ColumnKey] | None
    step_columns: Sequence[ColumnKey] | None
    ignore_columns: ColumnKey | Sequence[ColumnKey] | None
    key_columns: ColumnKey | Sequence[ColumnKey] | None
    period_label: str | None
    query: str | None


@dataclass
class ReadingOptions:
    """See `load_events` for the meaning of each."""

    time_column: ColumnKey | Sequence[ColumnKey] | None = None
    type_column: ColumnKey | None = None
    id_column: ColumnKey | None = None
    time_unit: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    split: str | None = None
    time_format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    skip_bad_rows: bool = False
    value_column: ColumnKey | None = None
    count_column: ColumnKey | None = None
    merge_ties: bool = False
    table: str | None = None
    year: int | None = None
    attribute_columns: ColumnKey | Sequence[ColumnKey] | None = None
    step_columns: Sequence[ColumnKey] | None = None
    ignore_columns: ColumnKey | Sequence[ColumnKey] | None = None
    key_columns: ColumnKey | Sequence[ColumnKey] | None = None
    period_label: str | None = None
    query: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            seconds_per(self.time_unit)
        if self.timezone is not None:
            self.timezone = str(self.timezone)
            zone_named(self.timezone)
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {given!r}.")
        if self.year is not None and not (isinstance(self.year, Integral) and 1000 <= self.year < 9000):
            raise InputError(f"year must be a whole number like 2024, not {self.year!r}.")
        if self.query is not None and not (isinstance(self.query, str) and self.query.strip()):
            raise InputError(f"query must be the text of a SELECT statement, not {self.query!r}.")
        if self.query is not None and self.table is not None:
            raise InputError("Pass either query or table, not both.")
        if self.time_format not in (None, "number", "excel") and "%" not in str(self.time_format):
            raise InputError(
                f"time_format must be 'number', 'excel' or a pattern like '%d/%m/%Y %H:%M', not {self.time_format!r}."
            )
        if self.separator is not None:
            self.separator = SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(self.separator) != 1 or not self.separator.isascii() or self.separator in '"\r\n\0':
                raise InputError(f"separator must be one ASCII character, 'tab' or 'space', not {self.separator!r}.")
        if self.encoding is not None:
            try:
                self.encoding = codecs.lookup(self.encoding).name
                "".encode(self.encoding)
            except LookupError:
                raise InputError(f"encoding={self.encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None

    @property
    def time_keys(self) -> list[ColumnKey]:
        return keys_of(self.time_column)

    @property
    def named_columns(self) -> list[ColumnKey]:
        """The columns that the user has given a part to play."""
        roles = (self.time_column, self.type_column, self.id_column, self.value_column, self.count_column)
        keys = (key for each in (*roles, self.attribute_columns, self.step_columns) for key in keys_of(each))
        return [key for key in keys if key is not False]


def keys_of(columns: ColumnKey | Iterable[ColumnKey] | None) -> list[ColumnKey]:
    """Returns an option that takes one column or several as a list."""
    if columns is None:
        return []
    return list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
