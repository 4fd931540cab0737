"""Tables of the paper's experiments: ours beside the paper's and the baselines'."""

from collections.abc import Callable
from statistics import mean, median
from typing import Any

from tables.markdown import BENCHMARKS, MAIN, Cell, by_benchmark, number, registered, results, table

HEADS = {"moe": "MoE", "csb": "CSB", "glq": "GLQ"}
PROTOCOLS = {"joint": "joint", "fine_tuned": "fine-tuned", "leave_one_out": "leave-one-out"}
BASELINES = {"train_mean": "Train mean", "renewal_markov": "Renewal and Markov", "hawkes": "Hawkes"}
MODELS = HEADS | {MAIN: f"`{MAIN}`"}


def published(name: str) -> dict[str, Any]:
    return results("published")["surf_paper"][name]


def pair(rmse: float, accuracy: float | None = None) -> str:
    return number(rmse) if accuracy is None else f"{number(rmse)} / {number(accuracy, 1)}"


def measured_pair(reports: dict[str, Any], kind: str, *, has_types: bool = True) -> Cell:
    names = ("rmse", "accuracy") if has_types else ("rmse",)
    return lambda corpus: pair(*(reports[corpus][kind][name]["value"] for name in names))


def published_pair(pairs: dict[str, list[float]]) -> Cell:
    return lambda corpus: pair(*pairs[corpus])


def baseline_reports(name: str) -> dict[str, Any]:
    return {corpus: reports[name] for corpus, reports in results("paper/forecasting")["baselines"].items()}


def forecasts(kind: str) -> str:
    ours, theirs, rows = results("paper/forecasting")["surf"], published(kind), {}
    for protocol, protocol_name in PROTOCOLS.items():
        for head, head_name in HEADS.items():
            has_types = protocol != "leave_one_out"
            rows[f"**{head_name}, {protocol_name}**"] = measured_pair(ours[protocol][head], kind, has_types=has_types)
            if protocol in theirs:
                rows[f"The paper's {head_name}, {protocol_name}"] = published_pair(theirs[protocol][head])
    rows |= {label: measured_pair(baseline_reports(name), kind) for name, label in BASELINES.items()}
    return by_benchmark(rows, "RMSE / accuracy, %")


@registered
def paper_budget() -> str:
    names = ("forecasting", "calibration", "spikes", "ablations", "diagnostics")
    records = (results(f"paper/{name}") for name in names)
    return table(["Command", "CPU minutes"], ([f"`{r['command']}`", number(r["cpu_minutes"], 1)] for r in records))


@registered
def paper_next_event() -> str:
    return forecasts("next_event")


@registered
def paper_horizon() -> str:
    return forecasts("horizon")


@registered
def paper_transfer() -> str:
    ours, theirs = results("paper/forecasting")["surf"], published("horizon")

    def row(label: str, rmse: Callable[[str, str], float]) -> list[str]:
        ratios = [rmse("leave_one_out", corpus) / rmse("joint", corpus) for corpus in BENCHMARKS]
        return [label, *(number(ratio, 2) for ratio in [*ratios, median(ratios)])]

    def rows(head: str) -> list[list[str]]:
        lost = [
            ours["leave_one_out"][head][corpus]["next_event"]["time_nll"]["value"]
            - ours["joint"][head][corpus]["next_event"]["time_nll"]["value"]
            for corpus in BENCHMARKS
        ]
        return [
            row(f"**{HEADS[head]}**, RMSE ratio", lambda how, on: ours[how][head][on]["horizon"]["rmse"]["value"]),
            row("The paper's", lambda how, on: theirs[how][head][on][0]),
            ["Our time NLL lost", *(number(nats, 2) for nats in [*lost, median(lost)])],
        ]

    return table(["", *BENCHMARKS.values(), "Median"], (cells for head in HEADS for cells in rows(head)))


@registered
def paper_likelihood() -> str:
    ours, theirs = results("paper/calibration")["corpora"], published("nll")

    def row(label: str, reports: dict[str, dict[str, float]]) -> list[str]:
        keys = ("time_nll", "joint_nll", "ks")
        return [label, *(" / ".join(number(reports[on][key], 2) for key in keys) for on in BENCHMARKS)]

    def next_event(reports: dict[str, Any]) -> dict[str, dict[str, float]]:
        return {on: {key: found["value"] for key, found in reports[on]["next_event"].items()} for on in BENCHMARKS}

    rows = []
    for head, label in HEADS.items():
        rows += [
            row(f"**{label}, joint**", next_event(results("paper/forecasting")["surf"]["joint"][head])),
            row(f"**{label}, fine-tuned**", {corpus: ours[corpus][head] for corpus in BENCHMARKS}),
            [f"The paper's NLL, {label}, fine-tuned", *(number(theirs[head][corpus], 2) for corpus in BENCHMARKS)],
        ]
    rows.append(row(f"**`{MAIN}`, with context**", {corpus: ours[corpus][MAIN] for corpus in BENCHMARKS}))
    rows += [row(BASELINES[name], next_event(baseline_reports(name))) for name in ("renewal_markov", "hawkes")]
    return table(["Time NLL / joint NLL / KS", *BENCHMARKS.values()], rows)


@registered
def paper_spikes() -> str:
    found = results("paper/spikes")
    rows = [
        [name, number(model["intensity_rmse"], 2), number(model["interval_ks"]), number(model["time_nll"])]
        for name, model in found["models"].items()
    ]
    truth = ["The true process", "", "", number(found["true_time_nll"])]
    return table(["Model", "Intensity RMSE, Hz", "KS of the intervals", "Time NLL"], [*rows, truth])


def ablation(variants: dict[str, Any], first: str, second: str) -> dict[str, Cell]:
    def cell(reports: dict[str, Any]) -> Cell:
        return lambda corpus: f"{number(reports[corpus][first])} / {number(reports[corpus][second])}"

    return {name: cell(reports) for name, reports in variants.items()}


@registered
def paper_architecture() -> str:
    return by_benchmark(ablation(results("paper/ablations")["architecture"], "time_nll", "rmse"), "Time NLL / RMSE")


@registered
def paper_schedules() -> str:
    rows = {}
    for group, suffix in (("schedule", ""), ("schedule_without_conformer", ", no Conformer")):
        for name, reports in results("paper/ablations")[group].items():
            cells = {on: f"{pair(r['rmse'], r['accuracy'])} ({number(r['time_nll'], 2)})" for on, r in reports.items()}
            rows[f"**`{name}`{suffix}**"] = cells.__getitem__
            if name in published(group):
                rows[f"The paper's `{name}`{suffix}"] = published_pair(published(group)[name])
    return by_benchmark(rows, "RMSE / accuracy, % (time NLL)")


@registered
def paper_context() -> str:
    rows = ablation(results("paper/ablations")["context"], "time_nll", "mark_nll")
    return by_benchmark(rows, "Sequences of context: time NLL / type NLL")


def scientific(value: float) -> str:
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e{int(exponent)}".replace("-", "−")


@registered
def paper_quadrature() -> str:
    found = results("paper/diagnostics")["quadrature"]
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

    rows = (row(name, list(corpora.values())) for name, corpora in results("paper/diagnostics")["newton"].items())
    return table(["Iterations", "Mean", "Most", "Within 8, %"], rows)


@registered
def paper_gradients() -> str:
    found = results("paper/diagnostics")["gradient_norm"]
    rows = (
        [HEADS[head], *(number(norm, 0) for norm in entry["norms"].values()), number(entry["exponent"], 2)]
        for head, entry in found.items()
    )
    return table(["Events", *found["glq"]["norms"], "Fitted power"], rows)
