"""Starts `surf app` from the given program, and asks it for an example's counts as the page would."""

import socket
import subprocess
import sys

import httpx


def run_event(client: httpx.Client, event: dict, data: list) -> str:
    client.post("gradio_api/queue/join", json={"fn_index": event["id"], "data": data, "session_hash": "check"})
    return client.get("gradio_api/queue/data", params={"session_hash": "check"}).text


with socket.create_server(("127.0.0.1", 0)) as free:
    command = [sys.argv[1], "app", "--no-browser", "--port", str(free.getsockname()[1])]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        (address,) = (word for word in server.stdout.readline().split() if word.startswith("http://127.0.0.1:"))
        with httpx.Client(base_url=address, timeout=120) as client:
            assert "surf-headline" in client.get("").text, "The page lacks its styles."
            config = client.get("config").json()
            button = next(part["id"] for part in config["components"] if part["props"].get("value") == "Shop orders")
            click = next(event for event in config["dependencies"] if [button, "click"] in event["targets"])
            counts = next(event for event in config["dependencies"] if event["trigger_after"] == click["id"])
            run_event(client, click, [None])
            defaults = {part["id"]: part["props"].get("value") for part in config["components"]}
            answer = run_event(client, counts, [None, *(defaults[part] for part in counts["inputs"][1:])])
            assert "purchases by the end of" in answer, answer
    finally:
        server.terminate()
sys.exit(server.returncode)
