"""Gives each upload a folder of its own.

Gradio names the folder for the file's bytes, so two visitors who send the same file would share one copy, and the first
to read it would delete it.
"""

from __future__ import annotations

import asyncio
import json
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from surf_hf.app.guards import API


class SeparateUploads:
    """Middleware. `to_expire` is Gradio's set of the files that it deletes once they are old."""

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
