"""From a file that a visitor sent to a log. The reader gets its bytes, so a name is never a path, glob or Hub id."""

from __future__ import annotations

import io
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from surf_hf import InputError
from surf_hf.app.deadlines import watched_until
from surf_hf.app.example_logs import example_csv
from surf_hf.app.wording import Nouns
from surf_hf.forecasting.endings import ids_end
from surf_hf.reading import EventLog, ReadingWarning, read_columns, read_rows
from surf_hf.reading.drivers import Drivers, read_drivers
from surf_hf.sequences.timeline import Timeline

LAYOUT_OPTIONS = ("separator", "encoding", "sheet", "table", "split", "skip_bad_rows")  # which decide the columns
LONGEST_LISTED_NAME = 60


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
        """`options` are those of `load_events`, and `remaining` if the visitor said whether the ids are cases."""
        reading = {name: value for name, value in options.items() if name != "remaining"}
        with warnings.catch_warnings(action="ignore", category=ReadingWarning):  # the log's report has them
            log = read_rows(self.file(), **reading)
        return OpenLog(self, reading, log, options.get("remaining"))

    def steps_among_times(self) -> list[str]:
        """Of a file whose several columns of times left the reader in doubt: its `unread_steps` by the first."""
        try:
            return self.read({}).unread_steps
        except InputError as error:
            offered = [name for name in self.columns({}).values() if f"time_column={name!r}" in str(error)]
        return self.read({"time_column": offered[0]}).unread_steps if offered else []

    def columns(self, options: dict[str, Any]) -> dict[str, str]:
        """What to call each column in a menu, with its name. They are wanted most when reading fails."""
        try:
            names = read_columns(self.file(), **{name: options[name] for name in LAYOUT_OPTIONS if name in options})
        except InputError:
            return {}
        return {
            name if len(name) <= LONGEST_LISTED_NAME else f"{name[:LONGEST_LISTED_NAME]}… ({place + 1})": name
            for place, name in enumerate(names)
        }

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
    forecasts: dict[str, Any] = field(default_factory=dict)  # each view's latest; see `Asked.remembered`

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
    def events(self) -> Timeline:
        return Timeline.of(replace(self.log, attributes={}))

    @property
    def unread_steps(self) -> list[str]:
        """The time columns of a file that has one row for each case, and was read as one event for each."""
        log = self.log
        return log.reading.step_candidates if len(log) == 1 or log.lengths.max() == 1 else []


@dataclass(frozen=True, eq=False)
class OpenDrivers:
    upload: Upload
    drivers: Drivers
    warnings: list[str]

    @classmethod
    def read(cls, upload: Upload, opened: OpenLog) -> OpenDrivers:
        hints = {name: opened.options.get(name) for name in ("dayfirst", "decimal")}
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            drivers = read_drivers(upload.file(), opened.log, **hints)
        return cls(upload, drivers, [str(each.message) for each in caught if issubclass(each.category, UserWarning)])
