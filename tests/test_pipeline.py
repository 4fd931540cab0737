import json
import runpy

import pandas as pd
import pytest
from logs import shop
from transformers import pipeline

import surf_hf
from surf_hf.checkpoints import shipped_checkpoints
from surf_hf.serialization.folder import HANDLER


def assert_same_rows(rows, expected):
    """After a trip through strict JSON."""
    found = pd.DataFrame(json.loads(json.dumps(rows, allow_nan=False)))
    for name, kind in expected.dtypes.items():
        if kind.kind in "Mm":
            found[name] = (
                pd.to_timedelta(found[name]) if kind.kind == "m" else pd.to_datetime(found[name], format="ISO8601")
            )
            assert (found.pop(name) - expected[name]).abs().max() < pd.Timedelta("1ms")
    others = expected.select_dtypes(exclude=["datetime", "datetimetz", "timedelta"])
    pd.testing.assert_frame_equal(found, others, check_dtype=False, check_categorical=False, rtol=1e-12)


def test_the_default_model_gives_the_rows_of_predict_df(shipped):
    forecaster = pipeline("event-forecasting", horizon="1h", seed=0)
    assert isinstance(forecaster, surf_hf.EventForecastingPipeline)
    expected = shipped.predict_df(shop(), horizon="2h", seed=0, num_samples=5)
    assert_same_rows(forecaster(shop(), horizon="2h", num_samples=5), expected)


def test_its_times_still_work_as_pandas_objects(shipped):
    row, expected = pipeline("event-forecasting", model=shipped)(shop())[0], shipped.predict_df(shop()).iloc[0]
    assert row == expected.to_dict()
    assert row["now"] + row["wait_q50"] == expected.now + row["wait_q50"] == expected.now + expected.wait_q50
    assert (row["now"].year, row["wait_q90"].total_seconds()) == (expected.now.year, expected.wait_q90.total_seconds())
    assert row["wait_q10"] < row["wait_q90"] < 2 * expected.wait_q90


def test_a_list_is_one_log_and_not_a_batch(shipped):
    times = [0.0, 1.0, 2.5, 3.0, 4.2]
    (row,) = pipeline("event-forecasting", model=shipped)(times)
    assert row["wait_q50"] == pytest.approx(shipped.next_event(times).median)


def test_a_saved_pipeline_loads_without_remote_code(shipped, tmp_path):
    pipeline("event-forecasting", model=shipped).save_pretrained(tmp_path)
    assert [path.name for path in tmp_path.glob("*.py")] == ["handler.py"]  # which only an endpoint runs
    (tmp_path / "handler.py").write_text("raise SystemExit")
    assert len(pipeline("event-forecasting", model=str(tmp_path))(shop())) == 3


def test_the_batching_options_of_every_pipeline_are_taken_and_change_nothing(shipped):
    forecaster = pipeline("event-forecasting", model=shipped, batch_size=2)
    assert_same_rows(forecaster(shop(), batch_size=8, num_workers=2), shipped.predict_df(shop()))


def test_with_a_period_it_gives_the_rows_of_predict_counts(shipped):
    sales = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=45), "n": [20, 40, 20] * 15})
    drivers = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=60), "offer": [0, 1, 0] * 20})
    asked = {"count_column": "n", "drivers": drivers, "freq": "MS", "horizon": 1, "include_current": True}
    rows = pipeline("event-forecasting", model=shipped)(sales, **asked)
    assert_same_rows(rows, shipped.predict_counts(sales, **asked))
    assert rows[0]["observed"] == sales.n[31:].sum()


def test_each_checkpoint_has_an_endpoint_handler_that_reads_rows_and_never_a_path(shipped, tmp_path):
    assert {(surf_hf.checkpoint_path(name) / "handler.py").read_bytes() for name in shipped_checkpoints()} == {HANDLER}
    shipped.save_pretrained(tmp_path)
    handler = runpy.run_path(tmp_path / "handler.py")["EndpointHandler"](path=str(tmp_path))
    rows = json.loads(shop().to_json(orient="records", date_format="iso"))
    request = {"inputs": rows, "parameters": {"horizon": "2h"}}
    assert_same_rows(handler(request), shipped.predict_df(pd.DataFrame(rows), horizon="2h"))

    shop().to_csv(path := str(tmp_path / "log.csv"))
    for request in ({"inputs": path}, {"inputs": [path]}, {"inputs": rows, "parameters": {"context": path}}):
        with pytest.raises(surf_hf.InputError, match="must be a list of rows"):
            handler(request)


def test_a_save_keeps_an_edited_handler(shipped, tmp_path):
    (tmp_path / "handler.py").write_text("# mine")
    shipped.save_pretrained(tmp_path)
    assert (tmp_path / "handler.py").read_text() == "# mine"
