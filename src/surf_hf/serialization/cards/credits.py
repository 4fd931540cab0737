"""Who made each corpus, and under what terms, as its source states them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from surf_hf.serialization.cards.markdown import code, escaped, table

Credits = Mapping[str, Mapping[str, str]]
GROUPS = ("pretrain", "benchmarks", "unseen")
CAVEAT = """\
Credits and licences are given as the sources state them. Some credits are unchecked against the original publication,
and many sources state no licence. "Copy used" names the GitHub repository that the data was read from, and "repo" in
a licence means that repository. None of the data is distributed with the weights."""


def extract_credits(data_dir: Path) -> dict[str, dict[str, str]]:
    """The facts that cards need from each group's sources.json."""
    credits = {}
    for group in GROUPS:
        for name, source in json.loads((data_dir / group / "sources.json").read_text("utf-8")).items():
            if "credit" in source:
                splits = source.get("splits", {}).values()
                origins = [source, *splits, *(part for split in splits for part in split.get("sources", ()))]
                repos = dict.fromkeys(origin["repo"] for origin in origins if "repo" in origin)
                facts = {"credit": source["credit"], "licence": source["licence"], "repo": ", ".join(repos)}
                credits[name] = {"group": group, **facts}
    return credits


def credits_table(names: Iterable[str], credits: Credits) -> str:
    rows = [[code(name), *(escaped(credits[name][fact]) for fact in ("credit", "licence", "repo"))] for name in names]
    return table(("Corpus", "Credit", "Licence as stated", "Copy used"), rows)
