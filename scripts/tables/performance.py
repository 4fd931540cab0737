"""Tables of speed and memory."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from tables.markdown import is_current, number, registered, results, table

Build = Callable[[], str]
BYTES_AN_ID = 64  # four numbers, which are held twice while the partitions' are joined


def measured(part: str) -> Any:
    return results("performance").get(part, {}).get("figures", {})


def times(ratio: float, digits: int = 1) -> str:
    return f"{number(ratio, digits)}×"


def conditions(found: dict[str, Any]) -> str:
    threads = f"{found['threads']} thread{'s' * (found['threads'] > 1)}"
    return threads if is_current(found) else f"{threads}, with earlier weights"


@registered
def machine() -> str:
    found = [part["measured_with"] for part in results("performance").values()]
    processors, releases = (" or ".join(dict.fromkeys(each[name] for each in found)) for name in ("processor", "torch"))
    return f"The processor is an {processors}, with torch {releases}."


def of_parts(*parts: str) -> Callable[[Build], Build]:
    """Registers a table, with a line on how its parts were measured, and on any that was not."""

    def register(build: Build) -> Build:
        @wraps(build)
        def with_conditions() -> str:
            saved, by_conditions = results("performance"), {}
            for part in parts:
                how = conditions(saved[part]["measured_with"]) if part in saved else "not measured"
                by_conditions.setdefault(how, []).append(f"`{part}`")
            note = " ".join(f"{', '.join(names)}: {how}." for how, names in by_conditions.items())
            return f"{build()}\n\n{note}" if any(map(measured, parts)) else note

        return registered(with_conditions)

    return register


@of_parts("counts")
def counts_speed() -> str:
    methods = list(next(iter(measured("counts").values())))
    rows = (
        [f"The next {ahead}", *(number(found[m], 2) for m in methods)] for ahead, found in measured("counts").items()
    )
    return table(["Seconds", "`predict_counts`", *methods[1:]], rows)


@of_parts("drivers")
def drivers_speed() -> str:
    def row(question: str, found: dict[str, float]) -> list[str]:
        ours, theirs = found["predict_counts"], found["Prophet"]
        return [f"The next {question}", number(ours), number(theirs), times(ours / theirs, 2)]

    rows = (row(*entry) for entry in measured("drivers").items())
    return table(["Seconds", "`predict_counts`", "Prophet", "Time against Prophet"], rows)


@of_parts("count_tables")
def count_tables() -> str:
    columns = {"rows": 0, "events": 0, "seconds": 2, "peak_megabytes": 0}
    rows = ([number(found[key], digits) for key, digits in columns.items()] for found in measured("count_tables"))
    return table(["Daily rows", "Events", "Seconds", "Peak MB"], rows)


@of_parts("series", "series_tenfold", "series_peers")
def series_speed() -> str:
    def row(name: str, found: dict[str, Any]) -> list[str]:
        each, peak = 1000 * found["seconds"] / found["series"], found.get("process_peak_megabytes")
        return [name, f"{found['series']:,}", number(found["seconds"], 1), number(each, 2), number(peak, 0)]

    ours = [*measured("series"), *measured("series_tenfold")]
    rows = [row("`predict_counts`" + ", with promotions" * found["promotions"], found) for found in ours]
    rows += [row(found["peer"], found) for found in measured("series_peers")]
    return table(["Method", "Series", "Seconds", "Milliseconds per series", "Peak MB of the whole process"], rows)


@of_parts("prepared")
def prepared_speed() -> str:
    found = measured("prepared")
    rows = ([name.capitalize(), number(1000 * seconds, 0)] for name, seconds in found["seconds"].items())
    return table([f"{found['ids']:,} ids", "Milliseconds"], rows)


@of_parts("service")
def service_speed() -> str:
    rows = ([n, number(ms["median"], 0), number(ms["p95"], 0)] for n, ms in measured("service")["clients"].items())
    return table(["Clients", "Median, milliseconds", "95th percentile"], rows)


@of_parts("dask_tenth", "dask")
def dask_speed() -> str:
    runs, keys = [*measured("dask_tenth"), *measured("dask")], ("events", "ids", "workers", "seconds")
    rows = ([number(run[key], 0) for key in (*keys, "largest_process_megabytes")] for run in runs)
    hours = 1e9 / runs[-1]["events"] * runs[-1]["seconds"] * runs[-1]["workers"] / 3600
    gigabytes = 1e8 * BYTES_AN_ID / 1e9
    estimate = (
        "**An estimate, not a measurement:** at the last row's pace, a billion events of 100 million ids would take\n"
        f"{hours:.1f} hours of one worker's time, divided among the workers. The process that asks would hold "
        f"about {gigabytes:.0f} GB of figures by id."
    )
    return f"{table([*map(str.capitalize, keys), 'Largest process, MB'], rows)}\n\n{estimate}"


@of_parts("customers")
def customers_speed() -> str:
    found = measured("customers")
    peer = found["costs"]["Pareto/NBD"]["seconds"]
    rows = (
        [name, number(cost["seconds"], 2), times(cost["seconds"] / peer, 2), number(cost["peak_megabytes"], 0)]
        for name, cost in found["costs"].items()
    )
    corner = f"{found['ids']:,} ids, {found['events']:,} events"
    return table([corner, "Seconds", "Time against Pareto/NBD", "Peak MB"], rows)


@of_parts("ids", "million_ids", "horizons", "million_horizons")
def growth_with_ids() -> str:
    whole, quick = measured("ids") | measured("million_ids"), measured("horizons") | measured("million_horizons")

    def cells(cost: dict[str, float]) -> list[str]:
        return [number(cost.get("seconds"), 1), number(cost.get("process_peak_megabytes"), 0)]

    rows = ([f"{int(size):,}", *cells(whole.get(size, {})), *cells(quick.get(size, {}))] for size in whole | quick)
    peak = "Peak MB of the process"
    return table(["Ids", "Seconds for the whole table", peak, "Seconds with `next_event=False`", peak], rows)


@of_parts("rollouts")
def rollout_speed() -> str:
    rows = (
        [name, number(cost["events_per_second"], 0), times(cost["ratio"]), number(cost["peak_megabytes"], 0)]
        for name, cost in measured("rollouts").items()
    )
    return table(["Model", "Events/s", "Speed against THP", "Peak MB"], rows)


@of_parts("training")
def training_speed() -> str:
    costs = measured("training")

    def row(name: str, cost: dict[str, float]) -> list[str]:
        moe = costs.get(f"{name.rpartition(',')[0]}, moe")
        step = "" if moe is None else times(moe["events_per_second"] / cost["events_per_second"], 2)
        speed = number(cost["events_per_second"], 0)
        return [name, speed, times(cost["ratio"], 2), step, number(cost["peak_megabytes"], 0)]

    header = ["Model", "Events/s", "Speed against THP", "Step time against `moe`", "Peak MB"]
    return table(header, (row(name, cost) for name, cost in costs.items()))


@of_parts("time_to_quality")
def time_to_quality() -> str:
    found = measured("time_to_quality")
    rows = [[name, number(found[name]["nll"]), number(found[name]["fit_seconds"], 1)] for name in ("NHP", "S2P2")]
    ours = ["`fit`, in one minute", number(found["fit"]["nll"]), ""]
    return table(["Model", "Best validation NLL", "Seconds for `fit` to match it"], [*rows, ours])


@of_parts("reading")
def reading_speed() -> str:
    names = {"iso": "ISO dates", "epoch": "Unix seconds"}
    columns = {"seconds": 2, "pandas_seconds": 2, "ratio": 1, "peak_megabytes": 0}
    rows = [[names[kind], *(number(measured("reading")[kind][key], n) for key, n in columns.items())] for kind in names]
    return table(["Times", "`load_events`, seconds", "pandas, seconds", "Ratio", "Peak MB"], rows)


@of_parts("matrix_rate")
def matrix_rate() -> str:
    rates = measured("matrix_rate")
    rows = (
        [name.replace("_", " ").capitalize(), number(rate, 0), number(100 * rate / rates["large_product"], 0)]
        for name, rate in rates.items()
    )
    return table(["Work", "GFLOP/s", "% of the large product's"], rows)
