"""surf simulate"""

from __future__ import annotations

import argparse

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_context, add_log, read_context, read_source
from surf_hf.cli.output import print_table, shows_progress, write_frame


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "simulate", run, "write a synthetic log like the given one")
    add_log(parser)
    parser.add_argument("--num-ids", type=int, metavar="N", help="how many ids to make (default: as many as the log)")
    arguments.add_seed(parser, default=None)
    add_context(parser)
    add_calendar(parser)
    arguments.add_model(parser)
    arguments.add_format(parser, default="csv")
    arguments.add_top(parser)


def run(args: argparse.Namespace) -> None:
    log, context = read_source(args, args.source), read_context(args)
    model = load_model(args)

    from surf_hf.forecasting.synthesis import simulate
    from surf_hf.formatting import exact_time_text

    events = simulate(
        model,
        log,
        num_ids=args.num_ids,
        seed=args.seed,
        context=context,
        show_progress=shows_progress(args),
        **calendar_options(args),
    )
    if args.format != "table":
        write_frame(events, args.format)
        return
    shown = events.head(args.top)
    print_table(dict(shown.items()) | {"time": map(exact_time_text, shown.time)}, left=["time", "type"])
    if len(events) > args.top:
        print(f"These are the first {args.top:,} of {len(events):,} events. --format csv gives all.")
