"""Tables of fine-tuned checkpoints."""

from collections.abc import Callable
from typing import Any

from tables.markdown import BENCHMARKS, LEFT_OUT, MAIN, Cell, by_benchmark, number, registered, results
from tables.paper import BASELINES, published

HYBRID = f"{MAIN}-hybrid"


def tuned(corpus: str, checkpoint: str = MAIN) -> dict[str, Any]:
    return results(f"finetuning/{checkpoint}")["corpora"][corpus]


def best_start(corpus: str) -> str:
    return min(LEFT_OUT, key=lambda checkpoint: tuned(corpus, checkpoint)["validation_nll"]["after"])


def joint_nll(report: dict[str, float]) -> float:
    return report["time_nll"] + report["mark_nll"]


def cell(value: Callable[[str], float | None], digits: int = 3) -> Cell:
    return lambda corpus: number(value(corpus), digits)


def estimate(forecaster: str, key: str, digits: int = 3) -> Cell:
    return cell(lambda corpus: tuned(corpus)[forecaster]["next_event"][key]["value"], digits)


@registered
def finetuning() -> str:
    def yardstick(key: str, digits: int = 3, run: str = MAIN) -> Cell:
        return cell(lambda corpus: tuned(corpus, run)["yardstick"][key], digits)

    return by_benchmark(
        {
            "Seconds in `fit`": cell(lambda corpus: tuned(corpus)["seconds"], 0),
            "**Joint NLL**": cell(lambda corpus: joint_nll(tuned(corpus)["yardstick"])),
            "Joint NLL with `hybrid`": cell(lambda corpus: joint_nll(tuned(corpus, HYBRID)["yardstick"])),
            "Joint NLL before, with context": estimate("zero_shot", "joint_nll"),
            "Joint NLL of renewal and Markov": estimate("renewal_markov", "joint_nll"),
            "Joint NLL of Hawkes": estimate("hawkes", "joint_nll"),
            "**RMSE**": yardstick("rmse"),
            "RMSE with `hybrid`": yardstick("rmse", run=HYBRID),
            "RMSE before, with context": estimate("zero_shot", "rmse"),
            "RMSE of the train mean": estimate("train_mean", "rmse"),
            "**Accuracy, %**": yardstick("accuracy", 1),
            "**KS**": yardstick("ks"),
        }
    )


@registered
def finetuning_against_published() -> str:
    s2p2, surf = results("published")["s2p2_paper"], published("next_event")["fine_tuned"].values()
    best = {corpus: tuned(corpus, best_start(corpus)) for corpus in BENCHMARKS}
    return by_benchmark(
        {
            "Best head on validation": lambda corpus: f"`{best_start(corpus).split('-')[1]}`",
            "**Joint NLL**": cell(lambda corpus: joint_nll(best[corpus]["yardstick"])),
            "Best in the S2P2 paper": cell(s2p2["joint_nll"].get),
            "**RMSE**": cell(lambda corpus: best[corpus]["yardstick"]["rmse"]),
            "Best RMSE in the S2P2 paper": cell(s2p2["rmse"].get),
            "Best RMSE in the SurF paper": cell(lambda corpus: min(head[corpus][0] for head in surf)),
            "**Accuracy, %**": cell(lambda corpus: best[corpus]["yardstick"]["accuracy"], 1),
            "Best accuracy in the SurF paper": cell(lambda corpus: max(head[corpus][1] for head in surf), 1),
            "**Accuracy given the true gap, %**": cell(lambda corpus: best[corpus]["accuracy_given_gap"], 1),
            "Best such accuracy in the S2P2 paper": cell(s2p2["accuracy_given_gap"].get, 1),
        }
    )


@registered
def otd() -> str:
    def measured(forecaster: str) -> Cell:
        return cell(lambda corpus: (tuned(corpus)[forecaster]["otd"] or {}).get("value"), 1)

    forecasters = {"zero_shot": f"**`{MAIN}`, with context**", "model": "**Fine-tuned**", **BASELINES}
    rows = {label: measured(name) for name, label in forecasters.items()}
    rows |= {name: cell(values.get, 1) for name, values in results("published")["otd"].items() if name != "source"}
    return by_benchmark(rows, "OTD at 20 events")
