"""Measure how well checkpoints predict the next event of data that they never saw, beside a fitted baseline.

python scripts/measure_zero_shot.py surf-glq-loo --parts benchmarks               # the README's table, from the Hub
python scripts/measure_zero_shot.py surf-glq-loo --parts benchmarks --data DIR    # from DIR/benchmarks/
python scripts/measure_zero_shot.py --data DIR                                    # everything

A shipped checkpoint's parts go to results/zero_shot/NAME.json, beside those already measured from the same weights.
"""

import argparse
import json
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yardstick
from yardstick import Rows

from surf_hf import InputError, SurFError, SurFForEventForecasting
from surf_hf.checkpoints import FOLDER, shipped_checkpoints
from surf_hf.evaluation import measures
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.rollouts import Rollout
from surf_hf.serialization.cards.digest import next_event_digest

RESULTS = Path(__file__).parents[1] / "results" / "zero_shot"
BENCHMARK_PARTS = ["benchmarks", "benchmarks_no_context"]
PARTS = [*BENCHMARK_PARTS, "unseen", "unseen_no_context", "rollouts"]
STEPS, SAMPLES, CASES = 20, 100, 60


def parse_arguments() -> argparse.Namespace:
    general = [name for name in shipped_checkpoints() if not name.endswith("-paper")]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "checkpoints", nargs="*", default=general, help="by default, the shipped ones that read any log"
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds benchmarks/ and unseen/; by default the Hub")
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="by default, all that there is data for")
    parser.add_argument("--only", nargs="+", metavar="CORPUS", help="print these corpora's figures, and save nothing")
    arguments = parser.parse_args()
    arguments.parts = arguments.parts or (PARTS if arguments.data else BENCHMARK_PARTS)
    if not arguments.data and set(arguments.parts) - set(BENCHMARK_PARTS):
        parser.error("the unseen corpora are not on the Hub: name their folder with --data")
    return arguments


def corpora_of(part: str, data: Path | None) -> list[str]:
    if part in BENCHMARK_PARTS:
        return list(yardstick.BENCHMARKS)
    if names := sorted(path.stem for path in (data / "unseen").glob("*.parquet")):
        return names
    raise InputError(f"There are no Parquet files in {data / 'unseen'}.")


@cache
def prepared_corpus(name: str, is_benchmark: bool, data: Path | None) -> tuple[Rows, Rows, dict[str, float]]:
    """The context, the test sequences and the baseline's figures, which all checkpoints share."""
    if is_benchmark:
        context, test = yardstick.benchmark(name, data and data / "benchmarks")
    else:
        context, test = yardstick.corpus(data / "unseen" / f"{name}.parquet")
    return context, test, yardstick.measure_baseline(context, test)


def rollout_coverage(model: SurFForEventForecasting, context: Rows, test: Rows) -> dict[str, float]:
    """How often the 80% interval for the time of the 20th next event holds it, from random cuts of the test half."""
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
    return {"cases": len(cuts), "coverage": measures.coverage(low, high, truths), "early": float(np.mean(truths < low))}


def measure(model: SurFForEventForecasting, part: str, corpus: str, data: Path | None) -> dict[str, float]:
    context, test, baseline = prepared_corpus(corpus, part in BENCHMARK_PARTS, data)
    if part == "rollouts":
        return rollout_coverage(model, context, test)
    given = None if part.endswith("_no_context") else context
    return yardstick.table_row(yardstick.measure_model(model, given, test), baseline)


def save(name: str, part: str, rows: dict[str, Any], source: str) -> None:
    """Parts that were measured from other weights or data are removed, so that no table mixes the two."""
    path = RESULTS / f"{name}.json"
    identity = {"checkpoint": name, "weights": next_event_digest(FOLDER / name), "data": source}
    saved = json.loads(path.read_bytes()) if path.exists() else {}
    tables = saved.get("tables", {})
    if tables and any(saved.get(key) != value for key, value in identity.items()):
        print(f"{path.name} was measured from other weights or data. Its {', '.join(tables)} are removed.")
        tables = {}
    tables = {key: (tables | {part: rows})[key] for key in PARTS if key in tables or key == part}
    parts = "" if list(tables) == PARTS else f" --parts {' '.join(tables)}"
    command = f"python scripts/measure_zero_shot.py {name}{' --data DIR' * (source == 'folder')}{parts}"
    RESULTS.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(identity | {"command": command, "tables": tables}, indent=1) + "\n")


def main() -> None:
    arguments = parse_arguments()
    corpora = {part: corpora_of(part, arguments.data) for part in arguments.parts}
    if arguments.only:
        known = {corpus for names in corpora.values() for corpus in names}
        if unknown := set(arguments.only) - known:
            raise InputError(f"There is no corpus {min(unknown)!r}. Choose from: {', '.join(sorted(known))}.")
        corpora = {part: [corpus for corpus in names if corpus in arguments.only] for part, names in corpora.items()}
    for name in arguments.checkpoints:
        model = SurFForEventForecasting.from_pretrained(name)
        for part in filter(corpora.get, corpora):
            began = time.process_time()
            table = pd.DataFrame({corpus: measure(model, part, corpus, arguments.data) for corpus in corpora[part]}).T
            print(f"{name}, {part}: {time.process_time() - began:.0f} CPU seconds")
            print(table.to_string(float_format="%.3f"), flush=True)
            if name in shipped_checkpoints() and not Path(name).exists() and not arguments.only:
                save(name, part, table.round(5).to_dict("index"), "folder" if arguments.data else "hub")


if __name__ == "__main__":
    try:
        main()
    except (SurFError, OSError) as error:
        sys.exit(f"error: {error}")
