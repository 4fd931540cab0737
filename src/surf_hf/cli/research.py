"""surf evaluate"""

from __future__ import annotations

import argparse
from pathlib import Path

from surf_hf.cli import arguments
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_log, read_source
from surf_hf.cli.other_log import add_other_log, read_other_log
from surf_hf.cli.output import json_text, note, shows_progress, write_json
from surf_hf.cli.output_files import write_file


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "evaluate", evaluate, "measure a model and baselines, as JSON")
    add_log(parser)
    add_other_log(parser, "train", "for the baselines, and as a pretrained model's context")
    arguments.add_model(parser)
    parser.add_argument("--no-context", action="store_true", help="keep the train split from the model")
    parser.add_argument(
        "--steps", type=int, default=10, metavar="N", help="events to roll out; 0 for none (default: 10)"
    )
    parser.add_argument("--no-otd", action="store_true", help="skip the 20-event transport distance")
    parser.add_argument("--resamples", type=int, default=200, metavar="N", help="for the intervals (default: 200)")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")
    arguments.add_seed(parser)


def evaluate(args: argparse.Namespace) -> None:
    test = read_source(args, args.source).to_dataset()
    train, model = read_other_log(args, args.train, args.train_split), load_model(args)
    if train is None and not args.quiet:
        note("There is no --train, so there are no baselines and no context.")

    from surf_hf.evaluation.comparison import evaluate_model

    report = {"model": args.model} | evaluate_model(
        model,
        test,
        train,
        use_context=False if args.no_context else None,
        horizon=args.steps,
        otd=not args.no_otd,
        resamples=args.resamples,
        seed=args.seed,
        show_progress=shows_progress(args),
    )
    if args.output is None:
        write_json(report)
    else:
        write_file(args, "output", lambda file: file.write(f"{json_text(report)}\n".encode()))
