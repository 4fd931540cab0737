"""surf simulate, embed, influence, finetune and evaluate."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from surf_hf.cli.inputs import calendar_options, given, load_model, read_source
from surf_hf.cli.messages import remark
from surf_hf.cli.output import draw, write_report
from surf_hf.cli.terminal import show_rows, shows_progress
from surf_hf.forecasting import synthesis
from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.plots.influence import plot_influence
from surf_hf.serialization.cards.history import describe_gains, is_overruled
from surf_hf.serialization.folder import check_writable
from surf_hf.training import launching


def simulate(forecaster: Forecaster, args: Namespace) -> None:
    options = given(args, "num_ids", "seed")
    show_rows(args, synthesis.simulate(forecaster.model, forecaster, show_progress=shows_progress(args), **options))


def embed(forecaster: Forecaster, args: Namespace) -> None:
    show_rows(args, forecaster.embed(ids=args.ids, pooling=args.pooling))


def influence(forecaster: Forecaster, args: Namespace) -> None:
    table = forecaster.influence(**given(args, "within", "types", "num_samples", "seed"))
    show_rows(args, table.sort_values("extra_events", ascending=False) if args.format == "table" else table)
    draw(args, partial(plot_influence, table))


def finetune(args: Namespace) -> None:
    from surf_hf.training.finetuning import networks_for

    check_writable(args.output_dir)
    log = read_source(args, args.source, as_rows=True)
    validation, base = _other_log(args, args.validation, args.validation_split), load_model(args)
    train = log.to_dataset() if "next_event" in networks_for(log, base.config.format, args.networks) else log
    launching.tune_process()
    options = given(args, "networks", "head", "type_head", "dead_time", "from_scratch", "loss_schedule")
    options |= given(args, "learning_rate", "max_steps", "max_seconds", "device", "workers", "output_dir", "seed")
    with _showing_logs(logging.WARNING if args.quiet else logging.INFO):
        model = base.fit(train, validation, show_progress=shows_progress(args), **options, **calendar_options(args))
    if launching.launched_processes()[0] > 0:
        return
    print(_outcome(None if model.training_record is base.training_record else model.training_record))
    print(f"Saved to {args.output_dir}. Use it with --model {args.output_dir}.")
    if args.push_to_hub:
        from surf_hf.serialization.hub import push_folder

        print(push_folder(args.output_dir, args.push_to_hub, private=args.private or None))


@contextmanager
def _showing_logs(level: int) -> Iterator[None]:
    logger, handler = logging.getLogger("surf_hf.training"), logging.StreamHandler()
    before = logger.level
    logger.setLevel(level)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)


def _outcome(record: dict[str, Any] | None) -> str:
    if record is None:
        return "Training did not improve on the model, so it is kept as it was."
    if record["networks"].keys() - {"next_event"} or is_overruled(record):
        return "\n".join(describe_gains(record["networks"]))
    progress = record["progress"]
    nlls = {validated["step"]: validated["nll"] for validated in progress["validations"]}
    best = progress["best_step"]
    return f"Validation NLL went from {nlls[0]:.3f} to {nlls[best]:.3f} nats per event, at step {best:,}."


def evaluate(args: Namespace) -> None:
    from surf_hf.evaluation.comparison import evaluate_model

    test = read_source(args, args.source).to_dataset()
    train, model = _other_log(args, args.train, args.train_split), load_model(args)
    if train is None:
        remark(args, "There is no --train, so there are no baselines and no context.")
    options = given(args, "resamples", "seed") | {"horizon": args.steps, "otd": not args.no_otd}
    options |= {"use_context": False if args.no_context else None, "show_progress": shows_progress(args)}
    report = {"model": args.model} | evaluate_model(model, test, train, **options)
    write_report(args, report, pd.json_normalize(report))


def _other_log(args: Namespace, source: str | None, split: str | None) -> Any:
    """Returns the `Dataset` of --train or --validation, if either it or its split was given."""
    if source is None and split is None:
        return None
    return read_source(Namespace(**vars(args) | {"split": split}), source or args.source).to_dataset()
