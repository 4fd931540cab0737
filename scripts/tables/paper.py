"""Tables of the paper's experiments: ours beside the paper's and the baselines'."""

from collections.abc import Callable
from statistics import mean, median
from typing import Any

import numpy as np

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import next_event_digest
from tables.markdown import (
    BENCHMARKS,
    MAIN,
    NOT_MEASURED,
    ROOT,
    TABLES,
    Cell,
    by_benchmark,
    number,
    registered,
    results,
    table,
)

HEADS = {"moe": "MoE", "csb": "CSB", "glq": "GLQ"}
PROTOCOLS = {"joint": "joint", "fine_tuned": "fine-tuned", "leave_one_out": "leave-one-out"}
BASELINES = {"train_mean": "Train mean", "renewal_markov": "Renewal and Markov", "hawkes": "Hawkes"}
MODELS = HEADS | {MAIN: f"`{MAIN}`"}


def is_run(name: str) -> bool:
    return (ROOT / "results" / "paper" / f"{name}.json").exists()


def published(name: str) -> dict[str, Any]:
    return results("published")["surf_paper"][name]


def shipped(part: str) -> dict[str, Any]:
    found = results("paper/shipped")
    if found["weights"] != next_event_digest(FOLDER / MAIN):
        raise SystemExit("results/paper/shipped.json is of other weights. Run scripts/experiments/shipped.py.")
    return found[part]


def beside(ours: float, theirs: float | None, digits: int = 3) -> str:
    return number(ours, digits) + ("" if theirs is None else f" ({number(theirs, digits)})")


@registered
def paper_budget() -> str:
    names: tuple[str, ...] = ("forecasting", "calibration", "spikes", "ablations", "diagnostics", "shipped", "sweeps")
    names += tuple(name for name in ("peers", "scaling") if is_run(name))
    costs = ", ".join(f"`{name}` ({number(results(f'paper/{name}')['cpu_minutes'], 0)})" for name in names)
    return f"The names, with their CPU minutes, are {costs}."


@registered
def paper_forecasts() -> str:
    ours = results("paper/forecasting")["surf"]

    def rmse(kind: str, protocol: str) -> Cell:
        theirs = published(kind).get(protocol)
        return lambda on: beside(ours[protocol]["glq"][on][kind]["rmse"]["value"], theirs and theirs["glq"][on][0])

    def by_step(step: int) -> Cell:
        def text(corpus: str) -> str:
            errors = ours["fine_tuned"]["glq"][corpus]["horizon"]["rmse_by_step"]
            return number(errors[step - 1] if step <= len(errors) else None)

        return text

    kinds = {"next_event": "Next", "horizon": "Horizon"}
    rows = {f"{kinds[kind]}, {name}": rmse(kind, protocol) for kind in kinds for protocol, name in PROTOCOLS.items()}
    rows |= {f"Step {step}": by_step(step) for step in (1, 5, 10)}
    baselines = results("paper/forecasting")["baselines"]
    rows["Next, train mean"] = lambda on: number(baselines[on]["train_mean"]["next_event"]["rmse"]["value"])
    rows["Next, fine-tuned accuracy, %"] = lambda on: beside(
        ours["fine_tuned"]["glq"][on]["next_event"]["accuracy"]["value"],
        published("next_event")["fine_tuned"]["glq"][on][1],
        1,
    )
    return by_benchmark(rows, "RMSE (the paper's)")


@registered
def paper_checkpoint() -> str:
    ours, theirs = results("zero_shot/surf-glq-paper")["tables"]["benchmarks_no_context"], published("next_event")
    rows: dict[str, Cell] = {
        "RMSE": lambda on: beside(ours[on]["rmse"], theirs["joint"]["glq"][on][0]),
        "Accuracy, %": lambda on: beside(ours[on]["accuracy"], theirs["joint"]["glq"][on][1], 1),
        "Gain over the baseline": lambda on: number(ours[on]["gain"]),
    }
    return by_benchmark(rows, "Ours (the paper's joint GLQ)")


