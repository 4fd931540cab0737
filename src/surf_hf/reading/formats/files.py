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

import pandas as pd
import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.formatting import counted
from surf_hf.reading.cells import check_size
from surf_hf.reading.formats.choices import SPLIT_NAMES, choose_split, seem_timed
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import FILE_COLUMN, RawTable, join_tables, share_columns

MAX_BYTES = 8 * 2**30
_MAX_EXPANSION = 1100  # gzip alone cannot pass 1,032
_FREE_BYTES = 2**26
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
Parts = list[tuple[str, RawTable]]  # each file's name and table


@dataclass(frozen=True)
class File:
    name: str
    data: bytes
    path: Path | None = None  # of a database on disk, which is opened in place. `data` is then only its header


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The log is larger than the limit of {MAX_BYTES / 2**30:g} GiB. Read a part of it.")


@dataclass
class ByteBudget:
    """Counts the bytes of all a source's files and layers of packing, so that nested archives gain nothing."""

    stored: int = 0
    unpacked: int = 0

    def add_stored(self, size: int) -> None:
        self.stored += size
        check_bytes(self.stored)

    def add_unpacked(self, size: int) -> None:
        self.unpacked += size
        check_bytes(self.unpacked)
        if self.unpacked > _FREE_BYTES + _MAX_EXPANSION * self.stored:
            raise InputError(
                f"The log's {self.stored:,} bytes unpack to more than the limit of {_MAX_EXPANSION:,} times their "
                "size. If you trust the file, unpack it first, or pass it as a DataFrame."
            )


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
            reading.note(f"The archive holds {chosen[0]!r}.")
        return (File(name, read_stream(open_member(name), budget.add_unpacked)) for name in chosen)

    for compression, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, file.data):
            reading.note(f"The file is compressed with {compression}.")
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
        reading.warn("This is a Delta table, and its log is not followed: deleted rows are read too.")
    visible = in_natural_order([name for name in names if not is_hidden(name)] or (names if len(names) == 1 else []))
    data = [name for name in visible if len(visible) == 1 or not _NOT_DATA.search(PurePosixPath(name).name)]
    if not data:
        raise InputError(f"{reading.source} holds no {f'log, only {listed(visible)}' if visible else 'file'}.")
    if len(data) < len(visible):
        reading.note(f"Passed over {listed(sorted({*visible} - {*data}), 5)}.")

    splits: dict[str, list[str]] = {}
    for name in data:
        if found := _SPLIT.search(name):
            splits.setdefault(found[1], []).append(name)
    is_lone = len(splits) == 1 and "train" not in splits and options.split is None  # such as one file called "test"
    if not splits or (is_lone and sum(map(len, splits.values())) < len(data)):
        return data
    files = splits[choose_split(list(splits), options, reading)]
    # One split may be saved in two formats.
    suffix = max((PurePosixPath(name).suffix for name in files), key=lambda suffix: (suffix == ".parquet", suffix))
    return [name for name in files if PurePosixPath(name).suffix == suffix]


def read_files(
    files: Iterable[File], read_file: Callable[[File, Reading], RawTable], options: ReadingOptions, reading: Reading
) -> RawTable:
    """Returns one table of all the files that share their columns, with a column that names each row's file."""
    parts, readings, empty, rows = [], {}, [], 0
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
            reading.warn(f"Left out a file. {fault}")
            continue
        check_size(rows := rows + len(table.frame))
        parts.append((file.name, table))
        readings[file.name] = own
    if not parts:
        raise InputError(" ".join([f"There are no events in {reading.source}.", *reading.warnings[:1]]))
    if empty:
        reading.note(f"There are no events in {listed(empty, 5)}.")
    parts = _alike(parts, options, reading)
    _report(parts, [readings[name] for name, _ in parts], reading)
    table = join_tables(parts)
    if FILE_COLUMN not in table.names:
        names = pd.Categorical([name for name, _ in parts])
        table.frame[FILE_COLUMN] = names.repeat([len(part.frame) for _, part in parts])
    return table


def with_partitions(table: RawTable, name: str) -> RawTable:
    """Adds the columns that folders such as "user=41" stand for."""
    found = {key: unquote(value) for key, value in re.findall(r"(?:^|/)([^/=]+)=([^/]*)(?=/)", name)}
    columns = {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in found.items()}
    missing = {key: value for key, value in columns.items() if key not in table.names}
    return replace(table, frame=table.frame.assign(**missing)) if missing else table


def _alike(parts: Parts, options: ReadingOptions, reading: Reading) -> Parts:
    """Returns the files that have the columns of the commonest kind of log among them."""
    titles = parts[0][1].names
    kinds: dict[frozenset[str], list[RawTable]] = {}
    for _, table in parts:
        if table.names == [*map(str, range(len(titles)))]:  # of a file cut into pieces, only the first has the header
            table.frame.columns = titles
        kinds.setdefault(frozenset(table.names), []).append(table)

    def rank(kind: list[RawTable]) -> tuple[bool, int]:
        first_rows = kind[0].frame.iloc[:3].astype(str).to_dict("records")
        return seem_timed(first_rows, options), sum(len(table.frame) for table in kind)

    main = max(kinds.values(), key=rank)[0].names
    alike = [(name, table) for name, table in parts if share_columns(table.names, main)]
    if others := [name for name, table in parts if not share_columns(table.names, main)]:
        reading.warn(
            f"Left out {listed(others, 5)}, whose columns are not those of {alike[0][0]!r}. "
            "Name the files to read, as a list or a glob."
        )
    return alike


def _report(parts: Parts, readings: list[Reading], reading: Reading) -> None:
    """Gathers the files' own notes and warnings, and warns of two that hold the same rows."""
    for choice in ("format", "encoding", "separator", "split", "table", "is_query"):
        setattr(reading, choice, getattr(reading, choice) or getattr(readings[0], choice))
    reading.note(
        f"Read {counted(len(parts), 'file')}: {listed([name for name, _ in parts], 3)}. "
        f"With id_column={FILE_COLUMN!r} each would be a sequence."
    )
    reading.notes += [f"In {readings[0].source}: {note}" for note in readings[0].notes]
    warnings = [f"In {own.source}: {warning}" for own in readings for warning in own.warnings]
    reading.warnings += warnings[:_MOST_WARNINGS]
    if len(warnings) > _MOST_WARNINGS:
        reading.warn(f"There are {len(warnings) - _MOST_WARNINGS:,} more warnings about single files.")
    seen: dict[str, str] = {}
    for name, table in parts:
        size = len(table.frame)
        outline = f"{size} {table.frame.iloc[[0, size // 2, -1]].astype(str).to_numpy().tolist()}"
        if size > 2 and (twin := seen.setdefault(outline, name)) != name:
            reading.warn(f"{twin!r} and {name!r} seem to hold the same rows, and both are read.")
            break
