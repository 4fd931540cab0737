"""Amounts and their quantiles in words."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import number_text


def amount_text(amount: float) -> str:
    """A count or a value. Only one too small for two decimals gets more."""
    if np.isnan(amount):
        return "-"
    return number_text(round(amount, 2) + 0.0 if abs(amount) >= 0.005 or abs(amount) < 1e-12 else amount)


def range_texts(
    rows: pd.DataFrame, stem: str, levels: list[float], write: Callable[[Any], str] = amount_text
) -> list[str]:
    """From each row's lowest quantile to its highest."""
    columns = (rows[f"{stem}_{quantile_name(level)}"] for level in sorted({levels[0], levels[-1]}))
    return [" to ".join(map(write, ends)) for ends in zip(*columns, strict=True)]


def estimate_text(row: pd.Series, stem: str, levels: list[float], write: Callable[[Any], str]) -> str:
    """The quantile nearest the median, and the widest interval."""
    centre = min(levels, key=lambda level: abs(level - 0.5))
    text = write(row[f"{stem}_{quantile_name(centre)}"])
    text = f"about {text}" if centre == 0.5 else f"at most {text} with chance {percent_text(centre)}"
    if len(levels) == 1:
        return text
    share = percent_text(round(levels[-1] - levels[0], 10))
    return f"{text} ({share} interval: {range_texts(row.to_frame().T, stem, levels, write)[0]})"


def percent_text(level: float) -> str:
    return f"{100 * level:.10g}%"


def bounds_text(levels: list[float]) -> str:
    return " to ".join(map(percent_text, sorted({levels[0], levels[-1]})))


def count_columns(rows: pd.DataFrame, stem: str, levels: list[float]) -> dict[str, Iterable[str]]:
    """One interval, or a column for each level where they make none."""
    if _is_an_interval(levels):
        return {range_heading(levels): range_texts(rows, stem, levels, "{:,}".format)}
    return {
        f"at most ({percent_text(level)} sure)": map("{:,}".format, rows[f"{stem}_{quantile_name(level)}"])
        for level in levels
    }


def _is_an_interval(levels: list[float]) -> bool:
    return len(levels) > 1 and levels[1:-1] in ([], [0.5]) and bool(np.isclose(levels[0] + levels[-1], 1))


def range_heading(levels: list[float]) -> str:
    return (
        f"{percent_text(round(levels[-1] - levels[0], 10))} interval"
        if _is_an_interval(levels)
        else bounds_text(levels)
    )
