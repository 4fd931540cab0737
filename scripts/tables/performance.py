"""Tables of speed and memory."""

from typing import Any

from tables.markdown import number, registered, results, table


def measured(section: str, name: str = "performance") -> dict[str, Any]:
    return results(name)[section]


def times(ratio: float, digits: int = 1) -> str:
    return f"{number(ratio, digits)}×"


@registered
def machine() -> str:
    found = measured("machine")
    return f"Measured on {found['threads']} cores of an {found['processor']}, with torch {found['torch']}."


@registered
def rollout_speed() -> str:
    def cells(cost: dict[str, float]) -> list[str]:
        return [number(cost["events_per_second"], 0), times(cost["ratio"])]

    both = zip(measured("rollouts").items(), measured("rollouts", "performance_one_thread").values(), strict=True)
    rows = ([name, *cells(two), number(two["peak_megabytes"], 0), *cells(one)] for (name, two), one in both)
    return table(["Model", "Events/s", "Against THP", "Peak MB", "Events/s, one thread", "Against THP"], rows)


@registered
def training_speed() -> str:
    costs = measured("training")

    def row(name: str, cost: dict[str, float]) -> list[str]:
        moe = costs.get(f"{name.rpartition(',')[0]}, moe")
        step = "" if moe is None else times(moe["events_per_second"] / cost["events_per_second"], 2)
        speed = number(cost["events_per_second"], 0)
        return [name, speed, times(cost["ratio"], 2), step, number(cost["peak_megabytes"], 0)]

    header = ["Model", "Events/s", "Against THP", "Step against MoE's", "Peak MB"]
    return table(header, (row(name, cost) for name, cost in costs.items()))


@registered
def time_to_quality() -> str:
    found = measured("time_to_quality")
    rows = [[name, number(found[name]["nll"]), number(found[name]["fit_seconds"], 1)] for name in ("NHP", "S2P2")]
    ours = ["`fit`, in one minute", number(found["fit"]["nll"]), ""]
    return table(["Model", "Best validation NLL", "Seconds for `fit` to match it"], [*rows, ours])


@registered
def everyday_work() -> str:
    ids, reading, start = measured("many_ids"), measured("reading"), measured("start_up")
    rows = [
        ["`predict_df`, next-event quantiles for 10,000 ids of 20 events", ids["seconds"], ids["peak_megabytes"]],
        ["`load_events`, a CSV of 5 million events", reading["seconds"], reading["process_peak_megabytes"]],
        ["pandas, reading that file and parsing its dates", reading["pandas_seconds"], None],
        ["`surf forecast examples/orders.csv`", start["forecast_seconds"], None],
        ["Importing torch, `datasets` and `PreTrainedModel`", start["imports_seconds"], None],
        ["`surf --help`, which imports no torch", start["help_seconds"], None],
    ]
    return table(["Work", "Seconds", "Peak MB"], ([work, number(s, 2), number(mb, 0)] for work, s, mb in rows))


@registered
def scaling() -> str:
    def row(name: str, found: dict[str, Any]) -> list[str]:
        pairs = (
            " to ".join(number(found[size][key], digits) for size in ("small", "large"))
            for key, digits in (("seconds", 2), ("peak_megabytes", 0))
        )
        return [f"{found['size']:,} to {10 * found['size']:,} {name}", times(found["ratio"]), *pairs]

    return table(["From", "Time", "Seconds", "Peak MB"], (row(*entry) for entry in measured("scaling").items()))


@registered
def bf16_and_compiling() -> str:
    rows = (
        [name, times(found["ratio"], 2), number(found["first_pass_seconds"], 1)]
        for name, found in measured("bf16_and_compiling").items()
    )
    return table(["Training", "Speed", "Seconds for the first four steps"], rows)


@registered
def matrix_rate() -> str:
    rates = measured("matrix_rate")
    rows = (
        [name.replace("_", " ").capitalize(), number(rate, 0), number(100 * rate / rates["large_product"], 0)]
        for name, rate in rates.items()
    )
    return table(["Work", "GFLOP/s", "% of the large product's"], rows)
