"""surf inspect"""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.inputs import is_prepared, load_saved, reading_lines, reading_options
from surf_hf.cli.output import write_report
from surf_hf.cli.terminal import is_for_reading, print_table
from surf_hf.formatting import duration_text, exact_time_text, label_text
from surf_hf.limits import UNMARKED
from surf_hf.reading import EventLog, read_rows
from surf_hf.reading.report import listed

RANGE_LEVELS = {"min": 0, "median": 0.5, "max": 1}
MOST_EXPANDED = 1_000_000  # events. Of a larger table of counts, the gaps and values shown are those of its rows


def inspect(args: Namespace) -> None:
    is_folder = is_prepared(args.source)
    log = load_saved(args.source, None).log if is_folder else read_rows(args.source, **reading_options(args))
    log = log.without_blanks()
    if log.counts is not None and log.event_count <= MOST_EXPANDED and not (log.counts % 1).any():
        log = log.expanded()
    facts = _facts(log)
    counts = pd.Series(np.bincount(log.codes, log.counts, len(log.labels)).round().astype(np.int64), log.labels)
    type_counts = counts.sort_values(ascending=False, kind="stable").to_dict() if facts["types"] else {}
    if is_for_reading(args):
        _print_facts(log, facts)
        _print_types(type_counts, args.top)
    else:
        write_report(args, facts | {"type_counts": type_counts, "reading": asdict(log.reading)}, pd.DataFrame([facts]))


def _facts(log: EventLog) -> dict[str, Any]:
    lengths = pd.Series(np.bincount(log.owners, log.counts, len(log)).astype(np.int64))
    gaps = pd.Series(np.diff(log.times)[np.diff(log.owners) == 0])
    first, last = log.axis.to_instants(pd.Series(log.times).agg(["min", "max"]))
    return {
        "events": log.event_count,
        "ids": len(log),
        "types": 0 if log.labels == [UNMARKED] else len(log.labels),
        "first_time": first,
        "last_time": last,
        "time_unit": log.axis.unit,
        **_range("events_per_id", lengths),
        **_range("gap", gaps),
        **({} if log.guests is None else {"guest_events": log.guests.event_count}),
        "tie_share": (gaps == 0).mean(),
        **({} if log.values is None else _range("value", pd.Series(log.values))),
        **({} if log.values is None else {"missing_value_share": np.isnan(log.values).mean()}),
    }


def _range(what: str, numbers: pd.Series) -> dict[str, float]:
    return {f"{name}_{what}": numbers.quantile(level) for name, level in RANGE_LEVELS.items()}


def _print_facts(log: EventLog, facts: dict[str, Any]) -> None:
    first, last = (exact_time_text(facts[name]) for name in ("first_time", "last_time"))
    lines = [*reading_lines(log), "", f"From {first} to {last}."]
    if log.counts is not None:
        lines.append(f"The gaps and values below are those of the table's {len(log.times):,} rows.")
    if len(log) > 1:
        least, middle, most = (facts[f"{name}_events_per_id"] for name in RANGE_LEVELS)
        lines.append(f"An id has {least:,.0f} to {most:,.0f} events; the median is {middle:,.0f}.")
    if facts["max_events_per_id"] > 1:
        least, middle, most = (duration_text(facts[f"{name}_gap"], log.axis.unit) for name in RANGE_LEVELS)
        lines.append(f"Gaps run from {least} to {most}; the median is {middle}, and {facts['tie_share']:.1%} are zero.")
    if log.values is not None:
        least, middle, most = (f"{facts[f'{name}_value']:,.6g}" for name in RANGE_LEVELS)
        missing = f", and {facts['missing_value_share']:.1%} are missing" if facts["missing_value_share"] else ""
        lines.append(f"Values run from {least} to {most}; the median is {middle}{missing}.")
    if candidates := log.reading.attribute_candidates:
        lines.append(f"--attribute-columns could name {listed(candidates)}, if known at the time of each event.")
    print("\n".join(label_text(line, limit=1000) for line in lines))


def _print_types(counts: dict[str, int], top: int) -> None:
    if not counts:
        return
    shown, total = dict(list(counts.items())[:top]), sum(counts.values())
    shares = [f"{count / total:.1%}" for count in shown.values()]
    print()
    print_table({"type": shown, "events": map("{:,}".format, shown.values()), "share": shares}, left=["type"])
    if len(counts) > top:
        print(f"... and {len(counts) - top:,} rarer types. --top shows more.")
