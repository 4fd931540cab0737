"""What each network gained in a fit, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

QUESTIONS = {
    "period_counts": "counts by period",
    "running_totals": "running totals",
    "id_counts": "each id's mean count",
    "id_count_ranges": "its quantiles",
    "id_returns": "its chance of any event",
    "id_values": "its value",
    "id_remaining": "its remaining time",
}
NAMES = {"next_event": "Next-event network", "count": "Count network", "horizon": "Horizon network"}


def describe_gains(networks: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A line for each of a record's `networks`."""
    return [f"{NAMES[name]}: {_outcome(entry)}" for name, entry in networks.items()]


def _outcome(entry: Mapping[str, Any]) -> str:
    if "gains" not in entry:
        return f"not trained, since {entry['obstacle']}."
    verdict = "new weights kept." if entry["kept"] else "left as it was, since new weights were not clearly better."
    gains = entry["gains"]
    if "next_event" in gains:
        return f"{verdict} Change in validation NLL: {0 - gains['next_event']:+.3f} nats per event."
    changes = ", ".join(f"{QUESTIONS[question]} {0 - gain:+.1%}" for question, gain in gains.items())
    return f"{verdict} Change in validation error: {changes}." if changes else verdict
