import json
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from dated_logs import tickets

from surf_hf import Forecaster, InputError
from surf_hf.cli import main

pytest.importorskip("fastapi")
import httpx
from fastapi.testclient import TestClient

from surf_hf import service

ROOT = Path(__file__).parents[1]
ORDERS = pd.read_csv(ROOT / "examples" / "shop.csv")[-1500:]
ONE_ID = {"ids": ["C1321"], "horizon": "30d", "next_event": False}
TOKEN = "a secret of some length".replace(" ", "-")


def order(minute):
    return {"events": [{"time": f"2025-07-07 09:{minute:02}:00", "customer": "C1321", "category": "deli", "amount": 5}]}


@pytest.fixture(scope="module")
def saved(shipped, tmp_path_factory):
    (forecaster := shipped.prepare(ORDERS)).save(path := tmp_path_factory.mktemp("saved"))
    return forecaster, path


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved[1], tmp_path / "shop")


@contextmanager
def client_of(folder, token=None):
    app = service.create_app(service.Folder(folder, partial(Forecaster.load, folder)), token)
    with TestClient(app, "http://127.0.0.1:8000") as client:
        yield client


@pytest.fixture
def client(folder):
    with client_of(folder) as client:
        yield client


def test_each_question_gives_the_table_of_its_python_call(client, saved):
    forecaster, drawn = saved[0], {"horizon": "3d", "num_samples": 3, "seed": 1}
    for path, call, body in [
        ("/forecast", forecaster.predict_df, ONE_ID),
        ("/counts", forecaster.predict_counts, {"freq": "1d", "horizon": 3, "by": ["category"], "totals": True}),
        ("/explain", forecaster.explain, {}),
        ("/samples/counts", forecaster.sample_counts, drawn),
        ("/embed", forecaster.embed, {"ids": ["C1321"]}),
        ("/influence", forecaster.influence, {"within": "1d", "types": ["deli"], "num_samples": 3}),
        ("/samples/ids", forecaster.sample_df, drawn | {"ids": ["C1321"]}),
    ]:
        answer, expected = client.post(path, json=body).raise_for_status().json(), call(**body)
        found, numbers = pd.DataFrame(answer["rows"]), expected.select_dtypes(["number"], "timedelta")
        assert list(found) == list(expected) and answer["now"] == "2025-07-05T16:25:20"
        pd.testing.assert_frame_equal(found[list(numbers)], numbers, check_dtype=False, obj=path)
    assert client.post("/anomalies", json={"threshold": 0.5, "ids": ["C1321"]}).json()["rows"]
    assert client.get("/health").json() == {"status": "ok"}
    assert {"/forecast", "/events"} < set(client.get("/openapi.json").json()["paths"])
    assert "openapi.json" in client.get("/docs").text


def test_forecasts_that_wait_together_each_get_their_own_ids(client, monkeypatch):
    asked = [["C1321"], ["C1309", "C1321"], ["nobody"], ["C1309"]]
    alone, calls = [client.post("/forecast", json=ONE_ID | {"ids": ids}).json() for ids in asked], []
    predict, histories, arrived = Forecaster.predict_df, Forecaster.histories, threading.Barrier(len(asked))

    def on_arrival(self, ids, **options):
        if not options:
            arrived.wait(60)
        return histories(self, ids, **options)

    monkeypatch.setattr(Forecaster, "histories", on_arrival)
    monkeypatch.setattr(Forecaster, "predict_df", lambda *args, **options: calls.append(1) or predict(*args, **options))
    monkeypatch.setattr(service, "time", SimpleNamespace(sleep=lambda _: time.sleep(0.3)))
    with ThreadPoolExecutor(len(asked)) as pool:
        together = list(pool.map(lambda ids: client.post("/forecast", json=ONE_ID | {"ids": ids}).json(), asked))
    assert together.pop(2) == alone.pop(2) and len(calls) < 3
    for found, expected in zip(together, alone, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(found["rows"]), pd.DataFrame(expected["rows"]), rtol=1e-4)


def test_the_backlog_of_a_log_of_cases_is_served(shipped, tmp_path):
    (forecaster := shipped.prepare(tickets(80), id_column="id", now="2025-03-01")).save(tmp_path)
    with client_of(tmp_path) as client:
        rows = client.post("/backlog", json={"freq": "1d", "horizon": 3}).json()["rows"]
    assert [row["open_mean"] for row in rows] == pytest.approx(
        list(forecaster.predict_backlog(freq="1d", horizon=3).open_mean)
    )


def test_the_guides_requests_are_answered(shipped, tmp_path):
    shipped.prepare(ROOT / "examples" / "shop.csv").save(tmp_path / "shop")
    commands = re.findall(r"^curl .*", (ROOT / "docs/guides/production.md").read_text(encoding="utf-8"), re.MULTILINE)
    with client_of(tmp_path / "shop") as client:
        one, days, added = (
            client.post(f"http://{address}", json=json.loads(body)).raise_for_status().json()
            for _, address, _, body in map(shlex.split, commands)
        )
    assert (one["rows"][0]["id"], len(days["rows"]), added["events"]) == ("C1211", 7, 5708)