def if_run(name: str) -> Callable[[Callable[[dict[str, Any]], str]], Callable[[], str]]:
    """Registers a table of an experiment, which says so if the experiment has no results."""

    def register(build: Callable[[dict[str, Any]], str]) -> Callable[[], str]:
        def text() -> str:
            return (
                build(results(f"paper/{name}")) if is_run(name) else f"`{name}.py` has not been run at its full size."
            )

        TABLES[build.__name__] = text
        return text

    return register


@if_run("peers")
def paper_peers(found: dict[str, Any]) -> str:
    joint, left_out = [], []
    for name, runs in found["transfer"].items():
        errors = [runs["joint"][on]["rmse"] for on in BENCHMARKS]
        ratios = [runs[on][on]["rmse"] / error for on, error in zip(BENCHMARKS, errors, strict=True)]
        joint.append([HEADS.get(name, name), *(number(value, 2) for value in (*errors, median(ratios), max(ratios)))])
        costs = (number(mean(each[job] for each in found["cost"][name].values()), 1) for job in ("train", "score"))
        left_out.append([HEADS.get(name, name), *(number(runs[on][on]["joint_nll"], 2) for on in BENCHMARKS), *costs])
    first = table(["Joint RMSE", *BENCHMARKS.values(), "Median", "Worst"], joint)
    return f"{first}\n\n{table(['Left-out NLL', *BENCHMARKS.values(), 'Batch', 'Sequence'], left_out)}"


@registered
def paper_sweeps() -> str:
    nlls = [mean(each["joint_nll"] for each in runs.values()) for runs in results("paper/sweeps")["sweep"].values()]
    return (
        "With J = 4, a type weight of 0.74 and 1,024 events a batch, the mean validation NLL is {}. It is {} and {} "
        "with J = 3 and 5, {} and {} with weights of 0.5 and 2, and {} and {} with 512 and 2,048 events."
    ).format(*(number(nll, 2) for nll in nlls))


@registered
def paper_rnn() -> str:
    def figures(name: str) -> list[str]:
        runs = results("paper/sweeps")["gradients"][name].values()
        return [number(mean(each[key] for each in runs), 2) for key in ("first", "last", "variation")]

    return (
        "Over 100 steps on Poisson sequences, the norm falls from {} to {}, with a coefficient of variation of {}. "
        "An RNN's falls from {} to {}, with {}."
    ).format(*figures("SurF"), *figures("RNN"))


@if_run("classification")
def classification(found: dict[str, Any]) -> str:
    if found["weights"] != next_event_digest(FOLDER / MAIN):
        return NOT_MEASURED
    names = {"pretrained": f"From `{MAIN}`", "random": "From random weights", "lightgbm": "LightGBM"}
    rows = (
        [
            label,
            *(f"{number(each[name]['auc'])} / {number(each[name]['log_loss'])}" for each in found["labelled"].values()),
        ]
        for name, label in names.items()
    )
    return table(["AUC / log loss", *(f"{int(size):,} labelled customers" for size in found["labelled"])], rows)


@if_run("scaling")
def loss_by_size(found: dict[str, Any]) -> str:
    rows = (
        [number(run["parameters"], 0), data.capitalize(), number(run["steps"], 0), number(run["nll"])]
        for runs in found["runs"].values()
        for data, run in runs.items()
    )
    sizes = [runs["real"] for runs in found["runs"].values()]
    best = min(sizes, key=lambda run: run["nll"])
    # If the best size is the smallest or the largest, a better one may lie beyond it.
    bound = "at least" if best is sizes[0] else "at most" if best is sizes[-1] else "about"
    ratio, large = best["events"] / best["parameters"], found["large_parameters"]
    return (
        f"{table(['Parameters', 'Data', 'Steps', 'Held-out NLL'], rows)}\n\n"
        f"The best size saw {ratio:.2g} events for each parameter. If events should grow in step with size, the "
        f"{large / 1e6:.0f}M parameters of `size-large.yaml` need {bound} {ratio * large / 1e6:,.0f} million events."
    )


