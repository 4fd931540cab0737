"""Tables of the paper's experiments: ours beside the paper's and the baselines'."""

from collections.abc import Callable
from statistics import mean, median
from typing import Any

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


def published(name: str) -> dict[str, Any]:
    return results("published")["surf_paper"][name]


def shipped(part: str) -> dict[str, Any]:
    found = results("paper/shipped")
    if found["weights"] != next_event_digest(FOLDER / MAIN):
        raise SystemExit("results/paper/shipped.json is of other weights. Run scripts/experiments/shipped.py.")
    return found[part]


def beside(ours: float, theirs: float | None, digits: int = 3) -> str:
    return number(ours, digits) + ("" if theirs is None else f" ({number(theirs, digits)})")


def baseline_reports(name: str) -> dict[str, Any]:
    return {corpus: reports[name] for corpus, reports in results("paper/forecasting")["baselines"].items()}


def forecasts(kind: str) -> str:
    ours, theirs, rows = results("paper/forecasting")["surf"], published(kind), {}

    def rmse(protocol: str, head: str) -> Cell:
        return lambda on: beside(
            ours[protocol][head][on][kind]["rmse"]["value"],
            theirs[protocol][head][on][0] if protocol in theirs else None,
        )

    def accuracy(corpus: str) -> str:
        found = max(ours["fine_tuned"][head][corpus][kind]["accuracy"]["value"] for head in HEADS)
        return beside(found, max(theirs["fine_tuned"][head][corpus][1] for head in HEADS), 1)

    for protocol, protocol_name in PROTOCOLS.items():
        rows |= {f"{name}, {protocol_name}": rmse(protocol, head) for head, name in HEADS.items()}
    rows["Train mean"] = lambda on: number(baseline_reports("train_mean")[on][kind]["rmse"]["value"])
    return by_benchmark(rows | {"Best fine-tuned accuracy, %": accuracy}, "RMSE (the paper's)")


@registered
def paper_budget() -> str:
    names = ("forecasting", "calibration", "spikes", "ablations", "diagnostics", "shipped", "sweeps")
    costs = ", ".join(f"`{name}` ({number(results(f'paper/{name}')['cpu_minutes'], 0)})" for name in names)
    return f"The names, with their CPU minutes, are {costs}."


@registered
def paper_next_event() -> str:
    return forecasts("next_event")


@registered
def paper_horizon() -> str:
    return forecasts("horizon")


@registered
def paper_checkpoint() -> str:
    ours, theirs = results("zero_shot/surf-glq-paper")["tables"]["benchmarks_no_context"], published("next_event")
    rows: dict[str, Cell] = {
        "RMSE": lambda on: beside(ours[on]["rmse"], theirs["joint"]["glq"][on][0]),
        "Accuracy, %": lambda on: beside(ours[on]["accuracy"], theirs["joint"]["glq"][on][1], 1),
        "Gain over the baseline": lambda on: number(ours[on]["gain"]),
    }
    return by_benchmark(rows, "Ours (the paper's joint GLQ)")


@registered
def paper_by_step() -> str:
    reports = results("paper/forecasting")["surf"]["fine_tuned"]["glq"]

    def cell(step: int) -> Cell:
        def text(corpus: str) -> str:
            errors, rights = (reports[corpus]["horizon"][f"{name}_by_step"] for name in ("rmse", "accuracy"))
            return f"{number(errors[step - 1])} / {number(rights[step - 1], 0)}" if step <= len(errors) else "–"

        return text

    return by_benchmark({f"Step {step}": cell(step) for step in (1, 2, 5, 10)}, "RMSE / accuracy, %")


@registered
def paper_left_out() -> str:
    def cell(reports: dict[str, Any]) -> Cell:
        return lambda on: number(reports[on]["next_event"]["time_nll"]["value"], 2)

    found = results("paper/forecasting")["surf"]["leave_one_out"]
    return by_benchmark({name: cell(found[head]) for head, name in HEADS.items()}, "Time NLL, left out")


def if_run(name: str) -> Callable[[Callable[[dict[str, Any]], str]], Callable[[], str]]:
    """Registers a table of an experiment, which says so if the experiment has no results."""

    def register(build: Callable[[dict[str, Any]], str]) -> Callable[[], str]:
        def text() -> str:
            is_run = (ROOT / "results" / "paper" / f"{name}.json").exists()
            return build(results(f"paper/{name}")) if is_run else f"`{name}.py` has not been run at its full size."

        TABLES[build.__name__] = text
        return text

    return register


