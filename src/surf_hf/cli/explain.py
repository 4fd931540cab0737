"""surf explain"""

from __future__ import annotations

import argparse

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_log, read_source
from surf_hf.cli.output import plot_axes, save_plot, write_frame


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(
        subparsers, "explain", run, "say how weekdays, seasons, holidays and drivers such as promotions move the counts"
    )
    add_log(parser)
    parser.add_argument("--now", metavar="TIME", help="read only the events before this time (default: all)")
    parser.add_argument("--by", choices=("type", "id"), help="give the effects of each that has enough events")
    add_calendar(parser, can_be_off=False)
    arguments.add_model(parser)
    arguments.add_format(parser)
    arguments.add_top(parser)
    arguments.add_plot(parser, "each effect with its interval")


def run(args: argparse.Namespace) -> None:
    log = read_source(args, args.source, as_rows=True)
    options, model, ax = calendar_options(args), load_model(args), plot_axes(args)

    from surf_hf.cli.effect_tables import print_effects
    from surf_hf.clock.options import CalendarOptions
    from surf_hf.forecasting.explanation import Explanation

    explanation = Explanation.of(model, log, calendar=CalendarOptions(**options), now=args.now, by=args.by)
    if args.format == "table":
        print_effects(explanation, args.top)
    else:
        write_frame(explanation.table, args.format)
    if ax is not None:
        from surf_hf.plots.canvas import figure_of
        from surf_hf.plots.effects import draw_effects, effects_size

        figure_of(ax).set_size_inches(effects_size(explanation))
        draw_effects(ax, explanation)
        save_plot(args, ax)
