import glob
import json
import logging
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import traceback
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError, load_events
from surf_hf.reading import ReadingWarning, hide_password, read_log

PASSWORD = "s3c@r/et:x"
ODD_NAME = 'Odd "orders"; drop table orders'
SETUP = [
    "create table orders (paid_at timestamptz, customer bigint, amount numeric(12, 3), note text)",
    "insert into orders values ('2025-03-30 00:30:00+01:00', 9007199254740993, 1.255, '50%'),"
    " ('2025-03-30 03:30:00+02:00', 9007199254740993, null, ':b'), ('2025-03-31 12:00:00+00:00', 7, 1200, null)",
    'create table "{}" as select * from orders where customer = 7'.format(ODD_NAME.replace('"', '""')),
    "create view guests as select paid_at, nullif(customer, 7) as customer from orders",
]
TIMES = [pd.Timestamp(time).timestamp() for time in ("2025-03-29 23:30Z", "2025-03-30 01:30Z", "2025-03-31 12:00Z")]


@pytest.fixture(scope="module")
def postgres():
    """The URL of a server of our own on loopback. PostgreSQL refuses to run as root."""
    psycopg = pytest.importorskip("psycopg")
    if not (initdb := max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=shutil.which("initdb"))):  # noqa: PTH207
        pytest.skip("PostgreSQL's server is not installed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL, timeout=120)

        run("initdb", "--no-sync", "-U", "ana", "-A", "scram-sha-256", "--pwfile=password", "-E", "UTF8", "--no-locale")
        run("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c timezone=UTC", "start")
        try:
            with psycopg.connect(
                host="127.0.0.1", port=port, user="ana", password=PASSWORD, dbname="postgres"
            ) as server:
                for statement in (*SETUP, "create schema sales", "create table sales.old as select * from orders"):
                    server.execute(statement)
            yield f"postgresql://ana:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgres", marks=pytest.mark.slow)])
def url(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    library = sqlite3 if request.param == "sqlite" else pytest.importorskip("duckdb")
    with closing(library.connect(tmp_path / "shop.db")) as database:
        for statement in SETUP:
            database.execute(statement)
        database.commit()
    return f"{request.param}:///{tmp_path / 'shop.db'}"


@pytest.mark.parametrize("options", [{"table": "orders"}, {"query": "select * from orders where '50%' <> ':b';"}])
def test_decimals_zones_nulls_and_long_ids_keep_their_meaning(url, options):
    log = read_log(url, decimal=",", **options)
    assert (log.times.tolist(), log.ids, log.axis.timezone) == (TIMES, ["9007199254740993", "7"], "UTC")
    np.testing.assert_array_equal(log.values, [1.255, np.nan, 1200])
    assert load_events(url, **options)["id"] == log.ids


def test_a_null_id_rounds_no_other(url):
    with pytest.warns(ReadingWarning, match="guests"):
        assert read_log(url, table="guests").ids == ["9007199254740993"]


def test_a_tables_name_is_never_sql(url):
    assert read_log(url, table=ODD_NAME, id_column="customer").ids == ["7"]
    with pytest.raises(InputError, match=r"is not in .* which has .*'orders'"):
        read_log(url, table="orders; drop table orders")


def test_reading_never_writes(url, tmp_path):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for query in (
        "delete from orders returning *",
        "select * from orders; commit; delete from orders; commit",
        "with gone as (delete from orders returning *) select * from gone",
        f"vacuum into '{tmp_path}/copy'",
        f"copy orders to '{tmp_path}/copy'",
    ):
        with pytest.raises(InputError, match="The query failed"):
            read_log(url, query=query)
    assert len(read_log(url, table="orders").times) == 3
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_bad_query_gives_its_cause(url):
    with pytest.raises(InputError, match=r"(?s)The query failed.*colour"):
        read_log(url, query="select colour from orders")
    with pytest.raises(InputError, match="no events"):
        read_log(url, query="select * from orders where 1 = 0")


def test_a_file_is_known_without_a_url_and_a_missing_one_is_not_created(url, tmp_path):
    if (tmp_path / "shop.db").exists():
        assert len(read_log(tmp_path / "shop.db", query="select * from orders where customer > 7").times) == 2
    with pytest.raises(InputError, match="cannot be opened"):
        read_log(f"sqlite:///{tmp_path}/absent.db", table="orders")
    assert not (tmp_path / "absent.db").exists()


def test_a_query_of_what_is_no_database_is_refused():
    with pytest.raises(InputError, match="query needs a database"):
        read_log(b"time\n1\n2\n", query="select * from orders")


def test_rows_in_the_write_ahead_log_are_read_through_a_link(tmp_path):
    with closing(sqlite3.connect(tmp_path / "live.db", isolation_level=None)) as database:
        database.executescript("pragma journal_mode=wal; create table events (time); insert into events values (1)")
        database.executescript("pragma wal_checkpoint; insert into events values (2)")
        (tmp_path / "link.db").symlink_to(tmp_path / "live.db")
        assert read_log(tmp_path / "link.db").times.tolist() == [1, 2]
    assert read_log(tmp_path / "link.db").times.tolist() == [1, 2]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["link.db", "live.db"]


@pytest.mark.slow
def test_a_server_gives_its_cause_and_never_the_password(postgres, caplog):
    import sqlalchemy

    with caplog.at_level(logging.INFO, "surf_hf"):
        said = repr(read_log(postgres, table="sales.old").reading) + caplog.text
    engine = sqlalchemy.create_engine(
        sqlalchemy.make_url(hide_password(postgres)).set("postgresql+psycopg", password=PASSWORD)
    )
    said += json.dumps(vars(read_log(engine, table="orders").reading))
    engine.dispose()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        for url, cause in (
            (postgres, "Pass query or table.*'orders'"),
            (postgres.replace("et:x", "et:y"), "password authentication failed"),
            (f"{postgres.rpartition(':')[0]}:{unheard.getsockname()[1]}/postgres", "refused"),
            (postgres.replace("postgresql", "postgersql"), "not a valid database URL"),
            (Path(postgres), "no file"),
        ):
            with pytest.raises(InputError, match=cause) as caught:
                read_log(url)
            said += "".join(traceback.format_exception(caught.value))
    assert "ana:***@" in said
    assert "s3c" not in said
    assert "r/et" not in said


@pytest.mark.parametrize(
    ("text", "hidden"),
    [
        ("postgresql://ana:p@ss w:d@db:5432/shop", "postgresql://ana:***@db:5432/shop"),
        (
            "postgresql://db:5432/shop?user=a@b&password=x1&sslmode=require",
            "postgresql://db:5432/shop?user=a@b&password=***&sslmode=require",
        ),
        (
            "mssql:///?odbc_connect=UID%3Dana%3BPWD%3Dx1%3BDB%3Dshop",
            "mssql:///?odbc_connect=UID%3Dana%3BPWD%3D***%3BDB%3Dshop",
        ),
        ("postgresql://ana@db:5432/shop", "postgresql://ana@db:5432/shop"),
        ("C:/exports/a@b.csv", "C:/exports/a@b.csv"),
    ],
)
def test_passwords_are_hidden(text, hidden):
    assert hide_password(text) == hidden
