"""What a view shows, and the ways of showing that the views share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.uploads import OpenLog
from surf_hf.formatting import time_writer

AUTOMATIC = "automatic"
UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


@dataclass(frozen=True)
class Table:
    full: pd.DataFrame  # as the Python gives it, to download
    shown: pd.DataFrame  # fewer columns, in plain words; numbers stay numbers so that they sort


@dataclass(frozen=True)
class Answer:
    headline: str
    details: list[str]
    figure: Figure | None
    tables: dict[str, Table]
    python: str  # the lines that follow the loading of `model`
    imports: tuple[str, ...] = ()

    def script(self, model_name: str) -> str:
        return (
            f"from surf_hf import {', '.join(['SurFForEventForecasting', *self.imports])}\n\n"
            f"model = SurFForEventForecasting.from_pretrained({model_name!r})\n{self.python}"
        )


def given(**settings: Any) -> dict[str, Any]:
    """The settings that the visitor did not leave empty or automatic."""
    stripped = {name: value.strip() if isinstance(value, str) else value for name, value in settings.items()}
    return {name: value for name, value in stripped.items() if value not in (None, "", AUTOMATIC, False)}


def python_call(opening: str, opened: OpenLog, options: dict[str, Any]) -> str:
    """`opening` is the call up to its log, such as "backtest(model, "."""
    keywords = [f"{name}={value!r}" for name, value in (options | opened.options).items()]
    return f"{opening}{', '.join([repr(opened.name), *keywords])})"


def wall_clock(times: Any) -> pd.Index:
    """Dates as the zone's clocks show them. Plain numbers stay."""
    index = pd.Index(times)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def time_cells(times: pd.Series, detail: Any) -> list[Any]:
    """Dates as text that sorts in time order, fine enough to show a difference of `detail`."""
    return list(map(time_writer(times, detail), times)) if times.dtype.kind == "M" else rounded(times).tolist()


def duration_cells(title: str, durations: pd.Series) -> dict[str, pd.Series]:
    """A column of numbers in a unit that suits them, which its title names."""
    if durations.dtype.kind != "m":
        return {title: rounded(durations)}
    seconds = durations.dt.total_seconds()
    unit = next((name for name, size in UNITS.items() if seconds.median() >= size), "seconds")
    return {f"{title} ({unit})": rounded(seconds / UNITS[unit])}


def rounded(numbers: pd.Series) -> pd.Series:
    """To about three digits of the larger ones."""
    sizes = numbers[np.isfinite(numbers) & (numbers != 0)].abs()
    typical = sizes.quantile(0.95) if len(sizes) else 1
    return numbers.round(int(np.clip(2 - np.floor(np.log10(typical)), 0, 12)))


def percent(shares: pd.Series) -> pd.Series:
    return (100 * shares).round()
