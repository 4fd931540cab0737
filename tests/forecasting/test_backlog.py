import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError

START, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta("1D")
STEPS = {"id_column": "ticket", "step_columns": ["created", "closed"]}


def desk(lengths, per_day=20, days=150, rush=0, seed=0):
    """An M/G/∞ queue, whose steady backlog is Poisson with a mean of the arrival rate times the mean length."""
    rng = np.random.default_rng(seed)
    opened = np.r_[np.sort(rng.uniform(0, days, per_day * days)), np.linspace(days - 0.5, days - 0.4, rush)]
    closed = opened + lengths(rng, len(opened))
    created, closed = (
        START + pd.to_timedelta(t, "D").round("s") for t in (opened, np.where(closed < days, closed, np.nan))
    )
    return pd.DataFrame({"ticket": range(len(opened)), "created": created, "closed": closed})


def exponential(rng, size):
    return rng.exponential(5, size)


def test_a_steady_queue_stays_at_littles_law_and_its_flows_add_up(shipped):
    log = desk(exponential)
    forecaster = shipped.prepare(log, now=START + 150 * DAY, **STEPS)
    table = forecaster.predict_backlog(freq="1d", horizon=28)
    assert [*table] == ["time", "open_mean", "open_q10", "open_q50", "open_q90", "opened_mean", "closed_mean"]
    assert forecaster.open_ids.tolist() == log.ticket[log.closed.isna()].tolist()
    np.testing.assert_allclose(
        table.open_mean, log.closed.isna().sum() + (table.opened_mean - table.closed_mean).cumsum()
    )
    np.testing.assert_allclose(
        table.opened_mean, forecaster.arrivals.predict_counts(freq="1d", horizon=28).count_mean, rtol=1e-3
    )
    assert table.open_mean.iloc[-1] == pytest.approx(100, rel=0.12)
    assert 0.85 < (table.open_q90 - table.open_q10).iloc[-1] / (2.56 * 10) < 1.8
    weekly = forecaster.predict_backlog(freq="7d", horizon=4)
    np.testing.assert_allclose(weekly.open_mean, table.open_mean[6::7], rtol=0.02)


def test_a_rush_drains_as_its_cases_close(shipped):
    log = desk(exponential, rush=400)
    table = shipped.predict_backlog(log, freq="1d", horizon=42, now=START + 150 * DAY, **STEPS)
    assert table.open_mean[4] == pytest.approx(100 + 400 * np.exp(-5.45 / 5), rel=0.3)
    assert table.open_mean.iloc[-1] == pytest.approx(5 * table.opened_mean.tail(7).mean(), rel=0.1)


def test_six_weeks_after_a_rush_the_backlog_is_the_usual_one(shipped):
    table = shipped.predict_backlog(desk(exponential, rush=400), freq="1d", horizon=42, now=START + 150 * DAY, **STEPS)
    assert table.open_mean.iloc[-1] == pytest.approx(100, rel=0.3)


def test_cases_that_close_on_a_timer_leave_on_its_day(shipped):
    log = desk(lambda _, size: np.full(size, 10.0), per_day=5, rush=300)
    table = shipped.predict_backlog(log, freq="1d", horizon=14, now=START + 150 * DAY, **STEPS)
    assert table.closed_mean.idxmax() == 9
    assert table.closed_mean[9] > 200


def test_cases_that_are_closed_in_batches_get_the_spread_that_such_a_backlog_has(shipped):
    rng = np.random.default_rng(0)
    opened, batches = np.sort(rng.uniform(0, 2000, 40_000)), rng.uniform(0, 2200, 700)
    batches.sort()
    closed = batches[np.searchsorted(batches, opened) + rng.geometric(0.5, len(opened)) - 1]
    days = np.arange(100, 2000)
    low, high = np.quantile(np.searchsorted(opened, days) - np.searchsorted(np.sort(closed), days), [0.1, 0.9])
    times = {"created": opened, "closed": np.where(closed < 300, closed, np.nan)}
    log = pd.DataFrame({name: START + pd.to_timedelta(each[opened < 300], "D") for name, each in times.items()})
    table = shipped.predict_backlog(log.assign(ticket=log.index), freq="1d", horizon=28, now=START + 300 * DAY, **STEPS)
    assert (table.open_q90 - table.open_q10).tail(7).mean() == pytest.approx(high - low, rel=0.35)


def test_a_log_of_steps_as_events_gives_the_backlog_of_its_rows(shipped):
    log = desk(exponential)
    events = log.melt("ticket", var_name="type", value_name="time").dropna()
    found, right = (
        shipped.predict_backlog(each, freq="1d", horizon=7, **options)
        for each, options in ((events, {"id_column": "ticket"}), (log, STEPS))
    )
    np.testing.assert_allclose(found.open_mean, right.open_mean, rtol=0.02)


def test_a_log_without_cases_is_refused_with_the_remedy(shipped):
    log = desk(exponential)
    with pytest.raises(InputError, match="step_columns"):
        shipped.predict_backlog(log[["created"]])
    with pytest.raises(InputError, match="Too few cases"):
        shipped.predict_backlog(log.assign(closed=log.closed.where(log.index < 1)), **STEPS)
