"""Fine-tune a checkpoint on each benchmark, measure it in the yardstick's terms, and write results/finetuning/."""

import argparse
import json
import runpy
import time
from pathlib import Path

import torch

from surf_hf import SurFForEventForecasting
from surf_hf.evaluation.comparison import evaluate_model

RESULTS = Path(__file__).parents[1] / "results" / "finetuning"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yardstick", type=Path, help="the path of yardstick.py, with its data folder beside it")
    parser.add_argument("checkpoint")
    parser.add_argument("--max-seconds", type=float, default=180)
    arguments = parser.parse_args()
    yardstick = runpy.run_path(str(arguments.yardstick.resolve()))

    corpora = {}
    for name in yardstick["BENCHMARKS"]:
        train, test = yardstick["benchmark"](name)
        began = time.monotonic()
        model = SurFForEventForecasting.from_pretrained(arguments.checkpoint).fit(
            train, max_seconds=arguments.max_seconds
        )
        seconds = time.monotonic() - began
        report = evaluate_model(model, test, train, horizon=0, resamples=100)
        corpora[name] = {"seconds": seconds, "yardstick": yardstick["measure"](model, None, test), **report["results"]}
        print(name, f"{seconds:.0f} s", corpora[name]["yardstick"], flush=True)

    options = f"{arguments.checkpoint} --max-seconds {arguments.max_seconds:g}"
    command = f"python scripts/measure_finetuning.py yardstick.py {options}"
    record = {
        "checkpoint": arguments.checkpoint,
        "command": command,
        "threads": torch.get_num_threads(),
        "corpora": corpora,
    }
    RESULTS.mkdir(parents=True, exist_ok=True)
    rounded = json.loads(json.dumps(record), parse_float=lambda text: round(float(text), 4))
    (RESULTS / f"{arguments.checkpoint}.json").write_text(json.dumps(rounded, indent=1) + "\n")


if __name__ == "__main__":
    main()
