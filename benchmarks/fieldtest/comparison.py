"""Puts a question to a method on each log, and sets its losses beside the peers'."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.cards.field_results import OURS, RELEASE

from . import backlog, by_type, cases, customers, drivers, far, groups, new_cases, next_events, returns, volume
from .scoring import BLEND

# Each has `losses(log, methods)`, its `PEERS` by name, and `method_of(surf)`, which answers as a peer does.
QUESTIONS = {
    "volume": volume,
    "types": by_type,
    "far": far,
    "drivers": drivers,
    "groups": groups,
    "customers": customers,
    "returns": returns,
    "cases": cases,
    "new_cases": new_cases,
    "backlog": backlog,
    "next": next_events,
}
Figures = dict[str, dict[str, float]]  # by method


class FieldTestError(Exception):
    pass


def log_names(folder: Path, question: str) -> list[str]:
    """The logs that suit the question."""
    return json.loads((folder / "questions.json").read_bytes()).get(question, [])


def _saved(folder: Path) -> dict[str, Figures]:
    path = folder / "peers.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def peer_losses(
    folder: Path, question: str, name: str, peers: Mapping[str, Callable], *, again: bool = False
) -> dict[str, Figures]:
    """By part of the question. They come from peers.json, or are measured if it lacks a peer."""
    by_key = ((key.rpartition("/"), found) for key, found in _saved(folder).items())
    known = {part: found for (log, _, part), found in by_key if log == f"{question}/{name}"}
    if known and not again and all(peers.keys() <= found.keys() for found in known.values()):
        return known
    try:
        measured = dict(QUESTIONS[question].losses(pd.read_parquet(folder / f"{name}.parquet"), peers))
    except ModuleNotFoundError as error:
        raise FieldTestError(f"Measuring the peers on {name} needs the {error.name} package.") from error
    return {part: known.get(part, {}) | found for part, found in measured.items()}


def save_peer_losses(folder: Path, question: str, name: str, parts: Mapping[str, Figures]) -> None:
    saved = _saved(folder) | {f"{question}/{name}/{part}": found for part, found in parts.items()}
    (folder / "peers.json").write_text(json.dumps(saved, indent=1, sort_keys=True) + "\n")


def compare(
    method: Callable, question: str, log: pd.DataFrame, theirs: Mapping[str, Figures]
) -> Iterator[tuple[str, Figures]]:
    """Yields each part of the question with every method's figures. `seconds` is processor time."""
    began = time.process_time()
    for part, found in QUESTIONS[question].losses(log, {OURS: method}):
        yield part, beside_peers(found[OURS] | {"seconds": time.process_time() - began}, question, theirs[part])
        began = time.process_time()


def beside_peers(ours: dict[str, float], question: str, theirs: Figures) -> Figures:
    """Adds each method's `ratio`: its loss over the best peer's, so that below 1 beats them all."""
    peers = {peer: theirs[peer] for peer in (*QUESTIONS[question].PEERS, BLEND) if peer in theirs}
    best = np.nanmin([own["loss"] for own in peers.values()])
    if RELEASE in theirs:  # a guard against slipping back, and no peer
        ours = ours | {"over_release": ours["loss"] / theirs[RELEASE]["loss"]}
    return {name: {"ratio": own["loss"] / best} | own for name, own in ({OURS: ours} | peers).items()}
