"""Unpacks compressed files and archives, chooses the files of a folder, and joins several files into one table."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.cells import ByteBudget, check_size, most_cells
from surf_hf.reading.formats.choices import SPLIT_NAMES, choose_split, seem_timed
from surf_hf.reading.names import key_of
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import FILE_COLUMN, RawTable, share_columns

_BLOCK = 2**22
_MOST_LAYERS = 4
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda file: pa.CompressedInputStream(file, "zstd")),
    "lz4": (rb"\x04\x22\x4d\x18", lambda file: pa.CompressedInputStream(file, "lz4")),
}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError)
_NOT_DATA = re.compile(
    r"^(?:readme|licen[cs]e|changelog|notice|citation|manifest|thumbs\.db|desktop\.ini|(?:md5|sha\d*)sums)\b|^~\$"
    r"|\.(?:md|rst|pdf|html?|docx?|png|jpe?g|gif|svg|py|r|sh|ipynb|ya?ml|toml|crc|md5|sha\d+)$|[-.](?:wal|shm)$",
    re.IGNORECASE,
)
_SPLIT = re.compile(rf"(?:^|/)({'|'.join(SPLIT_NAMES)})(?:[./]|-\d+-of-\d+\.|$)")
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class File:
    name: str
    data: bytes
    path: Path | None = None  # of a database on disk, which is opened in place. `data` is then only its header


def read_stream(stream: Any, count: Callable[[int], None]) -> bytes:
    """Returns a stream's bytes. `count` is told the size of each block, and may stop the reading."""
    buffer = io.BytesIO()
    try:
        while block := stream.read(_BLOCK):
            count(buffer.write(block.encode(errors="surrogateescape") if isinstance(block, str) else block))
    except UnicodeError as error:
        raise InputError(f"The open file is not {error}. Pass its path, or open it in binary mode.") from None
    return buffer.getvalue()


def zipped_format(members: list[str]) -> str | None:
    """Returns "document" or "npz" if a zip file of these members is not a mere archive."""
    if "[Content_Types].xml" in members or ("content.xml" in members and "mimetype" in members):
        return "document"
    return "npz" if members and all(name.endswith(".npy") and "/" not in name for name in members) else None


def unpack(file: File, budget: ByteBudget, options: ReadingOptions, reading: Reading, depth: int = 0) -> Iterator[File]:
    """Yields the innermost files, one at a time."""
    try:
        members = _members(file, budget, options, reading)
        if members is None:
            yield file
            return
        if depth == _MOST_LAYERS:
            raise InputError(f"{reading.source} is packed more than {_MOST_LAYERS} times over. Unpack it first.")
        for member in members:
            yield from unpack(member, budget, options, reading, depth + 1)
    except _DAMAGE as error:
        name = file.name or reading.source
        raise InputError(f"{name} cannot be unpacked; it may be cut short or locked: {error}") from None


def _members(file: File, budget: ByteBudget, options: ReadingOptions, reading: Reading) -> Iterator[File] | None:
    """Returns the files directly inside a compressed file or an archive, or None if it is neither."""

    def opened(names: list[str], open_member: Callable[[str], Any]) -> Iterator[File]:
        if len(chosen := choose_files(names, options, reading)) == 1:
            reading.notes.append(f"The archive holds {chosen[0]!r}.")
        return (File(name, read_stream(open_member(name), budget.add_unpacked)) for name in chosen)

    for compression, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, file.data):
            if (note := f"The file is compressed with {compression}.") not in reading.notes:
                reading.notes.append(note)
            with opener(io.BytesIO(file.data)) as stream:
                name = re.sub(r"(?i)\.(?:gz|bz2|xz|zst|lz4)$", "", file.name)
                return iter([File(name, read_stream(stream, budget.add_unpacked))])
    if file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(file.data))
        if zipped_format(archive.namelist()):
            budget.add_unpacked(sum(member.file_size for member in archive.infolist()))
            return None
        return opened([member.filename for member in archive.infolist() if not member.is_dir()], archive.open)
    if file.data[257:263] in (b"ustar\0", b"ustar "):
        tar = tarfile.open(fileobj=io.BytesIO(file.data))  # noqa: SIM115 (it is in memory, and read lazily)
        members = {member.name: member for member in tar if member.isfile()}
        return opened(list(members), lambda name: tar.extractfile(members[name]))
    return None


