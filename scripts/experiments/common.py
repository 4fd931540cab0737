"""What the experiments share: the benchmarks, the models under test, and where results go."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import torch

from surf_hf import SurFForEventForecasting, load_events
from surf_hf.evaluation.comparison import untied
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.streams import Streams
from surf_hf.training.launching import tune_process
from surf_hf.training.pretraining import pretrain
from surf_hf.training.recipe import Recipe

ROOT = Path(__file__).parents[2]
CORPORA = ["taxi", "taobao", "earthquake", "stackoverflow", "amazon"]
PAPER_HEADS = ["moe", "csb", "glq"]
RECIPE = Path(__file__).with_name("short_runs.yaml")
PAPER_RECIPE = ROOT / "scripts" / "recipes" / "paper.yaml"
Rows = list[dict[str, Any]]


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data-dir", type=Path, help="holds NAME/SPLIT.parquet; without it, data comes from the Hub")
    parser.add_argument("--budget", type=float, default=1.0, help="multiplies the number of training steps")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="runs at a time, on one thread each")
    parser.add_argument("--corpora", nargs="+", default=CORPORA)
    parser.add_argument(
        "--runs-dir", type=Path, default=Path("runs/experiments"), help="finished runs are kept here and reused"
    )
    parser.add_argument("--output-dir", type=Path, default=ROOT, help="results/ and docs/images/ go under it")
    arguments = parser.parse_args()
    arguments.runs_dir /= f"budget-{arguments.budget:g}"
    return arguments


@cache
def benchmark(
    name: str, data_dir: Path | None, *, shares_labels: bool = False, longest: int | None = None
) -> dict[str, Rows]:
    """Returns the three splits, with ties spread over the tick and each sequence cut after `longest` events.

    Labels are like "taxi/3", or "3" if they are shared.
    """
    if data_dir is None:
        splits = {split: load_events(name, split=split) for split in ("train", "validation", "test")}
    else:
        splits = {path.stem: load_events(path) for path in sorted((data_dir / name).glob("*.parquet"))}
    if "train" not in splits:
        # Some copies of Amazon have no train split.
        halves = splits["validation"].train_test_split(0.15, seed=0)
        splits |= {"train": halves["train"], "validation": halves["test"]}
    sequences = [as_sequences(split) for split in splits.values()]
    rows = {}
    for split, part, streams in zip(
        splits, sequences, untied(*(Streams.of(s, s.labels) for s in sequences)), strict=True
    ):
        marks = np.array([label if shares_labels else f"{name}/{label}" for label in part.labels])[streams.types]
        bounds = streams.offsets[1:-1]
        rows[split] = [
            {"time": t[:longest], "mark": m[:longest]}
            for t, m in zip(np.split(streams.elapsed, bounds), np.split(marks, bounds), strict=True)
        ]
    return rows


def pretrain_on_benchmarks(
    arguments: argparse.Namespace,
    name: str,
    steps: int,
    held_out: str | None = None,
    path: Path = RECIPE,
    longest: int | None = None,
    **settings: Any,
) -> SurFForEventForecasting:
    """The paper's pretraining. `RECIPE` has context if it is joint; the others have none, and share their labels."""
    folder = arguments.runs_dir / name
    if (folder / "config.json").exists():
        return SurFForEventForecasting.from_pretrained(folder)
    is_paper = path != RECIPE
    trains = {
        corpus: benchmark(corpus, arguments.data_dir, shares_labels=is_paper, longest=longest)["train"]
        for corpus in arguments.corpora
        if corpus != held_out
    }
    labels = sorted({str(mark) for rows in trains.values() for row in rows for mark in row["mark"]})
    steps = max(round(steps * arguments.budget), 1)
    changes = {
        "model": settings if is_paper else {"labels": labels, **settings},
        "training": dict.fromkeys(("steps", "restart_steps", "validate_every", "save_every"), steps),
        "episodes": {"no_context_share": 1.0 if held_out or is_paper else 0.0, "max_context": 2000},
        "corpora": [{"source": f"{corpus}.parquet"} for corpus in trains],
        "validation": [{"source": f"{next(iter(trains))}.parquet"}],
        "validation_episodes": 1,
    }
    recipe = Recipe.from_file(path, [f"{key}={json.dumps(value)}" for key, value in changes.items()])
    with tempfile.TemporaryDirectory() as data:
        for corpus, rows in trains.items():
            datasets.Dataset.from_list(rows).to_parquet(Path(data, f"{corpus}.parquet"))
        return pretrain(recipe, folder, data_dir=data, show_progress=False)


def fit_for(
    model: SurFForEventForecasting, data: dict[str, Rows], steps: float, **options: Any
) -> SurFForEventForecasting:
    """One cosine cycle of a fixed number of steps, so that results do not depend on the machine's speed."""
    steps = max(round(steps), 1)
    return model.fit(data["train"], data["validation"][:100], max_steps=steps, restart_steps=steps, **options)


def _remembered(job: tuple[Callable[..., Any], argparse.Namespace, tuple[Any, ...]]) -> dict[str, Any]:
    function, arguments, key = job
    path = arguments.runs_dir / f"{'-'.join([function.__name__, *map(str, key)])}.json"
    if not path.exists():
        torch.set_num_threads(1)
        tune_process()
        datasets.disable_progress_bars()
        torch.manual_seed(0)
        began = time.process_time()
        result = function(arguments, *key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"result": result, "cpu_seconds": time.process_time() - began}))
        print("Finished", path.stem, file=sys.stderr)
    return json.loads(path.read_text())


class Experiment:
    """Runs jobs in parallel, keeps each one's result so that a stopped experiment resumes, and adds up their cost."""

    def __init__(self, name: str, description: str | None) -> None:
        self.name, self.arguments, self.cpu_seconds = name, parse_arguments(description), 0.0

    def run(self, function: Callable[..., Any], keys: Iterable[tuple[Any, ...]]) -> dict[Any, Any]:
        """`function(arguments, *key)` for each key, as dictionaries nested by the key's parts."""
        keys = list(keys)
        jobs = [(function, self.arguments, key) for key in keys]
        if self.arguments.workers == 1:
            outcomes = list(map(_remembered, jobs))
        else:
            with ProcessPoolExecutor(self.arguments.workers, get_context("spawn")) as pool:
                outcomes = list(pool.map(_remembered, jobs))
        nested: dict[Any, Any] = {}
        for key, outcome in zip(keys, outcomes, strict=True):
            self.cpu_seconds += outcome["cpu_seconds"]
            level = nested
            for part in key[:-1]:
                level = level.setdefault(part, {})
            level[key[-1]] = outcome["result"]
        return nested

    def picture(self, name: str) -> Path:
        folder = self.arguments.output_dir / "docs" / "images"
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{name}.png"

    def save(self, results: dict[str, Any]) -> None:
        path = self.arguments.output_dir / "results" / "paper" / f"{self.name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        corpora = "" if self.arguments.corpora == CORPORA else f" --corpora {' '.join(self.arguments.corpora)}"
        record = {
            "command": f"python scripts/experiments/{self.name}.py --budget {self.arguments.budget:g}{corpora}",
            "cpu_minutes": self.cpu_seconds / 60,
            **results,
        }
        rounded = json.loads(json.dumps(record), parse_float=lambda text: float(f"{float(text):.5g}"))
        path.write_text(json.dumps(rounded, indent=1) + "\n")
