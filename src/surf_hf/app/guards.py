"""Turns off what Gradio offers and the page has no use for: serving files, and fetching addresses for a visitor."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import gradio as gr
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

API = "/gradio_api/"
USED_ROUTES = re.compile(r"upload|upload_progress|queue/(join|data)|heartbeat/\w+|cancel|startup-events|info|app_id")


class OnlyUsedRoutes:
    """Middleware that refuses the rest of Gradio's API."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        _, is_api, route = scope.get("path", "").partition(API)
        if scope["type"] == "http" and is_api and not USED_ROUTES.fullmatch(route.rstrip("/")):
            await PlainTextResponse("This page does not serve that.", 403)(scope, receive, send)
        else:
            await self.app(scope, receive, send)


def refuse_addresses(file: Any) -> None:
    """Gradio would download an address that is sent in place of a file. It checks a path itself."""

    async def as_sent(path: str | Path) -> str:
        if "://" in str(path):
            raise gr.Error("Send the file itself, not its address.", print_exception=False)
        return str(path)

    file.async_move_resource_to_block_cache = as_sent
