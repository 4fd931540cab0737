"""Dask and Spark give the answers of one process."""

import os
import shutil
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
from dated_logs import shoppers

from surf_hf import InputError
from surf_hf.cli import main
from surf_hf.forecasting import distributed
from surf_hf.sequences import canonical_order

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

LOG = shoppers(number=600, per_day=60).sort_values("time", ignore_index=True)
BY_ID = {"horizon": "14d", "next_event": False}


@pytest.fixture
def is_large(monkeypatch):
    """Makes the log larger than its first rows and than the sample of ids."""
    monkeypatch.setattr(distributed, "FIRST_ROWS", 1000)
    monkeypatch.setattr(canonical_order, "MAX_COMPARED_IDS", 200)


@pytest.fixture
def in_this_process():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_close(found, expected):
    """Totals are within 2%, and chances within 0.03."""
    assert list(found.columns) == list(expected.columns)
    if "id" in expected:
        assert sorted(found.id) == sorted(expected.id)
        found = found.set_index("id").loc[expected.id].reset_index()
    for name in expected.filter(like="probability"):
        assert np.abs(found[name] - expected[name]).max() < 0.03, name
    for name in ("count_mean", "value_mean") if "value_mean" in expected else ("count_mean",):
        assert found[name].sum() == pytest.approx(expected[name].sum(), rel=0.02), name
    for name in {"time", "last_time", "now", "events", "horizon"} & {*expected}:
        assert list(found[name]) == list(expected[name]), name


@pytest.mark.usefixtures("in_this_process")
def test_a_small_log_gets_the_whole_table_lazily_however_it_is_split(shipped):
    log, now = LOG[:400].rename(columns={"value": "net (€)"}), LOG.time[350]
    options = {"horizon": "auto", "now": now, "value_column": "net (€)"}
    expected = shipped.predict_df(log, **options)
    lazy = shipped.predict_df(dd.from_pandas(log, npartitions=3), **options)
    assert isinstance(lazy, dd.DataFrame)
    assert_close(found := lazy.compute(), expected)
    assert list(found.dtypes) == list(lazy.dtypes) and found.id.dtype == expected.id.dtype
    one = shipped.prepare(log, id_column="id", value_column=False).predict_df(
        events=dd.from_pandas(log, npartitions=3), ids=[expected.id[0]], **BY_ID
    )
    assert list(one.compute().id) == [expected.id[0]]


@pytest.mark.usefixtures("in_this_process", "is_large")
def test_a_large_log_is_answered_from_its_counts_and_a_sample_of_its_ids(shipped):
    log = LOG.assign(store=np.arange(len(LOG)) % 2 + 7, time=LOG.time.dt.tz_localize("Asia/Kolkata"))
    whole, shared = shipped.prepare(log), shipped.prepare(dd.from_pandas(log, npartitions=4))
    assert_close(shared.predict_df(**BY_ID).compute(), whole.predict_df(**BY_ID))
    assert len(shared.sample.log) == 200
    for by in (None, "type", ["store"]):
        found, expected = (each.predict_counts(freq="1d", horizon=14, by=by) for each in (shared, whole))
        keys = list(expected.columns[: 1 + bool(by)])
        assert_close(*(table.sort_values(keys) for table in (found, expected)))
        assert list(found[keys].dtypes) == list(expected[keys].dtypes)


@pytest.mark.usefixtures("in_this_process", "is_large")
def test_a_table_of_counts_keeps_its_series_and_its_blanks(shipped):
    days = pd.date_range("2025-01-01", periods=45)
    table = pd.MultiIndex.from_product([days, range(25)], names=["day", "item"]).to_frame(False)
    table["units"] = np.where(table.day == days[-3], np.nan, np.random.default_rng(0).poisson(5 + table.item))
    asked = {"count_column": "units", "by": ["item"], "totals": True, "horizon": 7}
    found = shipped.predict_counts(dd.from_pandas(table, npartitions=45), **asked)  # no item repeats in a partition
    pd.testing.assert_frame_equal(found, shipped.predict_counts(table, **asked), rtol=1e-4)


