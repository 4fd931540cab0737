"""The table of planted faults."""

from statistics import mean, median

from tables.markdown import is_current, number, registered, results, table


@registered
def planted_faults() -> str:
    saved = results("anomalies")
    methods, in_all = saved["methods"], list(saved["findings_in_all"].values())
    rows = [
        [f"{fault}, % found", *(number(100 * own["found"][fault], 0) for own in methods.values())]
        for fault in methods["find_anomalies"]["found"]
    ]
    rows += [
        [f"Alarms in an untouched log, {kind}", *(number(own[f"{kind}_alarms"], 1) for own in methods.values())]
        for kind in ("mean", "median")
    ]
    header = [f"{len(in_all)} logs", *(f"`{name}`" if "_" in name else name for name in methods)]
    note = (
        f"On the last {saved['events']:,} events of each untouched log, with their ids and types, all findings "
        f"have a mean of {number(mean(in_all), 1)}, a median of {median(in_all):g} and a maximum of {max(in_all)}."
    )
    return f"{table(header, rows)}\n\n{note}" + " These figures are from earlier weights." * (not is_current(saved))
