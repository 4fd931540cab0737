"""Reads several files as one table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from urllib.parse import unquote

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.formats.archives import File
from surf_hf.reading.formats.choices import seem_timed
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.size_limits import check_size, most_cells
from surf_hf.reading.table import FILE_COLUMN, RawTable, share_columns

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class _FileTable:
    name: str
    table: RawTable
    reading: Reading


def read_files(
    files: Iterable[File], read_file: Callable[[File, Reading], RawTable], options: ReadingOptions, reading: Reading
) -> RawTable:
    parts, empty, rows = [], [], 0
    for file in files:
        own = Reading(source=file.name)
        try:
            table = read_file(file, own)
            if table.frame.empty:
                raise NoEventsError
        except NoEventsError:
            empty.append(file.name)
            continue
        except InputError as error:
            fault = str(error) if file.name in str(error) else f"In {file.name}: {error}"
            if not options.skip_bad_rows:
                advice = "" if "skip_bad_rows" in fault else " Name the files to read, or pass skip_bad_rows=True."
                raise InputError(fault + advice) from None
            reading.warnings.append(f"Left out a file. {fault}")
            continue
        check_size(rows := rows + len(table.frame))
        parts.append(_FileTable(file.name, table, own))
    if not parts:
        raise InputError(" ".join([f"There are no events in {reading.source}.", *reading.warnings[:1]]))
    if empty:
        reading.notes.append(f"There are no events in {listed(empty, 5)}.")
    parts = _alike(parts, options, reading)
    _report(parts, reading)
    return _joined(parts)


def with_partitions(table: RawTable, name: str) -> RawTable:
    """A folder called "user=41" stands for a column that its files lack."""
    found = {key: unquote(value) for key, value in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", name)}
    columns = {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in found.items()}
    missing = {key: value for key, value in columns.items() if key not in table.names}
    return replace(table, frame=table.frame.assign(**missing)) if missing else table


def _alike(parts: list[_FileTable], options: ReadingOptions, reading: Reading) -> list[_FileTable]:
    """The files that have the columns of the commonest kind of log among them."""
    titles = parts[0].table.names
    numbered = [str(position) for position in range(len(titles))]
    for position, part in enumerate(parts):
        if part.table.names == numbered:  # of a file that was cut into pieces, only the first has the header
            parts[position] = replace(part, table=replace(part.table, frame=part.table.frame.set_axis(titles, axis=1)))
    kinds: dict[frozenset[str], list[_FileTable]] = {}
    for part in parts:
        kinds.setdefault(frozenset(part.table.names), []).append(part)

    def merit(kind: list[_FileTable]) -> tuple[bool, int]:
        first_rows = kind[0].table.frame.iloc[:3].astype(str).to_dict("records")
        return seem_timed(first_rows, options), sum(len(part.table.frame) for part in kind)

    main = max(kinds.values(), key=merit)[0].table.names
    alike = [part for part in parts if share_columns(part.table.names, main)]
    if others := [part.name for part in parts if not share_columns(part.table.names, main)]:
        reading.warnings.append(
            f"Left out {listed(others, 5)}, whose columns are not those of {alike[0].name!r}. "
            "Name the files to read, as a list or a glob."
        )
    return alike


def _report(parts: list[_FileTable], reading: Reading) -> None:
    for choice in ("format", "encoding", "separator", "split", "table"):
        setattr(reading, choice, getattr(reading, choice) or getattr(parts[0].reading, choice))
    reading.notes.append(
        f"Read {counted(len(parts), 'file')}: {listed([part.name for part in parts], 3)}. "
        f"With id_column={FILE_COLUMN!r} each would be a sequence."
    )
    reading.notes += [f"In {parts[0].name}: {note}" for note in parts[0].reading.notes]
    warnings = [f"In {part.name}: {warning}" for part in parts for warning in part.reading.warnings]
    reading.warnings += warnings[:_MOST_WARNINGS]
    if len(warnings) > _MOST_WARNINGS:
        reading.warnings.append(f"There are {len(warnings) - _MOST_WARNINGS:,} more warnings about single files.")
    seen: dict[str, str] = {}
    for part in parts:
        frame = part.table.frame
        outline = f"{len(frame)} {frame.iloc[[0, len(frame) // 2, -1]].astype(str).to_numpy().tolist()}"
        if len(frame) > 2 and (twin := seen.setdefault(outline, part.name)) != part.name:
            reading.warnings.append(f"{twin!r} and {part.name!r} seem to hold the same rows, and both are read.")
            break


def _joined(parts: list[_FileTable]) -> RawTable:
    spelling: dict[str, str] = {}
    frames = []
    for part in parts:
        frame = part.table.frame
        renamed = [spelling.setdefault(key_of(name), name) for name in frame.columns]
        frames.append(frame.set_axis(renamed, axis=1) if len(set(renamed)) == len(renamed) else frame)
    sizes = [len(frame) for frame in frames]
    columns = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    if len(columns) * sum(sizes) > most_cells(sum(frame.size for frame in frames)):
        raise InputError(f"The files have {len(columns):,} different columns between them. Read fewer at once.")
    # Joining integers with floats or gaps would round long ids.
    mixed = {name for name in columns if len({str(frame.dtypes.get(name)) for frame in frames}) > 1}
    frames = [frame.astype(dict.fromkeys(mixed & {*frame.columns}, object)) if mixed else frame for frame in frames]
    joined = pd.concat(frames, ignore_index=True)
    if FILE_COLUMN not in joined.columns:
        joined[FILE_COLUMN] = pd.Categorical([part.name for part in parts]).repeat(sizes)
    ends = np.cumsum(sizes)
    places = [(part.name, part.table.place, part.table.frame.index) for part in parts]

    def place(row: int) -> str:
        number = int(np.searchsorted(ends, row, "right"))
        name, place_within, index = places[number]
        return f"{name}, {place_within(int(index[row - ends[number]]))}"

    return replace(parts[0].table, frame=joined, place=place)
