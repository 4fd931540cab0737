"""Measure speed and memory beside the peers. Each part replaces only its own entry in results/performance.json."""

import argparse
import json
import platform
import time
from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import against_peer
import datasets
import on_its_own
import production
import questions
import reading
import torch

from surf_hf import SurFConfig, load_events
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER
from surf_hf.serialization.cards.digest import weights_digest

RESULTS = Path(__file__).parents[1] / "results" / "performance.json"
RETAIL = Path("logs", "unseen", "online_retail.parquet")


@cache
def taxi(folder: Path | None) -> against_peer.Splits:
    return {
        split: list(load_events(folder / f"{split}.parquet") if folder else load_events("taxi", split=split))
        for split in ("train", "validation")
    }


def on_taxi(measure: Callable[[against_peer.Splits], Any]) -> Callable[[argparse.Namespace], Any]:
    return lambda arguments: measure(
        taxi(arguments.taxi or (arguments.data and arguments.data / "benchmarks" / "taxi"))
    )


PARTS: dict[str, Callable[[argparse.Namespace], Any]] = {
    "counts": lambda _: questions.counts(),
    "drivers": lambda _: questions.counts_with_drivers(),
    "count_tables": lambda _: questions.count_tables(),
    "series": lambda arguments: questions.many_series(arguments.sized(20_000)),
    "series_tenfold": lambda arguments: questions.many_series(arguments.sized(200_000)),
    "series_peers": lambda arguments: questions.many_series_peers(arguments.scale),
    "prepared": lambda arguments: production.prepared(arguments.sized(100_000)),
    "service": lambda arguments: production.service(arguments.sized(100_000), arguments.sized(100)),
    "dask_tenth": lambda arguments: production.through_dask(arguments.sized(500_000), 1, 2),
    "dask": lambda arguments: production.through_dask(arguments.sized(5_000_000), 2),
    "customers": lambda arguments: questions.returning_customers(arguments.data / RETAIL),
    "ids": lambda _: questions.growing_ids(10_000, 100_000),
    "million_ids": lambda arguments: questions.growing_ids(arguments.sized(1_000_000)),
    "horizons": lambda _: questions.growing_ids(10_000, 100_000, next_event=False),
    "million_horizons": lambda arguments: questions.growing_ids(arguments.sized(1_000_000), next_event=False),
    "rollouts": on_taxi(against_peer.rollouts),
    "training": on_taxi(against_peer.training),
    "time_to_quality": on_taxi(against_peer.time_to_quality),
    "many_ids": lambda _: on_its_own.many_ids(),
    "reading": lambda _: reading.measure(),
    "scaling": on_taxi(on_its_own.scaling),
    "start_up": lambda _: on_its_own.start_up(),
    "bf16_and_compiling": on_taxi(on_its_own.bf16_and_compiling),
    "matrix_rate": on_taxi(on_its_own.matrix_rate),
}


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())


def save(path: Path, part: str, figures: Any) -> None:
    measured_with = {
        "processor": processor(),
        "threads": torch.get_num_threads(),
        "torch": torch.__version__,
        "weights": weights_digest(FOLDER / DEFAULT_CHECKPOINT),
        "format": SurFConfig.from_pretrained(DEFAULT_CHECKPOINT).format_version,
    }
    results = json.loads(path.read_bytes()) if path.exists() else {}
    path.write_text(json.dumps(results | {part: {"measured_with": measured_with, "figures": figures}}, indent=1) + "\n")


def as_they_come(figures: Any) -> Iterator[Any]:
    """A long part yields each run's figures, so that those so far are saved if a later one is stopped."""
    return accumulate([run] for run in figures) if isinstance(figures, Iterator) else iter([figures])


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help=f"holds benchmarks/taxi/ and {RETAIL.as_posix()}")
    parser.add_argument("--taxi", type=Path, metavar="DIR", help="Taxi's own folder; by default in --data, or the Hub")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument("--output", type=Path, default=RESULTS)
    parser.add_argument("--scale", type=float, default=1, help="try the largest parts at this size, and save nothing")
    arguments = parser.parse_args(words)
    arguments.sized = lambda size: max(round(size * arguments.scale), 4)
    if "customers" in arguments.only and not (arguments.data and (arguments.data / RETAIL).exists()):
        parser.error(
            f"the part `customers` needs --data DIR, with DIR/{RETAIL.as_posix()}; or choose parts with --only"
        )
    datasets.disable_progress_bars()

    for part in arguments.only:
        print(time.strftime("%H:%M:%S"), part, "has begun", flush=True)
        torch.set_num_threads(arguments.threads)
        for found in as_they_come(PARTS[part](arguments)):
            figures = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.4g}"))
            print(time.strftime("%H:%M:%S"), part, json.dumps(figures, indent=1), flush=True)
            if arguments.scale == 1:
                save(arguments.output, part, figures)


if __name__ == "__main__":
    main()
