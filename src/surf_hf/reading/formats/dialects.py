"""The ways in which a line of text is cut into fields."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from surf_hf.reading.formats.headers import Row
from surf_hf.reading.options import WHITESPACE

_COMMENT = re.compile(r"(?:#+|%+|//)(?:\s|$)|```")
_UNUSED = "\x1f"


@dataclass(frozen=True)
class Dialect:
    """Blanks that match `gap` are rewritten as the `delimiter` before parsing."""

    delimiter: str
    gap: bytes | None = None
    spelling: str | None = None  # of a separator that is longer than one character

    @property
    def separator(self) -> str | None:
        return WHITESPACE if self.gap else None if self.delimiter == _UNUSED else self.spelling or self.delimiter

    def prepare(self, data: bytes) -> bytes:
        if self.gap is None:
            return data.replace(self.spelling.encode(), self.delimiter.encode()) if self.spelling else data
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
        if self is SPACED and b"  " not in data and b"\t" not in data:
            return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        mark = self.delimiter.encode()
        return re.sub(self.gap, mark, data).replace(mark + b"\n", b"\n").replace(b"\n" + mark, b"\n").strip(mark)

    def records(self, data: bytes, first_line: int = 1) -> Iterator[tuple[int, Row]]:
        """Each record of prepared `data` with the line that it starts on. Empty lines are not records."""
        csv.field_size_limit(max(csv.field_size_limit(), 2**30))
        lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="ignore", newline="\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        for cells in reader:
            if cells:
                yield line, [cell.strip() for cell in cells]
            line = first_line + reader.line_num

    def is_comment(self, row: Row, width: int | None = None) -> bool:
        """ "#1001" may be an id and "#" a column's name, so such a row is a comment only if it does not fit."""
        if self.gap is None and row[0] in ("#", "%") and len(row) > 1:
            return False
        return bool(_COMMENT.match(row[0])) or (row[0].startswith("#") and width is not None and len(row) != width)


SPACED = Dialect(" ", rb"[ \t]+")
ALIGNED = Dialect("\t", rb"[ \t]{2,}")
SPACED_BUT_STAMPS = Dialect("\t", rb"(?<!\d)[ \t]+|[ \t]+(?![ \t]|\d\d?:\d\d)")
# These two also leave AM, PM or an offset with its time of day.
_NO_ENDING = rb"(?![AP]M\b|[+-]\d\d:?[034][05]\b)"
WITH_ENDINGS = [Dialect("\t", rb"(?:%s)(?![ \t])%s" % (each.gap, _NO_ENDING)) for each in (SPACED, SPACED_BUT_STAMPS)]
ONE_COLUMN = Dialect(_UNUSED)
PUNCTUATED = [Dialect(delimiter) for delimiter in "\t;|,"]
RARE = {mark.encode(): Dialect(mark) for mark in "\x01^~"} | {b"::": Dialect("\x1e", spelling="::")}
