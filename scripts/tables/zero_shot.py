"""Tables of the shipped checkpoints."""

from statistics import mean
from typing import Any

from tables.markdown import BENCHMARKS, LEFT_OUT, MAIN, Cell, by_benchmark, number, registered, results, table

CHECKPOINTS = [*LEFT_OUT, "surf-glq-joint"]
MEASURES = {
    "rmse": ("RMSE", 3),
    "accuracy": ("Accuracy, %", 1),
    "time_nll": ("Time NLL", 3),
    "mark_nll": ("Type NLL", 3),
    "ks": ("KS", 3),
}


def measured(name: str, checkpoint: str = MAIN) -> dict[str, Any]:
    return results(f"zero_shot/{checkpoint}")["tables"][name]


def column(name: str, key: str, digits: int = 3) -> Cell:
    return lambda corpus: number(measured(name)[corpus][key], digits)


@registered
def headline() -> str:
    return by_benchmark(
        {
            "Gain over the fitted baseline, nats an event": column("benchmarks", "gain", 2),
            "Type accuracy, %": column("benchmarks", "accuracy", 1),
            "The baseline's": column("benchmarks", "base_accuracy", 1),
        }
    )


@registered
def benchmarks() -> str:
    rows = {"**Gain**": column("benchmarks", "gain"), "without context": column("benchmarks_no_context", "gain")}
    for key, (label, digits) in MEASURES.items():
        rows[f"**{label}**"] = column("benchmarks", key, digits)
        rows[f"{label} without context"] = column("benchmarks_no_context", key, digits)
        rows[f"{label} of the baseline"] = column("benchmarks", f"base_{key}", digits)
    return by_benchmark(rows)


@registered
def unseen() -> str:
    given, alone, rollouts = measured("unseen"), measured("unseen_no_context"), results(f"zero_shot/{MAIN}")["rollouts"]
    columns = {
        "Gain": ([row["gain"] for row in given.values()], 3),
        "Gain without context": ([row["gain"] for row in alone.values()], 3),
        "Accuracy, %": ([row["accuracy"] for row in given.values()], 1),
        "Baseline's, %": ([row["base_accuracy"] for row in given.values()], 1),
        "KS": ([row["ks"] for row in given.values()], 3),
        "20th event covered, %": ([100 * rollouts[corpus]["coverage"] for corpus in given], 0),
    }
    cells = [[number(value, digits) for value in [*values, mean(values)]] for values, digits in columns.values()]
    return table(["Corpus", *columns], zip([*given, "**Mean**"], *cells, strict=True))


@registered
def checkpoints() -> str:
    def row(name: str) -> list[str]:
        gains = [measured("benchmarks", name)[corpus]["gain"] for corpus in BENCHMARKS]
        means = [mean(row["gain"] for row in measured(key, name).values()) for key in ("unseen", "unseen_no_context")]
        return [f"`{name}`", *map(number, gains + means)]

    return table(["Gain", *BENCHMARKS.values(), "Unseen", "Unseen, no context"], map(row, CHECKPOINTS))
