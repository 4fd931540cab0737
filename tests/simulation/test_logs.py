import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surf_hf.simulation.logs import LOG_FAMILIES, simulate_log
from surf_hf.simulation.logs.arrivals import _bursts
from surf_hf.simulation.logs.calendars import Calendar, random_calendar, weekdays
from surf_hf.simulation.logs.cases import HUMAN, TIMER, Course, Workflow, _walk, pipeline, with_timer
from surf_hf.simulation.logs.customers import UNLIMITED, Lives, Plans, _due, _renewals, _turns
from surf_hf.simulation.logs.parts import Traits, statement


def logs(family, count, max_events=3000):
    return [simulate_log(seed, family, max_events) for seed in range(count)]


@cache
def small_logs(family):
    return logs(family, 80, 500)


def office(days=70):
    """Open from 9 to 17 on Monday to Friday, starting on a Monday."""
    dates = np.datetime64("2024-01-01") + np.arange(days)
    hours = np.arange(24)
    return Calendar(dates, np.outer(np.arange(days) % 7 < 5, (hours >= 9) & (hours < 17)) * 1.0, dates[:0])


def days_of(log):
    return (log["time"] - log["time"].iloc[0]).dt.total_seconds().to_numpy() / 86_400


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("first", "max_events"), [(0, 60), (1, 500), (2, 20_000)])
def test_logs_keep_their_schema_and_bounds(first, max_events):
    for log in (simulate_log(seed, max_events=max_events) for seed in range(first, 200, 3)):
        assert 60 <= len(log) <= max_events
        attributes = log.filter(like="attribute_")
        names = [f"attribute_{number}" for number in range(attributes.shape[1])]
        assert list(log.columns) in (["id", "time", "type", *names], ["id", "time", "type", "value", *names])
        assert all(dtype in ("float64", "category") for dtype in attributes.dtypes)
        assert log["time"].dtype == "datetime64[us]"
        assert log["time"].is_monotonic_increasing
        assert 1995 <= log["time"].iloc[0].year <= log["time"].iloc[-1].year <= 2030
        assert np.bincount(log["id"]).all()
        assert np.bincount(log["type"]).all()
        assert all(type(day) is datetime.date for day in log.attrs["holidays"])
        if "value" in log:
            assert log["value"].dtype == float
            assert log["value"].notna().any()
            assert not np.isinf(log["value"]).any()


@pytest.mark.parametrize("family", LOG_FAMILIES)
def test_the_same_seed_gives_the_same_log(family):
    log = simulate_log(3, family)
    pd.testing.assert_frame_equal(log, simulate_log(np.random.default_rng(3), family))
    assert not log.equals(simulate_log(4, family))


