"""From a file that a visitor sent to a log. The reader gets its bytes, so a name is never a path, glob or Hub id."""

from __future__ import annotations

import io
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surf_hf import InputError
from surf_hf.app.example_logs import example_csv
from surf_hf.reading import EventLog, ReadingWarning, read_columns, read_log

LAYOUT_OPTIONS = ("separator", "encoding", "sheet", "table", "split", "skip_bad_rows")  # which decide the columns
LONGEST_LISTED_NAME = 60


@dataclass(frozen=True)
class Upload:
    name: str
    data: bytes = field(repr=False)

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
        return cls(f"examples/{name}", example_csv(name))

    def read(self, options: dict[str, Any]) -> OpenLog:
        with warnings.catch_warnings(action="ignore", category=ReadingWarning):  # the log's report has them
            return OpenLog(self.name, options, read_log(self._file(), **options))

    def columns(self, options: dict[str, Any]) -> dict[str, str]:
        """What to call each column in a menu, with its name. They are wanted most when reading fails."""
        try:
            names = read_columns(self._file(), **{name: options[name] for name in LAYOUT_OPTIONS if name in options})
        except InputError:
            return {}
        return {
            name if len(name) <= LONGEST_LISTED_NAME else f"{name[:LONGEST_LISTED_NAME]}… ({place + 1})": name
            for place, name in enumerate(names)
        }

    def _file(self) -> io.BytesIO:
        file = io.BytesIO(self.data)
        file.name = self.name
        return file


@dataclass(frozen=True)
class OpenLog:
    """A log with the file name and the options of `load_events` that give it."""

    name: str
    options: dict[str, Any]
    log: EventLog
