"""A row of `find_anomalies` in plain words."""

from __future__ import annotations

import pandas as pd

from surf_hf.formatting import counted, duration_text, label_text, number_text, time_writer

TICK = pd.Timedelta("1us")


def owner_text(row: pd.Series) -> str:
    if pd.notna(row["id"]):
        return str(row["id"])
    return f"type {row['type']}" if pd.notna(row["type"]) else "all events"


def due_text(expected: float) -> str:
    return number_text(round(expected, 0 if expected > 10 else 1))


def shift_sentence(row: pd.Series, unit: str | None, *, is_ongoing: bool) -> str:
    """Of a dip or a surge."""
    start, end, ratio = row["start"], row["end"], row["events"] / max(row["expected_events"], 1e-9)
    write = time_writer([start, end], row["duration"])
    if is_ongoing:
        when = f"since {write(start)}, and still going on"
    elif isinstance(start, pd.Timestamp) and start == start.normalize() and end == end.normalize():
        last = (end - TICK).normalize()
        when = f"on {write(start)}" if last == start else f"from {write(start)} through {write(last)}"
    else:
        when = f"from {write(start)} to {write(end)}"
    size = (
        f", {1 - ratio:.0%} fewer" if 0.005 < ratio < 1 else f", {ratio:,.1f} times as many" if 1 < ratio < 100 else ""
    )
    came = counted(row["events"], "event") if row["events"] else "no events"
    return (
        f"{row['kind'].capitalize()} in {label_text(owner_text(row))} {when} "
        f"({duration_text(row['duration'], unit)}): {came} against {due_text(row['expected_events'])} due{size}."
    )
