"""Every command, with its flags and the function that runs it. This imports nothing heavy, so that --help is quick."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, BooleanOptionalAction
from pathlib import Path
from typing import Any, NoReturn

from surf_hf.cli.arguments import (
    ID_HORIZON,
    NOW_OR_LAST,
    add,
    add_calendar,
    add_log,
    add_other_log,
    add_output,
    add_source,
    switch,
    value,
)
from surf_hf.cli.messages import note
from surf_hf.version import __version__

SERIES = ("--by", "--totals", "--totals-by")
FIRST_PERIOD = {"--now": value("TIME", "start here, and read only earlier events (default: the next whole period)")}
COUNT_QUESTION = ("--freq", "--horizon", "--include-current", *SERIES, "--missing", "--seed")
ENGINE = ("--engine", "--workers")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        note(f"{self.prog}: error: {message}")  # which hides the password of a misplaced URL
        self.exit(2)


def build_parser() -> ArgumentParser:
    # An abbreviation would stop working as soon as another flag began the same way.
    parser = _Parser(
        prog="surf",
        description="Forecast a log of timestamped events, or a table of counts, with a pretrained model.",
        epilog="Start with: surf counts LOG. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"surf {__version__}")
    parser.set_defaults(is_question=False, shares_work=False, needs_accelerate=False, known_by=None, plot=None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add_commands in (_add_forecasts, _add_checks, _add_upkeep, _add_research):
        add_commands(commands)
    return parser


def _command(commands: Any, run: str, purpose: str) -> ArgumentParser:
    """Adds the command that the function `run` of this package carries out, and that is named after it."""
    name = run.partition(".")[2].replace("_", "-")
    parser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    parser.add_argument("--quiet", action="store_true", help="show no notes or progress, only warnings and errors")
    parser.add_argument("--debug", action="store_true", help="show a traceback with an error")
    parser.set_defaults(run=run, default_of=parser.get_default)
    return parser


def _question(commands: Any, run: str, purpose: str, *, calendar_can_be_off: bool = True) -> ArgumentParser:
    """Adds a command whose LOG is prepared or loaded first. Its function takes the forecaster before the flags."""
    parser = _command(commands, run, purpose)
    parser.set_defaults(is_question=True)
    add_log(parser, or_forecaster=True)
    add_calendar(parser, can_be_off=calendar_can_be_off)
    add(parser, "--model", "--device")
    return parser


def _add_forecasts(commands: Any) -> None:
    parser = _question(commands, "forecast.forecast", "Say when each id's next event is due, and how many will come.")
    parser.set_defaults(shares_work=True)  # among the processes of `accelerate launch`
    own = {
        "--remaining": switch("add the time until each id's last event, as when a case closes"),
        "--no-next-event": switch(
            "leave out the next event's time and type, to save time", "store_false", dest="next_event"
        ),
        "--plot-values": switch("have --plot draw the sum of values, not the count"),
    }
    add(parser, NOW_OR_LAST, "--ids", ID_HORIZON, "--seed", "--quantiles", "--types", "--context", "--missing", *ENGINE)
    add(parser, own)
    add_output(parser, "id", "now", "active_probability", plot="the history and a fan of its futures")

    parser = _question(commands, "counts.counts", "Say how many events each coming hour, day, week or month will hold.")
    add(parser, FIRST_PERIOD, *COUNT_QUESTION, "--quantiles", *ENGINE)
    parser.add_argument("--target", type=float, metavar="N", help="give the chance of at least N events in all")
    parser.add_argument("--target-value", type=float, metavar="N", help="the same for the sum of their values")
    add_output(parser, "time", "count_mean", top=31, plot="past counts by period, the forecast's bands and what came")

    parser = _question(commands, "counts.sample", "Draw whole futures, from which the spread of any sum follows.")
    parser.add_argument("--per-id", action="store_true", help="give each id's total, in place of counts by period")
    add(parser, "--ids", FIRST_PERIOD, *COUNT_QUESTION, "--num-samples")
    add_output(parser, "sample", "count", form="csv")

    parser = _question(commands, "counts.backlog", "Say how many cases will be open at the end of each coming period.")
    add(parser, "--freq", "--horizon", "--now", "--quantiles")
    add_output(parser, "time", "open_mean", top=31, plot="the open cases, past and coming,")

    purpose = "Say how weekdays, seasons, holidays and drivers such as promotions move the counts."
    parser = _question(commands, "explain.explain", purpose, calendar_can_be_off=False)
    add(parser, "--now", "--by", "--missing", *ENGINE)
    add_output(parser, "effect", "level", "factor", plot="each effect with its interval")


def _add_checks(commands: Any) -> None:
    parser = _question(commands, "checks.backtest", "Hold back the end of a log, and see if its forecasts hold.")
    own = {
        "--holdout": value("SHARE", "of the events, to hold back", type=float, default=0.2),
        "--questions": value("NAME", "test only these, such as volume or count", nargs="+"),
        "--remaining": switch("whether to test the time until ids end (default: if any do)", BooleanOptionalAction),
    }
    add(parser, own, ID_HORIZON, "--freq", "--by", "--seed", "--context", "--missing")
    add_output(parser, "skill", top=0, plot="the calibration, and how often ids with a given chance came back,")

    parser = _question(commands, "checks.cross_validate", "List forecasts from several past moments beside what came.")
    parser.add_argument("--windows", **value("N", "how many moments", type=int, default=5))
    parser.add_argument("--step", type=int, metavar="N", help="periods between them (default: the horizon)")
    add(parser, "--freq", "--horizon", *SERIES, "--quantiles", "--missing")
    add_output(parser, "cutoff", "actual", "count_mean", top=31)

    parser = _question(commands, "checks.anomalies", "Find outages, dips and surges, and unusual silences and bursts.")
    meaning = "the largest probability to report (default: so that about one row is expected by chance)"
    add(parser, {"--threshold": value("P", meaning, type=float)}, NOW_OR_LAST, "--ids", "--context", "--missing")
    add_output(parser, "kind", "expected_by_chance", plot="the counts, with the findings marked,")

    parser = _command(commands, "inspect.inspect", "Show what is read from a log, and how.")
    add_log(parser, or_forecaster=True)
    add_output(parser, "events", "ids", "tie_share")


def _add_upkeep(commands: Any) -> None:
    parser = _command(commands, "keeping.prepare", "Learn a log once, as a folder that other commands take for LOG.")
    add_log(parser)
    add_calendar(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="the folder; it holds your events")
    add(parser, "--now", "--context", "--missing", "--model", "--device")

    parser = _command(commands, "keeping.update", "Add new events to a folder from surf prepare.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    add_source(parser, "NEW_EVENTS")
    parser.add_argument("--now", metavar="TIME", help="up to which the log is complete (default: the last new event)")
    parser.add_argument("--drivers", metavar="FILE", help="new rows of the drivers")
    parser.add_argument("--refit", action="store_true", help="learn the calendar and the ids' comparisons afresh")

    parser = _command(commands, "keeping.serve", "Serve a prepared folder's answers as JSON, and take new events.")
    own = {
        "folder": value("FOLDER", "it holds the --model that it was prepared with", type=Path),
        "--host": value(None, "the address to listen on; any but loopback needs SURF_TOKEN", default="127.0.0.1"),
        "--port": value("N", "0 takes a free one", type=int, default=8000),
    }
    add(parser, own, "--device")

    parser = _command(commands, "keeping.app", "Open a page in the browser that forecasts a dropped-in log.")
    own = {
        "--host": value(None, "the address to listen on; 0.0.0.0 lets others in", default="127.0.0.1"),
        "--port": value("N", "default: the first free one from 7860", type=int),
        "--max-upload-mb": value("N", "the largest file to accept", type=int, default=200),
        "--no-browser": switch("only print the page's address", "store_false", dest="browser"),
    }
    add(parser, own, "--model", "--device")


def _add_research(commands: Any) -> None:
    parser = _question(commands, "research.simulate", "Write a synthetic log like the given one.")
    parser.add_argument("--num-ids", type=int, metavar="N", help="how many ids to make (default: as many as the log)")
    add(parser, {"--seed": value("N", "the random seed (default: a new one each time)", type=int)}, "--context")
    add_output(parser, form="csv")  # as CSV it looks like any log, so it never replaces one

    parser = _question(commands, "research.embed", "Give each id a vector that sums up its history.")
    parser.add_argument("--pooling", **value(None, "of its events", choices=("mean", "last"), default="mean"))
    add(parser, NOW_OR_LAST, "--ids", "--context")
    add_output(parser, "id", "embedding", form="csv")

    parser = _question(commands, "research.influence", "Say how many more events of each type follow one of another.")
    parser.add_argument("--within", metavar="DURATION", help="the span after an event, such as 1h")
    add(parser, "--types", "--num-samples", "--now", "--seed", "--context")
    add_output(parser, "cause", "effect", "extra_events", plot="what sets off what")

    parser = _command(commands, "research.finetune", "Train a model on a log, and save it.")
    parser.set_defaults(shares_work=True, needs_accelerate=True)
    add_log(parser)
    add_calendar(parser)
    add_other_log(parser, "validation", "to stop on (default: a part of LOG)")
    networks = "which to train (default: all for a log with dates, count for a table of counts, else next_event)"
    own = {
        "--output-dir": value("FOLDER", "where to save the model", type=Path, required=True),
        "--networks": value(None, networks, nargs="+", choices=("next_event", "horizon", "count")),
        "--max-seconds": value("N", "default: until validation stops improving", type=float),
        "--max-steps": value("N", type=int),
        "--learning-rate": value("RATE", type=float),
        "--loss-schedule": value(None, choices=("likelihood", "equal", "staged", "hybrid")),
        "--head": value(None, "replace the model's intensity head", choices=("moe", "csb", "glq", "spline")),
        "--type-head": value(None, "replace its type head", choices=("label_free", "tower", "intensity")),
        "--dead-time": value("N", "a known silence after each event", type=float),
        "--from-scratch": switch("keep the architecture, but not the weights"),
        "--workers": value("N", "processes that build batches (default: 0 on a CPU)", type=int),
        "--push-to-hub": value("REPO", "upload the result, as name or user/name"),
        "--private": switch("create the Hub repository as private"),
    }
    add(parser, own, "--model", "--device", "--seed")

    parser = _command(commands, "research.evaluate", "Measure a model and baselines, as JSON.")
    parser.set_defaults(format="json")
    add_log(parser)
    add_other_log(parser, "train", "for the baselines, and as a pretrained model's context")
    own = {
        "--no-context": switch("keep the train split from the model"),
        "--steps": value("N", "events to roll out; 0 for none", type=int, default=10),
        "--no-otd": switch("skip the 20-event transport distance"),
        "--resamples": value("N", "for the intervals", type=int, default=200),
    }
    add(parser, own, "--model", "--device", "--seed")
    add_output(parser, "model", "events", "sequences", "results", form="", top=0)
