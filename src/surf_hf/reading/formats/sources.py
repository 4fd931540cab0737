"""Tells what kind of source it has been given, finds its files, and tells each file's format by its content."""

from __future__ import annotations

import glob
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from surf_hf.errors import InputError
from surf_hf.reading.formats import files
from surf_hf.reading.formats.application_logs import read_application_log
from surf_hf.reading.formats.databases import FILE_MARKS, hide_password, is_database, read_database, read_database_file
from surf_hf.reading.formats.delimited import read_delimited, read_spike_trains
from surf_hf.reading.formats.files import ByteBudget, File, read_stream
from surf_hf.reading.formats.layout import find_layout, to_utf8
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.formats.structured import read_columnar, read_json, read_numpy, read_pickle, read_xes
from surf_hf.reading.formats.workbooks import read_workbook
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import NoEventsError, Reading, listed
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.stamps import CellKind, kind_of

BENCHMARKS = ("amazon", "earthquake", "retweet", "stackoverflow", "taobao", "taxi")
FILE_SUFFIX = re.compile(
    r"\.(?:[ct]sv|txt|dat|log|json|jsonl|ndjson|parquet|pq|arrow|feather|xls[xmb]?|ods|xes|xml|pkl|pickle"
    r"|np[yz]|db|sqlite3?|duckdb|gz|bz2|xz|zst|zip|tar|tgz)$",
    re.IGNORECASE,
)
_JSON_START = re.compile(rb"(?:\s*(?:#|//|```).*+)*+\s*(?:\{|\[\s*(?:[\[\]{\"]|[-\d.eE+]+\s*(?:,|\]\s*$)))")
_XML_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|log\b|!--|!DOCTYPE|html|Events?\b)", re.IGNORECASE)
_EXPORT = "Export the events as CSV or Parquet."
_NOT_READ = (
    (rb"MATLAB \d", "a MATLAB file", "Open it with scipy.io.loadmat or h5py, and pass the times."),
    (rb"\x89HDF", "an HDF5 file (as NWB and NetCDF files are)", "Open it with h5py or pandas.read_hdf, and pass that."),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"SIMPLE  = ", "a FITS file", "Open it with astropy, and pass the table as a DataFrame."),
    (rb"ORC[\x00-\x1f]", "an ORC file", "Pass pandas.read_orc(path)."),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"PGDMP", "a PostgreSQL dump", _EXPORT),
    (rb".{4}Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R data file", "Save it from R with write.csv."),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00", "a Stata file", "Pass pandas.read_stata(path)."),
    (rb"\$FL[23]@", "an SPSS file", "Pass pandas.read_spss(path)."),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "Pass pandas.read_sas(path)."),
    (rb"ElfFile\x00", "a Windows event log (evtx)", "Save it from Event Viewer as CSV."),
    (rb"LPKSHHRH", "a systemd journal", "Export it with journalctl -o short-iso."),
    (rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c]|\n\r\r\n.\x00", "a packet capture", "Export it with tshark."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", "Unpack it first."),
    (rb"Rar!\x1a", "a RAR archive", "Unpack it first."),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "an image", _EXPORT),
    (rb"RIFF.{4}(?:WAVE|AVI |WEBP)|ID3[\x02-\x04]|\x00...ftyp|OggS\x00", "a sound or video file", _EXPORT),
    (rb"\x7fELF|MZ\x90\x00", "a program", "Name the log that it wrote."),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull."),
)


