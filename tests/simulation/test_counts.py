import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surf_hf.simulation.counts import simulate_counts
from surf_hf.simulation.counts.drivers import random_drivers, random_holidays
from surf_hf.simulation.logs import levels

DATES = np.datetime64("2019-01-01") + np.arange(1461)


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def first_type(simulated):
    return simulated.table.counts[simulated.table.codes == 0]


@pytest.mark.filterwarnings("error")
def test_tables_are_whole_and_agree_with_what_is_told():
    tables = [simulate_counts(seed) for seed in range(300)]
    for table, drivers, holidays, closed in tables:
        periods = np.unique(table.times)
        step = np.diff(periods).max()
        assert (np.diff(table.times) >= 0).all()
        assert len(table) == len(periods) * (table.codes.max() + 1)
        assert set(np.diff(periods)) in ({3600}, {86_400}, {7 * 86_400}) or step == 31 * 86_400
        assert (table.counts >= 0).all()
        assert (table.counts % 1 == 0).all()
        for driver in drivers:
            assert driver.starts[0] <= periods[0] <= periods[-1] < driver.ends[-1]
            assert np.array_equal(driver.starts[1:], driver.ends[:-1])
            assert driver.values.shape == driver.starts.shape
            assert np.isfinite(driver.values).all()
        assert all(periods[0] - step <= day * 86_400 <= periods[-1] + step for day in holidays)
        assert (np.diff(closed.ravel()) > 0).all()
        for start, end in closed if step <= 86_400 else ():
            assert not table.counts[(table.times >= start) & (table.times < end)].any()
    assert np.mean([bool(simulated.drivers) for simulated in tables]) == pytest.approx(0.35, abs=0.08)


def test_the_same_seed_gives_the_same_table():
    assert np.array_equal(simulate_counts(5).table.counts, simulate_counts(np.random.default_rng(5)).table.counts)


def test_an_unknown_kind_is_named():
    with pytest.raises(ValueError, match="Unknown kind of table 'calm'"):
        simulate_counts(0, "calm")


def test_steady_tables_are_poisson_heartbeats_tighter_and_businesses_wider():
    def chances(kind):
        tables = [first_type(simulate_counts(seed, kind, "day")) for seed in range(60)]
        return [stats.chisquare(counts).pvalue for counts in tables if counts.mean() > 2]

    assert stats.kstest(chances("steady"), "uniform").pvalue > 0.01
    assert np.median(chances("heartbeat")) > 0.999
    assert np.median(chances("business")) < 1e-6


def test_autoregressive_noise_has_its_variance_and_memory():
    noise = levels.autoregressive(np.random.default_rng(0), 50_000, 5)
    assert noise.var() == pytest.approx(1, abs=0.05)
    assert pd.Series(noise).autocorr(5) == pytest.approx(np.exp(-1), abs=0.03)


def test_steady_trends_are_straight_or_exponential_and_steps_stay():
    for rng in generators(20):
        trend = levels.steady_trend(rng, 700)
        assert min(np.ptp(np.diff(trend)), np.ptp(np.diff(np.log(trend)))) < 1e-9
        jumps = np.diff(np.log(levels.steps(rng, 700)))
        assert 1 <= np.count_nonzero(jumps) < 25


def test_cycles_keep_to_the_calendar():
    index = pd.DatetimeIndex(DATES)
    for rng in generators(20):
        peaks = pd.Series(levels.peak_days(rng, DATES)).groupby([index.month, index.day])
        assert (peaks.nunique() == 1).all()
        assert (pd.Series(levels.open_months(rng, DATES)).groupby(index.month).nunique() == 1).all()
        fortnight = levels.fortnight(rng, DATES)
        assert np.array_equal(fortnight[28:], fortnight[:-28])
        assert not np.array_equal(fortnight[7:], fortnight[:-7])
        assert 46 <= (levels.billing_run(rng, DATES) >= 1).sum() <= 96


def test_each_holiday_has_one_effect_and_other_days_none():
    for rng in generators(20):
        names, factors, is_listed = random_holidays(rng, DATES, exact=True)
        assert sorted(names) == DATES[is_listed].astype(int).tolist()
        assert (factors[~is_listed] == 1).all()
        effects = pd.Series(factors, DATES.astype(int))[list(names)]
        assert (effects.groupby(list(names.values())).nunique() == 1).all()


def test_a_lone_flag_moves_the_days_that_it_marks():
    lifts = []
    for rng in generators(150):
        drivers, factors = random_drivers(rng, DATES, np.arange(len(DATES)), np.ones((7, 1)), idle=False)
        if [driver.kind for driver in drivers] == ["flag"]:
            is_on = drivers[0].values == 1
            assert np.median(factors[~is_on]) == 1
            lifts.append(np.median(factors[is_on]))
    assert 1 not in lifts
    assert max(lifts) > 1.5
