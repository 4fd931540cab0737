"""A prepared forecaster, the service, and a log that is shared among Dask's workers."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from on_its_own import COLUMNS, log, shipped
from pyarrow import parquet
from timing import compare

from surf_hf import Forecaster

QUESTION = {"horizon": "60d", "next_event": False}
CLIENTS = 4
EVENTS_A_FILE = 1_000_000


def prepared(num_ids: int) -> dict[str, Any]:
    """Seconds for each use of a forecaster whose log has five events an id, once the horizon has been asked."""
    model, events = shipped(), log(num_ids, 5 * num_ids)
    is_new = events.time > events.time.max() - pd.Timedelta("1D")
    days = pd.date_range(events.time.min().normalize(), events.time.max() + pd.Timedelta("90D"))
    drivers = pd.DataFrame({"time": days, "promotion": (np.arange(len(days)) % 11 == 0) * 1})
    plan = drivers[days > events.time.max() - pd.Timedelta("2D")].assign(promotion=1)
    one = {"ids": [events.id.iloc[0]], **QUESTION}

    def afresh() -> Forecaster:
        forecaster = model.prepare(events[~is_new], drivers=drivers, **COLUMNS)
        forecaster.predict_df(**one)
        return forecaster

    forecaster = afresh()
    with tempfile.TemporaryDirectory() as folder:
        forecaster.save(folder)
        quick = {
            "one id": lambda: forecaster.predict_df(**one),
            "what-if for one id": lambda: forecaster.predict_df(drivers=plan, **one),
            "what-if for counts": lambda: forecaster.predict_counts(freq="1d", horizon=14, drivers=plan),
        }
        slow = {
            "prepare and ask": afresh,
            "update": lambda: forecaster.update(events[is_new]),
            "update and ask": lambda: forecaster.update(events[is_new]).predict_df(**one),
            "load": lambda: Forecaster.load(folder),
            "load and ask": lambda: Forecaster.load(folder).predict_df(**one),
        }
        costs = compare(quick, 15) | compare(slow, 3, warm_up=False)
    return {"ids": num_ids, "seconds": {name: cost.seconds for name, cost in costs.items()}}


def service(num_ids: int, requests: int) -> dict[str, Any]:
    """Milliseconds for one id's answer over loopback, while each client sends a request as soon as it has an answer."""
    with tempfile.TemporaryDirectory() as folder:
        shipped().prepare(log(num_ids, 5 * num_ids), **COLUMNS).save(folder)
        command = [sys.executable, "-m", "surf_hf", "serve", folder, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = server.stdout.readline().partition("http://")[2].split()[0]
                _ask(address, [0])
                results = {}
                for clients in (1, CLIENTS):
                    ids = np.random.default_rng(0).integers(num_ids, size=(clients, requests)).tolist()
                    with ThreadPoolExecutor(clients) as pool:
                        waits = 1000 * np.concatenate(list(pool.map(lambda own: _ask(address, own), ids)))
                    results[str(clients)] = {"median": np.median(waits), "p95": np.quantile(waits, 0.95)}
            finally:
                server.terminate()
    return {"ids": num_ids, "clients": results}


def _ask(address: str, ids: list[int]) -> list[float]:
    waits = []
    with closing(HTTPConnection(address)) as client:
        for each in ids:
            began = time.perf_counter()
            client.request(
                "POST", "/forecast", json.dumps({"ids": [each], **QUESTION}), {"Content-Type": "application/json"}
            )
            answer = json.load(client.getresponse())
            waits.append(time.perf_counter() - began)
            assert len(answer["rows"]) == 1, answer
    return waits


def through_dask(num_ids: int, *workers: int) -> Iterator[dict[str, float]]:
    """The whole command, from a folder of Parquet files with ten events an id to a Parquet file of answers."""
    with tempfile.TemporaryDirectory() as folder:
        lake, answers = Path(folder, "lake"), Path(folder, "answers.parquet")
        _write_lake(lake, num_ids, 10 * num_ids)
        for count in workers:
            command = [sys.executable, "-m", "surf_hf", "forecast", lake, "--engine", "dask", "--workers", str(count)]
            command += ["--id-column", "id", "--horizon", "60d", "--no-next-event", "--output", answers]
            began, peak = time.perf_counter(), 0
            with psutil.Popen(command) as driver:
                while driver.poll() is None:
                    with suppress(psutil.NoSuchProcess):
                        peak = max(peak, *(each.memory_info().rss for each in (driver, *driver.children(True))))
                    time.sleep(0.5)
            cost = {"seconds": time.perf_counter() - began, "largest_process_megabytes": peak / 1e6}
            assert driver.returncode == 0 and parquet.read_metadata(answers).num_rows > 0.99 * num_ids
            yield {"events": 10 * num_ids, "ids": num_ids, "workers": count} | cost


def _write_lake(folder: Path, num_ids: int, num_events: int) -> None:
    """Writes a year's log as files in the order of time, so that each id is spread over many of them."""
    folder.mkdir()
    rng, files = np.random.default_rng(0), max(num_events // EVENTS_A_FILE, 8)
    size = num_events // files
    for number in range(files):
        seconds = 1.7e9 + np.sort(np.floor((number + rng.random(size)) * 3e7 / files))
        part = {"id": rng.integers(num_ids, size=size), "time": pd.to_datetime(seconds, unit="s")}
        part["type"] = rng.choice(["view", "search", "cart", "buy", "return"], size)
        pd.DataFrame(part).to_parquet(folder / f"{number:04}.parquet")