def in_natural_order(names: list[str]) -> list[str]:
    """Sorts names so that "part-2" comes before "part-10"."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def is_hidden(name: str) -> bool:
    """Whether a path is hidden, as macOS's and Spark's own files are."""
    return any(part.startswith((".", "_")) and "=" not in part for part in PurePosixPath(name).parts)


def choose_files(names: list[str], options: ReadingOptions, reading: Reading) -> list[str]:
    """Returns those of a folder's or archive's paths that hold the log, or its chosen split, in order."""
    if any("_delta_log" in name for name in names):
        reading.warnings.append("This is a Delta table, and its log is not followed: deleted rows are read too.")
    visible = in_natural_order([name for name in names if not is_hidden(name)] or (names if len(names) == 1 else []))
    data = [name for name in visible if len(visible) == 1 or not _NOT_DATA.search(PurePosixPath(name).name)]
    if not data:
        raise InputError(
            f"{reading.source} holds no log, only {listed(visible)}." if visible else f"{reading.source} holds no file."
        )
    if len(data) < len(visible):
        reading.notes.append(f"Passed over {listed(sorted({*visible} - {*data}), 5)}.")

    splits: dict[str, list[str]] = {}
    for name in data:
        if found := _SPLIT.search(name):
            splits.setdefault(found[1], []).append(name)
    is_stray = (
        len(splits) == 1
        and "train" not in splits
        and options.split is None
        and sum(map(len, splits.values())) < len(data)
    )
    if not splits or is_stray:
        return data
    files = splits[choose_split(list(splits), options, reading)]
    # One split may be saved in two formats.
    suffix = max((PurePosixPath(name).suffix for name in files), key=lambda suffix: (suffix == ".parquet", suffix))
    return [name for name in files if PurePosixPath(name).suffix == suffix]


@dataclass(frozen=True)
class _FileTable:
    name: str
    table: RawTable
    reading: Reading


def read_files(
    files: Iterable[File], read_file: Callable[[File, Reading], RawTable], options: ReadingOptions, reading: Reading
) -> RawTable:
    """Returns one table of all the files that share their columns, with a column that names each row's file."""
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
    """Adds the columns that folders such as "user=41" stand for."""
    found = {key: unquote(value) for key, value in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", name)}
    columns = {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in found.items()}
    missing = {key: value for key, value in columns.items() if key not in table.names}
    return replace(table, frame=table.frame.assign(**missing)) if missing else table


def _alike(parts: list[_FileTable], options: ReadingOptions, reading: Reading) -> list[_FileTable]:
    """Returns the files that have the columns of the commonest kind of log among them."""
    titles = parts[0].table.names
    numbered = [str(position) for position in range(len(titles))]
    for position, part in enumerate(parts):
        if part.table.names == numbered:  # of a file that was cut into pieces, only the first has the header
            parts[position] = replace(part, table=replace(part.table, frame=part.table.frame.set_axis(titles, axis=1)))
    kinds: dict[frozenset[str], list[_FileTable]] = {}
    for part in parts:
        kinds.setdefault(frozenset(part.table.names), []).append(part)

    def rank(kind: list[_FileTable]) -> tuple[bool, int]:
        first_rows = kind[0].table.frame.iloc[:3].astype(str).to_dict("records")
        return seem_timed(first_rows, options), sum(len(part.table.frame) for part in kind)

    main = max(kinds.values(), key=rank)[0].table.names
    alike = [part for part in parts if share_columns(part.table.names, main)]
    if others := [part.name for part in parts if not share_columns(part.table.names, main)]:
        reading.warnings.append(
            f"Left out {listed(others, 5)}, whose columns are not those of {alike[0].name!r}. "
            "Name the files to read, as a list or a glob."
        )
    return alike


def _report(parts: list[_FileTable], reading: Reading) -> None:
    """Gathers the files' own notes and warnings, and warns of two that hold the same rows."""
    for choice in ("format", "encoding", "separator", "split", "table", "is_query"):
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
