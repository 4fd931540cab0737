"""Tells what kind of source it has been given, and hands it to the right reader."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa

from surf_hf.errors import InputError
from surf_hf.reading.formats import hub
from surf_hf.reading.formats.archives import check_bytes, read_stream, unpack
from surf_hf.reading.formats.decoding import to_utf8
from surf_hf.reading.formats.delimited import read_delimited
from surf_hf.reading.formats.frames import from_arrow
from surf_hf.reading.formats.json_text import read_json
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.formats.pickles import read_pickle
from surf_hf.reading.formats.splits import SPLIT_NAMES, choose_split
from surf_hf.reading.formats.workbooks import read_workbook
from surf_hf.reading.formats.xes import read_xes
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading
from surf_hf.reading.table import RawTable, check_size

_JSON_START = re.compile(rb"\s*(?:```\w*\s*)?(?:\{|\[\s*(?:[\[\]{\"]|[-\d.eE+]+\s*(?:,|\]\s*$)))")
_XML_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|log\b|!--|!DOCTYPE|html)", re.IGNORECASE)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def open_source(source: Any, options: Options, reading: Reading) -> RawTable:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a log in, or name a file.")
        reading.source = "standard input"
        table = _from_bytes(read_stream(getattr(sys.stdin, "buffer", sys.stdin)), "", options, reading)
    elif isinstance(source, str | os.PathLike):
        table = _from_name(source, options, reading)
    elif isinstance(source, bytes | bytearray):
        table = _from_bytes(bytes(source), "", options, reading)
    elif callable(getattr(type(source), "read", None)) or hasattr(source, "readline"):
        reading.source = str(getattr(source, "name", "the file"))
        table = _from_bytes(read_stream(source), reading.source, options, reading)
    else:
        reading.format = type(source).__name__
        table = from_object(source, options, reading)
    if options.split is not None and reading.split is None:
        reading.warnings.append(f"split={options.split!r} is not applied, as {reading.source} has no splits.")
    return table


def _from_name(source: str | os.PathLike[str], options: Options, reading: Reading) -> RawTable:
    reading.source = name = os.fspath(source)
    if re.match(r"\w{2,}://", name):
        raise InputError(f"{name} is an address. Download the file, and pass its path.")
    if "\n" in name or "\0" in name or not name:
        raise InputError("A text source must be a path. To read the text itself, wrap it in io.StringIO.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser fails on Excel's "~$book.xlsx")
    try:
        if isinstance(source, str) and not path.exists() and (repository := hub.repository_of(name)):
            reading.source, reading.format = repository, "Hub dataset"
            return from_object(hub.download(repository), options, reading)
        if path.is_dir():
            return _from_folder(path, options, reading)
        check_bytes(path.stat().st_size)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {name}.") from None
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror or error}.") from None
    return _from_bytes(data, path.name, options, reading)


def _from_folder(folder: Path, options: Options, reading: Reading) -> RawTable:
    if (folder / "dataset_dict.json").exists() or (folder / "state.json").exists():
        from datasets import load_from_disk

        reading.format = "saved Dataset"
        return from_object(load_from_disk(str(folder)), options, reading)
    # Of two files for one split, the later in this order is kept: "validation.parquet" before "dev.pkl".
    paths = sorted(folder.iterdir(), key=lambda path: (path.suffix == ".parquet", path.name))
    files = {split: path for path in paths if (split := path.name.partition(".")[0]) in SPLIT_NAMES and path.is_file()}
    if not files:
        raise InputError(f"{folder} is a folder with no train, validation or test file. Name a file in it.")
    return _from_name(files[choose_split(list(files), options, reading)], options, reading)


def _from_bytes(data: bytes, name: str, options: Options, reading: Reading) -> RawTable:
    """Goes by content, since a pipe has no name and an extension may be wrong."""
    data, name = unpack(data, name.lower(), reading)
    if data.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return _from_columnar(data, reading)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options, reading)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{reading.source} is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if re.match(rb"\x80[\x02-\x05]", data) or name.endswith((".pkl", ".pickle")):
        return read_pickle(data, options, reading)
    if _XML_START.match(data) and options.encoding is None:
        return read_xes(data, None, reading)
    data = to_utf8(data, options.encoding, reading)
    if not data or data.isspace():
        raise InputError(f"There are no events in {reading.source}: it is empty.")
    if _XML_START.match(data):
        return read_xes(data, "utf-8", reading)
    if name.endswith((".json", ".jsonl", ".ndjson")) or (options.separator is None and _JSON_START.match(data)):
        return read_json(data, options, reading)
    return read_delimited(data, options, reading)


def _from_columnar(data: bytes, reading: Reading) -> RawTable:
    import pyarrow.parquet as pq

    reading.format = "Parquet" if data.startswith(b"PAR1") else "Arrow"
    try:
        if reading.format == "Parquet":
            file = pq.ParquetFile(pa.BufferReader(data))
            check_size(file.metadata.num_rows)
            return from_arrow(file.read())
        opener = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
        return from_arrow(opener(data).read_all())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{reading.source} is a damaged {reading.format} file: {error}") from None
