"""What a view shows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.formatting import number_text

# Where a snippet finds each name that it may use.
IMPORTS = {
    "surf_hf": ("SurFForEventForecasting", "backtest", "find_anomalies"),
    "surf_hf.app.deadlines": ("LEVELS", "are_open", "late_chances"),
    "surf_hf.app.example_logs": ("example_file",),
    "surf_hf.app.what_if": ("with_change",),
    "surf_hf.reading": ("read_log", "read_rows"),
    "surf_hf.reading.drivers": ("read_drivers",),
}


@dataclass(frozen=True)
class Table:
    name: str  # of its file, and of its variable in the Python
    full: pd.DataFrame  # as the Python gives it
    shown: pd.DataFrame  # fewer columns, in plain words; numbers and durations keep their type so that they sort


@dataclass(frozen=True)
class Answer:
    headline: str
    python: str  # the lines that follow the loading of `model`
    details: Sequence[str] = ()  # above the chart, so few and short
    figure: Figure | None = None
    table: Table | None = None
    notes: Sequence[str] = ()  # below the table
    closer: Callable[[str], tuple[str, Figure]] | None = None  # a sentence and a chart, from a row's first cell

    def script(self, model_name: str) -> str:
        body = f"model = SurFForEventForecasting.from_pretrained({model_name!r})\n{self.python}"
        words, lines = set(re.findall(r"\w+", body)), ["import pandas as pd"] * ("pd." in body)
        for module, names in IMPORTS.items():
            if used := [name for name in names if name in words]:
                lines.append(f"from {module} import {', '.join(used)}")
        return "\n".join([*lines, "", body])


def about(number: float) -> str:
    """An expected number, with no more digits than it deserves."""
    return number_text(round(number, 0 if abs(number) >= 10 else 1) + 0.0)
