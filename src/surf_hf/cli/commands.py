"""Every command, with its flags and what it needs. This imports nothing heavy, so that --help is quick."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from surf_hf.cli import arguments as flags
from surf_hf.cli.arguments import Parser
from surf_hf.cli.output import note
from surf_hf.version import __version__


@dataclass
class Needs:
    """What `running.main` must know of a command before it runs it."""

    function: str  # "module.name" within this package, imported only when the command runs
    forecaster: bool = False  # LOG is prepared or loaded first, and the function takes `(forecaster, args)`
    shares_work: bool = False  # among the processes of `accelerate launch`; other commands run in the first alone
    accelerate: bool = False
    output_columns: set[str] | None = None  # by which an earlier --output is known. None if that is not a file


AddFlags = Callable[[Parser], None]
COMMANDS: dict[str, tuple[AddFlags, Needs]] = {}


def command(name: str, function: str, **needs: bool) -> Callable[[AddFlags], None]:
    """Declares a command. The decorated function adds its flags, and its docstring is the command's help."""

    def declare(add_flags: AddFlags) -> None:
        COMMANDS[name] = add_flags, Needs(function, **needs)  # type: ignore[arg-type]

    return declare


class _SurfParser(Parser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        note(f"{self.prog}: error: {message}")  # which hides the password of a misplaced URL
        self.exit(2)


def build_parser() -> Parser:
    # An abbreviation would stop working as soon as another flag began the same way.
    parser = _SurfParser(
        prog="surf",
        description="Forecast a log of timestamped events, or a table of counts, with a pretrained model.",
        epilog="Start with: surf counts LOG. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"surf {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_flags, needs) in COMMANDS.items():
        purpose = add_flags.__doc__
        own = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        own.add_argument("--quiet", action="store_true", help="show no notes or progress, only warnings and errors")
        own.add_argument("--debug", action="store_true", help="show a traceback with an error")
        own.set_defaults(run=needs.function, needs=needs, default_of=own.get_default)
        if needs.forecaster:
            flags.add_log(own, or_forecaster=True)
            flags.add_model(own)
        add_flags(own)
    return parser


@command("forecast", "forecast.forecast", forecaster=True, shares_work=True)
def _forecast(parser: Parser) -> None:
    """Say when each id's next event is due, and how many will come."""
    flags.add_now_and_ids(parser)
    flags.add_id_horizon(parser)
    flags.add_quantiles(parser)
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
    flags.add_context(parser)
    flags.add_missing(parser)
    flags.add_calendar(parser)
    flags.add_engine(parser)
    flags.add_format(parser)
    flags.add_output(parser, "id", "now", "active_probability")
    flags.add_plot(parser, "the history and a fan of its futures")
    parser.add_argument("--plot-values", action="store_true", help="have --plot draw the sum of values, not the count")


def _add_count_question(parser: Parser) -> None:
    flags.add_periods(parser)
    flags.add_now(parser, "start the first period here, and read only earlier events (default: the next whole period)")
    parser.add_argument(
        "--include-current",
        action="store_true",
        help="start with the period under way, as what came plus what is still to come",
    )
    flags.add_by(parser)
    flags.add_missing(parser)
    flags.add_seed(parser)
    flags.add_calendar(parser)


@command("counts", "counts.counts", forecaster=True)
def _counts(parser: Parser) -> None:
    """Say how many events each coming hour, day, week or month will hold."""
    _add_count_question(parser)
    flags.add_quantiles(parser)
    parser.add_argument("--target", type=float, metavar="N", help="give the chance of at least N events in all")
    parser.add_argument("--target-value", type=float, metavar="N", help="the same for the sum of their values")
    flags.add_engine(parser)
    flags.add_format(parser, top=31)
    flags.add_output(parser, "time", "count_mean")
    flags.add_plot(parser, "past counts by period, the forecast's bands and what came")


@command("sample", "counts.sample", forecaster=True)
def _sample(parser: Parser) -> None:
    """Draw whole futures, for any sum of which the spread can then be worked out."""
    _add_count_question(parser)
    parser.add_argument("--num-samples", type=flags.positive, default=200, metavar="N", help="default: %(default)s")
    parser.add_argument(
        "--per-id", action="store_true", help="give each id's total over the horizon, in place of counts by period"
    )
    parser.add_argument("--ids", nargs="+", metavar="ID", help="with --per-id, answer only for these ids")
    flags.add_format(parser, "csv")
    flags.add_output(parser, "sample", "count")


@command("backlog", "counts.backlog", forecaster=True)
def _backlog(parser: Parser) -> None:
    """Say how many cases will be open at the end of each coming period."""
    flags.add_periods(parser)
    flags.add_now(parser)
    flags.add_quantiles(parser)
    flags.add_calendar(parser)
    flags.add_format(parser, top=31)
    flags.add_output(parser, "time", "open_mean")
    flags.add_plot(parser, "the open cases, past and coming,")


@command("explain", "explain.explain", forecaster=True)
def _explain(parser: Parser) -> None:
    """Say how weekdays, seasons, holidays and drivers such as promotions move the counts."""
    flags.add_now(parser, "read only the events before this time (default: all)")
    flags.add_by(parser, "give the effects, where there are enough events, of each", totals=False)
    flags.add_missing(parser)
    flags.add_calendar(parser, can_be_off=False)
    flags.add_engine(parser)
    flags.add_format(parser)
    flags.add_output(parser, "effect", "level", "factor")
    flags.add_plot(parser, "each effect with its interval")


@command("backtest", "checks.backtest", forecaster=True)
def _backtest(parser: Parser) -> None:
    """Hold back the end of a log, and say how far the forecasts of it can be trusted."""
    parser.add_argument(
        "--holdout", type=float, default=0.2, metavar="SHARE", help="of the events, to hold back (default: %(default)s)"
    )
    flags.add_id_horizon(parser)
    parser.add_argument(
        "--freq", metavar="PERIOD", help="by which volume is counted, such as 1h or 1d (default: to suit the log)"
    )
    flags.add_by(parser, "test the volume of each", totals=False)
    parser.add_argument("--questions", nargs="+", metavar="NAME", help="test only these, such as volume or count")
    parser.add_argument(
        "--remaining",
        action=argparse.BooleanOptionalAction,
        help="whether to test the time until each id's last event (default: if the log's ids are seen to end)",
    )
    flags.add_context(parser)
    flags.add_missing(parser)
    flags.add_calendar(parser)
    flags.add_format(parser, top=None)
    flags.add_output(parser, "skill")
    flags.add_plot(parser, "the forecasts' calibration, and how often ids with a given chance came back,")


@command("cross-validate", "checks.cross_validate", forecaster=True)
def _cross_validate(parser: Parser) -> None:
    """Forecast counts from several past moments, and list each forecast beside what came."""
    flags.add_periods(parser)
    parser.add_argument("--windows", type=int, default=5, metavar="N", help="how many moments (default: %(default)s)")
    parser.add_argument("--step", type=int, metavar="N", help="periods between them (default: the horizon)")
    flags.add_by(parser)
    flags.add_quantiles(parser)
    flags.add_missing(parser)
    flags.add_calendar(parser)
    flags.add_format(parser, top=31)
    flags.add_output(parser, "cutoff", "actual", "count_mean")


@command("anomalies", "checks.anomalies", forecaster=True)
def _anomalies(parser: Parser) -> None:
    """Find outages, dips and surges, and unusual silences and bursts."""
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="P",
        help="the largest probability to report (default: so that about one row is expected by chance)",
    )
    flags.add_now_and_ids(parser)
    flags.add_context(parser)
    flags.add_missing(parser)
    flags.add_calendar(parser)
    flags.add_format(parser)
    flags.add_output(parser, "kind", "expected_by_chance")
    flags.add_plot(parser, "the counts, with the findings marked,")


@command("inspect", "inspect.inspect")
def _inspect(parser: Parser) -> None:
    """Show what is read from a log, and how."""
    flags.add_log(parser, or_forecaster=True)
    flags.add_format(parser)
    flags.add_output(parser, "events", "ids", "tie_share")


@command("prepare", "keeping.prepare")
def _prepare(parser: Parser) -> None:
    """Learn a log once, and save it as a folder that the other commands take in place of the log."""
    flags.add_log(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="the folder; it holds your events")
    flags.add_now(parser)
    flags.add_context(parser)
    flags.add_missing(parser)
    flags.add_calendar(parser)
    flags.add_model(parser)


@command("update", "keeping.update")
def _update(parser: Parser) -> None:
    """Add new events to a folder from surf prepare."""
    parser.add_argument("folder", type=Path, metavar="DIR")
    flags.add_source(parser, "NEW_EVENTS")
    flags.add_now(parser, "the time up to which the log is now complete (default: the last new event)")
    parser.add_argument("--drivers", metavar="FILE", help="new rows of the drivers")
    parser.add_argument("--refit", action="store_true", help="learn the calendar and the ids' comparisons afresh")


@command("serve", "keeping.serve")
def _serve(parser: Parser) -> None:
    """Answer questions about a folder from surf prepare as JSON over HTTP, and take new events."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="it holds the --model that it was prepared with")
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on (default: %(default)s); any but loopback needs a token in SURF_TOKEN",
    )
    parser.add_argument("--port", type=int, default=8000, metavar="N", help="0 takes a free one (default: %(default)s)")
    flags.add_device(parser)


@command("app", "app.app")
def _app(parser: Parser) -> None:
    """Open a page in the browser that forecasts a dropped-in log."""
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on; 0.0.0.0 lets others in (default: %(default)s)"
    )
    parser.add_argument("--port", type=int, metavar="N", help="default: the first free one from 7860")
    parser.add_argument(
        "--max-upload-mb", type=int, default=200, metavar="N", help="the largest file to accept (default: %(default)s)"
    )
    parser.add_argument("--no-browser", dest="browser", action="store_false", help="only print the page's address")
    flags.add_model(parser)


@command("simulate", "research.simulate", forecaster=True)
def _simulate(parser: Parser) -> None:
    """Write a synthetic log like the given one."""
    parser.add_argument("--num-ids", type=int, metavar="N", help="how many ids to make (default: as many as the log)")
    flags.add_seed(parser, default=None)
    flags.add_context(parser)
    flags.add_calendar(parser)
    flags.add_format(parser, "csv")
    flags.add_output(parser)  # as CSV it looks like any log, so it never replaces one


@command("embed", "research.embed", forecaster=True)
def _embed(parser: Parser) -> None:
    """Give each id a vector that sums up its history."""
    parser.add_argument("--pooling", choices=("mean", "last"), default="mean", help="of its events (default: mean)")
    flags.add_now_and_ids(parser)
    flags.add_context(parser)
    flags.add_calendar(parser)
    flags.add_format(parser, "csv")
    flags.add_output(parser, "id", "embedding")


@command("influence", "research.influence", forecaster=True)
def _influence(parser: Parser) -> None:
    """Say how many more events of each type follow one of each other type."""
    parser.add_argument("--within", metavar="DURATION", help="the span after an event, such as 1h")
    parser.add_argument("--types", nargs="+", metavar="TYPE", help="the types to include (default: the commonest)")
    parser.add_argument("--num-samples", type=flags.positive, default=200, metavar="N", help="default: %(default)s")
    flags.add_now(parser)
    flags.add_seed(parser)
    flags.add_context(parser)
    flags.add_calendar(parser)
    flags.add_format(parser)
    flags.add_output(parser, "cause", "effect", "extra_events")
    flags.add_plot(parser, "what sets off what")


@command("finetune", "research.finetune", shares_work=True, accelerate=True)
def _finetune(parser: Parser) -> None:
    """Train a model on a log, and save it."""
    flags.add_log(parser)
    parser.add_argument("--output-dir", type=Path, required=True, metavar="FOLDER", help="where to save the model")
    flags.add_calendar(parser)
    flags.add_other_log(parser, "validation", "to stop on (default: a part of LOG)")
    flags.add_model(parser)
    parser.add_argument(
        "--networks",
        nargs="+",
        choices=("next_event", "horizon", "count"),
        help="which to train (default: all for a log with dates, count for a table of counts, else next_event)",
    )
    parser.add_argument("--max-seconds", type=float, metavar="N", help="default: until validation stops improving")
    parser.add_argument("--max-steps", type=int, metavar="N")
    parser.add_argument("--learning-rate", type=float, metavar="RATE")
    parser.add_argument("--loss-schedule", choices=("likelihood", "equal", "staged", "hybrid"))
    parser.add_argument("--head", choices=("moe", "csb", "glq", "spline"), help="replace the model's intensity head")
    parser.add_argument("--type-head", choices=("label_free", "tower", "intensity"), help="replace its type head")
    parser.add_argument("--dead-time", type=float, metavar="N", help="a known silence after each event")
    parser.add_argument("--from-scratch", action="store_true", help="keep the architecture, but not the weights")
    parser.add_argument("--workers", type=int, metavar="N", help="processes that build batches (default: 0 on a CPU)")
    parser.add_argument("--push-to-hub", metavar="REPO", help="upload the result, as name or user/name")
    parser.add_argument("--private", action="store_true", help="create the Hub repository as private")
    flags.add_seed(parser)


@command("evaluate", "research.evaluate")
def _evaluate(parser: Parser) -> None:
    """Measure a model and baselines, as JSON."""
    flags.add_log(parser)
    flags.add_other_log(parser, "train", "for the baselines, and as a pretrained model's context")
    flags.add_model(parser)
    parser.add_argument("--no-context", action="store_true", help="keep the train split from the model")
    parser.add_argument(
        "--steps", type=int, default=10, metavar="N", help="events to roll out; 0 for none (default: 10)"
    )
    parser.add_argument("--no-otd", action="store_true", help="skip the 20-event transport distance")
    parser.add_argument("--resamples", type=int, default=200, metavar="N", help="for the intervals (default: 200)")
    flags.add_output(parser, "model", "events", "sequences", "results")
    flags.add_seed(parser)
    parser.set_defaults(format="json")
