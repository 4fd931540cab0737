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
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading.report import Reading, listed

MAX_BYTES = 8 * 2**30
_BLOCK = 2**24
_MOST_LAYERS = 3
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda file: pa.CompressedInputStream(file, "zstd")),
}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The log is larger than the limit of {MAX_BYTES / 2**30:g} GiB. Read a part of it.")


def read_stream(stream: Any) -> bytes:
    buffer = io.BytesIO()
    try:
        while block := stream.read(_BLOCK):
            buffer.write(block.encode(errors="surrogateescape") if isinstance(block, str) else block)
            check_bytes(buffer.tell())
    except UnicodeError as error:
        raise InputError(f"The open file is not {error}. Pass its path, or open it in binary mode.") from None
    return buffer.getvalue()


def unpack(data: bytes, name: str, reading: Reading) -> tuple[bytes, str]:
    """The innermost file and its name. A workbook is a zip archive too, and is left whole."""
    for _ in range(_MOST_LAYERS):
        try:
            inner = _unwrap(data, name, reading)
        except _DAMAGE as error:
            raise InputError(f"{reading.source} cannot be unpacked; it may be cut short or locked: {error}") from None
        if inner is None:
            break
        data, name = inner
    return data, name


def _unwrap(data: bytes, name: str, reading: Reading) -> tuple[bytes, str] | None:
    for compression, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, data):
            reading.notes.append(f"The file is compressed with {compression}.")
            with opener(io.BytesIO(data)) as stream:
                return read_stream(stream), re.sub(r"\.(?:gz|bz2|xz|zst)$", "", name)
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            if "[Content_Types].xml" in archive.namelist():
                return None
            if "content.xml" in archive.namelist():
                raise InputError(f"{reading.source} is an OpenDocument file. Save it as xlsx or CSV.")
            only = _only_file([member.filename for member in archive.infolist() if not member.is_dir()], reading)
            return archive.read(only), only.lower()
    if data[257:263] in (b"ustar\0", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            only = _only_file([member.name for member in tar if member.isfile()], reading)
            return read_stream(tar.extractfile(only)), only.lower()
    return None


def _only_file(names: list[str], reading: Reading) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # macOS adds hidden files
    if len(visible) != 1:
        raise InputError(f"{reading.source} holds {listed(visible) or 'no file'}. Unpack it, and name one file.")
    reading.notes.append(f"The archive holds {visible[0]!r}.")
    return visible[0]
