"""Datasets on the Hugging Face Hub, and the paper's benchmarks by name."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from surf_hf.errors import InputError

BENCHMARKS = ("amazon", "earthquake", "retweet", "stackoverflow", "taobao", "taxi")
FILE_SUFFIX = re.compile(
    r"\.(?:[ct]sv|txt|dat|log|json|jsonl|ndjson|parquet|pq|arrow|feather|xls[xmb]?|ods|xes|xml|pkl|pickle"
    r"|np[yz]|db|sqlite3?|gz|bz2|xz|zst|zip|tar|tgz)$",
    re.IGNORECASE,
)


def repository_of(name: str) -> str | None:
    """The dataset that `name` means, or None if it is more like a mistyped path, which must not go to the Hub."""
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
