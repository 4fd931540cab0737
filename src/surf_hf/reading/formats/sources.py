"""Tells what kind of source it has been given, and finds its files."""

from __future__ import annotations

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from surf_hf.errors import InputError
from surf_hf.reading.formats import hub
from surf_hf.reading.formats.archives import File, read_stream, unpack
from surf_hf.reading.formats.detection import read_file
from surf_hf.reading.formats.file_choice import choose_files, in_natural_order
from surf_hf.reading.formats.many_files import read_files, with_partitions
from surf_hf.reading.formats.objects import from_object
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed
from surf_hf.reading.size_limits import ByteBudget
from surf_hf.reading.table import RawTable
from surf_hf.reading.times.kinds import CellKind, kind_of


def open_source(source: Any, options: ReadingOptions, reading: Reading) -> RawTable:
    budget = ByteBudget()
    if isinstance(source, Iterator) and not hasattr(source, "read") and not hasattr(source, "schema"):
        first = list(islice(source, 1))  # of Path.glob, perhaps
        source = [*first, *source] if _are_paths(first) else chain(first, source)
    files: Iterable[File]
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a log in, or name a file.")
        reading.source = "standard input"
        files = [File("", read_stream(getattr(sys.stdin, "buffer", sys.stdin), budget.add_stored))]
    elif isinstance(source, str | os.PathLike):
        reading.source = os.fspath(source)
        if (dataset := _dataset_named(source, reading)) is not None:
            return from_object(dataset, options, reading)
        files = _loaded(_paths_of(reading.source, options, reading), budget)
    elif isinstance(source, list | tuple | set) and _are_paths(source):
        names = [os.fspath(path) for path in (sorted(source) if isinstance(source, set) else source)]
        reading.source = listed(names, 3)
        found = {path.resolve(): path for name in names for path in _paths_of(name, options, reading).values()}
        files = _loaded({path.as_posix(): path for path in found.values()}, budget)
    elif isinstance(source, bytes | bytearray):
        budget.add_stored(len(source))
        files = [File("", bytes(source))]
    elif callable(getattr(type(source), "read", None)) or hasattr(source, "readline"):
        reading.source = str(getattr(source, "name", "the file"))
        files = [File(reading.source, read_stream(source, budget.add_stored))]
    else:
        reading.format = type(source).__name__
        return from_object(source, options, reading)

    def read(file: File, record: Reading) -> RawTable:
        return with_partitions(read_file(file, budget, options, record), file.name)

    unpacked = (member for file in files for member in unpack(file, budget, options, reading))
    first_two = list(islice(unpacked, 2))
    if len(first_two) == 1:
        return read(first_two[0], reading)
    return read_files(chain(first_two, unpacked), read, options, reading)


def _are_paths(items: Any) -> bool:
    """A list of text may be dates, too."""
    first = next(iter(items), None)
    if isinstance(first, str):
        is_like_a_path = hub.FILE_SUFFIX.search(first) or "*" in first or os.path.exists(first)  # noqa: PTH110
        if not is_like_a_path or (kind_of(first) is not CellKind.TEXT and not all(map(os.path.exists, items))):
            return False
    return first is not None and all(isinstance(item, str | os.PathLike) for item in items)


def _path_of(name: str) -> Path:
    if re.match(r"\w{2,}://", name):
        raise InputError(f"{name} is an address. Download the file, and pass its path.")
    if "\n" in name or "\0" in name or not name:
        raise InputError("A text source must be a path. To read the text itself, wrap it in io.StringIO.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser fails on Excel's "~$book.xlsx")


def _dataset_named(source: str | os.PathLike[str], reading: Reading) -> Any:
    """The Dataset on the Hub, or saved in a folder, that `source` means."""
    path = _path_of(reading.source)
    exists = os.path.exists  # which, unlike Path.exists, does not fail on too long a name
    if isinstance(source, str) and not exists(path) and (repository := hub.repository_of(source)):
        reading.source, reading.format = repository, "Hub dataset"
        return hub.download(repository)
    if exists(path / "dataset_dict.json") or (exists(path / "state.json") and exists(path / "dataset_info.json")):
        from datasets import load_from_disk

        reading.format = "saved Dataset"
        try:
            return load_from_disk(str(path))
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{reading.source} is a damaged saved Dataset: {error}") from None
    return None


def _paths_of(name: str, options: ReadingOptions, reading: Reading) -> dict[str, Path]:
    """The files of a path, folder or glob, by the names that messages call them."""
    path = _path_of(name)
    if os.path.isdir(path):  # noqa: PTH112
        inside = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
        return {file: path / file for file in choose_files(inside, options, reading)}
    if os.path.exists(path) or not re.search(r"[*?\[]", name):  # noqa: PTH110
        return {path.name: path}
    matches = in_natural_order(glob.glob(str(path), recursive=True))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    files = [file for match in matches for file in _paths_of(match, options, reading).values()]
    if not files:
        raise InputError(f"No file matches {name}.")
    return {file.as_posix(): file for file in files}


def _loaded(paths: dict[str, Path], budget: ByteBudget) -> Iterator[File]:
    for name, path in paths.items():
        try:
            if path.is_file():
                budget.add_stored(path.stat().st_size)
                yield File(name, path.read_bytes(), str(path))
            else:  # a pipe, as from the shell's <(...), has no size
                with path.open("rb") as stream:
                    yield File(name, read_stream(stream, budget.add_stored))
        except FileNotFoundError:
            raise InputError(f"There is no file {path}.") from None
        except OSError as error:
            raise InputError(f"{path} cannot be opened: {error.strerror or error}.") from None
