"""Amounts, intervals and the forecast origin in words."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.output import is_for_reading, print_table, write_rows
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.histories import OWN_LAST
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import exact_time_text, number_text


def amount_text(amount: float) -> str:
    """Returns a mean or a value as text. Only one too small for two decimals gets more."""
    if np.isnan(amount):
        return "-"
    return number_text(round(amount, 2) + 0.0 if abs(amount) >= 0.005 or abs(amount) < 1e-12 else amount)


def count_text(count: float) -> str:
    """Returns a count in full, or an amount that is not whole to about three digits."""
    return f"{count:,.0f}" if float(count).is_integer() else amount_text(count)


def range_texts(
    rows: pd.DataFrame, stem: str, levels: list[float], write: Callable[[Any], str] = amount_text
) -> list[str]:
    """Returns the range from each row's lowest quantile to its highest."""
    columns = (rows[f"{stem}_{quantile_name(level)}"] for level in sorted({levels[0], levels[-1]}))
    return [" to ".join(map(write, ends)) for ends in zip(*columns, strict=True)]


def estimate_text(row: pd.Series, stem: str, levels: list[float], write: Callable[[Any], str]) -> str:
    """Returns the quantile nearest the median, and the widest interval."""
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
    """Returns the counts' quantiles as one interval, or a column for each level where they make none."""
    if _is_an_interval(levels):
        return {range_heading(levels): range_texts(rows, stem, levels, count_text)}
    return {
        f"at most ({percent_text(level)} sure)": map(count_text, rows[f"{stem}_{quantile_name(level)}"])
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


def now_sentence(forecaster: Forecaster, now: str | None) -> str:
    """Returns a sentence that says which moment is forecast from, given the flag --now."""
    snapshot = forecaster.snapshot
    if np.ptp(snapshot.nows[snapshot.rows]) > 0 or (now == OWN_LAST and len(snapshot.rows) > 1):
        return "Now is the end of each id's own record. --now sets one time for all."
    moment = exact_time_text(forecaster.now)
    if snapshot.origin is None:
        whole = "log" if snapshot.shares_clock else "record"
        return f"Now is {moment}, the end of the {whole}. --now sets another time."
    later = np.count_nonzero(snapshot.log.times > snapshot.latest)
    return f"Now is {moment}." + (f" The {later:,} events after it were not used." if later else "")


def show_rows(args: argparse.Namespace, table: pd.DataFrame) -> None:
    """Writes a table that needs no words of its own, or prints its first rows."""
    if not is_for_reading(args):
        write_rows(args, [table])
        return
    shown = table.head(args.top)
    writers = {"M": lambda time: exact_time_text(time).removesuffix(" 00:00:00"), "f": amount_text}
    columns = {name: map(writers.get(column.dtype.kind, str), column) for name, column in shown.items()}
    print_table(columns, left=[name for name in shown if shown[name].dtype.kind not in "iuf"])
    if len(table) > args.top:
        print(f"These are the first {args.top:,} of {len(table):,} rows. --top shows more, and --format csv all.")
