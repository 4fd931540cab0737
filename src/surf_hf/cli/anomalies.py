"""surf anomalies"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_context, add_log, read_context, read_source
from surf_hf.cli.output import note, plot_axes, print_table, save_plot, shows_progress, write_frame

if TYPE_CHECKING:
    import pandas as pd

    from surf_hf.forecasting.anomalies import Anomalies

MAY_BE_CHANCE = 0.05  # findings as extreme in a healthy log


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(
        subparsers, "anomalies", run, "find outages, dips and surges, and unusual silences and bursts"
    )
    add_log(parser)
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="P",
        help="the largest probability to report (default: so that about one row is expected by chance)",
    )
    arguments.add_now_and_ids(parser)
    add_context(parser)
    add_calendar(parser)
    arguments.add_model(parser)
    arguments.add_format(parser)
    arguments.add_top(parser)
    arguments.add_plot(parser, "the counts, with the findings marked")


def run(args: argparse.Namespace) -> None:
    log, context = read_source(args, args.source, as_rows=True), read_context(args)
    model, ax = load_model(args), plot_axes(args)

    from surf_hf.cli.forecast_tables import now_sentence
    from surf_hf.clock.options import CalendarOptions
    from surf_hf.forecasting.anomalies import anomalies_of
    from surf_hf.formatting import number_text
    from surf_hf.plots.anomalies import draw_anomalies, size_for
    from surf_hf.plots.canvas import figure_of

    asked = {name: getattr(args, name) for name in ("threshold", "now", "ids")}
    calendar = CalendarOptions(**calendar_options(args))
    anomalies = anomalies_of(
        model, log, context=context, calendar=calendar, show_progress=shows_progress(args), **asked
    )
    found = anomalies.table
    statistics = (
        f"{now_sentence(anomalies.checked_log, anomalies.cutoff, args.now)}\n"
        f"Found {len(found):,} in {sum(found.attrs['tests'].values()):,} tests. "
        f"Chance alone would give up to about {number_text(round(found.attrs['expected_by_chance'], 1))}."
    )
    if args.format == "table":
        print(f"\n{statistics}")
        _print_shifts(anomalies, args.top)
        if len(of_ids := found.iloc[len(anomalies.shifts) :]):
            _print_rows(of_ids, args.top, log.axis.unit, with_ids=len(anomalies.cutoff.past) > 1)
    else:
        if not args.quiet:
            note(statistics)
        write_frame(found, args.format)
    if ax is not None:
        figure_of(ax).set_size_inches(size_for(anomalies))
        draw_anomalies(ax, anomalies)
        save_plot(args, ax)


def _print_shifts(anomalies: Anomalies, top: int) -> None:
    from surf_hf.forecasting.anomalies.words import shift_sentence

    shifts, axis = anomalies.shifts, anomalies.cutoff.axis
    if anomalies.volumes:
        print("\nIn the counts:" if shifts else "\nThe counts have no dip or surge.")
    for shift, (_, row) in zip(shifts[:top], anomalies.table.iterrows(), strict=False):
        doubt = " This could be chance." * bool(row["expected_by_chance"] > MAY_BE_CHANCE)
        print(f"  {shift_sentence(row, axis.unit, is_ongoing=shift.is_ongoing)}{doubt}")
    if len(shifts) > top:
        print(f"  There are {len(shifts) - top:,} more. --top shows them.")
    if shifts and axis.is_datetime:
        print("  If you know why, --holidays, --closed or --drivers will take it into account.")


def _print_rows(found: pd.DataFrame, top: int, unit: str | None, *, with_ids: bool) -> None:
    from surf_hf.formatting import duration_text, number_text, time_writer

    shown = found.head(top)
    columns = {
        "kind": shown.kind,
        "start": map(time_writer(shown.start, shown.duration.median()), shown.start),
        "duration": [duration_text(duration, unit) for duration in shown.duration],
        "events": shown.events,
        "expected events": map(number_text, shown.expected_events),
        "probability": map("{:.1e}".format, shown.probability),
        "as extreme by chance": map("{:.2g}".format, shown.expected_by_chance),
    }
    print("\nSingle ids:" if with_ids else "\nBetween single events:")
    print_table({"id": shown.id, **columns} if with_ids else columns, left=["id", "kind", "start"])
    if len(found) > top:
        print(f"These are the {top:,} least likely. --top shows more, and --format csv all.")
