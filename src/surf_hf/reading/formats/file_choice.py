"""Which files of a folder or archive to read, and in what order."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from surf_hf.errors import InputError
from surf_hf.reading.formats.choices import SPLIT_NAMES, choose_split
from surf_hf.reading.options import ReadingOptions
from surf_hf.reading.report import Reading, listed

_NOT_DATA = re.compile(
    r"^(?:readme|licen[cs]e|changelog|notice|citation|manifest|thumbs\.db|desktop\.ini|(?:md5|sha\d*)sums)\b|^~\$"
    r"|\.(?:md|rst|pdf|html?|docx?|png|jpe?g|gif|svg|py|r|sh|ipynb|ya?ml|toml|crc|md5|sha\d+)$|-(?:wal|shm)$",
    re.IGNORECASE,
)
_SPLIT = re.compile(rf"(?:^|/)({'|'.join(SPLIT_NAMES)})(?:[./]|-\d+-of-\d+\.|$)")


def in_natural_order(names: list[str]) -> list[str]:
    """So that "part-2" comes before "part-10"."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def is_hidden(name: str) -> bool:
    """As are macOS's and Spark's own files."""
    return any(part.startswith((".", "_")) and "=" not in part for part in PurePosixPath(name).parts)


def choose_files(names: list[str], options: ReadingOptions, reading: Reading) -> list[str]:
    """`names` are paths within the folder or archive."""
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
