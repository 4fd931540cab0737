"""From a file that a visitor sent to a log. The reader gets its bytes, so a name is never a path, glob or Hub id."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from surf_hf import InputError
from surf_hf.app.example_logs import example_csv
from surf_hf.app.nouns import Nouns
from surf_hf.forecasting.count.periods import record_end
from surf_hf.forecasting.decisions import watched_until
from surf_hf.forecasting.endings import ids_end
from surf_hf.reading import EventLog, ReadingWarning, preview, read_rows
from surf_hf.reading.drivers import Drivers, read_drivers

LAYOUT = ("separator", "encoding", "sheet", "table", "split", "skip_bad_rows")  # which decide the columns
FIRST_ROWS = 6
BLANK = "(blank)"
MOST_IDS = 50  # that are series, as a chain's shops are. More than this are customers or cases
ROWS_A_SERIES = 10  # on average, below which a column of many values is not offered to split by

T = TypeVar("T")


@dataclass(frozen=True)
class Upload:
    name: str
    data: bytes = field(repr=False)
    is_example: bool = False

    @classmethod
    def take(cls, path: str | Path, folder: Path) -> Upload:
        """Moves a file from the `folder` of uploads into memory."""
        path, folder = Path(path).resolve(), folder.resolve()
        if not (path.is_relative_to(folder) and path.is_file()):
            raise InputError("The file did not arrive. Send it again.")
        upload = cls(path.name, path.read_bytes())
        path.unlink(missing_ok=True)
        if path.parent != folder:
            with suppress(OSError):
                path.parent.rmdir()
        return upload

    @classmethod
    def example(cls, name: str) -> Upload:
        return cls(name, example_csv(name), is_example=True)

    @property
    def python(self) -> str:
        return f"example_file({self.name!r})" if self.is_example else repr(self.name)

    def read(self, options: dict[str, Any]) -> OpenLog:
        """Returns the log, read with these options of `load_events`."""
        with warnings.catch_warnings(action="ignore", category=ReadingWarning):  # the log's report has them
            return OpenLog(self, options, read_rows(self.file(), **options))

    def recognise(self, options: dict[str, Any] | None = None, *, with_steps: bool = True) -> OpenLog:
        """Returns the log, read with these options and any others that the file's shape calls for.

        A row with several dates is a case with steps, or else an event at the first. A table of counts is read as one.
        """
        options = options or {}
        try:
            opened = self.read(options)
        except InputError as error:
            offered = [name for name in self.first_rows(options) if f"time_column={name!r}" in str(error)]
            if not offered or "time_column" in options:
                raise
            opened = self.read(options | {"time_column": offered[0]})
        log = opened.log
        with suppress(InputError):  # the first reading then stands
            if with_steps and log.reading.step_candidates and (len(log) == 1 or log.lengths.max() == 1):
                return self.read(options | {"step_columns": log.reading.step_candidates})
            if log.reading.count_candidate and "count_column" not in options:
                return self.read(opened.options | {"count_column": log.reading.count_candidate})
        return opened

    def first_rows(self, options: dict[str, Any]) -> pd.DataFrame:
        """Returns the first rows as they are in the file, even if no log can be read from it. It is empty for a PDF."""
        try:
            return preview(self.file(), FIRST_ROWS, **{name: options[name] for name in LAYOUT if name in options})
        except InputError:
            return pd.DataFrame()

    def file(self) -> io.BytesIO:
        file = io.BytesIO(self.data)
        file.name = self.name
        return file


@dataclass(frozen=True, eq=False)
class OpenLog:
    """A log with the file and the options of `load_events` that give it. A table of counts is kept as its rows."""

    upload: Upload
    options: dict[str, Any]
    log: EventLog
    says_cases: bool | None = None  # if the visitor said whether the ids are cases

    @cached_property
    def are_cases(self) -> bool:
        log = self.log
        if len(log) < 2 or self.says_cases is not None:
            return len(log) > 1 and bool(self.says_cases)
        return log.counts is None and (bool(log.reading.step_columns) or ids_end(log, watched_until(log)))

    @cached_property
    def nouns(self) -> Nouns:
        return Nouns.of(self.log, self.upload.name, are_cases=self.are_cases)

    @cached_property
    def end(self) -> float:
        """When the record ends, on the log's axis."""
        return record_end(self.log)

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        """The columns that the counts can be split by, each with its values as text, the largest first."""
        log, reading, found = self.log, self.log.reading, {}
        is_series = not self.are_cases and (log.counts is not None or len(log) <= MOST_IDS)
        names = [reading.id_column] * is_series + [reading.type_column or "type", *log.keys, *log.attributes]
        for name in filter(None, dict.fromkeys(names)):
            with suppress(InputError):
                key = with_blanks_named(log, [name]).with_keys([name]).keys[name]
                weights = np.ones(len(key)) if log.counts is None else log.counts
                sizes = pd.Series(weights).groupby(key, observed=True).sum()
                if 1 < len(sizes) <= max(MOST_IDS, len(key) / ROWS_A_SERIES):
                    found[name] = sizes.sort_values(ascending=False, kind="stable").index.astype(str).tolist()
        return found


def with_blanks_named(log: EventLog, names: Iterable[str]) -> EventLog:
    """Returns the log with "(blank)" wherever these columns are empty, as an empty key would be taken for a total."""
    for name in names:
        keyed = log.with_keys([name])
        keys = [part.keys[name] for part in (keyed, keyed.guests) if part is not None]
        if any(key.isna().any() for key in keys):
            labels = list(dict.fromkeys([*keys[0].categories.astype(str), BLANK]))
            named = [pd.Categorical(pd.Series(key).astype(str).fillna(BLANK), labels) for key in keys]
            guests = log.guests and replace(log.guests, keys={**log.guests.keys, name: named[-1]})
            log = replace(log, keys={**log.keys, name: named[0]}, guests=guests)
    return log


@dataclass(frozen=True, eq=False)
class OpenDrivers:
    upload: Upload
    drivers: Drivers
    warnings: list[str]

    @classmethod
    def read(cls, upload: Upload, opened: OpenLog) -> OpenDrivers:
        return cls(upload, *with_warnings(lambda: read_drivers(upload.file(), opened.log)))


def with_warnings(work: Callable[[], T]) -> tuple[T, list[str]]:
    """Returns the result of `work`, and the warnings that it gave the user."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = work()
    return result, [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
