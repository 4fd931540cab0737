"""Where each corpus and whole log comes from, who made it and under what terms, as its source states them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from surf_hf.serialization.cards.markdown import code, table

Facts = Mapping[str, Any]
Credits = Mapping[str, Mapping[str, Facts]]  # by data folder, then by name: a corpus and a log can share a name
CORPUS_FOLDERS = ("pretrain", "benchmarks", "unseen")
LOG_FOLDERS = ("logs/pretrain", "logs/unseen")
CAVEAT = """\
Credits and licences are given as the sources state them. Some credits are unchecked against the original publication,
and many sources state no licence. "Copy used" names the GitHub repository or the package that the data was read from,
and "repo" in a licence means that repository. None of the data is distributed with the weights."""


def extract_credits(data_dir: Path) -> dict[str, dict[str, Facts]]:
    """The facts that credits.json keeps, from the sources.json of each folder and of its subfolders."""
    return {folder: dict(_sources(data_dir / folder)) for folder in (*CORPUS_FOLDERS, *LOG_FOLDERS)}


def _sources(folder: Path) -> Iterator[tuple[str, Facts]]:
    """Under the names that a training record gives them, such as `counts/us_births` for one in a subfolder."""
    for path in (folder / "sources.json", *sorted(folder.glob("*/sources.json"))):
        for name, source in json.loads(path.read_bytes()).items():
            if "credit" in source:
                facts = {"credit": source["credit"], "licence": source["licence"], "copies": _copies(source)}
                yield (path.parent.relative_to(folder) / name).as_posix(), facts


def _copies(source: Facts) -> list[dict[str, str]]:
    """Each file that was read: its repository and commit, or its package and version, and its path there."""
    splits = source.get("splits", {}).values()
    copies = []
    for origin in (source, *splits, *(part for split in splits for part in split.get("sources", ()))):
        if origin.get("package"):
            copies.append({key: origin[key] for key in ("package", "version", "path")})
        elif origin.get("repo"):
            commits = origin["commit"] if isinstance(origin["commit"], dict) else {origin["repo"]: origin["commit"]}
            copies += [{"repo": repo, "commit": commit, "path": origin["path"]} for repo, commit in commits.items()]
    return copies


def credited(credits: Credits, folders: Iterable[str]) -> dict[str, Facts]:
    """The facts of those folders by name, each with its `folder`."""
    return {name: {**facts, "folder": folder} for folder in folders for name, facts in credits[folder].items()}


def credits_table(kind: str, names: Iterable[str], facts: Mapping[str, Facts]) -> str:
    def row(name: str) -> list[str]:
        copies = _homes(facts[name]["copies"])
        return [code(name), escaped(facts[name]["credit"]), escaped(facts[name]["licence"]), copies]

    rows = list(map(row, names))
    return table((kind, "Credit", "Licence as stated", "Copy used"), rows) if rows else ""


def _homes(copies: Iterable[Facts]) -> str:
    return escaped(", ".join(dict.fromkeys(copy.get("repo") or f"package {copy['package']}" for copy in copies)))


def escaped(text: str) -> str:
    """Running text on one line, with no markup."""
    return re.sub(r"[\\`*_\[\]<>&~$]", r"\\\g<0>", " ".join(text.split()))
