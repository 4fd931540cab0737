"""Measure shipped checkpoints with the yardstick, with and without context, and write results/zero_shot/."""

import argparse
import json
import runpy
from pathlib import Path

import numpy as np

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import shipped_checkpoints

RESULTS = Path(__file__).parents[1] / "results" / "zero_shot"
STEPS, SAMPLES, CASES = 20, 100, 60


def rollout_coverage(model: SurFForEventForecasting, context: list[dict], test: list[dict]) -> dict[str, float]:
    """How often the 80% interval for the time of the 20th next event holds it, from random cuts of the test half."""
    from surf_hf.forecasting.prepared_inputs import PreparedInputs
    from surf_hf.forecasting.sampling.rollouts import Rollout

    cuts = [(row, count) for row in test for count in range(2, len(row["time"]) - STEPS + 1)]
    cuts = [cuts[number] for number in np.random.default_rng(0).choice(len(cuts), min(CASES, len(cuts)), replace=False)]
    prepared = PreparedInputs(
        model, [{name: values[:count] for name, values in row.items()} for row, count in cuts], context
    )
    waits = np.zeros((len(cuts), SAMPLES))
    for step in Rollout(prepared, num_samples=SAMPLES, num_events=STEPS, seed=0):
        waits[step.sequences, step.samples] = step.waits
    truths = np.array([row["time"][count + STEPS - 1] - row["time"][count - 1] for row, count in cuts])
    low, high = np.quantile(waits, [0.1, 0.9], axis=1)
    return {
        "cases": len(cuts),
        "coverage": float(np.mean((low <= truths) & (truths <= high))),
        "early": float(np.mean(truths < low)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yardstick", type=Path, help="the path of yardstick.py, with its data folder beside it")
    parser.add_argument("checkpoints", nargs="*", default=shipped_checkpoints())
    parser.add_argument("--rollouts", action="store_true", help="also measure the coverage of 20-event rollouts")
    arguments = parser.parse_args()
    yardstick = runpy.run_path(str(arguments.yardstick.resolve()))

    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in arguments.checkpoints:
        model, tables = SurFForEventForecasting.from_pretrained(name), {}
        for corpora in ("benchmarks", "unseen"):
            for use_context, suffix in ((True, ""), (False, "_no_context")):
                table = yardstick["compare"](model, corpora, use_context=use_context)
                print(f"{name}: {corpora}{suffix}\n{table.to_string(float_format='%.3f')}", flush=True)
                tables[corpora + suffix] = table.round(5).to_dict("index")
        command = f"python scripts/measure_zero_shot.py yardstick.py {name}" + " --rollouts" * arguments.rollouts
        result = {"checkpoint": name, "command": command, "tables": tables}
        if arguments.rollouts:
            files = sorted((yardstick["DATA"] / "unseen").glob("*.parquet"))
            result["rollouts"] = {file.stem: rollout_coverage(model, *yardstick["corpus"](file)) for file in files}
        (RESULTS / f"{name}.json").write_text(json.dumps(result, indent=1) + "\n")


if __name__ == "__main__":
    main()
