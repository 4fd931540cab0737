from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import customers, office
from scipy import stats

from surf_hf import InputError, SurFForEventForecasting


def poisson(per_day, days, seed=0, start="2024-01-01"):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.uniform(0, days, int(per_day * days)))
    return pd.DataFrame({"time": pd.Timestamp(start) + pd.to_timedelta(days, "D")})


def test_a_steady_stream_gets_about_poissons_quantiles_by_day_and_in_total(shipped):
    table = shipped.predict_counts(poisson(100, 120), horizon="14d")
    assert list(table.columns) == [
        *("time", "count_mean", "count_q10", "count_q50", "count_q90"),
        *("cumulative_q10", "cumulative_q50", "cumulative_q90"),
    ]
    assert list(table.time) == list(pd.date_range("2024-04-30", periods=14))
    np.testing.assert_allclose(table.iloc[:, 2:5], np.tile(stats.poisson.ppf([0.1, 0.5, 0.9], 100), (14, 1)), rtol=0.07)
    np.testing.assert_allclose(table.iloc[-1, 5:].astype(float), stats.poisson.ppf([0.1, 0.5, 0.9], 1400), rtol=0.06)


def test_nights_and_weekends_are_empty_in_the_logs_zone_across_a_change_of_the_clocks(shipped):
    log = office(per_day=80).assign(time=lambda log: log.time.dt.tz_localize("Europe/Berlin"))
    table = shipped.predict_counts(log, freq="1h", now="2025-03-29", horizon="4d")
    is_open = (table.time.dt.day_of_week < 5) & table.time.dt.hour.between(9, 16)
    assert (table.count_q90[~is_open] == 0).all()
    np.testing.assert_allclose(table.count_mean[is_open], 10, rtol=0.3)
    days = shipped.predict_counts(log, freq="D", now="2025-03-29", horizon=4).time
    assert (days.dt.hour == 0).all()


def test_an_unfinished_day_is_no_slump(shipped):
    assert shipped.predict_counts(poisson(200, 60.1)).count_mean[0] == pytest.approx(200, rel=0.08)


def test_a_new_level_is_followed(shipped):
    log = pd.concat([poisson(50, 100), poisson(100, 21, start="2024-03-20")])
    assert shipped.predict_counts(log).count_q50[:7].mean() == pytest.approx(150, rel=0.15)


def test_nothing_from_now_on_is_read(shipped):
    log, now = office(ids=5, values=True), pd.Timestamp("2025-03-12 12:00")
    log.loc[len(log)] = {"time": now, "type": "new", "user": 99, "amount": 1e6}
    asked = {"now": now, "freq": "1h", "by": "type"}
    pd.testing.assert_frame_equal(
        shipped.predict_counts(log, **asked), shipped.predict_counts(log[log.time < now], **asked)
    )


def test_closed_days_have_nothing_and_past_ones_are_no_slump(shipped):
    log = poisson(100, 60)
    log = log[~log.time.between("2024-02-24", "2024-02-29")]
    table = shipped.predict_counts(log, closed=[("2024-02-24", "2024-02-28"), "2024-03-03"], horizon="4d")
    np.testing.assert_allclose(table.count_mean, [100, 100, 0, 100], rtol=0.1)
    assert table.count_q90[2] == 0
    assert table.cumulative_q50[2] == table.cumulative_q50[1]


def test_a_holiday_is_forecast_like_the_past_ones(shipped):
    log, past = poisson(100, 120), ["2024-01-15", "2024-02-08", "2024-03-20"]
    log = log[~log.time.dt.normalize().isin(pd.to_datetime(past)) | (log.index % 5 == 0)]
    table = shipped.predict_counts(log, holidays=[*past, "2024-05-01"], horizon="3d")
    np.testing.assert_allclose(table.count_mean, [100, 20, 100], atol=10)


@pytest.mark.parametrize(
    ("freq", "horizon", "starts"),
    [
        ("MS", "3MS", ["2024-08-01", "2024-09-01", "2024-10-01"]),
        ("M", "60d", ["2024-08-01", "2024-09-01"]),
        (pd.DateOffset(months=3), 1, ["2024-10-01"]),
        ("W", 2, ["2024-07-22", "2024-07-29"]),
        ("B", 2, ["2024-07-19", "2024-07-22"]),
        (pd.Timedelta("12h"), pd.Timedelta("1D"), ["2024-07-19", "2024-07-19 12:00"]),
    ],
)
def test_periods_fall_on_whole_units_and_hold_their_length_of_events(shipped, freq, horizon, starts):
    table = shipped.predict_counts(poisson(20, 200), freq=freq, horizon=horizon)
    assert list(table.time) == list(map(pd.Timestamp, starts))
    days = (table.time.diff() / pd.Timedelta("1D")).to_numpy()[1:]
    np.testing.assert_allclose(table.count_mean[:-1], 20 * days, rtol=0.15)


def test_new_ids_get_their_share(shipped):
    table = shipped.predict_counts(customers(600), freq="W", now="2024-09-02", horizon=12, by="id")
    shares = table[table.id == "(new ids)"].set_index("time").count_mean / table.groupby("time").count_mean.sum()
    # The share is what the known ids' own forecasts leave. Those may rise from one week to the next, as when renewals
    # fall due, so it need not rise strictly.
    assert (shares.cummax() - shares).max() < 0.01
    assert shares.iloc[-1] > 0.9


def test_values_are_summed_with_refunds_and_gaps(shipped):
    log = poisson(100, 60)
    amounts = np.random.default_rng(0).choice([30.0, -10.0, np.nan], len(log), p=[0.6, 0.2, 0.2])
    first = shipped.predict_counts(log.assign(amount=amounts)).iloc[0]
    assert first.value_mean == pytest.approx(1600, rel=0.08)
    assert first.value_q90 - first.value_q10 == pytest.approx(2.56 * (100 * 560) ** 0.5, rel=0.3)


def test_plain_numbers_and_a_checkpoint_of_format_1_work():
    old = SurFForEventForecasting.from_pretrained(Path(__file__).parents[2] / "compatibility" / "format_1_pretrained")
    table = old.predict_counts(np.random.default_rng(0).uniform(0, 50, 2000), freq=2, horizon=6)
    assert table.time.tolist() == [50, 52, 54]
    np.testing.assert_allclose(table.count_mean, 80, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq": "1d", "horizon": "99999d"}, "99,999 periods, above the limit"),
        ({"freq": "1h"}, "finer than the log's clock"),
        ({"freq": "often"}, "`freq` is 'often'"),
        ({"holidays": "XX"}, "no country code"),
        ({"by": "shop"}, "'shop' is not a column"),
        ({"now": "2020-01-01"}, "not after the log's first event"),
    ],
)
def test_a_bad_option_is_named(shipped, options, message):
    with pytest.raises(InputError, match=message):
        shipped.predict_counts(poisson(3, 40).time.dt.normalize(), **options)
