"""The clock on tables of counts, and what keeps its factors sane. Each truth is that of a made-up process."""

from concurrent.futures import ThreadPoolExecutor

import holidays
import numpy as np
import pandas as pd
import pytest
from logs import seconds

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.options import CalendarOptions
from surf_hf.reading import read_rows
from surf_hf.sequences.spans import Spans

DAY = pd.Timedelta(days=1)
WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.3, 1.6, 0.3])


def calendar_of(**options):
    return CalendarOptions(**options).parse(
        read_rows(pd.DataFrame({"time": pd.date_range("2020", periods=3)})), Format()
    )


def fitted(rates, edges=None, unknown=(), seed=0, **options):
    """The clock of Poisson counts at these daily rates, summed between the edges."""
    edges = rates.index.append(rates.index[-1:] + DAY) if edges is None else edges
    totals = np.r_[0, np.random.default_rng(seed).poisson(rates).cumsum()][rates.index.searchsorted(edges)]
    amounts = np.diff(totals).astype(float)
    amounts[list(unknown)] = np.nan
    return CalendarClock.of_spans(Spans(seconds(edges), amounts[None]), calendar_of(**options))


def exposures(clock, edges):
    """In days."""
    edges = seconds(pd.DatetimeIndex(edges))
    return (np.diff(edges) if clock is None else clock.between(edges[:-1], edges[1:], edges[0])) / 86400


def forecast(clock, rates, edges, recent=56):
    """At the level of the last days of `rates`."""
    level = rates[-recent:].sum() / exposures(clock, [rates.index[-recent], rates.index[-1] + DAY])
    return level * exposures(clock, edges)


def coming(rates, days):
    return pd.date_range(rates.index[-1] + DAY, periods=days + 1)


def steady(first, last, level):
    return pd.Series(float(level), pd.date_range(first, last))


def test_a_holiday_moves_a_weeks_total_by_its_share():
    starts = pd.date_range(end="2026-01-05", periods=190, freq="7D")
    rates = steady(starts[0], starts[-1] - DAY, 200)
    rates[rates.index.isin(pd.to_datetime(list(holidays.US(years=range(2022, 2027)))))] = 0
    clock = fitted(rates[:-91], starts[:-13], holidays="US")
    truth = rates.to_numpy().reshape(-1, 7).sum(1)[-13:]
    np.testing.assert_allclose(forecast(clock, rates[:-91], starts[-14:]), truth, rtol=0.04)


def test_a_daily_driver_is_learned_from_weekly_totals():
    days = pd.date_range("2023-01-02", periods=7 * 116)
    is_on = (np.random.default_rng(0).random(116) < 0.35).repeat(7) & days.day_of_week.isin([3, 4, 5])
    rates = pd.Series(np.where(is_on, 300.0, 100), days)
    clock = fitted(rates[:-84], days[:-83:7], drivers=pd.DataFrame({"time": days, "promotion": is_on}))
    np.testing.assert_allclose(forecast(clock, rates[:-84], days[-84:]), rates[-84:-1], rtol=0.08)


def test_closed_days_and_the_lengths_of_periods_are_exposure_and_no_season():
    starts = pd.Timestamp("2021-02-01") + pd.to_timedelta(7 * np.r_[0, np.resize([4, 4, 5], 48).cumsum()], unit="D")
    rates = steady(starts[0], starts[-1] - DAY, 300)
    rates["2023-03-10":"2023-03-24"] = 0
    clock = fitted(rates, starts, closed=[("2023-03-10", "2023-03-24"), "2025-03-01"])
    months = pd.date_range("2025-02-01", periods=4, freq="MS")
    np.testing.assert_allclose(forecast(clock, rates, months), [8400, 9000, 9000], rtol=0.01)


def test_a_sharp_season_of_monthly_totals_is_copied():
    days = pd.date_range("2017-01-01", "2025-12-31")
    rates = pd.Series(800 * (1 + 0.2 * np.cos(days.month / 1.91)) * np.where(days.month == 12, 1.5, 1), days)
    months = pd.date_range("2017-01-01", "2026-01-01", freq="MS")
    found = forecast(fitted(rates[:"2024"], months[:-12]), rates[:"2024"], months[-13:], recent=366)
    np.testing.assert_allclose(found, rates["2025"].resample("MS").sum(), rtol=0.015)


