"""Tables of the paper's experiments: ours beside the paper's and the baselines'."""

from collections.abc import Callable
from statistics import mean, median
from typing import Any

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import next_event_digest
from tables.markdown import BENCHMARKS, MAIN, Cell, by_benchmark, number, registered, results, table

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
    names = ("forecasting", "calibration", "spikes", "ablations", "diagnostics", "shipped")
    costs = ", ".join(f"`{name}` ({number(results(f'paper/{name}')['cpu_minutes'], 0)})" for name in names)
    return f"The names, with their CPU minutes, are {costs}."


@registered
def paper_next_event() -> str:
    return forecasts("next_event")


@registered
def paper_horizon() -> str:
    return forecasts("horizon")


@registered
def paper_transfer() -> str:
    ours, theirs = results("paper/forecasting")["surf"], published("horizon")

    def ratio(rmse: Callable[[str, str], float]) -> float:
        return median(rmse("leave_one_out", corpus) / rmse("joint", corpus) for corpus in BENCHMARKS)

    def row(head: str) -> list[str]:
        def nll(how: str, on: str) -> float:
            return ours[how][head][on]["next_event"]["time_nll"]["value"]

        found = ratio(lambda how, on: ours[how][head][on]["horizon"]["rmse"]["value"])
        lost = median(nll("leave_one_out", corpus) - nll("joint", corpus) for corpus in BENCHMARKS)
        return [HEADS[head], beside(found, ratio(lambda how, on: theirs[how][head][on][0]), 2), number(lost, 2)]

    return table(["Median over corpora", "RMSE ratio (the paper's)", "Time NLL lost"], map(row, HEADS))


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
