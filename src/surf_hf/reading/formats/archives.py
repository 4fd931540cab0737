"""Gets a source's bytes out of streams, compression and archives, within a limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading.formats.file_choice import choose_files
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading
from surf_hf.reading.size_limits import ByteBudget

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


@dataclass(frozen=True)
class File:
    name: str
    data: bytes
    path: str | None = None  # where these very bytes are on disk


def read_stream(stream: Any, count: Callable[[int], None]) -> bytes:
    """`count` is told the size of each block, and may stop the reading."""
    buffer = io.BytesIO()
    try:
        while block := stream.read(_BLOCK):
            count(buffer.write(block.encode(errors="surrogateescape") if isinstance(block, str) else block))
    except UnicodeError as error:
        raise InputError(f"The open file is not {error}. Pass its path, or open it in binary mode.") from None
    return buffer.getvalue()


def zipped_format(members: list[str]) -> str | None:
    """The format that a zip archive of these members is, if it is not a mere archive."""
    if "[Content_Types].xml" in members or ("content.xml" in members and "mimetype" in members):
        return "document"
    return "npz" if members and all(name.endswith(".npy") and "/" not in name for name in members) else None


def unpack(file: File, budget: ByteBudget, options: ReadingOptions, reading: Reading, depth: int = 0) -> Iterator[File]:
    """The innermost files, one at a time."""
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
