"""What the shipped weights say of logs whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from logs import START, office
from support import tiny_model

from surf_hf import InputError, simulate

DAY = pd.Timedelta("1D")


def lasting_customers(seed=0, count=300, days=365):
    """They differ in pace and in what they spend, and none ever leaves."""
    rng = np.random.default_rng(seed)
    rates, spends = rng.gamma(1, 1 / 45, count), rng.lognormal(3, 1, count)
    users = np.repeat(np.arange(count), rng.poisson(rates * days))
    times = START + pd.to_timedelta(rng.uniform(0, days, len(users)), "D")
    log = pd.DataFrame({"time": times, "user": users, "amount": spends[users] * rng.gamma(8, 1 / 8, len(users))})
    return log, rates, spends


def test_slow_customers_are_not_declared_lost_and_their_counts_and_values_follow_the_truth(shipped):
    log, rates, spends = lasting_customers()
    table = shipped.predict_df(log, horizon="90d")
    counts, values = 90 * rates[table.id], 90 * (rates * spends)[table.id]
    assert table.active_probability.mean() > 0.8
    assert table.count_mean.sum() == pytest.approx(counts.sum(), rel=0.15)
    assert table.value_mean.sum() == pytest.approx(values.sum(), rel=0.2)
    assert table.event_probability.sum() == pytest.approx(-np.expm1(-counts).sum(), rel=0.15)
    assert np.corrcoef(table.value_mean, values)[0, 1] > 0.85
    regulars = table[table.events > 8]
    assert np.median(np.abs(np.log(regulars.next_value_q50 / spends[regulars.id]))) < 0.2


def test_nothing_is_sampled(shipped):
    log = lasting_customers(count=40)[0]
    pd.testing.assert_frame_equal(
        shipped.predict_df(log, horizon="30d", seed=0, num_samples=5), shipped.predict_df(log, horizon="30d", seed=1)
    )


def test_heavy_tails_refunds_and_missing_values_give_finite_answers(shipped):
    log, rng = lasting_customers(count=60)[0], np.random.default_rng(0)
    log["amount"] = rng.pareto(0.5, len(log)) * rng.choice([1, -1, np.nan], len(log), p=[0.7, 0.1, 0.2])
    table = shipped.predict_df(log, horizon="60d").filter(like="value")
    assert np.isfinite(table).all().all()
    assert (table.value_q10 <= table.value_q50).all()
    assert (table.value_q50 <= table.value_q90).all()
    assert table.next_value_q50.median() == pytest.approx(log.amount.median(), rel=0.25)


def test_open_cases_get_their_remaining_time_and_closed_ones_are_over(shipped):
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 200, (1500, 1)) + np.c_[np.zeros(1500), rng.gamma(6, [2 / 6, 8 / 6], (1500, 2))].cumsum(1)
    steps = {"case": np.arange(1500).repeat(3), "type": ["open", "check", "close"] * 1500}
    log = pd.DataFrame({"time": START + pd.to_timedelta(days.ravel(), "D"), **steps})
    table = shipped.predict_df(log, id_column="case", now=START + 190 * DAY, remaining=True)
    left = days[table.id, 2] - 190
    assert table.active_probability[left < 0].mean() < 0.05
    assert table.active_probability[left > 0].mean() > 0.9
    low, middle, high = (table[f"remaining_q{level}"][left > 0] / DAY for level in (10, 50, 90))
    assert np.mean((low < left[left > 0]) & (left[left > 0] < high)) == pytest.approx(0.8, abs=0.15)
    assert np.mean(np.abs(middle - left[left > 0])) < 3


def test_a_shop_that_is_shut_at_weekends_expects_next_to_nothing_then(shipped):
    log = office()
    weekend, week = (shipped.predict_df(log, now="2025-03-28 18:00", horizon=h).iloc[0] for h in ("2d", "7d"))
    assert weekend.event_probability < 0.15
    assert week.count_mean == pytest.approx(60, rel=0.15)
    shut = shipped.predict_df(log, now="2025-03-28 18:00", horizon="4d", closed=[("2025-03-31", "2025-04-01")]).iloc[0]
    assert shut.count_mean < 0.2
    assert shut.next_time_q50.date() == pd.Timestamp("2025-04-02").date()


@pytest.mark.parametrize("timezone", [None, "America/New_York"])
def test_next_monday_falls_within_seven_days_of_a_monday(shipped, timezone):
    log = pd.DataFrame({"date": pd.date_range(end="2025-10-27", periods=30, freq="7D")})
    row = shipped.predict_df(log, horizon="7d", timezone=timezone).iloc[0]
    assert row.event_probability > 0.9
    assert row.count_q50 == 1
    assert row.next_time_q50 == pd.Timestamp("2025-11-03", tz=timezone)
    assert shipped.predict_df(log, horizon="6d", timezone=timezone).event_probability.item() < 0.1


def test_a_timer_keeps_to_the_wall_clock_in_a_log_with_office_hours(shipped):
    opened = office(weeks=12).time
    log = pd.DataFrame({"time": pd.concat([opened, opened + 1.5 * DAY]), "case": np.tile(opened.index, 2)})
    log["type"] = np.repeat(["open", "expire"], len(opened))
    now = opened.iloc[-1]
    row = shipped.predict_df(log, id_column="case", now=now, ids=[len(opened) - 1]).iloc[0]
    assert row.wait_q50 / DAY == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_steady_stream_is_forecast_at_its_whole_historys_rate(shipped, seed):
    times = np.random.default_rng(seed).exponential(size=400).cumsum()
    horizon = 100 * np.diff(times).mean()
    direct = shipped.predict_df(times, horizon=horizon)[["count_q10", "count_q50", "count_q90"]].iloc[0]
    sampled = np.quantile(shipped.forecast(times, horizon=horizon, num_samples=64, seed=0).counts(), [0.1, 0.5, 0.9])
    total = shipped.predict_counts(times, now=times[-1], freq=horizon, horizon=horizon).filter(like="count_q").iloc[0]
    for low, median, high in (direct, total, sampled):
        assert median == pytest.approx(100, rel=0.1)
        assert high - low < 45


def test_a_synthetic_log_keeps_the_opening_hours_and_the_values(shipped):
    log = simulate(shipped, office(values=True), seed=0)
    assert ((log.time.dt.day_of_week < 5) & log.time.dt.hour.between(9, 16)).mean() > 0.93
    assert np.log(log.value).agg(["mean", "std"]).tolist() == pytest.approx([3, 0.5], abs=0.2)


def test_a_checkpoint_of_format_1_ignores_values_and_uses_the_calendar_only_when_asked():
    model, log = tiny_model(format_version=1), office(values=True)
    asked = {"now": "2025-03-28 18:00", "horizon": "2d", "num_samples": 2, "max_events": 10_000, "seed": 0}
    plain, dated = (model.predict_df(log, calendar=calendar, **asked) for calendar in (None, True))
    assert plain.filter(like="value").empty
    assert dated.event_probability.item() < plain.event_probability.item() / 2
    with pytest.raises(InputError, match="needs a checkpoint of format 2"):
        model.predict_df(log, remaining=True)
