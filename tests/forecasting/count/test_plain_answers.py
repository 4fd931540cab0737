"""Made-up logs whose right counts are plain to anyone."""

from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest
from dated_logs import daily, shoppers, stream

from surf_hf import InputError, SurFForEventForecasting
from surf_hf.reading.drivers import DriverWarning

DAY = pd.Timedelta(1, "D")


def means(model, log, **asked):
    return model.predict_counts(log, **asked).set_index("time").count_mean


def promoted(seed=0, lift=1.8):
    rates = daily("2025-01-01", "2025-08-31", 60)
    drivers = pd.DataFrame({"time": rates.index, "promotion": np.random.default_rng(seed).random(len(rates)) < 0.25})
    return stream((rates * lift ** drivers.promotion.to_numpy())[:-21], seed), drivers


def test_a_billing_run_comes_once_a_month(shipped):
    days = pd.date_range("2023-01-05 04:00", periods=26, freq=pd.DateOffset(months=1))
    log = pd.DataFrame({"time": days.repeat(340) + pd.to_timedelta(np.tile(np.arange(340), 26), "s")})
    np.testing.assert_allclose(means(shipped, log, freq="MS", horizon=12), 340, rtol=0.12)


@pytest.mark.parametrize("stamp", ["MS", "ME"])
def test_a_table_of_months_is_forecast_by_months(shipped, stamp):
    table = pd.DataFrame(
        {"ds": pd.date_range("2021-01-01", periods=40, freq=stamp), "y": np.random.default_rng(0).poisson(4000, 40)}
    )
    found = means(shipped, table, count_column="y")
    assert list(found.index) == list(pd.date_range("2024-05-01", periods=6, freq="MS"))
    np.testing.assert_allclose(found, 4000, rtol=0.06)


@pytest.mark.parametrize(
    ("stamp", "usual"), [("QS", [400, 500, 450, 900]), ("QE", [900, 500, 450, 400]), ("YS", [500] * 4)]
)
def test_a_table_of_quarters_or_years_keeps_its_level_and_season(shipped, stamp, usual):
    counts = np.random.default_rng(0).poisson(np.tile(usual, 5))
    table = pd.DataFrame({"ds": pd.date_range("2005-01-01", periods=20, freq=stamp), "y": counts})
    np.testing.assert_allclose(means(shipped, table, count_column="y", freq=stamp, horizon=4), usual, rtol=0.1)


def test_a_table_of_more_events_than_memory_holds_is_forecast_from_its_rows(shipped):
    days = pd.date_range("2022-01-01", periods=1096)
    table = pd.DataFrame(
        {"time": days, "count": np.random.default_rng(0).poisson(np.where(days.day_of_week < 5, 2e6, 1e6))}
    )
    found = shipped.predict_counts(table, count_column="count", horizon=7)
    truth = np.where(found.time.dt.day_of_week < 5, 2e6, 1e6)
    for name in ("count_mean", "count_q10", "count_q90"):
        np.testing.assert_allclose(found[name], truth, rtol=0.015)


def test_each_type_has_its_own_season_and_weekdays(shipped):
    rates = daily("2022-01-01", "2025-04-30", 12)
    parts = {
        "coats": rates * rates.index.month.isin([10, 11, 12, 1]),
        "roast": rates * (rates.index.day_of_week == 6),
        "milk": rates,
    }
    log = pd.concat(stream(part, seed).assign(type=name) for seed, (name, part) in enumerate(parts.items()))
    table = shipped.predict_counts(log, freq="1d", horizon=240, by="type").pivot(
        index="time", columns="type", values="count_mean"
    )
    assert table.coats["2025-07"].mean() < 0.2
    assert table.coats["2025-11"].mean() == pytest.approx(12, rel=0.2)
    assert table.roast[table.index.day_of_week == 6].mean() == pytest.approx(12, rel=0.2)
    np.testing.assert_allclose(table.milk, 12, rtol=0.2)


@pytest.mark.parametrize("growth", [1.06, 0.95])
def test_a_steady_trend_goes_on(shipped, growth):
    rates = daily("2023-01-01", "2025-12-31", 25 if growth > 1 else 200)
    rates *= growth ** (np.arange(len(rates)) / 30.4)
    found = means(shipped, stream(rates[:"2024-12-31"]), freq="MS", horizon=12)
    assert found.iloc[-1] == pytest.approx(rates["2025-12"].sum(), rel=0.25)


def test_a_step_stays_and_a_freak_day_does_not(shipped):
    stepped, freak = daily("2025-01-01", "2025-06-30", 150), daily("2024-03-01", "2025-06-30", 30)
    stepped.iloc[-12:], freak["2025-06-18"] = 50, 4000
    assert 0.75 < means(shipped, stream(stepped), horizon=28).mean() / 50 < 1.5
    assert 0.8 < means(shipped, stream(freak), freq="MS", horizon=6).sum() / (30 * 184) < 1.4


def test_a_promotion_is_forecast_and_a_list_of_its_days_does_as_well_as_a_table(shipped):
    log, drivers = promoted()
    is_on, found = drivers.promotion.to_numpy()[-21:], means(shipped, log, horizon=21, drivers=drivers)
    np.testing.assert_allclose(found, 60 * 1.8**is_on, rtol=0.08)
    np.testing.assert_allclose(means(shipped, log, horizon=21, drivers=drivers[drivers.promotion]), found, rtol=1e-6)


def test_one_table_serves_as_log_and_drivers_and_its_blank_counts_are_the_future(shipped):
    log, drivers = promoted()
    table = drivers.assign(count=log.time.dt.floor("D").value_counts().reindex(drivers.time).to_numpy(), sky="clear")
    with pytest.warns(DriverWarning, match="sky.* never varied"):
        found = means(shipped, table, count_column="count", drivers=table, horizon=21)
    np.testing.assert_allclose(found, 60 * 1.8 ** drivers.promotion[-21:], rtol=0.08)


