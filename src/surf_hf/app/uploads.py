"""From a file that a visitor sent to a log. The reader gets its bytes, so a name is never a path, glob or Hub id."""

from __future__ import annotations

import ast
import io
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surf_hf import InputError
from surf_hf.app.example_logs import example_csv
from surf_hf.reading import EventLog, ReadingWarning, read_log

LAYOUT_OPTIONS = ("separator", "encoding", "sheet", "table", "split", "skip_bad_rows")  # which decide the columns
LONGEST_LISTED_NAME = 60
_COLUMN_LIST = re.compile(r"The columns are (?P<names>.*['\"])(?: and (?P<more>[\d,]+) more)?\.$", re.DOTALL)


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
        file = io.BytesIO(self.data)
        file.name = self.name
        with warnings.catch_warnings(action="ignore", category=ReadingWarning):  # the log's report has them
            return OpenLog(self.name, options, read_log(file, **options))

    def columns(self, options: dict[str, Any]) -> dict[str, str | int]:
        """What to call each column in a menu, with its key for the reader. They are wanted most when reading fails."""
        try:
            # The reader lists the columns when it is asked for one that is not there.
            self.read({name: options[name] for name in LAYOUT_OPTIONS if name in options} | {"time_column": 10**9})
        except InputError as error:
            if found := _COLUMN_LIST.search(str(error)):
                names = ast.literal_eval(f"[{found['names']}]")
                unnamed = range(len(names), len(names) + int((found["more"] or "0").replace(",", "")))
                keys = {name: name if len(name) < LONGEST_LISTED_NAME else place for place, name in enumerate(names)}
                return keys | {f"Column {place + 1}": place for place in unnamed}
        return {}


@dataclass(frozen=True)
class OpenLog:
    """A log with the file name and the options of `load_events` that give it."""

    name: str
    options: dict[str, Any]
    log: EventLog
