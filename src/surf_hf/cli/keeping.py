"""surf prepare, update and serve: the commands that keep a forecaster in a folder."""

from __future__ import annotations

import argparse
import os
from importlib.util import find_spec

from surf_hf.cli.inputs import given, load_saved, prepare_forecaster, reading_options, size_of
from surf_hf.cli.output import note
from surf_hf.errors import MissingExtraError
from surf_hf.formatting import exact_time_text
from surf_hf.serialization.folder import check_room


def prepare(args: argparse.Namespace) -> None:
    check_room(args.output)
    forecaster = prepare_forecaster(args)
    forecaster.save(args.output)
    print(f"Saved {size_of(forecaster.log)} to {args.output}, as of {exact_time_text(forecaster.now)}.")
    if not args.quiet:
        note(f"Give that folder in place of the log, as in: surf counts {args.output}")


def update(args: argparse.Namespace) -> None:
    from surf_hf.forecasting.forecaster import Forecaster

    options = given(args, "now", "drivers", "refit") | reading_options(args)
    forecaster = Forecaster.update_saved(args.folder, args.source, **options)
    print(f"{args.folder} now holds {size_of(forecaster.log)}, as of {exact_time_text(forecaster.now)}.")


def serve(args: argparse.Namespace) -> None:
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise MissingExtraError("The service", "serve")
    from surf_hf.service import run

    run(args.folder, lambda: load_saved(args.folder, args.device), args.host, args.port, os.environ.get("SURF_TOKEN"))