def test_a_driver_of_one_type_moves_that_type_and_the_total(shipped):
    tea, drivers = promoted(lift=3)
    log = pd.concat([tea.assign(type="tea"), stream(daily("2025-01-01", "2025-08-10", 100), 5).assign(type="cake")])
    asked, is_on = {"horizon": 21, "drivers": drivers.assign(type="tea")}, drivers.promotion.to_numpy()[-21:]
    table = shipped.predict_counts(log, by="type", **asked).pivot(index="time", columns="type", values="count_mean")
    np.testing.assert_allclose(table.tea, 60 * 3**is_on, rtol=0.1)
    np.testing.assert_allclose(table.cake, 100, rtol=0.1)
    np.testing.assert_allclose(means(shipped, log, **asked), table.sum(axis=1))


def test_every_question_follows_the_drivers(shipped):
    log, drivers = promoted(lift=3)
    log["id"], now = np.random.default_rng(0).integers(300, size=len(log)), pd.Timestamp("2025-08-11")
    plans = [drivers.assign(promotion=drivers.promotion.mask(drivers.time >= now, is_on)) for is_on in (True, False)]
    on, off = (shipped.predict_df(log, now=now, horizon="5d", ids=range(20), drivers=plan) for plan in plans)
    assert on.count_mean.sum() / off.count_mean.sum() == pytest.approx(3, rel=0.12)
    assert (on.wait_q50 / off.wait_q50).median() < 0.7


def test_drivers_that_miss_the_log_are_refused_and_an_old_checkpoint_says_that_it_takes_none(shipped):
    log, drivers = promoted()
    with pytest.raises(InputError, match="no row in the log's span"):
        shipped.predict_counts(log, drivers=drivers.tail(10))
    old = SurFForEventForecasting.from_pretrained(Path(__file__).parents[2] / "compatibility" / "format_2_pretrained")
    for call in (old.predict_counts, old.predict_df):
        with pytest.raises(InputError, match="`drivers` needs a checkpoint of format 3"):
            call(log, drivers=drivers)


def test_the_holidays_packages_object_is_heeded(shipped):
    rates = daily("2023-01-01", "2024-09-27", 50)
    rates[[day in holidays.DE(years=[2023, 2024]) for day in rates.index]] = 1
    assert means(shipped, stream(rates), horizon=10, holidays=holidays.DE())["2024-10-03"] < 5


@pytest.mark.parametrize("now", [None, "2025-08-12 15:00"])
def test_the_current_month_is_what_came_and_what_is_to_come(shipped, now):
    log = stream(daily("2024-01-01", "2025-08-20", 40)).assign(amount=2.0)
    came = ((log.time >= "2025-08-01") & (log.time < (now or "2026"))).sum()
    table = shipped.predict_counts(log, freq="MS", horizon=2, now=now, include_current=True)
    assert list(table.time.dt.month) == [8, 9]
    assert list(table.observed) == [came, 0]
    np.testing.assert_allclose(table.count_mean, [31 * 40, 30 * 40], rtol=0.05)
    np.testing.assert_allclose(table.value_mean, 2 * table.count_mean)
    assert came < table.count_q10[0] == table.cumulative_q10[0]


@pytest.mark.parametrize(("last", "hours"), [("2025-03-08", 23), ("2025-11-01", 25)])
def test_a_day_on_which_the_clocks_change_has_its_true_length(shipped, last, hours):
    end = pd.Timestamp(last) + DAY
    log = pd.DataFrame(
        {"time": pd.date_range(end - 40 * DAY, end, freq="2min", tz="America/Chicago", inclusive="left")}
    )
    np.testing.assert_allclose(shipped.predict_counts(log, horizon=2).count_q50, [30 * hours, 30 * 24], rtol=0.015)
    np.testing.assert_allclose(shipped.predict_counts(log, freq="1h", horizon=5).count_q50, 30, atol=1)


def test_sums_of_values_follow_the_weekday_and_rising_prices_and_are_nothing_when_closed(shipped):
    def price(times):
        return 10 * 1.002 ** ((times - pd.Timestamp("2024-06-01")) / DAY) * np.where(times.dt.day_of_week == 5, 2, 1)

    log = stream(daily("2024-06-01", "2025-05-31", 30))
    log["amount"] = price(log.time) * np.random.default_rng(0).gamma(9, 1 / 9, len(log))
    table = shipped.predict_counts(log, horizon=90, closed=["2025-06-10"]).set_index("time", drop=False)
    assert not table.loc["2025-06-10"].filter(regex="count|value").any()
    table = table.drop(pd.Timestamp("2025-06-10"))
    np.testing.assert_allclose(table.value_mean / table.count_mean, price(table.time), rtol=0.06)


def test_guests_count_in_totals_and_have_no_row_of_their_own(shipped):
    log = shoppers(per_day=20)
    with_guests = log.assign(id=log.id.mask(np.arange(len(log)) % 4 == 0))
    with pytest.warns(UserWarning, match="no id|blank"):
        np.testing.assert_allclose(means(shipped, with_guests, horizon=7), means(shipped, log, horizon=7))
        each, parts = (
            shipped.predict_df(with_guests, horizon="7d", next_event=False),
            shipped.predict_counts(with_guests, horizon=7, by="id"),
        )
    assert each.id.notna().all()
    assert parts.count_mean[parts.id == "(new ids)"].sum() / parts.count_mean.sum() == pytest.approx(0.25, abs=0.08)
