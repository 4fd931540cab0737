"""Text with one sequence a line, as spike trains are kept: rising numbers, perhaps after a name."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from surf_hf.reading.formats.layout import Layout
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable

_FEWEST_IN_LONGEST = 4  # fewer rising numbers are more likely columns
_FEWEST_IN_EQUAL_LINES = 5
_LINES_TO_LOOK_AT = 100
_PADDING = ("", "nan", "NaN", "NA")


def read_spike_trains(data: bytes, layout: Layout, reading: Reading) -> RawTable | None:
    """None unless the lines are evidently sequences."""
    if layout.start.names_the_time or layout.commented_header or layout.dialect.delimiter == ";":
        return None
    head = [_split(line) for _, line in _lines(b"\n".join(data.split(b"\n", _LINES_TO_LOOK_AT)[:_LINES_TO_LOOK_AT]))]
    try:
        trains = [np.array(cells, float) for _, cells in head]
    except ValueError:
        return None
    lengths = np.array([len(train) for train in trains], int)
    rising = [(np.diff(train) >= 0).all() for train in trains if len(train) > 2]
    if not rising or np.mean(rising) < 0.9 or lengths.max() < _FEWEST_IN_LONGEST:
        return None
    if np.bincount(lengths).max() > 0.8 * len(lengths):
        if lengths.max() < _FEWEST_IN_EQUAL_LINES:
            return None
        if len(lengths) > 1:
            reading.warnings.append(
                "The numbers rise along each line, so each line is read as a sequence of times. "
                "If they are columns, pass time_column as a position, counting from 0."
            )
    reading.format = "text, one sequence a line"
    numbers, lines = zip(*_lines(data), strict=True)
    labels, times = zip(*map(_split, lines), strict=True)
    frame = pd.DataFrame({"time": pd.Series([*times, None], dtype=object)[:-1]})
    return RawTable(frame.assign(id=labels) if any(labels) else frame, lambda row: f"line {numbers[row]}")


def _lines(data: bytes) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, data.decode(errors="replace").split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith(("#", "%", "//", "```"))]


def _split(line: str) -> tuple[str, list[str]]:
    """A line's name, if it has one, and its times."""
    named = re.match(r"([^\s,:]+(?: \w+)?):\s|(?!nan|NaN|NA\b)([^\W\d][^\s,:]*):?", line)
    cells = re.split(r"[\s,]+", line[named.end() :] if named else line)
    return (named[1] or named[2]) if named else "", [cell for cell in cells if cell not in _PADDING]
