"""surf prepare and update, which keep a forecaster in a folder, and the servers of surf serve and surf app."""

from __future__ import annotations

import os
import signal
import time
import webbrowser
from argparse import Namespace
from contextlib import suppress
from importlib.util import find_spec

from surf_hf.cli.inputs import given, load_model, load_saved, prepare_forecaster, reading_options, size_of
from surf_hf.cli.messages import note, remark
from surf_hf.errors import InputError, MissingExtraError
from surf_hf.formatting import exact_time_text
from surf_hf.serialization.folder import check_room

LOOPBACK = ("127.0.0.1", "localhost", "::1", "[::1]")


def prepare(args: Namespace) -> None:
    check_room(args.output)
    forecaster = prepare_forecaster(args)
    forecaster.save(args.output)
    print(f"Saved {size_of(forecaster.log)} to {args.output}, as of {exact_time_text(forecaster.now)}.")
    remark(args, f"Give that folder in place of the log, as in: surf counts {args.output}")


def update(args: Namespace) -> None:
    from surf_hf.forecasting.forecaster import Forecaster

    options = given(args, "now", "drivers", "refit") | reading_options(args)
    forecaster = Forecaster.update_saved(args.folder, args.source, **options)
    print(f"{args.folder} now holds {size_of(forecaster.log)}, as of {exact_time_text(forecaster.now)}.")


def serve(args: Namespace) -> None:
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise MissingExtraError("The service", "serve")
    from surf_hf.service import run

    run(args.folder, lambda: load_saved(args.folder, args.device), args.host, args.port, os.environ.get("SURF_TOKEN"))


def app(args: Namespace) -> None:
    if args.port is not None and not 0 < args.port < 2**16:
        raise InputError(f"`port` must be from 1 to 65535, not {args.port}.")
    if args.max_upload_mb < 1:
        raise InputError(f"`max_upload_mb` must be at least 1, not {args.max_upload_mb}.")
    if not (find_spec("gradio") and find_spec("plotly")):
        raise MissingExtraError("The page", "app")
    model = load_model(args)

    from surf_hf.app.server import serving

    if args.host not in LOOPBACK:
        note(f"Warning: the page has no login. Anyone who can reach {args.host} can use it.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the folder of uploads is removed then too
    with (
        serving(model, args.model, host=args.host, port=args.port, max_upload_mb=args.max_upload_mb) as address,
        suppress(KeyboardInterrupt),
    ):
        print(f"The page is at {address} until you press Ctrl-C.", flush=True)
        if args.browser and args.host in LOOPBACK:
            webbrowser.open(address)
        while True:
            time.sleep(3600)
    os._exit(0)  # a forecast may still be running in a thread, where torch would abort an orderly exit
