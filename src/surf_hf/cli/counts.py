"""surf counts"""

from __future__ import annotations

import argparse
import warnings
from typing import Any

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_log, read_source
from surf_hf.cli.output import note, plot_axes, save_plot, shows_progress, write_frame


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "counts", run, "say how many events each coming hour or day will hold")
    add_log(parser)
    parser.add_argument(
        "--freq", metavar="PERIOD", help="such as 15min, 1h, 1d, W or MS for months (default: to suit the log)"
    )
    parser.add_argument(
        "--horizon",
        metavar="DURATION",
        help="how far ahead, such as 14d; for dates also a number of periods (default: to suit the period)",
    )
    parser.add_argument(
        "--now",
        metavar="TIME",
        help="start the first period here, and read only earlier events (default: the next whole period)",
    )
    parser.add_argument(
        "--include-current",
        action="store_true",
        help="start with the period under way, as what came plus what is still to come",
    )
    parser.add_argument("--by", choices=("type", "id"), help="give a row for each type or id in each period")
    parser.add_argument(
        "--quantiles", type=float, nargs="+", default=[0.1, 0.5, 0.9], metavar="LEVEL", help="default: 0.1 0.5 0.9"
    )
    arguments.add_seed(parser)
    add_calendar(parser)
    arguments.add_model(parser)
    arguments.add_format(parser)
    arguments.add_top(parser)
    parser.set_defaults(top=31)
    arguments.add_plot(parser, "past counts by period, the forecast's bands and what came")


def run(args: argparse.Namespace) -> None:
    from surf_hf.clock.options import CalendarOptions

    log = read_source(args, args.source, as_rows=True)
    options: dict[str, Any] = {"calendar": CalendarOptions(**calendar_options(args))} | {
        name: getattr(args, name) for name in ("freq", "horizon", "now", "by", "include_current", "seed")
    }
    options["show_progress"] = shows_progress(args)
    model, ax = load_model(args).with_count_network(), plot_axes(args)

    from surf_hf.cli.count_tables import print_counts, skipped_sentence
    from surf_hf.forecasting.count_table import CountForecast

    forecast = CountForecast.of(model, log, quantiles=args.quantiles, **options)
    if args.format == "table":
        print_counts(forecast, sorted(set(args.quantiles)), args.by, args.top)
    else:
        write_frame(forecast.table, args.format)
    if args.now is None and (sentence := skipped_sentence(forecast)):
        if args.format == "table":
            print(sentence)
        elif not args.quiet:
            note(sentence)
    if ax is not None:
        from surf_hf.plots.canvas import TALL, figure_of
        from surf_hf.plots.periods import draw_periods, forecasts_to_draw

        if args.by:
            figure_of(ax).set_size_inches(TALL)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they have just been given
            forecasts = forecasts_to_draw(model, log, **options)
        draw_periods(ax, *forecasts, by=args.by)
        save_plot(args, ax)
