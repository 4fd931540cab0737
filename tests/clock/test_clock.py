import numpy as np
import pandas as pd
import pytest
from logs import office, seconds

from surf_hf import InputError
from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import CalendarOptions, UnseenSeasonWarning
from surf_hf.reading import read_log

DAY = 86400.0


def options(timezone=None, **given):
    return CalendarOptions(**given).parse(read_log([pd.Timestamp("2024-01-01")], timezone=timezone), Format())


def by_day(days, rates, seed=0):
    return seconds(days.repeat(np.random.default_rng(seed).poisson(rates)))


def rates_on(clock, *dates):
    return clock.rate(seconds(pd.to_datetime(list(dates))))


def test_elapsed_time_is_the_integral_of_the_rate_and_has_an_inverse():
    times = seconds(office().time)
    clock = CalendarClock.fit(times, options(closed=[("2025-04-02 10:10", "2025-04-02 13:20")]))
    waits = np.array([1e-4, 100, 3 * DAY, 12 * DAY])
    for wait, elapsed in zip(waits, clock.elapsed(times[-1], waits), strict=True):
        grid = (np.arange(200_000) + 0.5) / 200_000 * wait
        assert elapsed == pytest.approx(clock.rate(times[-1], grid).mean() * wait, rel=2e-3)
    waits = np.r_[waits, 1e10]
    np.testing.assert_allclose(clock.wait_for(times[-1], clock.elapsed(times[-1], waits)), waits, rtol=1e-8)


def test_opening_hours_hold_in_the_logs_zone_across_a_change_of_the_clocks():
    times = seconds(office(per_day=40, weeks=7).time.dt.tz_localize("Europe/Berlin"))  # all in winter time
    clock = CalendarClock.fit(times, options("Europe/Berlin"))
    summer = pd.to_datetime(["2025-06-02 08:40", "2025-06-02 09:20", "2025-06-02 16:40", "2025-06-02 17:20"])
    assert (clock.rate(seconds(summer.tz_localize("Europe/Berlin"))) > 1).tolist() == [False, True, True, False]


def test_a_log_with_no_rhythm_rarely_gets_a_calendar_and_then_a_faint_one():
    logs = [1.7e9 + np.random.default_rng(seed).uniform(0, 200 * DAY, 2000) for seed in range(20)]
    clocks = [clock for log in logs if (clock := CalendarClock.fit(log, options()))]
    assert len(clocks) <= 6
    assert all(np.log(clock.rate(logs[0])).var() / 2 < 0.01 for clock in clocks)


def test_a_holidays_effect_is_learned_from_the_past_ones():
    import holidays

    days = pd.date_range("2023-01-01", "2024-04-30")
    is_holiday = np.array([day in holidays.DE(years=[2023, 2024]) for day in days])
    times = by_day(days, np.where(is_holiday, 4, 40))
    listed = [*days[is_holiday], "2024-05-09"]
    for given in ("DE", listed):
        ascension, usual = rates_on(CalendarClock.fit(times, options(holidays=given)), "2024-05-09", "2024-05-16")
        assert ascension / usual == pytest.approx(0.1, abs=0.07)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"holidays": "Narnia"}, "no country code"),
        ({"holidays": ["03/04/2024"]}, "not a date"),
        ({"closed": [("2024-05-02", "2024-04-01")]}, "ends before it starts"),
        ({"closed": ["2024-05-02"], "calendar": False}, "calendar=False turns off"),
        ({"calendar": "yes"}, "True, False or None"),
    ],
)
def test_a_bad_option_is_named(given, message):
    with pytest.raises(InputError, match=message):
        options(**given)


def test_a_closed_day_is_whole_where_the_clocks_skip_its_midnight():
    day = pd.date_range("2024-04-26 01:00", "2024-04-27", periods=2, tz="Africa/Cairo")
    for closed in ("2024-04-26", day[0] + pd.Timedelta(hours=9)):
        np.testing.assert_array_equal(options("Africa/Cairo", closed=[closed]).closed, [seconds(day)])


@pytest.mark.filterwarnings("error")
def test_a_horizon_that_reaches_an_unseen_season_is_warned_of():
    log = read_log(pd.DataFrame({"time": pd.date_range("2024-01-01", "2024-06-30")}))
    now = log.times[-1] + DAY
    CalendarOptions().review_drivers(log, now, now + 28 * DAY)
    CalendarOptions().review_drivers(log, now + 170 * DAY, now + 500 * DAY)
    with pytest.warns(UnseenSeasonWarning, match="from July to December"):
        CalendarOptions().review_drivers(log, now, now + 365 * DAY)
