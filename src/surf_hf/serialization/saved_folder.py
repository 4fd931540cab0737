"""The folder of a saved forecaster, whose contents are replaced all at once.

Data files are never changed. A save writes new ones under new names, and then replaces `forecaster.json`, which lists
the files that belong together with their checksums. So a kill or a full disk leaves the last good state.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, fields, replace
from io import BytesIO
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from surf_hf.errors import CheckpointError
from surf_hf.reading import EventLog, Events, TimeAxis
from surf_hf.reading.report import Reading
from surf_hf.sequences.streams import offsets_of
from surf_hf.serialization.folder import write_file

FORMAT_VERSION = 1
MANIFEST, LOCK = "forecaster.json", ".lock"
_OURS = re.compile(r"[a-z_]+-[0-9a-f]{12}(\.parquet|\.safetensors|\.json)?")


def is_saved(path: Any) -> bool:
    """Returns whether this is the folder of a saved forecaster."""
    return isinstance(path, str | os.PathLike) and os.path.isfile(os.path.join(path, MANIFEST))  # noqa: PTH113, PTH118


class SavedFolder:
    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path)

    def manifest(self) -> dict[str, Any]:
        if not is_saved(self.path):
            raise CheckpointError(f"{self.path} is not a saved forecaster, as it has no {MANIFEST}.")
        with self.reading():
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format"] > FORMAT_VERSION:
                raise CheckpointError(
                    f"{self.path} holds a forecaster of format {manifest['format']}, but this release reads up to "
                    f"format {FORMAT_VERSION}. Upgrade surf-hf."
                )
            if manifest.pop("checksum") != _checksum(manifest):
                raise ValueError(f"{MANIFEST} was changed")
            return manifest

    def read(self, manifest: Mapping[str, Any], name: str) -> bytes:
        """Returns the content of one of the manifest's files, if it is as it was written."""
        entry = manifest["files"][name]
        if not _OURS.fullmatch(Path(entry["path"]).parts[0]) or ".." in entry["path"]:
            raise ValueError(f"{entry['path']!r} is not one of its files")
        if zlib.crc32(content := (self.path / entry["path"]).read_bytes()) != entry["crc32"]:
            raise ValueError(f"{entry['path']} was changed or cut short")
        return content

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turns whatever a damaged folder raises into one clear error."""
        try:
            yield
        except CheckpointError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise CheckpointError(
                f"The forecaster in {self.path} is damaged ({cause}). Restore the folder, or prepare the log again."
            ) from error

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Makes other writers wait, in any process. The system frees the lock if its holder is killed."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / LOCK).acquire()
        except OSError as error:
            raise CheckpointError(f"Cannot save to {self.path}: {error.strerror}.") from error
        with lock:
            yield

    def write(self, manifest: dict[str, Any], contents: Mapping[str, bytes]) -> str:
        """Saves new files beside those that `manifest["files"]` keeps, and returns the new version. Hold the lock."""
        version, files = uuid4().hex[:12], dict(manifest["files"])
        try:
            for name, content in contents.items():
                path = re.sub(r"(?=[./])", f"-{version}", name, count=1)
                (self.path / path).parent.mkdir(exist_ok=True)
                write_file(self.path / path, content)
                files[name] = {"path": path, "crc32": zlib.crc32(content)}
            for folder in {(self.path / entry["path"]).parent for entry in files.values()}:
                _sync(folder)
            manifest = json.loads(json.dumps(manifest | {"format": FORMAT_VERSION, "version": version, "files": files}))
            text = json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1)
            write_file(self.path / f"manifest-{version}.json", text.encode()).replace(self.path / MANIFEST)
        except OSError as error:
            self._remove([path for path in self.path.iterdir() if version in path.name])
            raise CheckpointError(f"Cannot save to {self.path}: {error.strerror}. It is as it was before.") from error
        _sync(self.path)
        kept = {Path(entry["path"]).parts[0] for entry in files.values()}
        self._remove([path for path in self.path.iterdir() if _OURS.fullmatch(path.name) and path.name not in kept])
        return version

    @staticmethod
    def _remove(paths: list[Path]) -> None:
        for path in paths:
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _checksum(manifest: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())


def _sync(folder: Path) -> None:
    """Makes a folder's new names outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def log_files(log: EventLog, name: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns a log's description and its two Parquet files: a row for each event, and the lists that those index."""
    lists: dict[str, Any] = {"ids": log.ids, "id_values": log.id_values, "starts": log.starts, "ends": log.ends}
    parts = []
    for events, owners in [(log, log.owners)] + [(each, -1) for each in [log.guests] if each is not None]:
        columns = {key: each for key, each in events.columns().items() if isinstance(each, np.ndarray)}
        for kind in ("attributes", "keys"):
            for key, each in getattr(events, kind).items():
                if isinstance(each, pd.Categorical):
                    known = lists.get(f"{kind}.{key}", each.categories)
                    lists[f"{kind}.{key}"] = known = known.append(each.categories[~each.categories.isin(known)])
                    each = each.set_categories(known).codes.astype(np.int32)
                columns[f"{kind}.{key}"] = each
        parts.append(pa.table(columns | {"id": np.broadcast_to(owners, len(events.times)).astype(np.int32)}))
    arrays = {key: _as_arrow(each) for key, each in lists.items() if each is not None}
    reading = replace(log.reading, source="the saved log", notes=[], warnings=[])  # which may name paths and hosts
    about = {"labels": log.labels, "axis": asdict(log.axis), "reading": asdict(reading), "size": len(log)}
    about |= {"closing_type": log.closing_type, "dtypes": {key: dtype for key, (_, dtype) in arrays.items()}}
    listed = pa.table({key: pa.LargeListArray.from_arrays([0, len(each)], each) for key, (each, _) in arrays.items()})
    events_table = pa.concat_tables(parts, promote_options="permissive")
    return about, {f"{name}_events.parquet": _parquet(events_table), f"{name}_lists.parquet": _parquet(listed)}


def log_from(about: Mapping[str, Any], events_file: bytes, lists_file: bytes) -> EventLog:
    """The inverse of `log_files`."""
    table, listed = (pq.read_table(BytesIO(content)) for content in (events_file, lists_file))
    lists = {key: pd.Index(listed[key][0].values.to_pandas()).astype(dtype) for key, dtype in about["dtypes"].items()}
    columns: dict[str, Any] = {"attributes": {}, "keys": {}}
    for name in table.column_names:
        column, (kind, _, key) = table[name].to_numpy().copy(), name.partition(".")
        if kind in ("attributes", "keys"):
            columns[kind][key] = pd.Categorical.from_codes(column, lists[name]) if name in lists else column
        else:
            columns[name] = column
    owners = columns.pop("id")
    events, size = Events(**columns), int((owners >= 0).sum())
    known = {each.name for each in fields(Reading)}
    return EventLog(
        **events.columns_at(slice(size)),
        offsets=offsets_of(np.bincount(owners[:size], minlength=about["size"])),
        labels=about["labels"],
        ids=lists["ids"].tolist(),
        id_values=lists.get("id_values"),
        **{name: lists[name].to_numpy() for name in ("starts", "ends") if name in lists},
        guests=Events(**events.columns_at(slice(size, None))) if size < len(owners) else None,
        closing_type=about["closing_type"],
        axis=TimeAxis(**about["axis"]),
        reading=Reading(**{name: value for name, value in about["reading"].items() if name in known}),
    )


def _as_arrow(values: Any) -> tuple[pa.Array, str]:
    """Returns the values with their pandas type. Those that Arrow has no one type for become text."""
    index = pd.Index(values, object) if isinstance(values, list) else pd.Index(values)
    dtype = str(index.dtype)
    index = index.astype(index.categories.dtype) if isinstance(index, pd.CategoricalIndex) else index
    try:
        array = pa.array(index.to_series(), from_pandas=True)
    except (pa.ArrowException, OverflowError):
        array = None
    if array is None or isinstance(array.type, pa.BaseExtensionType) or not len(array):
        array = pa.array([str(each) for each in index], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array, dtype


def _parquet(table: pa.Table) -> bytes:
    pq.write_table(table, sink := BytesIO(), compression="zstd")
    return sink.getvalue()
