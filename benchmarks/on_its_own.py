"""Many ids, a large file, growth with size, start-up, bf16 and compiling, and the matrix-multiply rate."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from against_peer import PATHS, STEPS, Splits, training_steps, untrained
from timing import compare
from torch.utils.flop_counter import FlopCounterMode

from surf_hf import SurFForEventForecasting

EXAMPLE = Path(__file__).parents[1] / "examples" / "orders.csv"
COLUMNS = {"id_column": "id", "time_column": "time", "type_column": "type"}


def log(num_ids: int, num_events: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": rng.permutation(num_events) % num_ids,
            "time": pd.to_datetime(1.7e9 + np.sort(rng.integers(3e7, size=num_events)), unit="s"),
            "type": rng.choice(["view", "search", "cart", "buy", "return"], num_events),
        }
    )


def shipped() -> SurFForEventForecasting:
    return SurFForEventForecasting.from_pretrained("surf-glq-loo")


def python(*words: object) -> str:
    return subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True, text=True).stdout


def many_ids() -> dict[str, float]:
    """10,000 ids of 20 events."""
    return compare({"": partial(shipped().predict_df, log(10_000, 200_000), **COLUMNS)}, 3, warm_up=False)[""]._asdict()


def scaling(taxi: Splits) -> dict[str, Any]:
    model, history = shipped(), taxi["validation"][0]
    forecast = partial(model.forecast, history["time"], history["mark"], seed=0)

    def one_sequence(size: int) -> list[dict[str, Any]]:
        events = log(1, size)
        return [{"time": events["time"].to_numpy().astype(float), "mark": events["type"].to_numpy()}]

    works = {
        "events": (5000, lambda size: partial(model.score, one_sequence(size))),
        "ids": (500, lambda size: partial(model.predict_df, log(size, 20 * size), **COLUMNS)),
        "samples": (256, lambda size: partial(forecast, num_events=20, num_samples=size)),
        "steps": (20, lambda size: partial(forecast, num_events=size, num_samples=256)),
        "steps past the lookback": (100, lambda size: partial(forecast, num_events=size, num_samples=128)),
    }
    results = {}
    for name, (size, work) in works.items():
        small, large = compare({"small": work(size), "large": work(10 * size)}, 3, warm_up=False).values()
        results[name] = {
            "size": size,
            "ratio": large.seconds / small.seconds,
            "small": small._asdict(),
            "large": large._asdict(),
        }
    return results


def start_up() -> dict[str, Any]:
    works = {
        "imports": partial(python, "-c", "import torch, datasets; from transformers import PreTrainedModel"),
        "forecast": partial(python, "-m", "surf_hf", "forecast", EXAMPLE),
        "help": partial(python, "-m", "surf_hf", "--help"),
    }
    return {f"{name}_seconds": cost.seconds for name, cost in compare(works, 5).items()}


def bf16_and_compiling(taxi: Splits) -> dict[str, Any]:
    """Training steps at the shipped size."""
    rows, compiled = taxi["train"][:256], untrained(taxi)
    compiled.compile(dynamic=True)
    works = {
        "float32": training_steps(untrained(taxi), rows),
        "bf16": training_steps(untrained(taxi), rows, bf16=True),
        "compiled": training_steps(compiled, rows),
    }
    first = compare(works, 1, warm_up=False)
    costs = compare(works, 5)
    return {
        name: {"ratio": costs["float32"].seconds / cost.seconds, "first_pass_seconds": first[name].seconds}
        for name, cost in costs.items()
    }


def matrix_rate(taxi: Splits) -> dict[str, float]:
    """GFLOP/s of the matrix products in the main loops, beside a large float32 product."""
    model, history, square = shipped(), taxi["validation"][0], torch.randn(2048, 2048)
    works = {
        "large_product": partial(torch.mm, square, square),
        "training": training_steps(untrained(taxi), taxi["train"][:256]),
        "scoring": partial(model.score, taxi["validation"]),
        "rollouts": partial(model.forecast, history["time"], history["mark"], num_events=STEPS, num_samples=PATHS),
    }
    rates = {}
    for name, cost in compare(works, 3).items():
        with FlopCounterMode(display=False) as counter:
            works[name]()
        rates[name] = counter.get_total_flops() / cost.seconds / 1e9
    return rates