@registered
def paper_likelihood() -> str:
    trained, theirs = results("paper/calibration")["corpora"], published("nll")
    ours = {corpus: trained[corpus] | {MAIN: found} for corpus, found in shipped("likelihood").items()}

    def nll(name: str) -> Cell:
        return lambda on: beside(ours[on][name]["time_nll"], theirs[name][on] if name in HEADS else None, 2)

    def ks(name: str) -> Cell:
        return lambda on: number(ours[on][name]["ks"], 2)

    rows = {f"{label}: NLL": nll(name) for name, label in MODELS.items()}
    return by_benchmark(rows | {f"{label}: KS": ks(name) for name, label in HEADS.items()}, "Ours (the paper's)")


@registered
def paper_spikes() -> str:
    found = results("paper/spikes")
    rows = [
        [name, number(model["intensity_rmse"], 2), number(model["interval_ks"]), number(model["time_nll"])]
        for name, model in found["models"].items()
    ]
    truth = ["The true process", "", "", number(found["true_time_nll"])]
    return table(["Model", "Intensity RMSE, Hz", "KS of the intervals", "Time NLL"], [*rows, truth])


def ablation(variants: dict[str, Any], figure: str) -> dict[str, Cell]:
    def cell(reports: dict[str, Any]) -> Cell:
        return lambda corpus: number(reports[corpus][figure])

    return {name: cell(reports) for name, reports in variants.items()}


@registered
def paper_architecture() -> str:
    return by_benchmark(ablation(results("paper/ablations")["architecture"], "time_nll"), "Time NLL")


@registered
def paper_schedules() -> str:
    found = results("paper/ablations")
    plain, without = found["schedule"], found["schedule_without_conformer"]
    spread = max(np.ptp([plain[name][on]["rmse"] for name in ("equal", "staged", "hybrid")]) for on in BENCHMARKS)
    change = max(abs(without[name][on]["rmse"] - plain[name][on]["rmse"]) for name in without for on in BENCHMARKS)
    return (
        f"After fine-tuning, RMSE differs by at most {number(spread)} among the paper's three schedules, "
        f"and by at most {number(change)} without the Conformer."
    )


@registered
def paper_context() -> str:
    nlls = {
        size: number(mean(each["joint_nll"] for each in runs.values()), 2) for size, runs in shipped("context").items()
    }
    none, some, whole = nlls["0"], nlls["10"], nlls["all"]
    return f"`{MAIN}`'s mean joint NLL is {none} with no context, {some} with 10 sequences, and {whole} with all."


def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}".replace("-", "−")


@registered
def paper_quadrature() -> str:
    corpora = results("paper/diagnostics")["quadrature"]["glq"].values()
    errors = [scientific(mean(corpus[points]["mean"] for corpus in corpora)) for points in ("4", "8", "12")]
    return "Against 64 points of quadrature, Λ's mean error is {} with 4, {} with 8 and {} with 12.".format(*errors)


@registered
def paper_newton() -> str:
    found = [corpus for head in results("paper/diagnostics")["newton"].values() for corpus in head.values()]
    usual, most = mean(corpus["mean"] for corpus in found), max(corpus["max"] for corpus in found)
    return f"Newton's method inverts Λ within 1e-4 in {number(usual, 1)} iterations on average, and {most:.0f} at most."


@registered
def paper_gradients() -> str:
    found = results("paper/diagnostics")["gradient_norm"]
    powers = ", ".join(f"{number(entry['exponent'], 2)} for {HEADS[head]}" for head, entry in found.items())
    return f"The gradient's norm grows as a power of the length: {powers}."
