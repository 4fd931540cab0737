import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.options import CalendarOptions
from surf_hf.clock.rate_fit import fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.reading import read_rows

WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.3, 1.6, 0.3])


def fitted(times, counts, **options):
    """The model, and a function from dates to its factors for their days or hours."""
    log = read_rows(pd.DataFrame({"time": times, "count": counts}), count_column="count")
    calendar = CalendarOptions(**options).parse(log, Format())
    model = fit_rate(log.times, calendar, counts=log.counts)

    def at(*dates):
        dates = pd.to_datetime(list(dates), format="ISO8601")
        days = dates.to_numpy("datetime64[D]").astype(int)
        table = model.factors(np.arange(days.min(), days.max() + 1), calendar)
        return table[days - days.min(), dates.hour * table.shape[1] // 24]

    return model, at


def poisson(rates, seed=0):
    return np.random.default_rng(seed).poisson(rates)


def ratio(at, first, second):
    return np.divide(*at(first, second))


def test_effects_that_overlap_are_those_of_a_joint_maximum_likelihood():
    days, rng = pd.date_range("2024-01-01", periods=380), np.random.default_rng(0)
    promotion = rng.random(len(days)) < np.where(days.day_of_week >= 4, 0.6, 0.1)  # mostly on the busy days
    counts = poisson(200 * WEEK[days.day_of_week] * 1.5**promotion)[:364]
    design = np.c_[np.eye(7)[days.day_of_week], promotion][:364]
    best = optimize.minimize(lambda w: (np.exp(design @ w) - counts * (design @ w)).mean(), np.r_[[5.0] * 7, 0]).x
    _, at = fitted(days[:364], counts, drivers=pd.DataFrame({"time": days, "promotion": promotion}))
    expected = np.exp(np.c_[np.eye(7)[days.day_of_week], promotion] @ best)[364:]
    np.testing.assert_allclose(at(*days[364:]) / at(*days[364:]).mean(), expected / expected.mean(), rtol=0.015)


def test_a_numbers_curve_and_each_category_are_learned_beside_a_trend():
    days, rng = pd.date_range("2023-01-01", periods=500), np.random.default_rng(1)
    drivers = pd.DataFrame(
        {"time": days, "heat": rng.uniform(0, 35, 500), "sky": rng.choice(["sun", "rain", "snow"], 500)}
    )
    drivers.loc[496:, ["heat", "sky"]] = [[22, "sun"], [8, "sun"], [33, "sun"], [22, "snow"]]
    factors = np.exp(-(((drivers.heat - 22) / 15) ** 2)) * drivers.sky.map({"sun": 1, "rain": 0.8, "snow": 0.4})
    _, at = fitted(days[:490], poisson(300 * factors * 1.002 ** np.arange(500))[:490], drivers=drivers)
    np.testing.assert_allclose(at(*days[496:]) / at(days[496]), factors[496:], rtol=0.07)


def test_a_driver_that_changes_within_the_day_moves_only_its_own_hours():
    hours = pd.date_range("2024-01-01", periods=24 * 100, freq="h")
    is_raining = np.random.default_rng(2).random(len(hours)) < 0.15
    is_raining[-24:] = hours[-24:].hour == 12
    is_raining[-24 * 8 : -24 * 7] = False
    counts = poisson(60 * (1.2 + np.sin(hours.hour / 24 * 2 * np.pi)) * 0.5**is_raining)
    _, at = fitted(hours[:-240], counts[:-240], drivers=pd.DataFrame({"time": hours, "rain": is_raining}))
    assert ratio(at, "2024-04-09 12:00", "2024-04-02 12:00") == pytest.approx(0.5, abs=0.03)
    assert ratio(at, "2024-04-09 08:00", "2024-04-02 08:00") == pytest.approx(1, abs=0.02)


def test_a_day_off_runs_like_a_sunday_even_if_its_flag_once_changed_at_noon():
    hours = pd.date_range("2024-01-01", periods=24 * 150, freq="h")
    is_off = np.asarray(hours.normalize().isin(hours[::24][[9, 31, 59, 80, 102, 121, 149]]))
    is_off[24 * 9 : 24 * 9 + 12] = False
    rush = np.where(hours.hour.isin([8, 17]) & (hours.day_of_week < 5) & ~is_off, 5, 1)
    _, at = fitted(hours[:-24], poisson(100 * rush)[:-24], drivers=pd.DataFrame({"time": hours, "off": is_off}))
    assert ratio(at, "2024-05-29 08:00", "2024-05-29 12:00") == pytest.approx(1, abs=0.2)


def test_odd_days_do_not_bend_the_hours_but_new_hours_take_over():
    hours = pd.date_range("2024-01-01", periods=24 * 200, freq="h")
    usual, odd = (np.where((hours.hour >= first) & (hours.hour < first + 8), 100, 2) for first in (8, 14))
    day = np.arange(len(hours)) // 24
    _, at = fitted(hours, poisson(np.where(day % 11 == 0, odd, usual)))
    assert ratio(at, "2024-07-24 20:00", "2024-07-24 10:00") < 0.03
    _, at = fitted(hours, poisson(np.where(day >= 165, odd, usual)))
    assert ratio(at, "2024-07-24 20:00", "2024-07-24 10:00") > 3


def test_drivers_of_noise_change_next_to_nothing():
    """A driver needs little evidence, so about one in fifteen of these is kept by chance. The mean harm rests on
    those few, so it takes forty logs to measure: over eight, a single one decides it. Most logs do not change."""
    days, changes = pd.date_range("2024-01-01", periods=230), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        drivers = pd.DataFrame(
            {"time": days, "a": rng.normal(size=230), "b": rng.random(230) < 0.2, "c": rng.choice(list("xyz"), 230)}
        )
        counts = poisson(40 * WEEK[days.day_of_week] * rng.gamma(30, 1 / 30, 230), seed)[:200]
        plain, driven = (
            fitted(days[:200], counts, **options)[1](*days[200:]) for options in ({}, {"drivers": drivers})
        )
        changes.append(np.log(driven / plain).std())
    assert np.quantile(changes, 0.75) < 0.005
    assert np.mean(changes) < 0.015


@pytest.mark.parametrize("fault", ["freak day", "outage", "closed"])
def test_a_freak_day_an_outage_or_a_closed_stretch_does_not_bend_the_rest(fault):
    days = pd.date_range("2022-01-03", periods=800)
    counts, stretch = poisson(80 * WEEK[days.day_of_week]), slice(500, 501 if fault == "freak day" else 545)
    counts[stretch] = 30_000 * (fault == "freak day")
    _, at = fitted(days, counts, closed=[tuple(days[stretch][[0, -1]])] if fault == "closed" else None)
    coming = pd.date_range("2024-03-18", periods=364)
    np.testing.assert_allclose(at(*coming), WEEK[coming.day_of_week], rtol=0.06)


@pytest.mark.parametrize(("days", "has_season"), [(330, False), (420, True)])
def test_a_season_takes_about_thirteen_months(days, has_season):
    dates = pd.date_range("2023-01-01", periods=days)
    model, at = fitted(dates, poisson(50 * np.exp(-0.7 * np.cos(dates.day_of_year / 58.1))))
    assert model.has("season") == has_season
    assert ratio(at, "2024-07-02", "2025-01-01") == pytest.approx(np.exp(1.4 * has_season), rel=0.2)


def test_a_trend_is_no_season():
    dates = pd.date_range("2023-01-01", periods=450)
    assert not fitted(dates, poisson(20 * 1.004 ** np.arange(450)))[0].has("season")


@pytest.mark.parametrize(
    ("is_special", "special", "usual"),
    [
        (lambda days: days.day == 25, "2025-03-25", "2025-03-18"),
        (lambda days: days.is_month_end, "2025-02-28", "2025-03-28"),
        (lambda days: np.arange(len(days)) % 14 == 0, "2025-03-03", "2025-03-10"),
        (lambda days: (days.month == 3) & (days.day == 8), "2025-03-08", "2025-03-15"),
        (
            lambda days: (days.month == 5) & (days.day_of_week == 6) & (days.day > 7) & (days.day < 15),
            "2025-05-11",
            "2025-05-18",
        ),
    ],
    ids=["payday", "month's end", "fortnight", "a date each year", "a month's second Sunday"],
)
def test_days_that_stand_out_get_their_full_factor(is_special, special, usual):
    days = pd.date_range("2022-01-10", "2025-01-31")
    _, at = fitted(days, poisson(np.where(is_special(days), 240, 40)))
    assert ratio(at, special, usual) == pytest.approx(6, rel=0.12)


def test_days_of_one_name_share_an_effect_wherever_they_fall():
    days = pd.date_range("2023-01-01", "2024-12-31")
    named = {"2023-03-07": "fair", "2024-05-21": "fair", "2025-02-04": "fair"}
    named |= {"2023-08-15": "strike", "2024-10-01": "strike", "2025-02-18": "strike"}
    factors = pd.Series(days.strftime("%Y-%m-%d")).map(named).map({"fair": 3, "strike": 0.25}).fillna(1)
    _, at = fitted(days, poisson(200 * factors), holidays=named)
    np.testing.assert_allclose(at("2025-02-04", "2025-02-18") / at("2025-02-11"), [3, 0.25], rtol=0.2)


def test_a_model_comes_back_whole_from_its_arrays():
    days = pd.date_range("2022-01-01", periods=900)
    rates = 90 * (days.day_of_week < 6) * (1.5 + np.sin(days.day_of_year / 58)) * np.where(days.day_of_year == 45, 5, 1)
    calendar = CalendarOptions(holidays="DE").parse(read_rows(pd.DataFrame({"time": days})), Format())
    numbers = days.to_numpy("datetime64[D]").astype(int)
    model, _ = fitted(days, poisson(rates * np.where(calendar.holidays.keys(numbers) >= 0, 0.3, 1)), holidays="DE")
    assert {"season", "peak", "any_holiday"} <= model.effects.keys()
    for known in (calendar, Calendar()):
        again = RateModel.from_arrays(model.to_arrays())
        np.testing.assert_allclose(again.factors(numbers + 900, known), model.factors(numbers + 900, known), rtol=1e-6)


def test_a_lone_holiday_is_learned_though_two_terms_could_each_explain_it():
    days, named = (
        pd.date_range("2021-01-01", "2024-04-30"),
        dict.fromkeys(["2021-03-09", "2022-06-14", "2023-09-19", "2024-05-14"], "fair"),
    )
    _, at = fitted(days, poisson(np.where(days.isin(pd.to_datetime(list(named))), 150, 300)), holidays=named)
    assert ratio(at, "2024-05-14", "2024-05-21") == pytest.approx(0.5, abs=0.06)
