"""Counts by period as a person reads them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.output import print_table
from surf_hf.cli.quantile_text import amount_text, bounds_text, percent_text, range_texts
from surf_hf.forecasting.count.observed import period_sums, period_text, record_end
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import time_writer


def print_counts(forecast: CountForecast, levels: list[float], by: str | None, top: int) -> None:
    table, axis = forecast.table, forecast.log.axis
    moments = axis.to_instants(forecast.edges)
    write = time_writer(moments, forecast.period.length)
    starts = [f"{moment:%a} {write(moment)}" if axis.is_datetime else write(moment) for moment in moments]
    zone = f" ({axis.timezone})" if axis.is_datetime and axis.timezone else ""
    print(f"\nEvents per {period_text(forecast.period, axis.unit)}, from {starts[0]} until {starts[-1]}{zone}.")
    total = f"Expect {amount_text(table.count_mean.sum())} events in all"
    if by is None and len(levels) > 1:
        share = percent_text(round(levels[-1] - levels[0], 10))
        total += f" ({share} interval: {range_texts(table.tail(1), 'cumulative', levels)[0]})"
    print(total + (f", with a value of {amount_text(table.value_mean.sum())}.\n" if "value_mean" in table else ".\n"))
    if by is None:
        _print_periods(forecast, starts[:-1], levels, top)
    else:
        _print_groups(table, by, levels, top)


def _print_periods(forecast: CountForecast, starts: list[str], levels: list[float], top: int) -> None:
    shown, sequences = forecast.table.head(top), forecast.log
    columns: dict[str, Iterable[Any]] = {"period": starts[:top], "expected": map("{:,.1f}".format, shown.count_mean)}
    columns |= {percent_text(level): map("{:,}".format, shown[f"count_{quantile_name(level)}"]) for level in levels}
    if (is_whole := forecast.edges[1:] <= record_end(sequences))[0]:
        came = period_sums(np.sort(sequences.times), forecast.edges)
        columns["came"] = [f"{count:,}" if whole else "" for count, whole in zip(came, is_whole, strict=True)][:top]
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
        columns[f"value ({bounds_text(levels)})"] = range_texts(shown, "value", levels)
    print_table(columns, left=["period"])
    print("Under each percentage is the count that has that chance of not being passed.")
    if len(starts) > top:
        print(f"These are the first {top:,} of {len(starts):,} periods. --top shows more, and --format csv all.")


def _print_groups(table: pd.DataFrame, by: str, levels: list[float], top: int) -> None:
    """Each group's total, since a row for each in each period would flood the terminal."""
    totals = table[table.time == table.time.iloc[-1]].reset_index(drop=True)
    for name in {"count_mean", "value_mean"} & set(table):
        totals[name] = table[name].to_numpy().reshape(-1, len(totals)).sum(0)
    shown = totals.nlargest(top, "count_mean")
    columns = {by: shown[by], "expected in all": map("{:,.1f}".format, shown.count_mean)}
    columns[bounds_text(levels)] = range_texts(shown, "cumulative", levels)
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
    print_table(columns, left=[by])
    which = f"These are the {top:,} largest of {len(totals):,}; --top shows more. " if len(totals) > top else ""
    print(f"{which}--format csv has each {by} in each period.")
