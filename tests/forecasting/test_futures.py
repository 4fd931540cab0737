import numpy as np
import pandas as pd
import pytest

from surf_hf.forecasting.futures import chances_of_being_chosen

COUNTS = np.random.default_rng(0).negative_binomial(2, 0.2, 2000)


@pytest.mark.parametrize("factor", [0.7, 1.0, 1.3])
def test_choosing_moves_the_mean_and_keeps_the_share_of_empty_paths(factor):
    chances = chances_of_being_chosen(COUNTS, factor * COUNTS.mean(), 0.25)
    assert chances.mean() == pytest.approx(0.25)
    assert np.average(COUNTS, weights=chances) == pytest.approx(factor * COUNTS.mean(), rel=0.005)
    assert np.average(COUNTS == 0, weights=chances) == pytest.approx(np.mean(COUNTS == 0))


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_mean_out_of_reach_is_approached_and_the_paths_still_differ(factor):
    chances = chances_of_being_chosen(COUNTS, factor * COUNTS.mean(), 0.25)
    mean = np.average(COUNTS, weights=chances)
    assert (mean > COUNTS.mean()) == (factor > 1)
    assert np.sqrt(np.average((COUNTS - mean) ** 2, weights=chances)) > 0.3 * mean


def test_a_week_of_paths_agrees_with_the_counts_though_the_last_days_were_a_rush(shipped):
    rng = np.random.default_rng(0)
    days = np.sort(np.r_[rng.uniform(0, 120, 200), rng.uniform(118, 120, 12)])
    times, now = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"), pd.Timestamp("2024-04-30")
    total = shipped.predict_counts(pd.DataFrame({"time": times}), freq="1d", horizon=7, now=now).count_mean.sum()
    futures = shipped.forecast(times, horizon="7d", now=now, num_samples=64, seed=0)
    assert futures.counts().mean() == pytest.approx(total, rel=0.05)
    assert len(np.unique(futures.times[:, 0])) == 64
    assert futures.times.shape == futures.marks.shape == (64, futures.counts().max())


def test_regular_paths_are_left_regular(shipped):
    futures = shipped.forecast(np.arange(80.0), horizon=5.5, num_samples=5, seed=0)
    assert np.median(futures.times[:, :5], axis=0) == pytest.approx(80 + np.arange(5), abs=0.05)
