"""Small files that stand for huge tables, read in one process whose memory is capped."""

import gzip
import io
import json
import pickle
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through Linux's RLIMIT_DATA")
CAP_MEGABYTES = 600
READER = f"""
import json, pathlib, resource, sys, warnings
from surf_hf.errors import InputError
from surf_hf.reading import read_log

warnings.simplefilter("ignore")
held = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmData"))
resource.setrlimit(resource.RLIMIT_DATA, (held * 2**10 + {CAP_MEGABYTES} * 2**20,) * 2)
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        outcome = f"{{len(read_log(path, table='endless' if 'view' in path.name else None).times)}} events"
    except (InputError, MemoryError) as error:
        outcome = repr(error)
    print(json.dumps([path.name, outcome]), flush=True)
"""
ROWS = range(30_000)


def parquet(table, copies=1):
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, table.schema, store_schema=False) as writer:
        for _ in range(copies):
            writer.write_table(table)
    return buffer.getvalue()


def repeated_text():
    return pa.DictionaryArray.from_arrays(np.zeros(len(ROWS), np.int32), ["x" * 200_000])


def zip_in_gzip():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number in range(20):
            archive.writestr(f"{number}.gz", gzip.compress(b" " * 2**22) * 30)
    return gzip.compress(buffer.getvalue())


def list_within_itself():
    cycle = [1.0]
    cycle.append(cycle)
    return pickle.dumps(cycle)


def far_cell():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["A2"], book.active["XFD1048576"] = "time", 1, "oops"
    book.save(buffer)
    return buffer.getvalue()


def repeated_cells():
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="1000"/>'
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("content.xml", f'<table:table-row table:number-rows-repeated="90000">{cell}</table:table-row>')
    return buffer.getvalue()


def endless_view():
    with closing(sqlite3.connect(":memory:")) as database:
        counting = "WITH RECURSIVE n(time) AS (SELECT 1 UNION ALL SELECT time + 1 FROM n) SELECT time, 1, 2, 3 FROM n"
        database.execute(f"CREATE VIEW endless AS {counting}")
        return database.serialize()


XES_EVENT = '<event><int key="time" value="{0}"/><int key="k{0}" value="1"/></event>'
READ, TOO_LARGE = "30000 events", "1,100 times their size"
FILES = {
    "a new key a line": (lambda: "\n".join(json.dumps({"time": n, f"k{n}": 1}) for n in ROWS).encode(), READ),
    "a new nested key": (lambda: json.dumps([{"time": n, "tags": {f"k{n}": 1}} for n in ROWS]).encode(), READ),
    "new keys in a sequence": (lambda: json.dumps([[{"time": n, f"k{n}": 1} for n in ROWS]]).encode(), READ),
    "new keys by column": (
        lambda: json.dumps({"time": dict(enumerate(ROWS))} | {f"k{n}": {n: 1} for n in ROWS}).encode(),
        READ,
    ),
    "new keys in XES": (lambda: f"<log><trace>{''.join(map(XES_EVENT.format, ROWS))}</trace></log>".encode(), READ),
    "a wide header": (lambda: ("time" + ",c" * len(ROWS) + "\n" + "1,2\n" * len(ROWS)).encode(), "far fewer"),
    "Parquet lists": (
        lambda: parquet(pa.table({"time": pa.ListArray.from_arrays([0, 10**6], np.zeros(10**6))}), 40),
        TOO_LARGE,
    ),
    "Parquet text": (lambda: parquet(pa.table({"time": ROWS, "note": repeated_text()})), TOO_LARGE),
    "gzip in gzip": (lambda: gzip.compress(gzip.compress(b"1\n" * 2**22) * 500), TOO_LARGE),
    "gzip in zip in gzip": (zip_in_gzip, TOO_LARGE),
    "a repeated list": (lambda: pickle.dumps([[0.5] * 9000] * 9000), "refers to the same lists"),
    "a repeated record": (lambda: pickle.dumps({"train": [[{"time": 1}] * 9000] * 9000}), "refers to the same lists"),
    "repeated text": (lambda: pickle.dumps(["x" * 10**5] * 10**5), "refers to the same lists"),
    "a list within itself": (list_within_itself, "refers to the same lists"),
    "a far cell": (far_cell, "column 16,384 and row 1,048,576"),
    "repeated cells": (repeated_cells, "column 1,000 and row 90,000"),
    "an endless view": (endless_view, "far more cells"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for name, (content, _) in FILES.items():
        (folder / name).write_bytes(content())
    printed = subprocess.run([sys.executable, "-c", READER, folder], capture_output=True, text=True, timeout=300)
    assert printed.returncode == 0, printed.stdout + printed.stderr
    return dict(map(json.loads, printed.stdout.splitlines()))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_a_file_is_read_or_refused_under_a_memory_cap(outcomes, name):
    assert FILES[name][1] in outcomes[name]
