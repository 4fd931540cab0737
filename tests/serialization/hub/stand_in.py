"""A stand-in for the Hub on loopback, and a way to point the real client at it and nowhere else.

with running_hub(tmp_path) as hub:
    model.push_to_hub("name")                 # in this process
    subprocess.run(..., env=hub.environment)  # or in another
    assert "config.json" in hub.files("user/name")
"""

import os
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import huggingface_hub
import pytest
import transformers.utils.hub
from huggingface_hub import constants
from huggingface_hub.utils._http import default_client_factory
from serialization.hub.routes import TOKEN, Routes


class StandInHub(Routes):
    def __init__(self, home):
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self.server.hub, self.home = self, home
        super().__init__(f"http://127.0.0.1:{self.server.server_port}")
        self.requests = []  # such as "GET /api/models/user/name"
        self.drop = None  # a POST that contains this text gets no answer, and a GET half of one
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("HF_", "HUGGING", "TRANSFORMERS_")) and not name.upper().endswith("_PROXY")
        }
        self.environment = inherited | {
            "HF_ENDPOINT": self.url,
            "HF_HOME": str(home),
            "HF_TOKEN": TOKEN,
            "HF_HUB_OFFLINE": "0",
            "HF_HUB_DISABLE_XET": "1",
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "HF_HUB_DISABLE_UPDATE_CHECK": "1",
            "HF_UPDATE_DOWNLOAD_COUNTS": "0",
            "NO_PROXY": "*",
        }


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        hub, request = self.server.hub, f"{self.command} {self.path}"
        hub.requests.append(request)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        is_dropped = hub.drop is not None and hub.drop in request
        if is_dropped and self.command == "POST":
            return
        status, headers, content = hub.answer(self.command, self.path, self.headers.get("Authorization"), body)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(content))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: len(content) // 2] if is_dropped else content)

    do_GET = do_HEAD = do_POST = respond

    def log_message(self, *_):
        pass


@contextmanager
def running_hub(folder):
    """Serve a stand-in, logged in as "user", with HF_HOME under `folder`."""
    hub = StandInHub(folder / "hf-home")
    thread = threading.Thread(target=hub.server.serve_forever, args=(0.005,), daemon=True)
    thread.start()
    try:
        with mock.patch.dict(os.environ, hub.environment, clear=True), _client_pointed_at(hub):
            yield hub
    finally:
        hub.server.shutdown()
        hub.server.server_close()
        thread.join()


@contextmanager
def _client_pointed_at(hub):
    """The libraries read the environment once, on import, so what they read is replaced too."""

    def refuse_other_hosts(request):
        if not str(request.url).startswith(f"{hub.url}/"):
            pytest.fail(f"A test tried to reach {request.url}")

    def confined_client():
        client = default_client_factory()
        client.event_hooks["request"].insert(0, refuse_other_hosts)
        return client

    settings = {
        "ENDPOINT": hub.url,
        "HUGGINGFACE_CO_URL_TEMPLATE": hub.url + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HOME": str(hub.home),
        "HF_HUB_CACHE": str(hub.home / "hub"),
        "HF_TOKEN_PATH": str(hub.home / "token"),
        "HF_STORED_TOKENS_PATH": str(hub.home / "stored_tokens"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_XET": True,
        "HF_HUB_DISABLE_TELEMETRY": True,
    }
    with (
        mock.patch.multiple(constants, **settings),
        mock.patch.object(huggingface_hub.hf_api.api, "endpoint", hub.url),
        mock.patch.object(transformers.utils.hub, "_hf_api", None, create=True),
    ):
        huggingface_hub.set_client_factory(confined_client)
        try:
            yield
        finally:
            huggingface_hub.set_client_factory(default_client_factory)
