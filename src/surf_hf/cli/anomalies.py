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


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "anomalies", run, "find unusually long silences and bursts")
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
    arguments.add_plot(parser, "the intensity around the strongest anomaly")


def run(args: argparse.Namespace) -> None:
    log, context = read_source(args, args.source), read_context(args)
    model, ax = load_model(args), plot_axes(args)

    from surf_hf.cli.forecast_tables import now_sentence
    from surf_hf.clock.options import CalendarOptions
    from surf_hf.forecasting.anomalies import anomalies_of
    from surf_hf.forecasting.checked_log import CheckedLog
    from surf_hf.formatting import number_text
    from surf_hf.plots.intensity import draw_intensity

    checked_log = CheckedLog.read(model, log, context, CalendarOptions(**calendar_options(args)))
    cutoff = checked_log.cutoff(args.now, args.ids)
    found = anomalies_of(cutoff, args.threshold, show_progress=shows_progress(args))
    statistics = (
        f"{now_sentence(checked_log, cutoff, args.now)}\n"
        f"Found {len(found):,} in {sum(found.attrs['tests'].values()):,} tests. "
        f"Chance alone would give up to about {number_text(round(found.attrs['expected_by_chance'], 1))}."
    )
    if args.format == "table":
        print(f"\n{statistics}")
        if len(found):
            _print_rows(found, args.top, log.axis.unit, with_ids=len(cutoff.past) > 1)
    else:
        if not args.quiet:
            note(statistics)
        write_frame(found, args.format)
    if ax is not None:
        draw_intensity(ax, cutoff, anomaly=found.iloc[0] if len(found) else None)
        save_plot(args, ax)


def _print_rows(found: pd.DataFrame, top: int, unit: str | None, *, with_ids: bool) -> None:
    from surf_hf.formatting import duration_text, time_writer

    shown = found.head(top)
    columns = {
        "kind": shown.kind,
        "start": map(time_writer(shown.start, shown.duration.median()), shown.start),
        "duration": [duration_text(duration, unit) for duration in shown.duration],
        "events": shown.events,
        "expected events": map("{:.3g}".format, shown.expected_events),
        "probability": map("{:.1e}".format, shown.probability),
        "as extreme by chance": map("{:.2g}".format, shown.expected_by_chance),
    }
    print()
    print_table({"id": shown.id, **columns} if with_ids else columns, left=["id", "kind", "start"])
    if len(found) > top:
        print(f"These are the {top:,} least likely. --top shows more, and --format csv all.")
