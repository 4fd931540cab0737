"""Starts and stops the page's server."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import gradio as gr
from starlette.middleware import Middleware

from surf_hf.app.guards import OnlyUsedRoutes
from surf_hf.app.page import Page
from surf_hf.app.separate_uploads import SeparateUploads

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

MOST_VISITS = 50  # whose logs are held in memory; the least recent goes first
MOST_WAITING = 20  # requests in the queue. Any more are told that the page is busy, and can try again
UPLOAD_FOLDER = "GRADIO_TEMP_DIR"


@contextmanager
def serving(
    model: SurFForEventForecasting, model_name: str, *, host: str, port: int | None, max_upload_mb: int
) -> Iterator[str]:
    """Serves the page from another thread, and gives its address. With no `port`, the first free one from 7860."""
    with _own_upload_folder() as uploads:
        blocks = Page(model, model_name, uploads, max_upload_mb).blocks.queue(max_size=MOST_WAITING)
        middleware = [Middleware(OnlyUsedRoutes), Middleware(SeparateUploads, to_expire=blocks.upload_file_set)]
        try:
            # Each of these is stated, since Gradio would otherwise take it from the environment.
            _, address, _ = blocks.launch(
                server_name=host,
                server_port=port,
                share=False,
                ssr_mode=False,
                mcp_server=False,
                pwa=False,
                run_history=False,
                enable_monitoring=False,
                max_file_size=f"{max_upload_mb}mb",
                state_session_capacity=MOST_VISITS,
                app_kwargs={"middleware": middleware},
                theme=gr.themes.Default(primary_hue="blue", font=["system-ui", "sans-serif"], font_mono=["monospace"]),
                css_paths=Path(__file__).with_name("style.css"),
                footer_links=[],
                inline=False,
                quiet=True,
                prevent_thread_lock=True,
            )
            yield address
        finally:
            blocks.close(verbose=False)


@contextmanager
def _own_upload_folder() -> Iterator[Path]:
    """By default all Gradio programs of a machine share one folder, which nothing empties."""
    before = os.environ.get(UPLOAD_FOLDER)
    with tempfile.TemporaryDirectory(prefix="surf-app-") as folder:
        os.environ[UPLOAD_FOLDER] = folder
        try:
            yield Path(folder)
        finally:
            del os.environ[UPLOAD_FOLDER]
            os.environ.update({} if before is None else {UPLOAD_FOLDER: before})
