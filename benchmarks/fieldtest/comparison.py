"""Puts a question to a method on each log, and sets its losses beside the peers'."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import cases, customers, next_events, volume

# Each has `losses(log, methods)`, its `PEERS` by name, and `method_of(model)`, which answers as a peer does.
QUESTIONS = {"volume": volume, "customers": customers, "cases": cases, "next": next_events}
OURS = "surf"
Figures = dict[str, dict[str, float]]  # by method


class FieldTestError(Exception):
    pass


def log_names(folder: Path, question: str) -> list[str]:
    """The logs that suit the question."""
    return json.loads((folder / "questions.json").read_bytes()).get(question, [])


def peer_losses(
    folder: Path, question: str, name: str, peers: Mapping[str, Callable | None], *, again: bool = False
) -> dict[str, Figures]:
    """By part of the question. They come from peers.json, or are measured and added to it."""
    path, prefix = folder / "peers.json", f"{question}/{name}/"
    saved = json.loads(path.read_bytes()) if path.exists() else {}
    known = {key.removeprefix(prefix): found for key, found in saved.items() if key.startswith(prefix)}
    if known and not again and all(peers.keys() <= found.keys() for found in known.values()):
        return known
    if not all(peers.values()):
        raise FieldTestError(f"To measure the peer of `{question}` on {name}, name its weights with --release.")
    try:
        measured = dict(QUESTIONS[question].losses(pd.read_parquet(folder / f"{name}.parquet"), peers))
    except ModuleNotFoundError as error:
        raise FieldTestError(f"Measuring the peers on {name} needs the {error.name} package.") from error
    saved |= {prefix + part: found for part, found in measured.items()}
    path.write_text(json.dumps(saved, indent=1, sort_keys=True) + "\n")
    return measured


def compare(
    method: Callable, question: str, log: pd.DataFrame, theirs: Mapping[str, Figures]
) -> Iterator[tuple[str, Figures]]:
    """Each part's figures. A `ratio` is a method's loss over the best peer's, so below 1 beats them all."""
    peers, began = QUESTIONS[question].PEERS, time.perf_counter()
    for part, found in QUESTIONS[question].losses(log, {OURS: method}):
        figures: dict[str, Any] = {OURS: found[OURS] | {"seconds": time.perf_counter() - began}}
        figures |= {peer: theirs[part][peer] for peer in peers}
        best = np.nanmin([figures[peer]["loss"] for peer in peers])
        yield part, {name: {"ratio": own["loss"] / best} | own for name, own in figures.items()}
        began = time.perf_counter()
