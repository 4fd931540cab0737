"""What every view is given, which is one prepared forecaster, and what it gives back."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.typed import given, typed_days
from surf_hf.app.uploads import OpenDrivers, OpenLog, with_blanks_named, with_warnings
from surf_hf.app.wording import MEANINGS

if TYPE_CHECKING:
    from surf_hf import Forecaster, SurFForEventForecasting

T = TypeVar("T")
MOST_KEPT = 8  # forecasts of one visitor
# Where a snippet finds each name that it may use.
IMPORTS = {
    "surf_hf": ("SurFForEventForecasting", "backtest", "find_anomalies"),
    "surf_hf.app.example_logs": ("example_file",),
    "surf_hf.app.uploads": ("with_blanks_named",),
    "surf_hf.app.what_if": ("what_if",),
    "surf_hf.forecasting.decisions": ("open_cases", "win_back", "with_deadline"),
    "surf_hf.reading": ("read_rows",),
}


@dataclass(frozen=True)
class Prepared:
    """The forecaster of a visitor's file and calendar. Every figure on the page comes from it."""

    forecaster: Forecaster
    opened: OpenLog
    python: str  # the line that makes `forecaster`
    cautions: list[str]  # the warnings that preparing gave
    kept: dict[str, tuple[Any, list[str]]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: SurFForEventForecasting,
        opened: OpenLog,
        drivers: OpenDrivers | None = None,
        holidays: str = "",
        closed: str = "",
        missing: str = "",
    ) -> Prepared:
        """Prepares the log that is already in memory, with the text of the calendar's controls."""
        options = given(
            holidays=holidays, closed=typed_days(closed, "closed"), missing=MEANINGS["missing"].get(missing)
        )
        options = options if opened.log.axis.is_datetime else {}  # their controls are hidden
        log = with_blanks_named(opened.log, opened.keys)
        forecaster, cautions = with_warnings(lambda: model.prepare(log, drivers=drivers and drivers.drivers, **options))
        sources, reading = [opened.upload.python], opened.options
        if log is not opened.log:
            sources, reading = (
                [call("with_blanks_named", call("read_rows", *sources, **reading), repr([*opened.keys]))],
                {},
            )
        if drivers:
            # Given twice by its path, the log would be read without the drivers' columns, unlike that on the page.
            file = drivers.upload.python
            sources.append(f"drivers=open({file}, 'rb')" if drivers.upload is opened.upload else f"drivers={file}")
        python = call("forecaster = model.prepare", *sources, **reading, **options)
        return cls(forecaster, opened, python, cautions + (drivers.warnings if drivers else []))

    def remembered(self, question: str, work: Callable[[], T]) -> T:
        """Returns the result of `work`, which runs once for each `question`, and gives its warnings each time."""
        result, cautions = self.kept.pop(question) if question in self.kept else with_warnings(work)
        self.kept[question] = result, cautions
        for oldest in list(self.kept)[:-MOST_KEPT]:
            del self.kept[oldest]
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        return result

    def script(self, answer: Answer, model_name: str) -> str:
        """Returns a whole program that prints the answer's table."""
        body = [f"model = SurFForEventForecasting.from_pretrained({model_name!r})", self.python, *answer.python]
        body += [f"print({answer.table.name})"] if answer.table else []
        words, lines = set(re.findall(r"\w+", " ".join(body))), []
        for module, names in IMPORTS.items():
            if used := [name for name in names if name in words]:
                lines.append(f"from {module} import {', '.join(used)}")
        return "\n".join([*lines, "", *body])


@dataclass(frozen=True)
class Table:
    name: str  # of its file, and of its variable in the Python
    full: pd.DataFrame  # as the Python gives it
    shown: pd.DataFrame  # fewer columns, in plain words; numbers and durations keep their type so that they sort


@dataclass(frozen=True)
class Answer:
    headline: str
    python: Sequence[str]  # the lines that follow the making of `forecaster`
    details: Sequence[str] = ()  # above the chart, so few and short
    figure: Figure | None = None
    table: Table | None = None
    notes: Sequence[str] = ()  # below the table
    closer: Callable[[str], tuple[str, Figure]] | None = None  # a sentence and a chart, from a row's first cell


def call(function: str, /, *arguments: str, **keywords: Any) -> str:
    """Returns a line of Python. The `arguments` are code, and the `keywords` are values."""
    return f"{function}({', '.join([*arguments, *(f'{name}={value!r}' for name, value in keywords.items())])})"
