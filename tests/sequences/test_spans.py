import numpy as np
import pandas as pd
import pytest

from surf_hf.sequences.spans import DAY, Spans, filled, row_periods

nan = np.nan


def seconds(dates):
    return pd.DatetimeIndex(dates).as_unit("s").asi8 * 1.0


def days(amounts, first="2024-01-01"):
    amounts = np.atleast_2d(amounts).astype(float)
    return Spans(seconds(pd.date_range(first, periods=amounts.shape[1] + 1)), amounts)


@pytest.mark.parametrize(
    "edges",
    [
        pd.date_range("2024-01-01", periods=30, freq="15min"),
        pd.date_range("2024-01-04", periods=30, freq="7D"),
        pd.date_range("2024-01-01", periods=30, freq="28D"),
        pd.date_range("2024-01-01", periods=30, freq="MS"),
        pd.date_range("2024-02-01", periods=30, freq="QS-FEB"),
        pd.date_range("1990-07-01", periods=30, freq="YS-JUL"),
        pd.Timestamp("2021-02-01") + pd.to_timedelta(7 * np.r_[0, np.resize([4, 4, 5], 29).cumsum()], "D"),
    ],
)
def test_the_periods_of_rows_are_found_and_carried_on(edges):
    edges = seconds(edges)
    periods = row_periods(edges[:24], edges[23], is_dated=True)
    np.testing.assert_array_equal(periods.edges, edges[:25])
    np.testing.assert_array_equal(periods.coming(5), edges[24:])


def test_absent_rows_keep_their_periods_and_scattered_times_have_none():
    months = seconds(pd.date_range("2024-01-01", periods=9, freq="MS"))
    np.testing.assert_array_equal(row_periods(months[[0, 1, 4, 5, 7]], months[7], is_dated=True).edges, months)
    np.testing.assert_allclose(row_periods(np.array([0.5, 0.6, 0.9]), 0.9, is_dated=False).edges, np.arange(5, 11) / 10)
    assert row_periods(np.sort(np.random.default_rng(0).integers(1e7, size=99)) * 1.0, 1e7, is_dated=True) is None


def unknown_after_filling(amounts, is_absent):
    spans = days(amounts * ~is_absent)
    holes = filled(spans, spans.amounts, np.atleast_2d(is_absent), np.zeros(len(amounts), bool))
    return np.isnan(spans.amounts[0]), holes.has_stopped.any()


def test_only_the_holes_of_a_busy_series_are_unknown():
    rng, number = np.random.default_rng(0), np.arange(700)
    busy, is_sunday, is_hole = rng.poisson(80, 700), number % 7 == 6, (number >= 100) & (number < 130)
    np.testing.assert_array_equal(unknown_after_filling(busy, is_hole)[0], is_hole)
    assert not unknown_after_filling(busy, is_sunday)[0].any()
    assert unknown_after_filling(busy, is_lost := (rng.random(700) < 0.1) & (number > 0))[0].sum() > 0.8 * is_lost.sum()
    for slow in (rng.poisson(0.4, 700), rng.poisson(2, 700), (rng.random(700) < 0.08) * rng.geometric(1 / 30, 700)):
        assert not unknown_after_filling(slow, slow == 0)[0].any()
    is_winter_break = pd.date_range("2024-01-01", periods=700).month == 2
    assert not unknown_after_filling(busy, is_winter_break)[0].any()


@pytest.mark.parametrize(("absent", "is_late"), [(1, True), (14, True), (20, False)])
def test_the_last_rows_are_late_for_two_weeks_and_then_the_series_has_stopped(absent, is_late):
    is_unknown, has_stopped = unknown_after_filling(np.full(200, 60), np.arange(200) >= 200 - absent)
    assert (is_unknown.sum(), has_stopped) == (absent * is_late, not is_late)


def test_zeros_are_before_the_launch_only_if_there_are_more_than_the_series_would_leave():
    new, slow = np.r_[np.zeros(90), np.full(10, 5)], np.arange(100) % 20 == 19
    assert np.isnan(days([new, slow]).from_launches().amounts).sum(1).tolist() == [90, 0]
    assert np.isnan(days([0] * 34 + [900, 950]).from_launches().amounts).sum() == 34


def test_a_total_is_scaled_up_for_a_small_unknown_part_and_has_nothing_of_one_that_is_not_launched():
    spans = days([[10, 10, nan, 10, 10], [30, 30, 30, nan, 30], [nan, nan, nan, nan, 5]])
    np.testing.assert_allclose(spans.summed(np.zeros(3, int), 1).amounts, [[40, 40, 40, nan, 45]])
    np.testing.assert_array_equal(spans.between(spans.edges[[0, 2, 4]]), [[20, nan], [60, nan], [0, 0]])
    assert np.isnan(spans.between(spans.edges[:2] + DAY / 2)).all()


def test_the_unit_is_one_for_counts_and_follows_any_other_scale():
    rng = np.random.default_rng(0)
    counts, kilograms = rng.poisson(4, 300), rng.gamma(20, size=300)
    units = days([counts, 6 * counts, 0.37 * counts, kilograms, kilograms / 1000, 0 * counts]).units()
    np.testing.assert_allclose(units[[0, 1, 2, 5]], [1, 6, 0.37, 1])
    assert units[3] == pytest.approx(1000 * units[4])
