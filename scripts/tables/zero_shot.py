"""Tables of the shipped checkpoints."""

from statistics import mean
from typing import Any

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import next_event_digest
from tables.markdown import (
    BENCHMARKS,
    LEFT_OUT,
    MAIN,
    NOT_MEASURED,
    Cell,
    by_benchmark,
    number,
    registered,
    results,
    table,
)

CHECKPOINTS = [*LEFT_OUT, "surf-glq-joint"]
MEASURES = {
    "rmse": ("RMSE", 3),
    "accuracy": ("Accuracy, %", 1),
    "ks": ("KS", 3),
}


def measured(part: str, checkpoint: str = MAIN) -> dict[str, Any]:
    """Empty unless the part was measured from the weights that ship now."""
    found = results(f"zero_shot/{checkpoint}")
    return found["tables"].get(part, {}) if found.get("weights") == next_event_digest(FOLDER / checkpoint) else {}


def figures(part: str, key: str, checkpoint: str = MAIN) -> dict[str, float]:
    return {corpus: row[key] for corpus, row in measured(part, checkpoint).items()}


def column(part: str, key: str, digits: int = 3) -> Cell:
    return lambda corpus: number(figures(part, key).get(corpus), digits)


def mean_of(values: dict[str, float]) -> float | None:
    return mean(values.values()) if values else None


def with_gaps_explained(text: str) -> str:
    return f"{text}\n\n–: {NOT_MEASURED.lower()}" if "| – |" in text else text


@registered
def headline() -> str:
    rows = {
        "Log-likelihood gained per event, over the baseline": column("benchmarks", "gain", 2),
        "Next type right, %": column("benchmarks", "accuracy", 1),
        "The baseline's, %": column("benchmarks", "base_accuracy", 1),
    }
    return with_gaps_explained(by_benchmark(rows))


@registered
def benchmarks() -> str:
    rows = {"**Gain**": column("benchmarks", "gain"), "Gain without context": column("benchmarks_no_context", "gain")}
    rows |= {"Time NLL": column("benchmarks", "time_nll"), "Type NLL": column("benchmarks", "mark_nll")}
    rows["RMSE without context"] = column("benchmarks_no_context", "rmse")
    for key, (label, digits) in MEASURES.items():
        rows[label] = column("benchmarks", key, digits)
        rows[f"{label} of the baseline"] = column("benchmarks", f"base_{key}", digits)
    return with_gaps_explained(by_benchmark(rows))


@registered
def unseen() -> str:
    columns = {
        "Gain": (figures("unseen", "gain"), 3),
        "Gain without context": (figures("unseen_no_context", "gain"), 3),
        "KS": (figures("unseen", "ks"), 3),
        "20th event covered, %": ({key: 100 * share for key, share in figures("rollouts", "coverage").items()}, 0),
    }
    corpora = sorted({corpus for values, _ in columns.values() for corpus in values})
    cells = [
        [number(value, digits) for value in [*map(values.get, corpora), mean_of(values)]]
        for values, digits in columns.values()
    ]
    return with_gaps_explained(table(["Corpus", *columns], zip([*corpora, "**Mean**"], *cells, strict=True)))


@registered
def checkpoints() -> str:
    def row(name: str) -> list[str]:
        gains = list(map(figures("benchmarks", "gain", name).get, BENCHMARKS))
        means = [mean_of(figures(part, "gain", name)) for part in ("unseen", "unseen_no_context")]
        return [f"`{name}`", *map(number, gains + means)]

    header = ["Gain", *BENCHMARKS.values(), "Unseen", "Unseen, no context"]
    return with_gaps_explained(table(header, map(row, CHECKPOINTS)))
