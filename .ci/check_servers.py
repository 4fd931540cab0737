"""Starts `surf serve` and `surf app` from the given program, and asks each for counts as its clients would."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

PROGRAM, FOLDER = sys.argv[1:]


@contextmanager
def client_of(*words: str) -> Iterator[httpx.Client]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        command = [PROGRAM, *words, "--port", str(free.getsockname()[1])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            (address,) = (word for word in server.stdout.readline().split() if word.startswith("http://127.0.0.1:"))
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.terminate()
    assert server.returncode == 0, f"surf {words[0]} ended with code {server.returncode}."


def run_event(client: httpx.Client, event: dict, data: list) -> str:
    client.post("gradio_api/queue/join", json={"fn_index": event["id"], "data": data, "session_hash": "check"})
    return client.get("gradio_api/queue/data", params={"session_hash": "check"}).text


with client_of("serve", FOLDER) as client:
    rows = client.post("counts", json={"freq": "1d", "horizon": "7d"}).raise_for_status().json()["rows"]
    assert len(rows) == 7 and sum(row["count_mean"] for row in rows) > 100, rows

with client_of("app", "--no-browser") as client:
    assert "surf-headline" in client.get("").text, "The page lacks its styles."
    config = client.get("config").json()
    button = next(part["id"] for part in config["components"] if part["props"].get("value") == "Shop orders")
    click = next(event for event in config["dependencies"] if [button, "click"] in event["targets"])
    counts = next(event for event in config["dependencies"] if event["trigger_after"] == click["id"])
    run_event(client, click, [None])
    defaults = {part["id"]: part["props"].get("value") for part in config["components"]}
    answer = run_event(client, counts, [None, *(defaults[part] for part in counts["inputs"][1:])])
    assert "Expect about" in answer and " purchases " in answer, answer
