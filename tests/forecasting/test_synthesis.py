import numpy as np
import pandas as pd
import pytest
from logs import shop
from support import tiny_model

from surf_hf import InputError, simulate


def test_a_long_stream_keeps_its_size_pace_and_types(shipped):
    log = shop(ids=["ann"], length=257, types=["buy"] + ["view"] * 4)
    made = simulate(shipped, log, seed=0)
    assert (len(made), made.time[0]) == (257, log.time[0])
    assert made.time.is_monotonic_increasing
    assert made.time.diff().median() / log.time.diff().median() == pytest.approx(1, abs=0.25)
    assert (made.type == "view").mean() == pytest.approx(0.8, abs=0.2)
    assert not made.time[1:].isin(log.time).any()


def test_ids_of_every_length_are_copied_under_new_names():
    model, log = tiny_model(), shop(length=6).drop(columns="type").iloc[:-2]
    log.loc[99] = [log.time.max(), "once"]
    made = simulate(model, log, seed=0)
    assert list(made.columns) == ["id", "time"]
    assert made.groupby("id").size().tolist() == log.groupby("user", sort=False).size().tolist()
    pd.testing.assert_frame_equal(made, simulate(model, log, seed=0))
    assert not made.equals(simulate(model, log, seed=1))
    assert np.array_equal(simulate(model, log, num_ids=9).id.unique(), np.arange(1, 10))


def test_too_many_ids_are_refused_at_once():
    with pytest.raises(InputError, match="would have more than 100,000,000 events"):
        simulate(tiny_model(), shop(), num_ids=10**9)
