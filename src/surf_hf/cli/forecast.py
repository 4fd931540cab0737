"""surf forecast"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_context, add_log, read_context, read_source
from surf_hf.cli.output import note, plot_axes, save_plot, shows_progress, write_frame
from surf_hf.errors import InputError
from surf_hf.training.launching import launched_processes

if TYPE_CHECKING:
    from surf_hf.forecasting.horizon.table import LogForecast
    from surf_hf.forecasting.log_cutoff import LogCutoff


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(
        subparsers, "forecast", run, "say when the next event is due, and how many will come"
    )
    parser.set_defaults(shares_work=True)
    add_log(parser)
    arguments.add_now_and_ids(parser)
    arguments.add_sampling(parser)
    parser.add_argument(
        "--quantiles", type=float, nargs="+", default=[0.1, 0.5, 0.9], metavar="LEVEL", help="default: 0.1 0.5 0.9"
    )
    parser.add_argument("--types", nargs="+", metavar="TYPE", help="the types to itemise (default: the commonest)")
    parser.add_argument(
        "--remaining", action="store_true", help="add the time until each id's last event, as when a case closes"
    )
    parser.add_argument(
        "--no-next-event",
        dest="next_event",
        action="store_false",
        help="leave out when the next event is due and its type, which take most of the time",
    )
    add_context(parser)
    add_calendar(parser)
    arguments.add_model(parser)
    arguments.add_format(parser)
    arguments.add_top(parser)
    arguments.add_plot(parser, "the history and a fan of its futures")
    parser.add_argument("--plot-values", action="store_true", help="have --plot draw the sum of values, not the count")


def run(args: argparse.Namespace) -> None:
    if args.plot and args.horizon is None:
        raise InputError("--plot draws counts, so it needs a --horizon.")
    if args.plot_values and not args.plot:
        raise InputError("--plot-values says what --plot draws, so it needs --plot FILE.")
    is_shared = launched_processes()[1] > 1
    if args.plot and is_shared:
        raise InputError("--plot needs every id's futures in one process. Draw it without accelerate launch.")
    log, context = read_source(args, args.source), read_context(args)
    model, ax = load_model(args), plot_axes(args)

    from surf_hf.cli.forecast_tables import now_sentence, print_forecast
    from surf_hf.clock.options import CalendarOptions
    from surf_hf.forecasting.checked_log import CheckedLog

    checked_log = CheckedLog.read(model, log, context, CalendarOptions(**calendar_options(args)))
    cutoff = checked_log.cutoff(args.now, args.ids, args.horizon)
    forecast = _shared_forecast(cutoff, args) if is_shared else _forecast(cutoff, args)
    if forecast is None:
        return
    sentence = now_sentence(checked_log, forecast.cutoff, args.now)
    if args.format == "table":
        print(f"\n{sentence}\n")
        print_forecast(forecast, sorted(set(args.quantiles)), args.top)
    else:
        if not args.quiet:
            note(sentence)
        write_frame(forecast.table, args.format)
    if ax is not None:
        from surf_hf.plots.fan import draw_fan

        drawn = {"values": args.plot_values, "remaining": args.remaining and len(cutoff) == 1}
        draw_fan(
            ax,
            checked_log,
            cutoff,
            args.horizon,
            **drawn,
            attrition=args.attrition,
            futures=forecast.futures,
            seed=args.seed,
        )
        save_plot(args, ax)


def _forecast(cutoff: LogCutoff, args: argparse.Namespace) -> LogForecast:
    from surf_hf.forecasting.horizon.table import LogForecast

    return LogForecast.of(
        cutoff,
        horizon=args.horizon,
        quantiles=args.quantiles,
        types=args.types,
        attrition=args.attrition,
        remaining=args.remaining,
        next_event=args.next_event,
        num_samples=args.num_samples,
        max_events=args.max_events,
        seed=args.seed,
        show_progress=shows_progress(args),
    )


def _shared_forecast(cutoff: LogCutoff, args: argparse.Namespace) -> LogForecast | None:
    """Each process forecasts some ids, with all as context. The first gets the whole table, and the others None."""
    from surf_hf.cli.sharing import gather_rows, own_places, process_group

    rank, count = launched_processes()
    # An automatic horizon must suit all the ids, not one share of them.
    own_args = argparse.Namespace(**vars(args) | {"horizon": cutoff.horizon(args.horizon), "seed": args.seed + rank})
    with process_group(rank, count):
        chosen = cutoff.chosen[own_places(len(cutoff))]
        share = _forecast(cutoff.only(chosen), own_args) if len(chosen) else None
        table = gather_rows(None if share is None else share.table, cutoff.ids)
    if share is None or table is None:
        return None
    if not args.quiet:
        note(f"Shared the ids among {count} processes.")
    if share.futures is not None:
        warnings.warn(
            "This model samples its counts, so they differ from one process's as they would with another seed.",
            stacklevel=1,
        )
    return replace(share, cutoff=cutoff, table=table)
