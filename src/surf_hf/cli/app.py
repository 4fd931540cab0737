"""surf app"""

from __future__ import annotations

import argparse
import os
import signal
import time
import webbrowser
from contextlib import suppress
from importlib.util import find_spec

from surf_hf.cli.inputs import load_model
from surf_hf.cli.output import note
from surf_hf.errors import InputError, MissingExtraError

LOOPBACK = ("127.0.0.1", "localhost", "::1", "[::1]")


def app(args: argparse.Namespace) -> None:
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
