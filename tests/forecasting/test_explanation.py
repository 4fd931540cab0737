from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError, SurFForEventForecasting
from surf_hf.reading import read_rows
from surf_hf.reading.drivers import DriverWarning, read_drivers

WEEK = np.array([0.8, 0.9, 0.9, 1.0, 1.1, 1.4, 0.9])
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
COUNTED = {"count_column": "n"}


def shop(seed, days=240, size=60.0, noise_seed=None):
    """Daily sales, their drivers for two weeks more, and the true factors."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=days + 14)
    drivers = pd.DataFrame({"time": dates, "promotion": rng.random(len(dates)) < 0.2})
    drivers["noise"], drivers["price"] = rng.random(len(dates)) < 0.3, rng.choice([4, 5, 5, 6], len(dates))
    drivers["sky"] = rng.choice(["dry", "dry", "dry", "rain", "snow"], len(dates))
    rates = size * WEEK[dates.day_of_week] * 1.3**drivers.promotion * 0.9 ** (drivers.price - 5)
    rates *= drivers.sky.map({"dry": 1, "rain": 0.8, "snow": 0.5}) * 1.02 ** (np.arange(len(dates)) / 30.44)
    rng = rng if noise_seed is None else np.random.default_rng([seed, noise_seed])
    sales = pd.DataFrame({"time": dates, "n": rng.poisson(rates * rng.gamma(50, 1 / 50, len(dates)))})
    truth = {"promotion = 1": 1.3, "noise = 1": 1, "price = 4": 1 / 0.9, "price = 6": 0.9, "a month": 1.02}
    return (
        sales[:days],
        drivers,
        truth | {"sky = rain": 0.8, "sky = snow": 0.5} | dict(zip(WEEKDAYS, WEEK, strict=True)),
    )


def events(rng, hourly_rates):
    hours = np.repeat(np.arange(hourly_rates.size), rng.poisson(hourly_rates.ravel()))
    return pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours + rng.random(len(hours)), "h")})


def covered(table, truth):
    rows = table[table.level.isin(truth)]
    return rows.assign(held=rows.level.map(truth).between(rows.factor_q10 - 1e-9, rows.factor_q90 + 1e-9))


def factors(table):
    return table.set_index("level").factor


def test_intervals_cover_four_in_five_of_known_effects(shipped):
    found = []
    for seed in range(4):  # reading takes as long as explaining, so each table is read once and gets new counts
        sales, drivers, truth = shop(seed)
        read = read_drivers(drivers, log := read_rows(sales, **COUNTED))
        for draw, size in enumerate([8, 60, 2000] * 5):
            counts = shop(seed, size=size, noise_seed=draw)[0].n.to_numpy(log.counts.dtype)
            found.append(covered(shipped.explain(replace(log, counts=counts), drivers=read), truth))
    rows = pd.concat(found)
    shares = rows.groupby("effect").held.mean()
    assert len(rows) == 60 * len(truth)
    assert 0.75 < rows.held.mean() < 0.87
    assert shares.min() > 0.68
    assert shares.drop("noise").max() < 0.9  # its interval always holds its factor, which is mostly the true 1


def test_so_do_those_of_hours_and_shut_days(shipped):
    hours = np.r_[np.zeros(8), 1, 2, 3, 3, 5, 4, 2, 2, 3, 1, np.zeros(6)]
    days, found = np.tile([1, 1, 1, 1, 1, 2, 0], 12), []
    truth = {f"{hour:02}:00": rate / hours.mean() for hour, rate in enumerate(hours)}
    for seed in range(20):
        table = shipped.explain(events(np.random.default_rng(seed), np.outer(days, hours)))
        found.append(covered(table, truth | dict(zip(WEEKDAYS, days, strict=False))))
    rows = pd.concat(found)
    is_shut = rows.level.map(truth | {"Sunday": 0}) == 0
    assert rows.held[is_shut].all() and (rows.factor[is_shut] < 0.03).all() and (rows.factor_q90[is_shut] < 0.05).all()
    assert rows[~is_shut].groupby("effect").held.mean().between(0.72, 0.9).all()


def test_factors_are_what_a_forecast_does_in_a_what_if(shipped):
    sales, drivers, _ = shop(0)
    forecaster = shipped.prepare(sales, drivers=drivers, **COUNTED)
    table, is_coming = forecaster.explain(), drivers.time > sales.time.max()
    assert list(table.columns) == ["effect", "level", "factor", "factor_q10", "factor_q90"]

    def forecast(**changes):
        what_if = drivers[is_coming].assign(**{"promotion": False, "noise": False, "price": 5, "sky": "dry"} | changes)
        return forecaster.predict_counts(drivers=what_if, freq="1d", horizon=14).count_mean

    usual, found = forecast(), factors(table)
    for level, change in {"promotion = 1": True, "price = 6": 6, "sky = snow": "snow"}.items():
        assert forecast(**{level.split()[0]: change}).sum() / usual.sum() == pytest.approx(found[level], rel=0.03)
    saturdays = (drivers.time[is_coming].dt.day_of_week == 5).to_numpy()
    assert usual[saturdays].mean() / usual.mean() == pytest.approx(found["Saturday"], rel=0.03)


def test_a_driver_with_no_effect_is_listed_and_one_that_never_varied_has_no_interval(shipped):
    sales, drivers, _ = shop(0)
    with pytest.warns(DriverWarning, match="never varied"):
        table = shipped.explain(sales, drivers=drivers.assign(steady=3.5), **COUNTED).set_index("effect")
    noise, steady = table.loc["noise"], table.loc["steady"]
    assert noise.factor == steady.factor == 1
    assert 0.03 < noise.factor_q90 - noise.factor_q10 < 0.15 and np.isnan(steady.factor_q10)


def test_a_driver_that_changes_within_days_and_a_list_of_days(shipped):
    rng = np.random.default_rng(0)
    is_wet, is_fair = np.repeat(rng.random(720) < 0.3, 3), rng.random(90) < 0.15
    log = events(rng, 8 * 0.6**is_wet * 1.5 ** np.repeat(is_fair, 24))
    rain = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=2160, freq="h"), "wet": is_wet})
    assert factors(shipped.explain(log, drivers=rain))["wet = 1"] == pytest.approx(0.6, rel=0.08)
    fairs = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=90)[is_fair], "event": "fair"})
    assert factors(shipped.explain(log, drivers=fairs))["event = fair"] == pytest.approx(1.5, rel=0.1)


def test_seasons_paydays_fortnights_holidays_and_yearly_days_are_named(shipped):
    dates = pd.date_range("2021-01-01", "2024-06-30")
    fairs = dict.fromkeys(["2021-05-11", "2022-09-07", "2023-03-09"], "Fair")
    games = dict.fromkeys(["2021-08-03", "2022-04-21", "2023-10-10", "2024-05-08"], "Game")
    rates = 300 * (1 + 0.3 * np.cos(2 * np.pi * (dates.day_of_year - 196) / 365)) * 2.0 ** (dates.day == 15)
    rates *= 1.5 ** (np.arange(len(dates)) % 14 == 0) * 0.5 ** dates.isin(pd.to_datetime([*fairs]))
    rates *= 3.0 ** ((dates.month == 2) & (dates.day == 14)) * 1.6 ** dates.isin(pd.to_datetime([*games]))
    sales = pd.DataFrame({"time": dates, "n": np.random.default_rng(0).poisson(rates)})
    found = shipped.explain(sales, holidays=fairs | games, **COUNTED).set_index(["effect", "level"]).factor
    expected = {
        ("season", "July"): 1.3,
        ("day of month", "15th"): 2 / (1 + 1 / 30.44),
        ("holiday", "Game"): 1.6,
        ("holiday", "Fair"): 0.5,
        ("yearly day", "14 February"): 3,
        ("trend", "a year"): 1,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.07)
    payday = found["fortnight", "every other Friday from 2024-07-12"] * found["weekday", "Friday"]
    assert payday == pytest.approx(1.5 / (1 + 0.5 / 14), rel=0.07)


def test_nothing_from_now_on_is_read(shipped):
    sales, drivers, _ = shop(1)
    now = sales.time[200]
    changed = drivers.assign(price=drivers.price.where(drivers.time < now, 50))
    whole = shipped.explain(sales.assign(n=sales.n.where(sales.time < now, 9999)), drivers=changed, now=now, **COUNTED)
    pd.testing.assert_frame_equal(whole, shipped.explain(sales[:200], drivers=drivers, **COUNTED))


def test_a_huge_table_is_its_own_drivers_and_a_monthly_one_has_no_weekdays(shipped):
    sales, drivers, _ = shop(2, size=5e6)
    table = sales.merge(drivers)
    assert factors(shipped.explain(table, drivers=table, **COUNTED))["promotion = 1"] == pytest.approx(1.3, rel=0.06)
    months = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=48, freq="MS")})
    months["n"] = np.random.default_rng(0).poisson(1000 * 1.1 ** (months.index / 12) * (1 + (months.index % 12 == 11)))
    found = shipped.explain(months, **COUNTED)
    assert set(found.effect) == {"season", "trend"}
    assert factors(found)[["December", "a year"]].tolist() == pytest.approx([24 / 13, 1.1], rel=0.04)


def test_each_type_has_its_own_effects_and_its_own_drivers(shipped):
    sales, drivers, _ = shop(3)
    plain = sales.assign(n=np.random.default_rng(0).poisson(sales.n.mean(), len(sales)), type="milk")
    log = pd.concat([sales.assign(type="cake"), plain, plain[:2].assign(n=1, type="rare")])
    table = shipped.explain(log, drivers=drivers, by="type", **COUNTED)
    promotion = table[table.level == "promotion = 1"]
    assert sorted(promotion.type.dropna()) == ["cake", "milk"] and promotion.type.isna().sum() == 1
    assert promotion.set_index("type").factor[["cake", "milk"]].tolist() == pytest.approx([1.3, 1], rel=0.07)

    only_cake, both = (pd.concat(drivers.assign(type=name) for name in names) for names in (["cake"], ["cake", "milk"]))
    found = factors(shipped.explain(log, drivers=only_cake, **COUNTED))
    assert found["promotion = 1, for cake"] == pytest.approx(1.3, rel=0.07)
    found = factors(shipped.explain(log[log.type != "rare"], drivers=both, **COUNTED))
    assert found["promotion = 1"] == pytest.approx(1.15, rel=0.05)


def test_by_keys_each_series_has_the_effects_that_its_forecast_uses(shipped):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=214)
    rows = pd.MultiIndex.from_product([days, range(4), list("abcde")], names=["time", "store", "item"]).to_frame(
        index=False
    )
    rows["promotion"], rows["rain"] = rng.random(len(rows)) < 0.2, (rng.random(214) < 0.3).repeat(20)
    lifts, saturdays = np.where(rows["item"] == "a", 2.5, 1.4), 1 + rows.store / 3
    means = (
        40
        * lifts**rows.promotion
        * saturdays ** (rows.time.dt.day_of_week == 5)
        * 0.7 ** (rows.rain & (rows.store < 2))
    )
    sales = rows[["time", "store", "item"]].assign(n=rng.poisson(means))[: 200 * 20]
    forecaster, keys = shipped.prepare(sales, drivers=rows, **COUNTED), ["store", "item"]
    table = forecaster.explain(by=keys)
    assert (table.store.dtype, list(table.columns[:3])) == ("Int64", ["store", "item", "effect"])
    found = table.dropna(subset="store").pivot(index=["store", "item"], columns="level", values="factor")
    np.testing.assert_allclose(found["promotion = 1"], lifts[:20], rtol=0.05)
    np.testing.assert_allclose(found["rain = 1"], np.repeat([0.7, 1], 10), rtol=0.05)
    np.testing.assert_allclose(found.Saturday, (7 * saturdays / (6 + saturdays))[:20], rtol=0.05)
    promotion = table[table.level == "promotion = 1"][:20]
    assert ((promotion.factor_q10 <= lifts[:20]) & (lifts[:20] <= promotion.factor_q90)).mean() >= 0.6

    forecast, lifted = (
        forecaster.predict_counts(freq="1d", horizon=14, by=keys, drivers=rows[200 * 20 :].assign(promotion=is_on))
        for is_on in (False, True)
    )
    ratios = (lifted.count_mean / forecast.count_mean).groupby([forecast.store, forecast["item"]]).mean()
    np.testing.assert_allclose(ratios, found["promotion = 1"], rtol=0.05)
    whole = factors(forecaster.explain())
    assert whole["promotion = 1"] == pytest.approx(1.65, rel=0.04)


def test_prices_of_different_sizes_are_explained_against_each_ones_usual(shipped):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200)
    rows = pd.MultiIndex.from_product([days, range(3), ["tea", "cake"]], names=["time", "store", "item"]).to_frame(
        index=False
    )
    shares = rng.uniform(0.7, 1, len(rows))
    rows["price"], rows["heat"] = np.where(rows["item"] == "tea", 3, 30) * shares, rng.uniform(5, 25, 600).repeat(2)
    rows["n"] = rng.poisson(40 * shares**-2 * np.exp(0.03 * rows.heat))
    found = shipped.explain(rows[["time", "store", "item", "n"]], drivers=rows, by=["store", "item"], **COUNTED)
    found = factors(found[found.store.isna()])
    assert found["price = 20% below its usual"] == pytest.approx(0.8**-2, rel=0.04)
    heat = found[found.index.str.startswith("heat")]
    np.testing.assert_allclose(np.log(heat) - 0.03 * heat.index.str[7:].astype(float), -0.03 * 15, atol=0.03)


def test_lags_closed_levels_days_near_holidays_and_the_years_end_are_named(shipped):
    dates, rng = pd.date_range("2022-01-01", "2024-06-30"), np.random.default_rng(0)
    drivers = pd.DataFrame(
        {"time": dates, "mailing": rng.random(len(dates)) < 0.1, "open": rng.random(len(dates)) > 0.03}
    )
    feasts = pd.to_datetime(["2022-04-19", "2023-05-11", "2024-03-06"])
    rates = 300 * drivers.open * 1.5 ** np.roll(drivers.mailing, 3) * 2.0 ** (dates + pd.Timedelta(days=1)).isin(feasts)
    rates *= 0.5 ** ((dates.month == 12) & (dates.day > 23))
    sales = pd.DataFrame({"time": dates, "n": rng.poisson(rates)})
    found = factors(shipped.explain(sales, drivers=drivers, holidays=dict.fromkeys(feasts, "Feast"), **COUNTED))
    expected = {"3 days after mailing = 1": 1.5, "open = 0": 0, "open = 1": 1, "the day before a holiday": 2}
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.1)
    office = pd.DataFrame({"time": dates[30:180]})
    office["n"] = rng.poisson(np.where(office.time.dt.day_of_week < 5, 300, 30))
    assert factors(shipped.explain(office, **COUNTED))["22 December to 2 January"] < 0.7


def test_a_log_too_short_to_learn_from_has_no_rows(shipped):
    table = shipped.explain(pd.DataFrame({"time": pd.date_range("2024-01-01", periods=5, freq="7h")}), by="id")
    assert table.empty and list(table.columns[:3]) == ["id", "effect", "level"]


def test_bad_input_and_old_checkpoints_are_refused(shipped):
    with pytest.raises(InputError, match="learned from dates"):
        shipped.explain([1.0, 2.0, 4.0])
    with pytest.raises(InputError, match="not a column"):
        shipped.explain(shop(0)[0], by="day", **COUNTED)
    old = SurFForEventForecasting.from_pretrained(Path(__file__).parents[1] / "compatibility" / "format_2")
    with pytest.raises(InputError, match="`explain` needs a checkpoint of format 3"):
        old.explain(shop(0)[0], **COUNTED)