def open_source(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    """Returns the cells of any source, uninterpreted, and records its name and format in `reading`."""
    if isinstance(source, RawTable):
        return source
    budget = ByteBudget()
    if is_database(source):
        return read_database(source, options, reading)
    if isinstance(source, Iterator) and not hasattr(source, "read") and not hasattr(source, "schema"):
        first = list(islice(source, 1))  # of Path.glob, perhaps
        source = [*first, *source] if _are_paths(first) else chain(first, source)
    stored: Iterable[File]
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a log in, or name a file.")
        reading.source = "standard input"
        stored = [File("", read_stream(getattr(sys.stdin, "buffer", sys.stdin), budget.add_stored))]
    elif isinstance(source, str | os.PathLike):
        reading.source = hide_password(os.fspath(source))
        if (dataset := _dataset_named(source, reading)) is not None:
            return from_object(dataset, options, reading)
        stored = _loaded(_paths_of(os.fspath(source), options, reading), budget)
    elif isinstance(source, list | tuple | set) and _are_paths(source):
        names = [os.fspath(path) for path in (sorted(source) if isinstance(source, set) else source)]
        reading.source = listed([*map(hide_password, names)], 3)
        found = {path.resolve(): path for name in names for path in _paths_of(name, options, reading).values()}
        stored = _loaded({path.as_posix(): path for path in found.values()}, budget)
    elif isinstance(source, bytes | bytearray):
        budget.add_stored(len(source))
        stored = [File("", bytes(source))]
    elif callable(getattr(type(source), "read", None)) or hasattr(source, "readline"):
        reading.source = str(getattr(source, "name", "the file"))
        stored = [File(reading.source, read_stream(source, budget.add_stored))]
    else:
        reading.format = type(source).__name__
        return from_object(source, options, reading)

    def read(file: File, record: Reading) -> RawTable:
        return files.with_partitions(_read_file(file, budget, options, record), file.name)

    unpacked = (member for file in stored for member in files.unpack(file, budget, options, reading))
    first_two = list(islice(unpacked, 2))
    if len(first_two) == 1:
        return read(first_two[0], reading)
    return files.read_files(chain(first_two, unpacked), read, options, reading)


def _are_paths(items: Any) -> bool:
    """Whether the items are paths. A list of text may be dates, too."""
    first = next(iter(items), None)
    if isinstance(first, str):
        is_like_a_path = FILE_SUFFIX.search(first) or "*" in first or os.path.exists(first)  # noqa: PTH110
        if not is_like_a_path or (kind_of(first) is not CellKind.TEXT and not all(map(os.path.exists, items))):
            return False
    return first is not None and all(isinstance(item, str | os.PathLike) for item in items)


def _path_of(name: str) -> Path:
    if re.match(r"\w{2,}://", name):
        raise InputError(f"{hide_password(name)} is an address. Download the file, and pass its path.")
    if "\n" in name or "\0" in name or not name:
        raise InputError("A text source must be a path. To read the text itself, wrap it in io.StringIO.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser fails on Excel's "~$book.xlsx")


def _dataset_named(source: str | os.PathLike[str], reading: Reading) -> Any:
    """Returns the Dataset on the Hub, or saved in a folder, that `source` means, or None."""
    path = _path_of(os.fspath(source))
    exists = os.path.exists  # which, unlike Path.exists, does not fail on too long a name
    if isinstance(source, str) and not exists(path) and (repository := _repository_of(source)):
        reading.source, reading.format = repository, "Hub dataset"
        return download(repository)
    if exists(path / "dataset_dict.json") or (exists(path / "state.json") and exists(path / "dataset_info.json")):
        from datasets import load_from_disk

        reading.format = "saved Dataset"
        try:
            return load_from_disk(str(path))
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{reading.source} is a damaged saved Dataset: {error}") from None
    return None


def _paths_of(name: str, options: ReadingOptions, reading: Reading) -> dict[str, Path]:
    """Returns the files of a path, folder or glob, by the names that messages call them."""
    path = _path_of(name)
    if os.path.isdir(path):  # noqa: PTH112
        inside = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
        return {file: path / file for file in files.choose_files(inside, options, reading)}
    if os.path.exists(path) or not re.search(r"[*?\[]", name):  # noqa: PTH110
        return {path.name: path}
    matches = files.in_natural_order(glob.glob(str(path), recursive=True))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    if not (paths := [file for match in matches for file in _paths_of(match, options, reading).values()]):
        raise InputError(f"No file matches {hide_password(name)}.")
    return {file.as_posix(): file for file in paths}


def _loaded(paths: dict[str, Path], budget: ByteBudget) -> Iterator[File]:
    for name, path in paths.items():
        try:
            with path.open("rb") as stream:
                if not path.is_file():  # a pipe, as from the shell's <(...), has no size
                    yield File(name, read_stream(stream, budget.add_stored))
                elif FILE_MARKS.match(header := stream.read(100)):
                    yield File(name, header, path)
                else:
                    budget.add_stored(path.stat().st_size)
                    yield File(name, path.read_bytes())
        except FileNotFoundError:
            raise InputError(f"There is no file {hide_password(str(path))}.") from None
        except OSError as error:
            raise InputError(f"{hide_password(str(path))} cannot be opened: {error.strerror or error}.") from None


def _repository_of(name: str) -> str | None:
    """Returns the Hub dataset that `name` means, or None if it is more like a mistyped path."""
    if (bare := name.lower().removeprefix("easytpp/")) in BENCHMARKS:
        return f"easytpp/{bare}"
    is_id = re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name, re.ASCII) and not FILE_SUFFIX.search(name)
    return name if is_id and not Path(name).parent.exists() else None


def download(repository: str) -> Any:
    import datasets

    try:
        return datasets.load_dataset(repository)
    except Exception as error:  # the Hub client, its HTTP library and each file format all raise their own
        raise InputError(
            f"{repository} is not a local file, and could not be loaded from the Hugging Face Hub: {error}"
        ) from error


def _read_file(file: File, budget: ByteBudget, options: ReadingOptions, reading: Reading) -> RawTable:
    """Reads one file by its content, since a pipe has no name and an extension may be wrong."""
    data, name = file.data, file.name.lower()
    if data.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return read_columnar(data, budget, reading)
    is_zipped = data.startswith(b"PK\x03\x04")
    is_npz = is_zipped and files.zipped_format(zipfile.ZipFile(io.BytesIO(data)).namelist()) == "npz"
    if is_npz or data.startswith(b"\x93NUMPY"):
        return read_numpy(data, options, reading)
    if is_zipped or data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(data, options, reading)
    if FILE_MARKS.match(data):
        return read_database_file(file, options, reading)
    for magic, what, advice in _NOT_READ:
        if re.match(magic, data, re.DOTALL):
            raise InputError(f"{reading.source} is {what}, which is not read. {advice}")
    if re.match(rb"\x80[\x02-\x05]", data) or name.endswith((".pkl", ".pickle")):
        return read_pickle(data, options, reading)
    if _XML_START.match(data) and options.encoding is None:
        return read_xes(data, None, reading)
    return _read_text(to_utf8(data, options.encoding, reading), name, options, reading)


def _read_text(data: bytes, name: str, options: ReadingOptions, reading: Reading) -> RawTable:
    if not data or data.isspace():
        raise NoEventsError(f"There are no events in {reading.source}: it is empty.")
    if _XML_START.match(data):
        return read_xes(data, "utf-8", reading)
    if name.endswith((".json", ".jsonl", ".ndjson")) or (options.separator is None and _JSON_START.match(data)):
        return read_json(data, options, reading)
    if b"\x1b" in data[: 2**16]:  # a terminal's colours
        data = re.sub(rb"\x1b\[[\d;]*[mK]", b"", data)
    layout = find_layout(data, options)
    if not any(str(key).isdecimal() for key in options.named_columns):  # a column's position says that this is a table
        may_be_lines = options.separator is None and options.step_columns is None
        if may_be_lines and (table := read_application_log(data, layout, reading)):
            return table
        if not options.time_keys and (table := read_spike_trains(data, layout, reading)):
            return table
    return read_delimited(data, layout, options, reading)
