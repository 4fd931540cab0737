"""surf finetune"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from surf_hf.cli import arguments
from surf_hf.cli.calendar_flags import add_calendar, calendar_options
from surf_hf.cli.loading import load_model
from surf_hf.cli.log_source import add_log, read_source
from surf_hf.cli.other_log import add_other_log, read_other_log
from surf_hf.cli.output import logs_as_notes, shows_progress
from surf_hf.serialization.cards.gains import describe_gains
from surf_hf.serialization.folder import check_writable
from surf_hf.training import launching

FIT_FLAGS = (
    "networks",
    "max_steps",
    "learning_rate",
    "loss_schedule",
    "head",
    "type_head",
    "dead_time",
    "device",
    "workers",
)


def add_commands(subparsers: arguments.Subparsers) -> None:
    parser = arguments.add_command(subparsers, "finetune", finetune, "train a model on a log, and save it")
    parser.set_defaults(shares_work=True, needs_accelerate=True)
    add_log(parser)
    parser.add_argument("--output-dir", type=Path, required=True, metavar="FOLDER", help="where to save the model")
    add_calendar(parser)
    add_other_log(parser, "validation", "to stop on (default: a part of LOG)")
    arguments.add_model(parser)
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
    arguments.add_seed(parser)


def finetune(args: argparse.Namespace) -> None:
    check_writable(args.output_dir)
    log = read_source(args, args.source, as_rows=True)
    validation, base = read_other_log(args, args.validation, args.validation_split), load_model(args)

    from surf_hf.training.finetuning import networks_for

    networks = networks_for(log, base.config.format, args.networks)
    train = log.to_dataset() if "next_event" in networks else log
    launching.tune_process()
    options: dict[str, Any] = {name: getattr(args, name) for name in FIT_FLAGS if getattr(args, name) is not None}
    options |= {"from_scratch": args.from_scratch, "show_progress": shows_progress(args)}
    options |= {"output_dir": args.output_dir, "max_seconds": args.max_seconds, "seed": args.seed}
    options |= calendar_options(args)
    with logs_as_notes("surf_hf.training", quiet=args.quiet):
        model = base.fit(train, validation, **options)
    if launching.launched_processes()[0] > 0:
        return
    print(_outcome(None if model.training_record is base.training_record else model.training_record))
    print(f"Saved to {args.output_dir}. Use it with --model {args.output_dir}.")
    if args.push_to_hub:
        from surf_hf.serialization.hub import push_folder

        print(push_folder(args.output_dir, args.push_to_hub, private=args.private or None))


def _outcome(record: dict[str, Any] | None) -> str:
    from surf_hf.serialization.cards.history import is_overruled

    if record is None:
        return "Training did not improve on the model, so it is kept as it was."
    if record["networks"].keys() - {"next_event"} or is_overruled(record):
        return "\n".join(describe_gains(record["networks"]))
    progress = record["progress"]
    nlls = {validated["step"]: validated["nll"] for validated in progress["validations"]}
    best = progress["best_step"]
    return f"Validation NLL went from {nlls[0]:.3f} to {nlls[best]:.3f} nats per event, at step {best:,}."
