import pandas as pd
import pytest
from logs import shop
from transformers import pipeline

import surf_hf


def test_the_default_model_gives_the_rows_of_predict_df(shipped):
    forecaster = pipeline("event-forecasting", horizon="1h", seed=0)
    assert isinstance(forecaster, surf_hf.EventForecastingPipeline)
    expected = shipped.predict_df(shop(), horizon="2h", seed=0, num_samples=5)
    assert forecaster(shop(), horizon="2h", num_samples=5) == expected.to_dict("records")


def test_a_list_is_one_log_and_not_a_batch(shipped):
    times = [0.0, 1.0, 2.5, 3.0, 4.2]
    (row,) = pipeline("event-forecasting", model=shipped)(times)
    assert row["wait_q50"] == pytest.approx(shipped.next_event(times).median)


def test_a_saved_pipeline_loads_without_remote_code(shipped, tmp_path):
    pipeline("event-forecasting", model=shipped).save_pretrained(tmp_path)
    assert not list(tmp_path.glob("*.py"))
    assert len(pipeline("event-forecasting", model=str(tmp_path))(shop())) == 3


def test_the_batching_options_of_every_pipeline_are_taken_and_change_nothing(shipped):
    forecaster = pipeline("event-forecasting", model=shipped, batch_size=2)
    assert forecaster(shop(), batch_size=8, num_workers=2) == shipped.predict_df(shop()).to_dict("records")


def test_with_a_period_it_gives_the_rows_of_predict_counts(shipped):
    sales = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=45), "n": [20, 40, 20] * 15})
    drivers = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=60), "offer": [0, 1, 0] * 20})
    asked = {"count_column": "n", "drivers": drivers, "freq": "MS", "horizon": 1, "include_current": True}
    rows = pipeline("event-forecasting", model=shipped)(sales, **asked)
    assert rows == shipped.predict_counts(sales, **asked).to_dict("records")
    assert rows[0]["observed"] == sales.n[31:].sum()