def test_unknown_days_and_hours_are_no_slump():
    rates = steady("2023-01-02", "2025-02-23", 100)
    rates *= WEEK[rates.index.day_of_week]
    clock = fitted(rates, unknown=[*range(420, 490), *range(5, 400, 7)])
    np.testing.assert_allclose(forecast(clock, rates, coming(rates, 56)), rates[-56:], rtol=0.06)

    hours, rng = pd.date_range("2024-01-01", periods=24 * 70 + 1, freq="h"), np.random.default_rng(0)
    means = 200 * (1.2 + np.sin(hours.hour / 3.82)) * WEEK[hours.day_of_week]
    amounts = np.where(rng.random(len(hours)) < 0.2, np.nan, rng.poisson(means))[None, :-1]
    found = exposures(CalendarClock.of_spans(Spans(seconds(hours), amounts), calendar_of()), hours[:169])
    assert np.abs(np.log(found / found.mean() / (means[:168] / np.mean(means[:168])))).max() < 0.2


@pytest.mark.parametrize(("day", "weekend"), [("2024-04-30", 0.3), ("2023-04-30", 0.3), ("2024-04-30", 12)])
def test_a_peak_that_is_the_same_on_any_weekday_stays_so(day, weekend):
    day = pd.Timestamp(day)
    rates = steady(f"{day.year - 3}-01-01", day - DAY, 60)
    rates[rates.index.day_of_week >= 5] = weekend
    rates[(rates.index.month == day.month) & (rates.index.day == day.day)] = 800
    assert forecast(fitted(rates), rates, coming(rates, 1)) == pytest.approx(800, rel=0.2)


def test_a_factor_that_was_seen_only_on_dead_weekends_does_not_multiply_a_weekday():
    rates = steady("2021-06-01", "2024-04-29", 60)
    rates[rates.index.day_of_week >= 5] = 0.3
    rates[["2022-04-30", "2023-04-30"]] = 150
    assert 50 < forecast(fitted(rates), rates, coming(rates, 1)) < 1.5 * 150


def test_the_days_before_a_moving_holiday_have_their_own_effect():
    feasts = pd.to_datetime(["2021-03-04", "2022-06-17", "2023-04-29", "2024-08-21", "2025-05-20"])
    rates = steady("2021-01-01", "2025-05-22", 100)
    for before, lift in ((1, 2.5), (2, 1.8), (3, 1.4), (-1, 0.5)):
        rates[feasts - before * DAY] *= lift
    clock = fitted(rates[:-10], holidays=dict.fromkeys(feasts, "feast"))
    np.testing.assert_allclose(forecast(clock, rates[:-10], coming(rates[:-10], 10)), rates[-10:], rtol=0.15)


@pytest.mark.parametrize("lag", [2, 9])
def test_a_driver_may_act_days_later(lag):
    days, rng = pd.date_range("2024-01-01", periods=330), np.random.default_rng(lag)
    is_sent = rng.random(len(days)) < 0.15
    rates = pd.Series(80 * 1.6 ** np.roll(is_sent, lag), days)
    clock = fitted(rates[:300], drivers=pd.DataFrame({"time": days, "mailing": is_sent}))
    np.testing.assert_allclose(forecast(clock, rates[:300], coming(rates[:300], 30)), rates[300:], rtol=0.08)


def test_a_price_keeps_its_last_value_where_the_table_stops():
    days = pd.date_range("2024-07-01", "2025-06-30")
    prices = np.resize(np.repeat([10, 13, 11], [100, 40, 50]), len(days))
    rates = pd.Series(100 * (prices / 10) ** -2.0, days)
    clock = fitted(rates, drivers=pd.DataFrame({"time": days, "price": prices}))
    np.testing.assert_allclose(forecast(clock, rates, coming(rates, 14)), rates.iloc[-1], rtol=0.03)


