"""surf counts, sample and backlog: the answers by period, and their tables as a person reads them."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from surf_hf import plots
from surf_hf.cli.inputs import given
from surf_hf.cli.output import draw, is_for_reading, note, print_table, shows_progress, tell, write_rows
from surf_hf.cli.wording import (
    amount_text,
    count_columns,
    count_text,
    percent_text,
    range_heading,
    range_texts,
    show_rows,
)
from surf_hf.errors import InputError
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.periods import period_counts, period_text
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.formatting import chance_text, counted, time_writer

TARGET_SAMPLES = 2000  # the chance is then right to about a point


def series_options(args: argparse.Namespace) -> dict[str, Any]:
    """Returns --by and the flags for totals as keywords."""
    totals = args.totals_by or args.totals
    return given(args, "by") | ({"totals": totals} if totals else {})


def counts(forecaster: Forecaster, args: argparse.Namespace) -> None:
    periods = given(args, "freq", "horizon", "include_current", "seed")
    question = periods | series_options(args)
    forecast = forecaster.count_forecast(**question, quantiles=args.quantiles, show_progress=shows_progress(args))
    targets = _target_sentences(forecaster, periods, args)
    if is_for_reading(args):
        _print_counts(forecast, question, sorted(set(args.quantiles)), args.top)
    else:
        write_rows(args, [forecast.table])
    if args.now is None and (sentence := _skipped_sentence(forecast)):
        tell(args, sentence)
    for sentence in targets:  # they were asked for, so --quiet leaves them
        print(f"\n{sentence}") if args.format == "table" else note(sentence)
    draw(args, lambda ax: plots.plot_counts(forecaster.model, forecaster, ax=ax, **question))


def sample(forecaster: Forecaster, args: argparse.Namespace) -> None:
    question = given(args, "horizon", "num_samples", "seed") | {"show_progress": shows_progress(args)}
    by_period = series_options(args) | given(args, "freq") | ({"include_current": True} if args.include_current else {})
    if args.per_id and by_period:
        raise InputError(f"--per-id gives one total for each id, so it takes no `{next(iter(by_period))}`.")
    if args.ids and not args.per_id:
        raise InputError("--ids needs --per-id.")
    if args.per_id:
        show_rows(
            args,
            forecaster.sample_df(**{"horizon": "auto"} | question, ids=args.ids),
        )
    else:
        show_rows(args, forecaster.sample_counts(**question, **by_period))


def backlog(forecaster: Forecaster, args: argparse.Namespace) -> None:
    question, levels = given(args, "freq", "horizon"), sorted(set(args.quantiles))
    table = forecaster.predict_backlog(**question, quantiles=levels)
    if is_for_reading(args):
        shown = table.head(args.top)
        write = time_writer(shown.time, table.time.diff().min())
        columns: dict[str, Iterable[str]] = {"period": map(write, shown.time)}
        columns |= {name: _mean_texts(shown[f"{name}_mean"]) for name in ("opened", "closed")}
        columns |= {"open at its end": _mean_texts(shown.open_mean)} | count_columns(shown, "open", levels)
        print("\nThe cases expected to be opened, closed and still open in each period:\n")
        print_table(columns, left=["period"])
        _print_rest(len(table), args.top)
    else:
        write_rows(args, [table])
    draw(args, lambda ax: plots.plot_backlog(forecaster.model, forecaster, ax=ax, **question))


def _target_sentences(forecaster: Forecaster, periods: dict[str, Any], args: argparse.Namespace) -> list[str]:
    """Returns the chance of --target and of --target-value, for the whole log over all the periods."""
    targets = {name: goal for name, goal in (("count", args.target), ("value", args.target_value)) if goal is not None}
    if not targets:
        return []
    if not np.isfinite(list(targets.values())).all():
        raise InputError("A target must be a finite number.")
    futures = forecaster.sample_counts(**periods, num_samples=TARGET_SAMPLES)
    if "value" in targets and "value" not in futures:
        raise InputError("--target-value needs a log with values. Name their column with --value-column.")
    sums, words = (
        futures.groupby("sample")[list(targets)].sum(),
        {"count": "at least {} events", "value": "a value of at least {}"},
    )
    return [
        f"The chance of {words[name].format(count_text(goal))} in all is {chance_text((sums[name] >= goal).mean())}."
        for name, goal in targets.items()
    ]


def _print_counts(forecast: CountForecast, question: dict[str, Any], levels: list[float], top: int) -> None:
    table, axis, by = forecast.table, forecast.log.axis, question.get("by")
    keys = [by] if isinstance(by, str) else by or []
    series = table.dropna(subset=keys) if question.get("totals") else table  # a total's other keys are missing
    starts = _start_texts(forecast, forecast.edges)
    zone = f" ({axis.timezone})" if axis.is_datetime and axis.timezone else ""
    print(f"\nEvents per {period_text(forecast.period, axis.unit)}, from {starts[0]} until {starts[-1]}{zone}.")
    total = f"Expect {amount_text(series.count_mean.sum())} events in all"
    if by is None and len(levels) > 1:
        share = percent_text(round(levels[-1] - levels[0], 10))
        total += f" ({share} interval: {range_texts(table.tail(1), 'cumulative', levels)[0]})"
    total += f", with a value of {amount_text(series.value_mean.sum())}." if "value_mean" in table else "."
    print(
        total + (f" That includes the {count_text(series.observed.sum())} so far.\n" if "observed" in table else "\n")
    )
    if by is None:
        _print_periods(forecast, starts[:-1], levels, top)
    else:
        _print_series(table, keys, "(all)" if question.get("totals") else "(none)", levels, top)


def _skipped_sentence(forecast: CountForecast) -> str | None:
    """Returns a sentence about the period that the log stops in, if the forecast starts after it."""
    past, axis = forecast.past, forecast.log.axis
    start = np.array([forecast.period.edge_before(float(past.on_axis(past.events.times[-1:])[0]), axis)])
    if min(forecast.edges[0], forecast.period.edges(start[0], np.ones(1, np.int64), axis)[0]) <= past.until:
        return None
    so_far = period_counts(past.events, np.r_[past.on_wall_clock(start), np.inf])[0]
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
        columns["so far"] = [count_text(shown.observed.iloc[0]), *[""] * (len(shown) - 1)]
    if log.times.max() >= forecast.edges[0] and forecast.past.origin is not None:
        came = CountedPast.of(log, None, None, missing=forecast.past.missing).observed(forecast.edges)[1][0, :top]
        columns["came"] = ["" if np.isnan(count) else count_text(count) for count in came]
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
        columns[f"value ({range_heading(levels)})"] = range_texts(shown, "value", levels)
    print_table(columns, left=["period"])
    _print_rest(len(starts), top)


def _print_rest(periods: int, top: int) -> None:
    if periods > top:
        print(f"These are the first {top:,} of {periods:,} periods. --top shows more, and --format csv all.")


def _print_series(table: pd.DataFrame, keys: list[str], no_key: str, levels: list[float], top: int) -> None:
    """Prints each series' total, since a row for each in each period would flood the terminal."""
    by_series = table.groupby(keys, sort=False, dropna=False, observed=True)
    summed = [name for name in ("count_mean", "value_mean", "observed") if name in table]
    totals = table.assign(**by_series[summed].transform("sum"))[table.time == table.time.iloc[-1]]
    shown = totals.nlargest(top, "count_mean")
    columns: dict[str, Any] = {key: shown[key].astype(object).where(shown[key].notna(), no_key) for key in keys}
    columns |= {"expected in all": _mean_texts(shown.count_mean)} | count_columns(shown, "cumulative", levels)
    if "observed" in shown:
        columns["so far"] = map(count_text, shown.observed)
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
    print_table(columns, left=keys)
    which = f"These are the {top:,} largest of {len(totals):,}; --top shows more. " if len(totals) > top else ""
    print(f"{which}--format csv has each {keys[0] if len(keys) == 1 else 'series'} in each period.")
