"""surf counts, sample and backlog: the answers by period, and their tables as a person reads them."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.cli.inputs import given, series_options
from surf_hf.cli.messages import note
from surf_hf.cli.output import draw, write_rows
from surf_hf.cli.terminal import (
    Levels,
    amount_text,
    count_text,
    is_for_reading,
    print_rest,
    print_table,
    show_rows,
    shows_progress,
    tell,
)
from surf_hf.errors import InputError
from surf_hf.forecasting.count.periods import period_counts, period_text
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.forecasting.observed import later_actuals
from surf_hf.formatting import chance_text, counted, time_writer
from surf_hf.plots import plot_backlog, plot_counts

TARGET_SAMPLES = 2000  # the chance is then right to about a point
TARGET_WORDS = {"count": "at least {} events", "value": "a value of at least {}"}


def counts(forecaster: Forecaster, args: Namespace) -> None:
    periods = given(args, "freq", "horizon", "include_current", "seed")
    question = periods | series_options(args)
    forecast = forecaster.count_forecast(**question, quantiles=args.quantiles, show_progress=shows_progress(args))
    targets = _target_sentences(forecaster, periods, args)
    if is_for_reading(args):
        _print_counts(forecaster, forecast, args)
    else:
        write_rows(args, [forecast.table])
    if args.now is None and (sentence := _skipped_sentence(forecast)):
        tell(args, sentence)
    for sentence in targets:  # they were asked for, so --quiet leaves them
        print(f"\n{sentence}") if args.format == "table" else note(sentence)
    draw(args, partial(plot_counts, forecaster, **question))


def sample(forecaster: Forecaster, args: Namespace) -> None:
    question = given(args, "horizon", "num_samples", "seed") | {"show_progress": shows_progress(args)}
    by_period = series_options(args) | given(args, "freq") | ({"include_current": True} if args.include_current else {})
    if args.per_id and by_period:
        raise InputError(f"--per-id gives one total for each id, so it takes no `{next(iter(by_period))}`.")
    if args.ids and not args.per_id:
        raise InputError("--ids needs --per-id.")
    if args.per_id:
        show_rows(args, forecaster.sample_df(**{"horizon": "auto"} | question, ids=args.ids))
    else:
        show_rows(args, forecaster.sample_counts(**question, **by_period))


def backlog(forecaster: Forecaster, args: Namespace) -> None:
    question = given(args, "freq", "horizon")
    table = forecaster.predict_backlog(**question, quantiles=args.quantiles)
    if is_for_reading(args):
        shown = table.head(args.top)
        columns = {"period": map(time_writer(shown.time, table.time.diff().min()), shown.time)}
        columns |= {name: _mean_texts(shown[f"{name}_mean"]) for name in ("opened", "closed")}
        columns |= {"open at its end": _mean_texts(shown.open_mean)} | _ranges(shown, "open", Levels(args.quantiles))
        print("\nThe cases expected to be opened, closed and still open in each period:\n")
        print_table(columns, left=["period"])
        print_rest(len(table), args.top, "first {} of {} periods")
    else:
        write_rows(args, [table])
    draw(args, partial(plot_backlog, forecaster, **question))


def _target_sentences(forecaster: Forecaster, periods: dict[str, Any], args: Namespace) -> list[str]:
    """Returns the chance of --target and of --target-value, for the whole log over all the periods."""
    targets = {name: goal for name, goal in (("count", args.target), ("value", args.target_value)) if goal is not None}
    if not targets:
        return []
    if not np.isfinite(list(targets.values())).all():
        raise InputError("A target must be a finite number.")
    futures = forecaster.sample_counts(**periods, num_samples=TARGET_SAMPLES)
    if "value" in targets and "value" not in futures:
        raise InputError("--target-value needs a log with values. Name their column with --value-column.")
    chances = {name: chance_text((futures.groupby("sample")[name].sum() >= targets[name]).mean()) for name in targets}
    return [
        f"The chance of {TARGET_WORDS[name].format(count_text(targets[name]))} in all is {chances[name]}."
        for name in targets
    ]


def _print_counts(forecaster: Forecaster, forecast: CountForecast, args: Namespace) -> None:
    table, axis, levels, has_totals = forecast.table, forecaster.axis, Levels(args.quantiles), bool(forecast.totals)
    keys, starts = [args.by] if isinstance(args.by, str) else args.by or [], _start_texts(forecast, forecast.edges)
    series = table.dropna(subset=keys) if has_totals else table  # a total's other keys are missing
    zone = f" ({axis.timezone})" if axis.is_datetime and axis.timezone else ""
    print(f"\nEvents per {period_text(forecast.period, axis.unit)}, from {starts[0]} until {starts[-1]}{zone}.")
    total = f"Expect {amount_text(series.count_mean.sum())} events in all"
    if not keys and levels.share:
        total += f" ({levels.share} interval: {levels.range(table.iloc[-1], 'cumulative')})"
    total += f", with a value of {amount_text(series.value_mean.sum())}." if "value_mean" in table else "."
    total += f" That includes the {count_text(series.observed.sum())} so far." if "observed" in table else ""
    print(f"{total}\n")
    if keys:
        _print_series(table, keys, "(all)" if has_totals else "(none)", levels, args.top)
        return
    shown = table.head(args.top)
    columns = {"period": starts[: len(shown)], "expected": _mean_texts(shown.count_mean)} | _ranges(
        shown, "count", levels
    )
    if "observed" in shown:
        columns["so far"] = [count_text(shown.observed.iloc[0]), *[""] * (len(shown) - 1)]
    if forecast.past.origin is not None and forecaster.log.times.max() >= forecast.edges[0]:
        came = later_actuals(forecaster, forecast)[0, : args.top]
        columns["came"] = ["" if np.isnan(count) else count_text(count) for count in came]
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
        columns[f"value ({levels.heading})"] = [levels.range(row, "value") for row in shown.to_dict("records")]
    print_table(columns, left=["period"])
    print_rest(len(table), args.top, "first {} of {} periods")


def _print_series(table: pd.DataFrame, keys: list[str], no_key: str, levels: Levels, top: int) -> None:
    """Prints each series' total, since a row for each in each period would flood the terminal."""
    by_series = table.groupby(keys, sort=False, dropna=False, observed=True)
    summed = [name for name in ("count_mean", "value_mean", "observed") if name in table]
    totals = table.assign(**by_series[summed].transform("sum"))[table.time == table.time.iloc[-1]]
    shown = totals.nlargest(top, "count_mean")
    columns = {key: shown[key].astype(object).where(shown[key].notna(), no_key) for key in keys}
    columns |= {"expected in all": _mean_texts(shown.count_mean)} | _ranges(shown, "cumulative", levels)
    if "observed" in shown:
        columns["so far"] = map(count_text, shown.observed)
    if "value_mean" in shown:
        columns["expected value"] = map(amount_text, shown.value_mean)
    print_table(columns, left=keys)
    which = f"These are the {top:,} largest of {len(totals):,}; --top shows more. " if len(totals) > top else ""
    print(f"{which}--format csv has each {keys[0] if len(keys) == 1 else 'series'} in each period.")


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
    write = time_writer(moments := axis.to_instants(edges), period.length)
    return [f"{each:%a} {write(each)}" if axis.is_datetime and not period.months else write(each) for each in moments]


def _mean_texts(means: pd.Series) -> Any:
    return map(("{:,.0f}" if means.mean() >= 100 else "{:,.1f}").format, means)


def _ranges(rows: pd.DataFrame, stem: str, levels: Levels) -> dict[str, Any]:
    return pd.DataFrame(levels.cells(row, stem) for row in rows.to_dict("records")).to_dict("list")
