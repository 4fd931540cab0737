"""Measure SurF beside EasyTPP in one process, with the same data and threads, and write results/performance.json."""

import argparse
import json
import platform
from pathlib import Path

import against_peer
import datasets
import on_its_own
import torch

from surf_hf import load_events

RESULTS = Path(__file__).parents[1] / "results" / "performance.json"
SECTIONS = {
    "rollouts": against_peer.rollouts,
    "training": against_peer.training,
    "time_to_quality": against_peer.time_to_quality,
    "many_ids": on_its_own.many_ids,
    "reading": on_its_own.reading,
    "scaling": on_its_own.scaling,
    "start_up": on_its_own.start_up,
    "bf16_and_compiling": on_its_own.bf16_and_compiling,
    "matrix_rate": on_its_own.matrix_rate,
}


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--taxi", type=Path, help="a folder with train.parquet and validation.parquet; by default the Hub's"
    )
    parser.add_argument(
        "--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="keep the other sections' results"
    )
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument("--output", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    datasets.disable_progress_bars()

    taxi = {
        split: list(
            load_events(arguments.taxi / f"{split}.parquet") if arguments.taxi else load_events("taxi", split=split)
        )
        for split in ("train", "validation")
    }
    results = json.loads(arguments.output.read_text()) if arguments.output.exists() else {}
    results["machine"] = {"processor": processor(), "threads": arguments.threads, "torch": torch.__version__}
    for name in arguments.only:
        results[name] = json.loads(
            json.dumps(SECTIONS[name](taxi)), parse_float=lambda text: float(f"{float(text):.4g}")
        )
        print(name, json.dumps(results[name], indent=1), flush=True)
        arguments.output.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
