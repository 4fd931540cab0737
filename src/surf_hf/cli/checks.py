"""surf backtest, cross-validate and anomalies: the commands that hold forecasts against what came."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

from surf_hf.cli.forecast import now_sentence
from surf_hf.cli.inputs import given, series_options
from surf_hf.cli.output import draw, write_report, write_rows
from surf_hf.cli.terminal import is_for_reading, print_rest, print_table, show_rows, shows_progress, tell
from surf_hf.evaluation import backtest as backtests
from surf_hf.forecasting.anomalies import Anomalies, anomalies_of, finding_sentence, mark_text
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.formatting import about, duration_text, exact_time_text, number_text, time_writer
from surf_hf.plots.anomalies import draw_anomalies
from surf_hf.plots.calibration import draw_backtest
from surf_hf.questions import REMAINING
from surf_hf.reading import TimeAxis

MAY_BE_CHANCE = 0.05  # findings as extreme in a healthy log


def backtest(forecaster: Forecaster, args: Namespace) -> None:
    options = given(args, "holdout", "freq", "questions", "by", "remaining", "attrition", "num_samples", "max_events")
    result = backtests.backtest(
        forecaster, horizon=args.horizon, seed=args.seed, show_progress=shows_progress(args), **options
    )
    if is_for_reading(args):
        _print_backtest(result, forecaster.axis.unit)
    else:
        coverage = result.coverage.pivot(index="question", columns="interval", values="coverage")
        coverage = coverage.rename(columns=lambda interval: f"coverage_{100 * interval:.0f}")
        write_report(args, vars(result), result.skill.join(coverage, on="question"))
    tell(args, f"\n{result.verdict}")
    draw(args, partial(draw_backtest, result))


def _print_backtest(result: backtests.Backtest, unit: str | None) -> None:
    where = "at the end of each id" if result.split is None else f"after {exact_time_text(result.split)}"
    print(f"\nHeld back the {result.held_back:,} events {where}.")
    if result.forecast_events is not None:
        print(
            f"Over its forecasts of the next {duration_text(result.horizon, unit)}, the model expected "
            f"{number_text(result.forecast_events)} events in all, and {result.actual_events:,} came."
        )
    skill, coverage = result.skill, result.coverage

    def error_text(error: float, question: str) -> str:
        return duration_text(error, unit) if question == REMAINING else number_text(error)

    columns = {
        **skill[["question", "baseline"]],
        "forecasts": map("{:,}".format, skill.forecasts),
        "model's error": map(error_text, skill.model_error, skill.question),
        "baseline's": map(error_text, skill.baseline_error, skill.question),
        "skill": [f"{value:+.0%}" if np.isfinite(value) else "-" for value in skill.skill],
        "result": skill.result,
    }
    print()
    print_table(columns, left=["question", "baseline", "result"])
    print("Skill is the share of the baseline's error that the model removes.")
    if len(coverage):
        print()
        shares = {
            f"{size:.0%} interval": map("{:.0%}".format, own) for size, own in coverage.groupby("interval").coverage
        }
        print_table({"outcomes inside the": coverage.question.unique(), **shares}, left=["outcomes inside the"])


def cross_validate(forecaster: Forecaster, args: Namespace) -> None:
    options = given(args, "freq", "horizon", "windows", "step", "quantiles") | series_options(args)
    table = backtests.cross_validate(forecaster, show_progress=shows_progress(args), **options)
    show_rows(args, table.loc[:, ~table.columns.str.startswith("cumulative_")] if is_for_reading(args) else table)


def anomalies(forecaster: Forecaster, args: Namespace) -> None:
    found = anomalies_of(forecaster, threshold=args.threshold, ids=args.ids, show_progress=shows_progress(args))
    table = found.table
    tests, by_chance = sum(table.attrs["tests"].values()), about(table.attrs["expected_by_chance"])
    tell(args, f"\n{now_sentence(forecaster, args.now)}")
    tell(args, f"Found {len(table):,} in {tests:,} tests. Chance alone would give up to about {by_chance}.")
    if is_for_reading(args):
        _print_shifts(found, forecaster.axis, args.top)
        if len(of_ids := table.iloc[len(found.shifts) :]):
            _print_rows(of_ids, args.top, forecaster.axis.unit, with_ids=len(forecaster.log) > 1)
    else:
        write_rows(args, [table])
    draw(args, partial(draw_anomalies, found))


def _print_shifts(anomalies: Anomalies, axis: TimeAxis, top: int) -> None:
    shifts = anomalies.shifts
    if anomalies.volumes:
        print("\nIn the counts:" if shifts else "\nThe counts have no dip or surge.")
    for shift, (_, row) in zip(shifts[:top], anomalies.table.iterrows(), strict=False):
        caution = " This could be chance." * bool(row["expected_by_chance"] > MAY_BE_CHANCE)
        print(f"  {finding_sentence(row, axis.unit, is_ongoing=shift.is_ongoing)}{caution}")
    if len(shifts) > top:
        print(f"  There are {len(shifts) - top:,} more. --top shows them.")
    if shifts and axis.is_datetime:
        print("  If you know why, --holidays, --closed or --drivers will take it into account.")


def _print_rows(found: pd.DataFrame, top: int, unit: str | None, *, with_ids: bool) -> None:
    shown = found.head(top)
    columns = {
        "kind": shown.kind,
        "start": map(time_writer(shown.start, shown.duration.median()), shown.start),
        "duration": [duration_text(duration, unit) for duration in shown.duration],
        "events": shown.events,
        "expected events": map(number_text, shown.expected_events),
        "excess": map("{:+,.1f}".format, shown.excess),
        "probability": map("{:.1e}".format, shown.probability),
        "as extreme by chance": map("{:.2g}".format, shown.expected_by_chance),
    }
    if any(marks := [mark_text(row) for _, row in shown.iterrows()]):
        columns["note"] = marks
    print("\nSingle ids:" if with_ids else "\nBetween single events:")
    print_table({"id": shown.id, **columns} if with_ids else columns, left=["id", "kind", "start", "note"])
    print_rest(len(found), top, "{} largest")