def transfer_pairs(found: dict[str, Any], figure: str) -> dict[str, list[tuple[float, float]]]:
    """Returns each model's figure on each benchmark, when it was trained jointly and when it left that one out."""
    return {
        name: [(runs["joint"][on][figure], runs[on][on][figure]) for on in BENCHMARKS]
        for name, runs in found["transfer"].items()
    }


@if_run("peers")
def paper_transfer(found: dict[str, Any]) -> str:
    def row(name: str, pairs: list[tuple[float, float]]) -> list[str]:
        ratios = [left / joint for joint, left in pairs]
        cells = (f"{number(joint, 2)} / {number(left, 2)}" for joint, left in pairs)
        return [HEADS.get(name, name), *cells, number(median(ratios), 2), number(max(ratios), 2)]

    header = ["RMSE, joint / left out", *BENCHMARKS.values(), "Median ratio", "Worst"]
    return table(header, (row(*each) for each in transfer_pairs(found, "rmse").items()))


@if_run("peers")
def paper_peers(found: dict[str, Any]) -> str:
    def row(name: str, pairs: list[tuple[float, float]]) -> list[str]:
        cells = (f"{number(joint, 2)} / {number(left, 2)}" for joint, left in pairs)
        costs = (number(mean(each[job] for each in found["cost"][name].values()), 1) for job in ("train", "score"))
        return [HEADS.get(name, name), *cells, *costs]

    header = ["NLL, joint / left out", *BENCHMARKS.values(), "ms a batch", "ms a sequence"]
    return table(header, (row(*each) for each in transfer_pairs(found, "joint_nll").items()))


@if_run("sweeps")
def paper_sweeps(found: dict[str, Any]) -> str:
    figures = {"joint_nll": 3, "rmse": 3, "accuracy": 1}
    rows = (
        [name, *(number(mean(each[key] for each in runs.values()), digits) for key, digits in figures.items())]
        for name, runs in found["sweep"].items()
    )
    return table(["Setting", "Joint NLL", "RMSE", "Accuracy, %"], rows)


@if_run("sweeps")
def paper_rnn(found: dict[str, Any]) -> str:
    keys = ("first", "last", "variation", "largest")
    rows = (
        [name, *(number(mean(each[key] for each in runs.values()), 2) for key in keys)]
        for name, runs in found["gradients"].items()
    )
    return table(["Gradient norm", "First quarter", "Last quarter", "Its deviation over its mean", "Largest"], rows)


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
    return by_benchmark(rows | {f"{label}: KS": ks(name) for name, label in MODELS.items()}, "Ours (the paper's)")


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
    def cell(reports: dict[str, Any], theirs: dict[str, list[float]] | None) -> Cell:
        return lambda on: beside(reports[on]["rmse"], theirs[on][0] if theirs else None)

    rows = {
        f"`{name}`{suffix}": cell(reports, published(group).get(name))
        for group, suffix in (("schedule", ""), ("schedule_without_conformer", ", no Conformer"))
        for name, reports in results("paper/ablations")[group].items()
    }
    return by_benchmark(rows, "RMSE (the paper's)")


@registered
def paper_context() -> str:
    return by_benchmark(ablation(shipped("context"), "joint_nll"), "Joint NLL, by sequences of context")


def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}".replace("-", "−")


@registered
def paper_quadrature() -> str:
    found = results("paper/diagnostics")["quadrature"] | shipped("quadrature")
    counts = list(found[MAIN]["taxi"])

    def cell(name: str, points: str) -> str:
        errors = [corpus[points] for corpus in found[name].values()]
        return f"{scientific(mean(e['mean'] for e in errors))} / {scientific(max(e['max'] for e in errors))}"

    rows = ([MODELS[name], *(cell(name, points) for points in counts)] for name in found)
    return table(["Mean / largest error", *(f"Q = {points}" for points in counts)], rows)


@registered
def paper_newton() -> str:
    def row(name: str, corpora: list[dict[str, float]]) -> list[str]:
        within = 100 * mean(found["within_8"] for found in corpora)
        counts = mean(found["mean"] for found in corpora), max(found["max"] for found in corpora)
        return [MODELS[name], number(counts[0], 1), number(counts[1], 0), number(within, 2)]

    found = results("paper/diagnostics")["newton"] | shipped("newton")
    rows = (row(name, list(corpora.values())) for name, corpora in found.items())
    return table(["Iterations", "Mean", "Most", "Within 8, %"], rows)


@registered
def paper_gradients() -> str:
    found = results("paper/diagnostics")["gradient_norm"]
    powers = ", ".join(f"{number(entry['exponent'], 2)} for {HEADS[head]}" for head, entry in found.items())
    return f"The fitted power of the length is {powers}."
