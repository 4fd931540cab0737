"""Tables of fine-tuned checkpoints."""

from collections.abc import Callable
from functools import cache
from typing import Any

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import next_event_digest
from tables.markdown import MAIN, Cell, by_benchmark, is_current, number, registered, results, table
from tables.paper import BASELINES, published


@cache
def corpora() -> dict[str, Any]:
    found = results(f"finetuning/{MAIN}")
    if found["weights"] != next_event_digest(FOLDER / MAIN):
        raise SystemExit(f"results/finetuning/{MAIN}.json is of other weights. Run scripts/measure_finetuning.py.")
    return found["corpora"]


def joint_nll(report: dict[str, float]) -> float:
    return report["time_nll"] + report["mark_nll"]


def cell(value: Callable[[str], float | None], digits: int = 3) -> Cell:
    return lambda corpus: number(value(corpus), digits)


def estimate(forecaster: str, key: str, digits: int = 3) -> Cell:
    return cell(lambda corpus: corpora()[corpus][forecaster]["next_event"][key]["value"], digits)


@registered
def finetuning() -> str:
    s2p2, surf = results("published")["s2p2_paper"], published("next_event")["fine_tuned"].values()

    def yardstick(key: str, digits: int = 3) -> Cell:
        return cell(lambda corpus: corpora()[corpus]["yardstick"][key], digits)

    return by_benchmark(
        {
            "Settings chosen": lambda corpus: corpora()[corpus]["chosen"].capitalize(),
            "Seconds in both fits": cell(lambda corpus: corpora()[corpus]["seconds"], 0),
            "**Joint NLL**": cell(lambda corpus: joint_nll(corpora()[corpus]["yardstick"])),
            "Before, with context": estimate("zero_shot", "joint_nll"),
            "Hawkes": estimate("hawkes", "joint_nll"),
            "S2P2 paper": cell(s2p2["joint_nll"].get),
            "**RMSE**": yardstick("rmse"),
            "Train mean": estimate("train_mean", "rmse"),
            "S2P2 paper's RMSE": cell(s2p2["rmse"].get),
            "SurF paper's RMSE": cell(lambda corpus: min(head[corpus][0] for head in surf)),
            "**Accuracy, %**": yardstick("accuracy", 1),
            "SurF paper's accuracy": cell(lambda corpus: max(head[corpus][1] for head in surf), 1),
            "**Given the true gap, %**": cell(lambda corpus: corpora()[corpus]["accuracy_given_gap"], 1),
            "S2P2 paper's accuracy": cell(s2p2["accuracy_given_gap"].get, 1),
        }
    )


@registered
def otd() -> str:
    def measured(forecaster: str) -> Cell:
        return cell(lambda corpus: (corpora()[corpus][forecaster]["otd"] or {}).get("value"), 1)

    forecasters = {"zero_shot": f"**`{MAIN}`, with context**", "model": "**Fine-tuned**", **BASELINES}
    rows = {label: measured(name) for name, label in forecasters.items()}
    rows |= {name: cell(values.get, 1) for name, values in results("published")["otd"].items() if name != "source"}
    return by_benchmark(rows, "OTD at 20 events")


@registered
def fit_on_logs() -> str:
    saved = results("fit_on_logs")
    logs = saved["logs"].values()

    def change(log: dict[str, Any], question: str) -> str:
        if question not in log["before"]:
            return "–"
        before, after = log["before"][question], log["after"][question]
        if "NLL" in question:
            return f"{after - before:+.3f}"
        share = round(after / before - 1, 3)
        return f"{share:+.1%}" if share else "0%"

    def kept(log: dict[str, Any]) -> str:
        return ", ".join(f"`{name}`" for name, entry in log["networks"].items() if entry["kept"]) or "None"

    questions = dict.fromkeys(question for log in logs for question in log["before"])
    rows = [
        [name.capitalize()[0] + name[1:], *(change(log, name).replace("-", "−") for log in logs)] for name in questions
    ]
    rows += [["New weights kept", *map(kept, logs)], ["Seconds", *(number(log["seconds"], 0) for log in logs)]]
    shown = table(["Change in error", *(f"`{name}`" for name in saved["logs"])], rows)
    return shown if is_current(saved) else f"{shown}\n\nThese figures are from an earlier count network."
