"""Counts by period as a person reads them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.output import print_table
from surf_hf.cli.quantile_text import amount_text, count_columns, percent_text, range_heading, range_texts
from surf_hf.forecasting.count.observed import period_counts, period_text, record_end
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.formatting import counted, time_writer
from surf_hf.sequences.timeline import Timeline


def print_counts(forecast: CountForecast, levels: list[float], by: str | None, top: int) -> None:
    table, axis = forecast.table, forecast.log.axis
    starts = _start_texts(forecast, forecast.edges)
    zone = f" ({axis.timezone})" if axis.is_datetime and axis.timezone else ""
    print(f"\nEvents per {period_text(forecast.period, axis.unit)}, from {starts[0]} until {starts[-1]}{zone}.")
    total = f"Expect {amount_text(table.count_mean.sum())} events in all"
    if by is None and len(levels) > 1:
        share = percent_text(round(levels[-1] - levels[0], 10))
        total += f" ({share} interval: {range_texts(table.tail(1), 'cumulative', levels)[0]})"
    total += f", with a value of {amount_text(table.value_mean.sum())}." if "value_mean" in table else "."
    print(total + (f" That includes the {table.observed.sum():,} so far.\n" if "observed" in table else "\n"))
    if by is None:
        _print_periods(forecast, starts[:-1], levels, top)
    else:
        _print_groups(table, by, levels, top)


def skipped_sentence(forecast: CountForecast) -> str | None:
    """Of the period that the log stops in, if the forecast starts after it."""
    events, axis = forecast.past.events, forecast.log.axis
    if forecast.edges[0] <= record_end(forecast.log):
        return None
    start = np.array([forecast.period.edge_before(float(forecast.past.on_axis(events.times[-1:])[0]), axis)])
    if forecast.period.edges(start[0], np.ones(1, np.int64), axis)[0] <= record_end(forecast.log):
        return None
    so_far = period_counts(events, np.r_[forecast.past.on_wall_clock(start), np.inf])[0]
    return (
        f"The period from {_start_texts(forecast, start)[0]} is under way, with {counted(so_far, 'event')} so far, "
        "and was skipped. --include-current starts with it."
    )


def _start_texts(forecast: CountForecast, edges: np.ndarray) -> list[str]:
    axis, period = forecast.log.axis, forecast.period
    moments = axis.to_instants(edges)
    write = time_writer(moments, period.length)
    return [f"{each:%a} {write(each)}" if axis.is_datetime and not period.months else write(each) for each in moments]


def _mean_texts(means: pd.Series) -> Iterable[str]:
    return map(("{:,.0f}" if means.mean() >= 100 else "{:,.1f}").format, means)


def _print_periods(forecast: CountForecast, starts: list[str], levels: list[float], top: int) -> None:
    shown, log = forecast.table.head(top), forecast.log
    columns: dict[str, Iterable[Any]] = {"period": starts[:top], "expected": _mean_texts(shown.count_mean)}
    columns |= count_columns(shown, "count", levels)
    if "observed" in shown:
        columns["so far"] = [f"{shown.observed.iloc[0]:,}", *[""] * (len(shown) - 1)]
    if (is_whole := forecast.edges[1:] <= record_end(log))[0]:
        came = period_counts(Timeline.of(log), forecast.edges)
        columns["came"] = [f"{count:,}" if whole else "" for count, whole in zip(came, is_whole, strict=True)][:top]
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
        columns[f"value ({range_heading(levels)})"] = range_texts(shown, "value", levels)
    print_table(columns, left=["period"])
    if len(starts) > top:
        print(f"These are the first {top:,} of {len(starts):,} periods. --top shows more, and --format csv all.")


def _print_groups(table: pd.DataFrame, by: str, levels: list[float], top: int) -> None:
    """Each group's total, since a row for each in each period would flood the terminal."""
    totals = table[table.time == table.time.iloc[-1]].reset_index(drop=True)
    for name in {"count_mean", "value_mean", "observed"} & set(table):
        totals[name] = table[name].to_numpy().reshape(-1, len(totals)).sum(0)
    shown = totals.nlargest(top, "count_mean")
    columns = {by: shown[by], "expected in all": _mean_texts(shown.count_mean)}
    columns |= count_columns(shown, "cumulative", levels)
    if "observed" in shown:
        columns["so far"] = map("{:,}".format, shown.observed)
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
    print_table(columns, left=[by])
    which = f"These are the {top:,} largest of {len(totals):,}; --top shows more. " if len(totals) > top else ""
    print(f"{which}--format csv has each {by} in each period.")