def test_a_mapping_multiplies_the_usual_shares():
    families = [log.attrs["family"] for log in logs({"customers": 0, "aftershocks": 30}, 100, 300)]
    assert "customers" not in families
    assert "cases" in families
    assert families.count("aftershocks") > 65


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "shoppers"}, "Unknown process family 'shoppers'"),
        ({"family": {"shoppers": 2}}, "Unknown process family 'shoppers'"),
        ({"family": {"cases": -1}}, "weight of cases must be a number of at least 0"),
        ({"family": dict.fromkeys(LOG_FAMILIES, 0)}, "needs a weight above 0"),
        ({"max_events": 59}, "at least 60"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate_log(0, **arguments)


def test_shut_nights_and_weekends_are_empty():
    times = office().to_wall(np.random.default_rng(0).uniform(0, 70, 5000))
    assert (times // 1 % 7 < 5).all()
    assert stats.kstest(times % 1 * 24, stats.uniform(9, 8).cdf).pvalue > 0.01


def test_a_visit_due_on_a_shut_day_moves_to_the_next_open_one():
    np.testing.assert_allclose(office().during(np.array([4, 5, 6]), np.full(3, 0.5)), np.array([4, 7, 7]) + 13 / 24)


def test_days_of_the_month_and_week_agree_with_the_real_calendar():
    calendar = office()
    last_days = calendar.dates[0] + calendar.day_of_month(np.arange(3), np.full(3, 30))
    assert last_days.astype(str).tolist() == ["2024-01-31", "2024-02-29", "2024-03-31"]
    assert weekdays(calendar.dates).tolist() == pd.DatetimeIndex(calendar.dates).day_of_week.tolist()


def test_a_window_without_a_calendar_keeps_the_wall_clock():
    times = np.linspace(-20, 50, 99)
    np.testing.assert_allclose(random_calendar(np.random.default_rng(0), 30, 0).to_wall(times), times, atol=1e-8)


def test_the_listed_holidays_are_the_days_that_close_or_boom():
    ratios = []
    for log in logs("arrivals", 400, 10_000):
        holidays = pd.to_datetime(log.attrs["holidays"])
        counts = log["time"].dt.floor("D").value_counts().sort_index().asfreq("D", fill_value=0)
        on_holidays = counts[counts.index.isin(holidays)]
        if len(on_holidays) >= 4 and counts.median() >= 5:
            ratios.append(on_holidays.mean() / counts.mean())
    assert np.mean(np.array(ratios) == 0) > 0.2
    assert np.mean(np.array(ratios) > 1.3) > 0.05


def test_customers_visit_at_their_rate_until_they_leave():
    size = 2000
    lives = Lives(np.full(size, -10.0), np.tile([40, np.inf], size // 2), np.full(size, UNLIMITED))
    for seed in range(6):  # some are Poisson, and some more regular
        ids, times = _renewals(np.random.default_rng(seed), lives, np.full(size, 0.1), 100, 1e6)
        leavers = ids % 2 == 0
        assert times[leavers].max() < 40
        assert leavers.sum() == pytest.approx(4000, rel=0.05)
        assert (~leavers).sum() == pytest.approx(10_000, rel=0.04)


def test_customers_leave_in_some_logs_and_stay_in_others():
    returning = []
    for log in logs("customers", 120):
        progress, ids = days_of(log) / days_of(log)[-1], log["id"].to_numpy()
        regulars = np.flatnonzero(np.bincount(ids[progress < 0.4]) >= 4)
        if len(regulars) >= 15:
            returning.append(np.isin(regulars, ids[progress > 0.6]).mean())
    assert 0.15 < np.mean(np.array(returning) > 0.9) < 0.6
    assert np.mean(np.array(returning) < 0.5) > 0.15


def test_spend_is_personal_and_sometimes_refunded_or_missing():
    valued = [log for log in logs("customers", 100) if "value" in log]
    varied = [log for log in valued if log["value"].nunique() > 20]
    likeness = [log["value"].corr(log.groupby("id")["value"].shift(), method="spearman") for log in varied]
    assert np.nanmedian(likeness) > 0.15
    assert any((log["value"] < 0).any() for log in valued)
    assert any(log["value"].isna().any() for log in valued)


def test_dates_alone_are_commoner_among_customers():
    def share(family):
        return np.mean([(log["time"] == log["time"].dt.floor("D")).all() for log in small_logs(family)])

    assert share("customers") == pytest.approx(0.35, abs=0.1)
    assert share("arrivals") == pytest.approx(0.15, abs=0.08)


def test_people_keep_opening_hours_and_timers_do_not():
    moves = np.eye(4)[[1, 2, 3, 3]]
    kinds, delays = np.array([HUMAN, HUMAN, TIMER, HUMAN]), np.full((4, 4), 2.0)
    workflow = Workflow(np.ones(1), moves, 2, np.ones(3), kinds, delays, np.array([0, 0.3, 0, 0]))
    starts = np.linspace(0, 30, 300)
    _, times, types, _ = _walk(np.random.default_rng(0), workflow, office(), starts, np.ones(300), 1000)
    answered, closed = times[types == 1], times[types == 2]
    assert (answered // 1 % 7 < 5).all()
    assert (np.abs(answered % 1 * 24 - 13) <= 4).all()
    np.testing.assert_allclose(closed - answered, np.full(300, 2))


def test_most_cases_end_on_a_type_that_nothing_follows():
    closed = []
    for log in logs("cases", 40):
        last = ~log["id"].duplicated(keep="last")
        closing = last.groupby(log["type"]).transform("mean") > 0.8
        closed.append(closing[last].mean())
    assert 0.7 < np.median(closed) < 1  # the rest are open when the window ends, or abandoned


def test_larger_magnitudes_have_more_aftershocks():
    excesses = []
    for log in logs("aftershocks", 50):
        if "value" in log:
            days = days_of(log)
            span = days[-1] / len(days)
            change = np.searchsorted(days, days + span) + np.searchsorted(days, days - span) - 2 * np.arange(len(days))
            large = (log["value"] >= log["value"].quantile(0.98)).to_numpy()
            excesses.append(change[large].mean() - change[~large].mean())
    assert np.mean(np.array(excesses) > 0) > 0.8


def test_schedules_repeat_daily_weekly_and_monthly():
    usual_gaps = [log.groupby("id")["time"].diff().median() / pd.Timedelta(days=1) for log in logs("schedules", 100)]
    for period in (1 / 24, 1, 7, 30.5):
        assert np.isclose(usual_gaps, period, rtol=0.03).sum() >= 3


def test_renewals_fall_on_the_dates_that_pandas_gives():
    origin, ids, turns = np.datetime64("2024-01-01"), np.repeat(np.arange(3), 5), np.tile(np.arange(5), 3)
    plans = Plans(np.array([30.25, -306.5, 3.0]), np.array([30, 365, 7]), np.array([1, 12, 0]), np.full(3, 5))
    start = pd.Timestamp(origin)
    terms = [pd.DateOffset(months=1), pd.DateOffset(years=1), pd.DateOffset(days=7)]
    expected = [
        start
        + pd.Timedelta(days=plans.starts[n])
        + pd.DateOffset(**{unit: size * turn for unit, size in terms[n].kwds.items()})
        for n, turn in zip(ids, turns.tolist(), strict=True)
    ]
    assert list(start + pd.to_timedelta(_due(plans, ids, turns, origin, False), "D")) == expected
    on_the_first = start + pd.to_timedelta(_due(plans, ids, turns, origin, True), "D")
    assert (on_the_first[(turns > 0) & (ids < 2)].day == 1).all()


def test_subscribers_renew_until_they_churn():
    rng, size = np.random.default_rng(0), 5000
    plans = Plans(np.full(size, -95.0), np.full(size, 30), np.zeros(size, int), rng.geometric(0.2, size))
    _, turns, is_paid = _turns(rng, plans, 100, 0, 10**6)
    np.testing.assert_allclose(np.bincount(turns[is_paid])[4:7] / size, 0.8 ** np.arange(4, 7), atol=0.02)


def test_subscriptions_renew_weekly_monthly_quarterly_and_yearly():
    gaps = [log.groupby("id")["time"].diff().median() / pd.Timedelta(days=1) for log in logs("subscriptions", 100)]
    for term in (7, 30.5, 91, 365):
        assert np.isclose(gaps, term, rtol=0.03).sum() >= 3


def test_a_pipeline_has_gamma_waits_which_an_attribute_stretches():
    rng, size = np.random.default_rng(0), 2000
    workflow, factors = pipeline(rng, 10, False), np.tile([1.0, 5.0], (2, size // 2))
    course = Course(np.ones(size), factors, factors < 0, workflow.moves)
    flat = random_calendar(rng, 3000, 0)
    ids, times, types, steps = _walk(rng, workflow, flat, np.zeros(size), np.ones(size), 10, course)
    assert np.array_equal(types, steps)
    assert (np.bincount(ids) == workflow.working + 1).all()
    law = stats.gamma(workflow.shapes[1], scale=workflow.delays[0, 1] / workflow.shapes[1])
    assert stats.kstest(times[steps == 1] / factors[0], law.cdf).pvalue > 0.01


def test_a_timer_fires_on_time_unless_the_case_is_reopened_first():
    reopened = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        workflow = with_timer(rng, pipeline(rng, 10, False), 10)
        ids, times, types, _ = _walk(rng, workflow, office(2100), rng.uniform(0, 30, 200), np.ones(200), 10)
        cases = pd.DataFrame({"time": times, "type": types}).groupby(ids).shift(-1)
        state, timer = workflow.race
        late, fired = (cases["time"] - times - workflow.delays[state, timer])[types == state], cases["type"] == timer
        assert late[fired].between(-1e-9, 1e-9 + (workflow.jitter if workflow.kinds[timer] == TIMER else 1)).all()
        assert (late[~fired] <= 1).all()
        reopened += (~fired[types == state]).any()
    assert 2 <= reopened < 15


def test_attributes_come_with_cases_and_customers_and_some_tell_the_speed():
    for family, share in (("cases", 0.5), ("customers", 0.2), ("subscriptions", 0.2)):
        assert np.mean(["attribute_0" in log for log in small_logs(family)]) == pytest.approx(share, abs=0.13)
    chances = []
    for seed in range(60):
        traits = Traits(np.random.default_rng(seed), 500, 1)
        factors = pd.Series(traits.factors(1, 30)[0])
        for entries, _ in traits.columns(np.arange(500)):
            groups = [group for _, group in factors.groupby(entries)]
            if 2 <= len(groups) < 8 and factors.nunique() > 1:
                chances.append(stats.kruskal(*groups).pvalue)
    assert np.mean(np.array(chances) < 1e-4) > 0.3
    assert np.mean(np.array(chances) > 0.05) > 0.2


def test_a_statement_has_few_large_entries_against_many_small_ones():
    for seed in range(10):
        values = statement(np.random.default_rng(seed), 3000)
        few, many = sorted((values[values > 0], -values[values < 0]), key=len)
        assert 0 < len(few) < len(many) / 2
        assert few.mean() > many.mean()


def test_in_most_bursts_the_largest_shocks_are_followed_soonest():
    ratios = []
    for seed in range(40):
        process = _bursts(np.random.default_rng(seed), 5000)
        order = np.argsort(process.times)
        gaps, values = np.diff(process.times[order]), process.values[order][:-1]
        middling = (values > np.quantile(values, 0.5)) & (values < np.quantile(values, 0.97))
        ratios.append(np.median(gaps[values >= np.quantile(values, 0.99)]) / np.median(gaps[middling]))
    assert np.median(ratios) < 0.5


@pytest.mark.parametrize("seed", [320, 2079])
def test_a_cascade_that_would_grow_without_end_is_stopped(seed):
    assert 10 * 300 < len(_bursts(np.random.default_rng(seed), 300).times) < 50 * 300
