"""surf backtest"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_context, add_log, read_context, read_source
from surf_hf.cli.output import note, plot_axes, print_table, save_plot, shows_progress, write_frame, write_json
from surf_hf.questions import REMAINING

if TYPE_CHECKING:
    from surf_hf.evaluation.backtest import Backtest


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "backtest", run, "hold back the end of a log, and test the model on it")
    add_log(parser)
    parser.add_argument(
        "--holdout", type=float, default=0.2, metavar="SHARE", help="of the events, to hold back (default: %(default)s)"
    )
    arguments.add_sampling(parser)
    parser.add_argument(
        "--freq", metavar="PERIOD", help="by which volume is counted, such as 1h or 1d (default: to suit the log)"
    )
    parser.add_argument(
        "--remaining",
        action=argparse.BooleanOptionalAction,
        help="whether to test the time until each id's last event (default: if the log's ids are seen to end)",
    )
    add_context(parser)
    add_calendar(parser)
    arguments.add_model(parser)
    arguments.add_format(parser)
    arguments.add_plot(parser, "the forecasts' calibration, and how often ids with a given chance came back,")


def run(args: argparse.Namespace) -> None:
    log, context = read_source(args, args.source, as_rows=True), read_context(args)
    model, ax = load_model(args), plot_axes(args, square=True)

    from surf_hf.evaluation.backtest import backtest
    from surf_hf.plots.calibration import draw_calibration
    from surf_hf.plots.canvas import TWO_SQUARES, figure_of, panels
    from surf_hf.plots.reliability import draw_reliability

    result = backtest(
        model,
        log,
        holdout=args.holdout,
        horizon=args.horizon,
        freq=args.freq,
        remaining=args.remaining,
        attrition=args.attrition,
        num_samples=args.num_samples,
        max_events=args.max_events,
        seed=args.seed,
        context=context,
        show_progress=shows_progress(args),
        **calendar_options(args),
    )
    if args.format == "table":
        _print_tables(result, log.axis.unit)
    elif args.format == "json":
        write_json(vars(result))
    else:
        coverage = result.coverage.pivot(index="question", columns="interval", values="coverage")
        coverage = coverage.rename(columns=lambda interval: f"coverage_{100 * interval:.0f}")
        write_frame(result.skill.join(coverage, on="question"), "csv")
        if not args.quiet:
            note(result.verdict)
    if ax is not None:
        left, *right = panels(ax, 1 if result.reliability.empty else 2, side_by_side=True)
        draw_calibration(left, result)
        if right:
            figure_of(ax).set_size_inches(TWO_SQUARES)
            draw_reliability(right[0], result)
        save_plot(args, ax)


def _print_tables(result: Backtest, unit: str | None) -> None:
    import numpy as np

    from surf_hf.formatting import duration_text, exact_time_text, number_text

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

    print()
    print_table(
        {
            "question": skill.question,
            "baseline": skill.baseline,
            "forecasts": map("{:,}".format, skill.forecasts),
            "model's error": map(error_text, skill.model_error, skill.question),
            "baseline's": map(error_text, skill.baseline_error, skill.question),
            "skill": [f"{value:+.0%}" if np.isfinite(value) else "-" for value in skill.skill],
            "result": skill.result,
        },
        left=["question", "baseline", "result"],
    )
    print("Skill is the share of the baseline's error that the model removes.")
    if len(coverage):
        print()
        shares = {
            f"{size:.0%} interval": map("{:.0%}".format, rows.coverage) for size, rows in coverage.groupby("interval")
        }
        print_table({"outcomes inside the": coverage.question.unique(), **shares}, left=["outcomes inside the"])
    print(f"\n{result.verdict}")