def test_wrong_or_huge_requests_get_a_json_error_before_any_work(client, monkeypatch):
    monkeypatch.setattr(service, "MAX_IDS", 100)
    for path, body, status, words in [
        ("/forecast", ONE_ID | {"ids": ["nobody"]}, 422, "no id 'nobody'"),
        ("/forecast", ONE_ID | {"horizon": "4000d"}, 422, "limit is 3,660"),
        ("/forecast", {"horizon": "3d"}, 422, "limit is 100. Name fewer"),
        ("/forecast", {"events": "examples/shop.csv"}, 422, "events: Input should be a valid list"),
        ("/counts", {"drivers": "examples/cafe_drivers.csv"}, 422, "drivers: Input should be a valid list"),
        ("/counts", {"query": "select 1"}, 422, "query: Extra inputs"),
        ("/counts", {"freq": "1h", "horizon": "60d"}, 422, "1,440 periods"),
        ("/counts", {"by": ["shelf"]}, 422, "'shelf' is not a column"),
        ("/samples/counts", {"num_samples": 1001}, 422, "less than or equal to 1000"),
        ("/samples/counts", {"by": "type", "freq": "1d", "horizon": 300}, 422, "240,000 rows"),
        ("/events", {"events": [{"when": "2025-07-07"}]}, 422, "other columns"),
        ("/events", {"events": ["x" * 10_000_000]}, 413, "larger than"),
        ("/nothing", {}, 404, "Not Found"),
    ]:
        answer = client.post(path, json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    as_json = {"Content-Type": "application/json"}
    assert client.post("/events", content=iter([b" " * 6_000_000] * 2), headers=as_json).status_code == 413
    for text in (b"{", b'{"horizon": NaN}', b"[" * 100_000, b'{"freq": "\\ud800"}'):
        assert client.post("/counts", content=text, headers=as_json).status_code in (400, 422)


def test_a_fault_or_a_full_disk_shows_no_traceback_and_changes_nothing(client, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device", "/private/path")

    monkeypatch.setattr(Forecaster, "explanation", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(Forecaster, "update_saved", full)
    for path, body, status in (("/explain", {}, 500), ("/events", order(0), 503)):
        answer = client.post(path, json=body)
        assert (answer.status_code, list(answer.json())) == (status, ["detail"])
        assert not re.search("Traceback|ZeroDivision|private", answer.text)
    assert client.get("/log").json()["events"] == len(ORDERS)


def test_a_token_is_needed_beyond_loopback_and_web_pages_are_refused(folder, client):
    for token, words in ((None, "needs a token"), ("short", "too easy to guess")):
        with pytest.raises(InputError, match=words):
            service.run(folder, lambda: pytest.fail("It went on."), "0.0.0.0", 0, token)
    for headers in ({"Host": "shop.example"}, {"Origin": "https://shop.example"}):
        assert client.post("/events", json=order(0), headers=headers).status_code == 403
    with client_of(folder, TOKEN) as guarded:
        for given, status in (("", 401), (f"Bearer {TOKEN[:-1]}", 401), (TOKEN, 401), (f"Bearer {TOKEN}", 200)):
            assert guarded.get("/log", headers={"Authorization": given}).status_code == status
        assert guarded.post("/events", json=order(0)).status_code == 401


def test_events_are_taken_once_and_so_are_those_of_another_program(client, folder):
    assert client.post("/events", json=order(0)).json()["events"] == len(ORDERS) + 1
    assert client.post("/events", json=order(0)).status_code == 409
    pd.DataFrame(order(1)["events"]).to_csv(folder.parent / "new.csv", index=False)
    assert main(["update", str(folder), str(folder.parent / "new.csv")]) == 0
    assert client.post("/forecast", json=ONE_ID).json()["rows"][0]["last_time"] == "2025-07-07T09:01:00"


def test_during_an_update_questions_see_the_old_state_until_the_queue_is_full(client, monkeypatch):
    before, update = client.post("/forecast", json=ONE_ID).json(), Forecaster.update_saved
    written, may_finish = threading.Event(), threading.Event()

    def slow_update(*args, **options):
        updated = update(*args, **options)
        written.set()
        may_finish.wait(60)
        return updated

    monkeypatch.setattr(Forecaster, "update_saved", slow_update)
    with ThreadPoolExecutor() as pool:
        pending = pool.submit(client.post, "/events", json=order(0))
        try:
            assert written.wait(60)
            assert client.post("/forecast", json=ONE_ID).json() == before
            monkeypatch.setattr(service, "MAX_REQUESTS", 1)
            assert (client.post("/forecast", json=ONE_ID).status_code, client.get("/health").status_code) == (429, 200)
        finally:
            may_finish.set()
        assert pending.result().status_code == 200
    assert client.post("/forecast", json=ONE_ID).json()["rows"][0]["events"] == before["rows"][0]["events"] + 1


@pytest.mark.slow
def test_acknowledged_events_survive_a_kill(folder):
    command, acknowledged = [sys.executable, "-m", "surf_hf", "serve", folder, "--port", "0"], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, ThreadPoolExecutor(3) as pool:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            post = partial(httpx.post, timeout=120, trust_env=False)
            bare = post(f"{address}/counts", json={"freq": 86400, "horizon": "2d"}).json()
            assert "bare number" in bare["warnings"][0]

            def send(minute):
                post(f"{address}/events", json=order(minute)).raise_for_status()
                acknowledged.append(pd.Timestamp(order(minute)["events"][0]["time"]).timestamp())
                if len(acknowledged) >= 4:
                    server.kill()

            for sent in [pool.submit(send, minute) for minute in range(20)]:
                assert isinstance(sent.exception(), httpx.TransportError | None)
        finally:
            server.kill()
    times = Forecaster.load(folder).log.times
    assert 4 <= len(acknowledged) < 20 and set(acknowledged) <= set(times)
