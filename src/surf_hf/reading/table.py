"""What every format is read into: named columns of cells that are not yet interpreted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading import names
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import Column, RowLocator, cell_text, is_blank, most_cells, row_number
from surf_hf.reading.options import ColumnKey, ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.samples import ColumnSample, Samples

FILE_COLUMN = "file"  # added when several files are read as one table


@dataclass(frozen=True)
class RawTable:
    """`frame` has unique text names, and its index holds the row numbers that `place` understands."""

    frame: pd.DataFrame
    place: RowLocator = row_number
    axis: TimeAxis | None = None  # set when the times came from `load_events`
    type_name: str | None = None  # the column that the format itself makes the type
    is_application_log: bool = False
    notes: tuple[str, ...] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)  # those that `load_events` stored, and their columns
    freq: pd.DateOffset | None = None  # of a frame's index of dates, which shows whether they end their periods
    separator: str | None = None  # of a text file, which hints at its decimal mark

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @cached_property
    def samples(self) -> Samples:
        return [ColumnSample.of(name, self.frame[name]) for name in self.names]

    def sample(self, name: str) -> ColumnSample:
        return self.samples[self.names.index(name)]

    def column(self, name: str) -> Column:
        return Column(name, self.frame[name], lambda position: self.place(int(self.frame.index[position])))

    def without_blank_rows(self) -> RawTable:
        blank = np.flatnonzero(is_blank(self.frame[self.names[0]]))
        for name in (name for name in self.names[1:] if name != FILE_COLUMN):
            blank = blank[is_blank(self.frame[name].iloc[blank])] if len(blank) else blank
        return replace(self, frame=self.frame.drop(index=self.frame.index[blank])) if len(blank) else self


def unique_names(titles: Iterable[Any]) -> list[str]:
    """Returns a name for each column. One with no title is called by its position, and a repeat gets a number."""
    seen: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for position, raw in enumerate(titles):
        name = stem = " ".join(cell_text(raw).split()) or str(position)
        while name in unique:
            seen[stem] += 1
            name = f"{stem} ({seen[stem] + 1})"
        unique[name] = None
    return list(unique)


def share_columns(one: list[str], other: list[str]) -> bool:
    """Whether two sheets or files are parts of one table. A column or two may come and go over the years."""
    fewer, more = sorted(({names.key_of(name) for name in titles} for titles in (one, other)), key=len)
    return len(fewer & more) >= 0.75 * len(more) or (fewer <= more and len(fewer) > 1)


def join_tables(parts: list[tuple[str, RawTable]]) -> RawTable:
    """Returns the rows of several files or sheets, each given with its name. A column keeps its first spelling."""
    spelling: dict[str, str] = {}
    frames = []
    for _, table in parts:
        renamed = [spelling.setdefault(names.key_of(name), name) for name in table.names]
        frames.append(table.frame.set_axis(renamed, axis=1) if len(set(renamed)) == len(renamed) else table.frame)
    ends, columns = np.cumsum([len(frame) for frame in frames]), {name for frame in frames for name in frame}
    if len(columns) * ends[-1] > most_cells(sum(frame.size for frame in frames)):
        raise InputError(f"The files have {len(columns):,} different columns between them. Read fewer at once.")
    # Joining integers with floats or gaps would round long ids.
    mixed = {name for name in columns if len({str(frame.dtypes.get(name)) for frame in frames}) > 1}
    frames = [frame.astype(dict.fromkeys(mixed & {*frame}, object)) if mixed else frame for frame in frames]
    places = [(name, table.place, table.frame.index) for name, table in parts]

    def place(row: int) -> str:
        number = int(np.searchsorted(ends, row, "right"))
        name, place_within, index = places[number]
        return f"{name}, {place_within(int(index[row - ends[number]]))}"

    return replace(parts[0][1], frame=pd.concat(frames, ignore_index=True), place=place)


def find_column(table: RawTable, key: ColumnKey, option: str) -> str:
    """Returns the column that `key` names: exactly, or in any case and spacing, or by its position from 0."""
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise InputError(f"{option} must be a column's name or position, not {key!r}.")
    if str(key) in table.names:
        return str(key)
    alike = [name for name in table.names if names.key_of(name) == names.key_of(str(key))]
    if len(alike) == 1 and isinstance(key, str):
        return alike[0]
    if str(key).isdecimal() and int(key) < len(table.names):
        return table.names[int(key)]
    raise InputError(f"{option}={key!r} is not a column. The columns are {listed(table.names)}.")


def named_column(table: RawTable, options: ReadingOptions, option: str) -> str | None:
    """Returns the column that an option such as "id_column" names, or None if it is None or False."""
    key = getattr(options, option)
    return None if key is None or key is False else find_column(table, key, option)


def free_columns(table: RawTable, reading: Reading) -> list[str]:
    return [name for name in table.names if name not in reading.used_columns]


def unused_samples(table: RawTable, reading: Reading) -> Samples:
    """Returns the samples of the columns that are neither used nor empty."""
    used = reading.used_columns
    return [sample for sample in table.samples if sample.cells and sample.name not in used]


def refuse_or_skip(bad: np.ndarray, fault: str, advice: str, options: ReadingOptions, reading: Reading) -> None:
    """Stops at bad rows, or warns that they are left out. `fault` describes the first."""
    count = int(bad.sum())
    if not options.skip_bad_rows or bad.all():
        tally = f" {count:,} rows of {len(bad):,} have such a fault." if count > 1 else ""
        skipping = "" if bad.all() else f" To leave {'them' if count > 1 else 'it'} out, pass skip_bad_rows=True."
        raise InputError(f"{fault}{tally}{advice}{skipping}")
    reading.warn(f"Left out {counted(count, 'bad row')}. {fault}")
