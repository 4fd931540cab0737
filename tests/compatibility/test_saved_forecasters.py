"""A forecaster that a release saved must open whole. Run this file to make the fixture of a new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf import Forecaster, RepeatedBatchError, SurFForEventForecasting
from surf_hf.serialization.saved_folder import FORMAT_VERSION

HERE = Path(__file__).parent
START, DAY = pd.Timestamp("2024-01-01", tz="Europe/Paris"), pd.Timedelta("1D")


def orders(first, last):
    """With ids, blank ids, types, values, an attribute and a key, and twice as many on every ninth day."""
    minutes = np.arange(first * 1440, last * 1440, 83)
    minutes = minutes[(minutes // 1440 % 9 == 0) | (minutes % 2 == 0)]
    ids = pd.array(minutes**2 % 41, "Int64")
    log = pd.DataFrame({"time": START + pd.to_timedelta(minutes, "min"), "id": ids, "value": 1.5 + minutes % 13})
    log["type"], log["plan"], log["store"] = (
        np.where(minutes % 3, "tea", "jam"),
        np.where(ids % 2, "a", "b"),
        minutes % 5,
    )
    return log.assign(id=log.id.mask(minutes % 17 == 0))


def answers(forecaster):
    by_id, by_store = forecaster.predict_df(horizon="9d"), forecaster.predict_counts(horizon=9, by=["store"])
    found = {name: by_id[name] for name in ("id", "events", "event_probability", "count_mean", "value_mean")}
    found |= {"wait": by_id.wait_q50 / DAY, "stores": by_store.store, "counts": by_store.count_mean}
    return {name: np.asarray(column, float).tolist() for name, column in found.items()}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_saved_forecaster_answers_as_it_did_and_can_be_updated(version, tmp_path):
    folder = shutil.copytree(HERE / f"forecaster_{version}", tmp_path / "saved")
    forecaster = Forecaster.load(folder)
    assert len(forecaster.log.times) + len(forecaster.log.guests.times) == len(orders(0, 60)) + len(orders(60, 62))
    found = answers(forecaster)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-3, atol=1e-5, err_msg=name)
    with pytest.raises(RepeatedBatchError):
        forecaster.update(orders(60, 62))
    assert Forecaster.update_saved(folder, orders(62, 63)).now == orders(62, 63).time.max()


if __name__ == "__main__":
    model, folder = (
        SurFForEventForecasting.from_pretrained(HERE / "format_4_pretrained"),
        HERE / f"forecaster_{FORMAT_VERSION}",
    )
    drivers = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=90), "promotion": np.arange(90) % 9 == 0})
    first = model.prepare(
        orders(0, 60), drivers=drivers, holidays=["2024-01-06"], closed="2024-03-05", attribute_columns="plan"
    )
    first.update(orders(60, 62)).save(folder)
    (folder / ".lock").unlink(missing_ok=True)
    (folder / "expected.json").write_text(json.dumps(answers(Forecaster.load(folder))) + "\n")
