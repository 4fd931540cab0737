"""Starts and stops the page's server."""

from __future__ import annotations

import asyncio
import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import gradio as gr
from starlette.middleware import Middleware
from starlette.responses import JSONResponse, PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from surf_hf.app.page import Page

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

MOST_VISITS = 50  # whose logs are held in memory; the least recent goes first
MOST_WAITING = 20  # requests in the queue. Any more are told that the page is busy, and can try again
API = "/gradio_api/"
USED_ROUTES = re.compile(r"upload|upload_progress|queue/(join|data)|heartbeat/\w+|cancel|startup-events|info|app_id")
THEME = gr.themes.Default(primary_hue="blue", font=["system-ui", "sans-serif"], font_mono=["monospace"])


@contextmanager
def serving(
    model: SurFForEventForecasting, model_name: str, *, host: str, port: int | None, max_upload_mb: int
) -> Iterator[str]:
    """Serves the page from another thread, and gives its address. With no `port`, the first free one from 7860."""
    # By default all Gradio programs of a machine share one folder of uploads, which nothing empties.
    with tempfile.TemporaryDirectory(prefix="surf-app-") as uploads, _environment("GRADIO_TEMP_DIR", uploads):
        blocks = Page(model, model_name, Path(uploads), max_upload_mb).blocks.queue(max_size=MOST_WAITING)
        middleware = [Middleware(OnlyUsedRoutes), Middleware(SeparateUploads, to_expire=blocks.upload_file_set)]
        try:
            # Gradio starts by calling its own address, which a proxy could not reach.
            with _environment("no_proxy", "*"):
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
                    theme=THEME,
                    css_paths=Path(__file__).with_name("style.css"),
                    head=f"<script>{Path(__file__).with_name('page.js').read_text('utf-8')}</script>",
                    footer_links=[],
                    inline=False,
                    quiet=True,
                    prevent_thread_lock=True,
                )
            yield address
        finally:
            blocks.close(verbose=False)


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})


class OnlyUsedRoutes:
    """Middleware that refuses the parts of Gradio's API that the page does not use, such as serving files."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        _, is_api, route = scope.get("path", "").partition(API)
        if scope["type"] == "http" and is_api and not USED_ROUTES.fullmatch(route.rstrip("/")):
            await PlainTextResponse("This page does not serve that.", 403)(scope, receive, send)
        else:
            await self.app(scope, receive, send)


class SeparateUploads:
    """Middleware that gives each upload a folder of its own.

    Gradio names the folder for the file's bytes, so two visitors who send the same file would share one copy, and the
    first to read it would delete it. `to_expire` is Gradio's set of the files that it deletes once they are old.
    """

    def __init__(self, app: ASGIApp, to_expire: set[str]) -> None:
        self.app, self.to_expire, self.storing = app, to_expire, asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not scope["path"].rstrip("/").endswith(f"{API}upload"):
            await self.app(scope, receive, send)
            return
        reply: list[Message] = []
        async with AsyncExitStack() as held:
            # Files arrive side by side. Only from the last byte until the move do they take turns.
            async def receive_in_turn() -> Message:
                message = await receive()
                if message["type"] == "http.request" and not message.get("more_body"):
                    await held.enter_async_context(self.storing)
                return message

            async def keep(message: Message) -> None:
                reply.append(message)

            await self.app(scope, receive_in_turn, keep)
            paths = json.loads(b"".join(each["body"] for each in reply[1:])) if reply[0]["status"] == 200 else None
            moved = {path: self._moved(Path(path)) for path in dict.fromkeys(paths or ())}
        if paths is not None:
            await JSONResponse([moved[path] for path in paths])(scope, receive, send)
        else:
            for message in reply:
                await send(message)

    def _moved(self, shared: Path) -> str:
        own = shared.rename(Path(tempfile.mkdtemp(dir=shared.parents[1]), shared.name))
        with suppress(OSError):
            shared.parent.rmdir()
        self.to_expire.discard(str(shared))
        self.to_expire.add(str(own))
        return str(own)
