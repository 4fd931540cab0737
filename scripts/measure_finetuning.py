"""Fine-tune checkpoints on each benchmark, measure them as the zero-shot ones are, and write results/finetuning/."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import torch
import yardstick

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import FOLDER, shipped_checkpoints
from surf_hf.evaluation.comparison import evaluate_model
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.scoring import distributions
from surf_hf.serialization.cards.digest import next_event_digest

RESULTS = Path(__file__).parents[1] / "results" / "finetuning"
CANDIDATES: dict[str, dict[str, Any]] = {"defaults": {}, "cycles": {"restart_steps": 200}}


def accuracy_given_gap(model: SurFForEventForecasting, test: yardstick.Rows) -> float:
    """Some papers report this easier measure, in which the model is told when the event came."""
    prepared, right, count = PreparedInputs(model, test), 0, 0
    for tokens, distribution in distributions(prepared):
        predicted = distribution.type_logits(prepared.streams.gaps[tokens + 1]).argmax(1).cpu().numpy()
        right, count = right + (predicted == prepared.streams.types[tokens + 1]).sum(), count + len(tokens)
    return 100 * right / count


def fitted(
    base: SurFForEventForecasting, train: yardstick.Rows, validation: yardstick.Rows | None, **fitting: Any
) -> tuple[SurFForEventForecasting, dict[str, float]]:
    """And its validation NLL before and after."""
    curve: list[dict[str, float]] = []
    model = base.fit(train, validation, on_validation=lambda _, found: curve.append(found), **fitting)
    return model, {"before": curve[0]["nll"], "after": min(curve, key=lambda found: found["loss"])["nll"]}


def measure(base: SurFForEventForecasting, corpus: str, folder: Path | None, **fitting: Any) -> dict[str, Any]:
    """Only the candidate that validates best meets the test split."""
    train, test = yardstick.benchmark(corpus, folder)
    splits, validation = yardstick.benchmark_splits(corpus, folder), None
    if "train" in splits:  # otherwise the validation split is already standing in for it
        validation = yardstick.spread_times(splits["train"], splits["validation"])[1]
    began = time.monotonic()
    fits = {name: fitted(base, train, validation, **settings, **fitting) for name, settings in CANDIDATES.items()}
    seconds, chosen = time.monotonic() - began, min(fits, key=lambda name: fits[name][1]["after"])
    model, validation_nll = fits[chosen]
    options: dict[str, Any] = {"horizon": 0, "resamples": 100}
    return {
        "seconds": seconds,
        "chosen": chosen,
        "candidates": {name: nll["after"] for name, (_, nll) in fits.items()},
        "validation_nll": validation_nll,
        "yardstick": yardstick.measure_model(model, None, test),
        "accuracy_given_gap": accuracy_given_gap(model, test),
        "zero_shot": evaluate_model(base, test, train, baselines=False, **options)["results"]["model"],
        **evaluate_model(model, test, train, **options)["results"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", nargs="+")
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds benchmarks/; by default the Hub")
    parser.add_argument("--max-seconds", type=float, default=900, help="for each of the two candidates")
    parser.add_argument("--loss-schedule", help="by default, fit's own; another goes into the results' file name")
    arguments = parser.parse_args()
    fitting, flags, suffix = {"max_seconds": arguments.max_seconds}, f"--max-seconds {arguments.max_seconds:g}", ""
    if schedule := arguments.loss_schedule:
        fitting["loss_schedule"], flags, suffix = schedule, f"{flags} --loss-schedule {schedule}", f"-{schedule}"
    folder = arguments.data and arguments.data / "benchmarks"

    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in arguments.checkpoints:
        base, corpora = SurFForEventForecasting.from_pretrained(name), {}
        for corpus in yardstick.BENCHMARKS:
            corpora[corpus] = measure(base, corpus, folder, **fitting)
            print(name, corpus, f"{corpora[corpus]['seconds']:.0f} s", corpora[corpus]["yardstick"], flush=True)
            print("Validation NLL:", corpora[corpus]["candidates"], flush=True)
        command = f"python scripts/measure_finetuning.py {name}{' --data DIR' * bool(folder)} {flags}"
        record = {"checkpoint": name, "command": command, "threads": torch.get_num_threads(), "corpora": corpora}
        record |= {"weights": next_event_digest(FOLDER / name)} if name in shipped_checkpoints() else {}
        rounded = json.loads(json.dumps(record), parse_float=lambda text: round(float(text), 4))
        (RESULTS / f"{name}{suffix}.json").write_text(json.dumps(rounded, indent=1) + "\n")


if __name__ == "__main__":
    main()
