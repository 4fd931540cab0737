"""The record of how a source was read."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from surf_hf.errors import InputError


class NoEventsError(InputError):
    """A file is empty, which among several files is no fault."""


class ReadingWarning(UserWarning):
    """The source was read, but with a guess or a loss that the user should check."""


def warn_user(message: str, category: type[Warning] = ReadingWarning) -> None:
    """Issues a warning at the line that called into this package, however deep within it the warning arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("surf_hf", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass
class Reading:
    """What was chosen. `notes` are routine; `warnings` are also issued as `ReadingWarning`s."""

    source: str = "the data"
    format: str = ""
    encoding: str | None = None
    separator: str | None = None
    split: str | None = None
    time_columns: list[str] = field(default_factory=list)
    type_column: str | None = None
    id_column: str | None = None
    time_format: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    value_column: str | None = None
    count_column: str | None = None
    table: str | None = None
    is_query: bool = False  # whether the rows are the result of `query`
    first_year: int | None = None  # of dates that were written with none
    attribute_columns: list[str] = field(default_factory=list)
    attribute_candidates: list[str] = field(default_factory=list)  # unused columns that could be attributes
    step_columns: list[str] = field(default_factory=list)
    step_candidates: list[str] = field(default_factory=list)  # what `step_columns` could name, if a row seems a case
    ignored_columns: list[str] = field(default_factory=list)
    key_columns: list[str] = field(default_factory=list)  # those that were asked for
    count_candidate: str | None = None  # what `count_column` could name, if the rows seem to be a table of counts
    columns: list[str] = field(default_factory=list)  # all that the source has
    categorical_columns: list[str] = field(default_factory=list)  # those whose dtype is a pandas categorical
    is_batch: bool = False  # of new rows, for a log that was read before
    settled: dict[str, Any] = field(default_factory=dict)  # what the cells showed, such as the order of day and month
    resolved: dict[str, Any] = field(default_factory=dict)  # what `read_batch` needs, fit for JSON

    @property
    def used_columns(self) -> set[str]:
        used = {*self.time_columns, *self.step_columns, *self.attribute_columns, *self.key_columns}
        roles = (self.type_column, self.id_column, self.value_column, self.count_column)
        return used.union(self.ignored_columns, filter(None, roles))

    @property
    def is_untyped(self) -> bool:
        """Whether the cells came as text, as those of a CSV file or a workbook do."""
        return self.separator is not None or self.format in ("xlsx", "xls", "ods")

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str, routine: bool = False) -> None:
        """Records a warning, or only a note if the choice is `routine`."""
        if routine:
            self.note(message)
        elif message not in self.warnings:
            self.warnings.append(message)

    def has_warned_of(self, name: str) -> bool:
        return any(repr(name) in warning for warning in self.warnings)

    def recall(self, choice: str) -> Any:
        """Returns what the log's first rows settled, when these are later ones, which may be too few to show it."""
        return self.settled.get(choice) if self.is_batch else None

    def describe(self) -> list[str]:
        """One "Topic: choice" line for each choice and note."""
        separator = self.separator and f"separated by {self.separator!r}"
        layout = [self.format, self.encoding, separator, self.split and f"split {self.split!r}"]
        layout.append(self.table and f"table {self.table!r}")
        times = listed(self.step_columns) or " + ".join(map(repr, self.time_columns))
        types = "the step's name" if self.step_columns else "none, so all events are alike"
        return [
            f"Format: {', '.join(part for part in layout if part)}",
            f"Time: {times}, read as {self.time_format}",
            f"Type: {types if self.type_column is None else repr(self.type_column)}",
            f"Id: {'none' if self.id_column is None else repr(self.id_column)}",
            *([] if self.value_column is None else [f"Value: {self.value_column!r}"]),
            *([] if self.count_column is None else [f"Count: {self.count_column!r}"]),
            *([f"Attributes: {listed(self.attribute_columns)}"] if self.attribute_columns else []),
            *(f"Note: {note}" for note in self.notes),
        ]


def listed(names: Sequence[str], most: int = 30) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