def test_any_other_driver_is_averaged_over_what_it_does_on_that_weekday_and_in_that_season():
    days, rng = pd.date_range("2022-01-03", periods=1100), np.random.default_rng(0)
    chances, warmth = np.where(days.day_of_week == 5, 0.7, 0.1), -np.cos(days.day_of_year.to_numpy() / 58.1)
    drivers = pd.DataFrame(
        {"time": days, "sale": rng.random(1100) < chances, "heat": warmth + rng.normal(0, 0.3, 1100)}
    )
    rates = pd.Series((100 * 3.0**drivers.sale * np.exp(0.4 * drivers.heat)).to_numpy(), days)
    clock = fitted(rates[:910], drivers=drivers[:910])
    found = forecast(clock, rates[:910], coming(rates[:910], 190))
    np.testing.assert_allclose(found, (100 * (1 + 2 * chances) * np.exp(0.4 * warmth + 0.007))[910:], rtol=0.2)
    assert found.sum() == pytest.approx((100 * (1 + 2 * chances) * np.exp(0.4 * warmth))[910:].sum(), rel=0.06)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_level_under_which_nothing_was_counted_means_closed(as_text):
    days = pd.date_range("2024-07-01", "2025-07-13")
    is_open = (days.day_of_week < 6) & (days < "2025-06-30")
    drivers = pd.DataFrame({"time": days, "shop": np.where(is_open, "trading", "shut") if as_text else is_open})
    rates = pd.Series(150.0 * is_open, days)[:-14]
    assert forecast(fitted(rates, drivers=drivers), rates, coming(rates, 14)).sum() < 1e-3
    unknown = forecast(fitted(rates, drivers=drivers[:-14]), rates, coming(rates, 7))
    np.testing.assert_allclose(unknown, [150] * 6 + [0], rtol=0.04, atol=1e-3)


def test_a_flag_that_fell_only_on_some_shut_sundays_does_not_mean_closed():
    days = pd.date_range("2024-07-01", "2025-07-13")
    rates = pd.Series(150.0 * (days.day_of_week < 6), days)[:-14]
    drivers = pd.DataFrame({"time": days, "match": days.isin([*days[6:200:21], days[-14]])})
    assert forecast(fitted(rates, drivers=drivers), rates, coming(rates, 1)) == pytest.approx(150, rel=0.03)


def test_other_coming_drivers_need_no_new_fit():
    days, rng = pd.date_range("2024-01-01", periods=230), np.random.default_rng(0)
    drivers = pd.DataFrame({"time": days, "sale": rng.random(230) < 0.3, "sky": rng.choice(["rain", "sun"], 230)})
    rates = pd.Series(100 * 1.5**drivers.sale * (1 + np.roll(drivers.sale, -1) * -0.2) * (1 + (drivers.sky == "sun")))
    rates = rates.set_axis(days)[:200]
    other = drivers.assign(sale=drivers.sale ^ (days >= days[200]), sky=drivers.sky.mask(days > days[220], "fog"))
    first, second = (fitted(rates, drivers=table) for table in (drivers, other))
    what_if = exposures(first.with_calendar(calendar_of(drivers=other)), days)
    np.testing.assert_array_equal(what_if, exposures(second, days))
    assert not np.allclose(what_if, exposures(first, days))


def test_a_clocks_answers_do_not_depend_on_what_was_asked_before_or_at_once():
    rates = steady("2022-01-03", "2024-02-25", 100)
    rates *= WEEK[rates.index.day_of_week] * (1.5 + np.sin(rates.index.day_of_year / 58))
    clock = fitted(rates, closed=["2024-03-05"])
    questions = [pd.date_range(f"{year}-03-01", periods=40) for year in (2024, 2016, 2031, 2022, 2040, 2024)]
    alone = [exposures(clock.with_calendar(clock.calendar), days) for days in questions]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(lambda days: exposures(clock, days), questions * 3)), alone * 3)


def test_a_burst_at_the_start_of_a_log_does_not_turn_the_years_end_into_a_boom():
    rates = steady("2010-01-01", "2010-12-16", 300)
    rates[:2] = 3000
    rates[rates.index.day_of_week >= 5] *= 0.05
    assert forecast(fitted(rates), rates, coming(rates, 14))[7:].max() < 300


def test_days_show_a_season_whenever_their_weekly_totals_do():
    days, agreed = pd.date_range("2020-01-06", periods=7 * 220), []
    for seed in range(6):
        swings = np.convolve(np.random.default_rng(seed).normal(0, 0.2, len(days)), 0.6 ** np.arange(12), "same")
        rates = pd.Series(200 * np.exp(swings + 0.25 * np.cos(days.day_of_year / 58.1)), days)
        agreed.append(
            [clock is not None and clock.model.has("season") for clock in (fitted(rates), fitted(rates, days[::7]))]
        )
    assert np.all(agreed)
