"""With one history and no context, the shipped weights see what a person would."""

import numpy as np
import pandas as pd
import pytest
from support import GENERAL_CHECKPOINTS

from surf_hf import SurFForEventForecasting
from surf_hf.checkpoints import FOLDER, shipped_checkpoints


@pytest.fixture(scope="module", params=GENERAL_CHECKPOINTS)
def model(request):
    return SurFForEventForecasting.from_pretrained(request.param)


def jittered(gaps, noise=0.02):
    return np.cumsum(np.r_[0, gaps * np.random.default_rng(0).lognormal(sigma=noise, size=len(gaps))])


def test_six_checkpoints_ship_in_under_30_megabytes():
    assert shipped_checkpoints() == [
        "surf-csb-loo",
        "surf-glq-joint",
        "surf-glq-loo",
        "surf-glq-paper",
        "surf-moe-loo",
        "surf-spline-loo",
    ]
    assert sum(path.stat().st_size for path in FOLDER.glob("*/*")) < 30e6


def test_a_steady_beat(model):
    np.testing.assert_allclose(model.next_event(jittered(np.full(20, 60.0))).quantile([0.1, 0.9]), 60, rtol=0.07)


@pytest.mark.parametrize("cycle", [[1, 5], [1, 1, 5], [2, 7, 1, 1, 4]])
def test_a_repeating_pattern_of_gaps(model, cycle):
    gaps = np.resize(cycle, 50).astype(float)
    for count in range(40, 40 + len(cycle)):
        quartiles = model.next_event(jittered(gaps[:count])).quantile([0.25, 0.75])
        np.testing.assert_allclose(quartiles, gaps[count], rtol=0.1)


@pytest.mark.parametrize("cycle", ["ab", "abc", "aab", "abacad"])
def test_a_repeating_pattern_of_types(model, cycle):
    times, marks = jittered(np.ones(50), 0.5), list(cycle * 25)
    for count in range(40, 40 + len(cycle)):
        assert model.next_event(times[:count], marks[:count]).mark_probs[marks[count]] > 0.7


@pytest.mark.parametrize("pace", [0.1, 10.0])
@pytest.mark.parametrize("noise", [0.05, 0.6])
def test_a_recent_change_of_pace(model, pace, noise):
    median = model.next_event(jittered(np.r_[np.ones(60), np.full(12, pace)], noise)).median
    assert 0.5 < median / pace < 2


def test_a_large_value_that_brings_aftershocks_is_heeded(model):
    rng, times, sizes = np.random.default_rng(0), [], []
    for time in rng.uniform(0, 400, 400):
        size = rng.exponential()
        followers = time + 0.02 * rng.exponential(size=rng.poisson(4) * (size > 1.5))
        times += [time, *followers]
        sizes += [size, *rng.uniform(0, 1.5, len(followers))]
    log = pd.DataFrame({"time": times, "value": 3 + np.array(sizes)}).sort_values("time")
    heeded, blind = (np.mean(model.score(part)["time_nll"][0][200:]) for part in (log, log[["time"]]))
    assert heeded < blind - 0.03