@pytest.mark.usefixtures("in_this_process", "is_large")
def test_series_too_many_for_one_process_are_forecast_by_the_workers(shipped, monkeypatch):
    monkeypatch.setattr(distributed, "MAX_CELLS", 1000)
    days, keys = pd.date_range("2025-01-01", periods=70), ["store", "item"]
    table = pd.MultiIndex.from_product([days, [*"abcd"], range(6)], names=["day", *keys]).to_frame(False)
    table["units"] = np.random.default_rng(0).poisson((20 + 5 * table.item) * (1 + table.day.dt.day_of_week / 6))
    asked = {"count_column": "units", "by": keys, "totals": True, "horizon": 7}
    found = shipped.predict_counts(dd.from_pandas(table, npartitions=2), **asked).astype({"store": "str"})
    pd.testing.assert_frame_equal(found, shipped.predict_counts(table, **asked), rtol=0.05, atol=2)
    series, whole = found.dropna(), found[found[keys].isna().all(axis=1)]
    assert list(series.groupby("time").count_mean.sum()) == pytest.approx(list(whole.count_mean))


@pytest.mark.usefixtures("in_this_process", "is_large")
def test_what_cannot_be_shared_is_refused_with_the_reason(shipped):
    frame = dd.from_pandas(LOG, npartitions=2)
    for ask, words in [
        (lambda: shipped.predict_df(frame[["time"]], **BY_ID), "Name it with id_column"),
        (lambda: shipped.predict_df(frame, now="2001-01-01"), "before the log's first event"),
        (lambda: shipped.predict_counts(frame, by="id"), "with predict_df"),
        (lambda: shipped.predict_counts(frame, by=["shelf"]), "'shelf' is not a column"),
        (lambda: shipped.predict_counts(frame, drivers=frame), "give it as a pandas frame"),
        (lambda: shipped.prepare(frame).save("nowhere"), "takes no Dask or Spark frame"),
    ]:
        with pytest.raises(InputError, match=words):
            ask()


@pytest.mark.slow
@pytest.mark.usefixtures("is_large")
def test_two_worker_processes_serve_the_command_and_survive_the_death_of_one(shipped, tmp_path):
    from dask.distributed import default_client

    from surf_hf.engines.dask import parquet_on_workers

    def slowly(part):
        time.sleep(0.5)
        return part

    lake, answer, expected = str(tmp_path / "lake"), str(tmp_path / "answer.parquet"), shipped.predict_df(LOG, **BY_ID)
    dd.from_pandas(LOG, npartitions=6).to_parquet(lake)
    with parquet_on_workers(lake, 2) as frame:
        client, flags = default_client(), ["--engine", "dask", "--horizon", "14d", "--no-next-event"]
        with dask.config.set({"scheduler-address": client.scheduler.address}):
            assert main(["forecast", lake, *flags, "--output", answer]) == 0
        assert_close(pd.read_parquet(answer), expected)

        first, _ = client.run(os.getpid).values()
        lazy = shipped.predict_df(frame, **BY_ID)
        parts = client.compute(lazy.map_partitions(slowly, meta=lazy._meta).to_delayed())
        while not any(part.done() for part in parts):
            time.sleep(0.02)
        assert not all(part.done() for part in parts)
        os.kill(first, signal.SIGKILL)
        assert_close(pd.concat(client.gather(parts)), expected)


def test_the_command_says_what_the_engine_reads(capsys):
    assert main(["forecast", __file__, "--engine", "dask", "--workers", "2"]) == 1
    assert "reads a folder of Parquet files" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("java") is None, reason="Spark needs Java, which is not installed")
@pytest.mark.usefixtures("is_large")
def test_spark_gives_the_same_answers(shipped, tmp_path, monkeypatch):
    sql = pytest.importorskip("pyspark.sql")
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)
    settings = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1", "spark.local.dir": str(tmp_path)}
    settings |= {"spark.sql.session.timeZone": "Europe/Paris", "spark.sql.shuffle.partitions": "2"}
    settings |= {"spark.sql.adaptive.enabled": "false"}  # which would make one partition of so small a log
    settings |= {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}  # for a quick start
    with sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
        log = LOG.assign(time=LOG.time.dt.floor("us"))
        whole, shared = shipped.prepare(log), shipped.prepare(spark.createDataFrame(log).repartition(2))
        lazy = shared.predict_df(horizon="14d", quantiles=[0.025, 0.5])
        assert isinstance(lazy, sql.DataFrame)
        assert_close(lazy.toPandas(), whole.predict_df(horizon="14d", quantiles=[0.025, 0.5]))
        assert_close(*(each.predict_counts(freq="1d", horizon=14) for each in (shared, whole)))
