"""The fixed protocol behind the published next-event tables: a model's `score` beside a baseline fitted to the data.

Changing anything here changes those tables. docs/evaluation.md describes it.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from surf_hf.errors import InputError
from surf_hf.evaluation import measures
from surf_hf.evaluation.baselines import RenewalMarkov
from surf_hf.reading.formats.sources import download
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.streams import Streams

BENCHMARKS = ("taxi", "taobao", "earthquake", "stackoverflow", "amazon")
MAX_SCORED_EVENTS = 8000  # of a corpus that has no test split
GAPS, TYPES = "time_since_last_event", "type_event"
Rows = list[dict[str, Any]]


def benchmark_splits(name: str, folder: Path | None = None) -> dict[str, Rows]:
    """The splits in `folder`/NAME/SPLIT.parquet, or on the Hub."""
    if folder is None:
        splits = {split: _rows(part.to_pandas(), name) for split, part in download(f"easytpp/{name}").items()}
    else:
        splits = {path.stem: _read(path) for path in sorted((folder / name).glob("*.parquet"))}
    if "test" not in splits or not splits.keys() & {"train", "validation"}:
        where = f"easytpp/{name}" if folder is None else folder / name
        raise InputError(f"{where} needs a test split, and a train or validation split. It has {list(splits)}.")
    return splits


def benchmark(name: str, folder: Path | None = None) -> list[Rows]:
    """The context and the test sequences. Where there is no train split, the validation split stands in."""
    splits = benchmark_splits(name, folder)
    return spread_times(splits["train" if "train" in splits else "validation"], splits["test"])


def corpus(path: Path) -> list[Rows]:
    """The context and the test sequences: every other sequence is context, and the rest are scored up to the limit."""
    sequences = _read(path)
    if len(sequences) < 2:
        raise InputError(f"{path} needs at least two sequences of two events: one as context, and one to score.")
    test = sequences[1::2]
    kept = np.searchsorted(np.cumsum([len(row["time"]) for row in test]), MAX_SCORED_EVENTS) + 1
    return spread_times(sequences[::2], test[:kept])


def spread_times(*splits: Rows) -> list[Rows]:
    """Each time is moved within the clock's tick, so that densities compare whatever a model does with ties."""
    gaps = np.concatenate([_gaps(split) for split in splits])
    unit = np.median(gaps[gaps > 0])
    tick = np.median(np.diff(np.unique(np.round(gaps / unit, 6))[:50])) * unit
    rng = np.random.default_rng(0)

    def spread(row: dict[str, Any]) -> dict[str, Any]:
        times = np.sort(row["time"] + tick * rng.random(len(row["time"])))
        return {"time": times.tolist(), "mark": [str(mark) for mark in row["mark"]]}

    return [[spread(row) for row in split] for split in splits]


def measure_model(model: Any, context: Rows | None, test: Rows) -> dict[str, float]:
    """Means per event. Without context, an event that comes before any time scale is left out."""
    scored = model.score(test, context=context)
    names = ("time_nll", "mark_nll", "residual", "expected_gap", "predicted_mark")
    scores = {name: np.concatenate([np.asarray(row) for row in scored[name]]) for name in names}
    return _summary(scores, test, skip_unscaled=not context)


def measure_baseline(context: Rows, test: Rows) -> dict[str, float]:
    labels = sorted({mark for row in (*context, *test) for mark in row["mark"]})
    fitted, tested = (Streams.of(as_sequences(rows), labels) for rows in (context, test))
    scores = _Baseline(fitted, len(labels)).score(tested)
    return _summary(scores | {"predicted_mark": np.array(labels)[scores["predicted_type"]]}, test)


def table_row(ours: Mapping[str, float], baseline: Mapping[str, float]) -> dict[str, float]:
    """Both sets of figures, and `gain`: the log-likelihood per event, of times and types, won over the baseline."""
    gain = baseline["time_nll"] + baseline["mark_nll"] - ours["time_nll"] - ours["mark_nll"]
    return {**ours, "gain": gain} | {f"base_{name}": value for name, value in baseline.items()}


class _Baseline(RenewalMarkov):
    """`RenewalMarkov`, with the gaps and the starting point that the published tables were fitted from."""

    ITERATIONS = 60

    def _fitted_gaps(self, gaps: np.ndarray) -> np.ndarray:
        return gaps[: self.MAX_GAPS]

    def _first_memberships(self, logs: np.ndarray) -> np.ndarray:
        centres = np.quantile(logs, np.linspace(0.05, 0.95, self.COMPONENTS))
        return special.softmax(-(((logs[:, None] - centres) / (logs.std() / 2)) ** 2) / 2, axis=1)


def _summary(scores: Mapping[str, np.ndarray], test: Rows, *, skip_unscaled: bool = False) -> dict[str, float]:
    gaps, marks = _gaps(test), np.concatenate([row["mark"][1:] for row in test])
    kept = ~np.isnan(scores["time_nll"].astype(float)) if skip_unscaled else np.ones(len(gaps), bool)

    def numbers(name: str) -> np.ndarray:
        return scores[name][kept].astype(float)

    return {
        "time_nll": measures.mean_nll(numbers("time_nll")),
        "mark_nll": measures.mean_nll(numbers("mark_nll")),
        "rmse": float(measures.rmse(numbers("expected_gap"), gaps[kept])),
        "accuracy": float(measures.accuracy(scores["predicted_mark"][kept].astype(str), marks[kept])),
        "ks": measures.residual_ks(numbers("residual")),
    }


def _read(path: Path) -> Rows:
    return _rows(pd.read_parquet(path), str(path))


def _rows(table: pd.DataFrame, source: str) -> Rows:
    """Times are the running sum of the stored gaps, which is what published results score."""
    if missing := [column for column in (GAPS, TYPES) if column not in table]:
        raise InputError(f"{source} has no column {missing[0]!r}. It must have the schema of the easytpp datasets.")
    return [
        {"time": np.cumsum(np.r_[0.0, gaps[1:]]), "mark": np.asarray(marks)}
        for gaps, marks in zip(table[GAPS], table[TYPES], strict=True)
        if len(gaps) > 1
    ]


def _gaps(rows: Rows) -> np.ndarray:
    return np.concatenate([np.diff(row["time"]) for row in rows])
