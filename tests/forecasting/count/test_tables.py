"""Tables of counts: what was observed is read as it was meant, whatever its form (law 11)."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dated_logs import daily, stream

from surf_hf import InputError
from surf_hf.forecasting.count.series import MissingRowsWarning

NOW = pd.Timestamp("2025-09-01")  # a Monday


def table_of(counts):
    return counts.rename("count").rename_axis("time").reset_index()


def steady(level=100, first="2024-01-01", seed=0):
    rates = daily(first, "2025-08-31", level)
    return table_of(pd.Series(np.random.default_rng(seed).poisson(rates), rates.index))


def forecast(model, table, **asked):
    return model.predict_counts(table, **{"count_column": "count"} | asked)


@pytest.mark.parametrize("seed", range(12))
def test_law_11_the_same_facts_in_a_random_mix_of_forms_give_about_the_same_total(shipped, seed):
    rng = np.random.default_rng(seed)
    rates = daily("2022-08-01", "2025-08-31", np.exp(rng.uniform(2, 6)))
    years = np.arange(len(rates)) / 365.25
    rates *= np.exp(rng.normal(0, 0.1) * years + rng.uniform(0, 0.3) * np.cos(2 * np.pi * (years + rng.random())))
    events = stream(rates * rng.lognormal(0, 0.25, 7)[rates.index.day_of_week], seed)
    counts = events.time.dt.floor("D").value_counts().reindex(rates.index, fill_value=0)
    asked = {"freq": "7d", "horizon": 8, "now": NOW}

    totals = counts.resample(rng.choice(["D", "D", "W-MON", "MS"]), label="left", closed="left").sum().astype(float)
    unit, is_busy = rng.choice([1, 0.37, 1000, np.pi]), totals.min() > 20
    if rng.random() < 0.5:
        totals[rng.random(len(totals)) < 0.1] = np.nan
    if rng.random() < 0.5 and is_busy:
        totals = totals[(totals.index < "2025-03-01") | (totals.index >= "2025-04-01")]
    if rng.random() < 0.5:
        totals = totals[totals != 0]
    with warnings.catch_warnings(action="ignore", category=MissingRowsWarning):
        found = forecast(shipped, table_of(totals * unit), **asked).count_mean.sum() / unit
    assert found == pytest.approx(shipped.predict_counts(events, **asked).count_mean.sum(), rel=0.1)


def test_amounts_in_another_unit_scale_the_whole_answer_and_are_not_rounded(shipped):
    table = steady(12)
    table["count"] *= np.random.default_rng(0).lognormal(0, 0.2, len(table))
    kilograms, tonnes = (forecast(shipped, table.assign(count=table["count"] / scale)) for scale in (1, 1000))
    np.testing.assert_allclose(tonnes.iloc[:, 1:] * 1000, kilograms.iloc[:, 1:], rtol=1e-3)
    assert (kilograms.count_q50 % 1 > 0).all()


@pytest.mark.parametrize(
    ("absent", "level", "words"),
    [
        (("2025-08-04", "2025-08-24"), 100, "2025-08-04 to 2025-08-24. They are taken as unknown"),
        (("2025-08-25", "2025-08-31"), 100, "2025-08-25 to 2025-08-31.* late"),
        (("2025-07-01", "2025-08-31"), 0, "2025-07-01 to 2025-08-31.* stopped"),
    ],
)
def test_each_guess_about_missing_rows_is_named_at_every_question(shipped, absent, level, words):
    table = steady()
    forecaster = shipped.prepare(table[~table.time.between(*absent)], count_column="count", now=NOW)
    for horizon in (7, 14):
        with pytest.warns(MissingRowsWarning, match=f'{words}.*missing="zero"'):
            assert forecaster.predict_counts(horizon=horizon).count_mean.mean() == pytest.approx(level, rel=0.05)


@pytest.mark.filterwarnings("error")
def test_missing_settles_what_absent_rows_are(shipped):
    table = steady()
    kept = np.random.default_rng(0).random(len(table)) < 0.5
    zero, unknown = (forecast(shipped, table[kept], now=NOW, missing=missing) for missing in ("zero", "unknown"))
    pd.testing.assert_frame_equal(zero, forecast(shipped, table.assign(count=table["count"] * kept)[kept.argmax() :]))
    assert unknown.count_mean.mean() == pytest.approx(100, rel=0.05)
    with pytest.raises(InputError, match="`missing` must be"):
        forecast(shipped, table, missing="drop")


def test_blanks_at_the_end_are_the_future_unless_there_is_a_now(shipped):
    table = steady().astype({"count": float})
    table.loc[table.time >= "2025-08-28", "count"] = np.nan
    assert forecast(shipped, table).time[0] == pd.Timestamp("2025-08-28")
    np.testing.assert_allclose(forecast(shipped, table, now=NOW).count_mean, 100, rtol=0.05)
    month = forecast(shipped, table, now="2025-08-31", freq="MS", horizon=1, include_current=True)
    assert month.count_mean[0] == pytest.approx(3100, rel=0.04)
    with pytest.raises(InputError, match="'count' is empty"):
        forecast(shipped, table.assign(count=np.nan))


def test_a_row_that_has_not_ended_by_now_is_not_read(shipped):
    months = table_of(steady(first="2022-01-01").set_index("time")["count"].resample("MS").sum())
    asked, changed = {"now": "2025-08-15", "freq": "1d", "horizon": 7}, months.copy()
    changed.loc[len(months) - 1, "count"] = 9
    pd.testing.assert_frame_equal(forecast(shipped, months, **asked), found := forecast(shipped, changed, **asked))
    np.testing.assert_allclose(found.count_mean, 100, rtol=0.06)


def test_a_closed_day_takes_its_share_of_a_month_and_one_that_had_sales_is_left_out(shipped):
    table = steady(first="2022-01-01")
    months = table_of(table.set_index("time")["count"].resample("MS").sum())
    usual, shut = (forecast(shipped, months, closed=closed).count_mean[0] for closed in (None, [NOW]))
    assert shut / usual == pytest.approx(29 / 30, abs=0.01)
    np.testing.assert_allclose(forecast(shipped, table, closed=["2025-08-31"]).count_mean, 100, rtol=0.05)


@pytest.mark.parametrize("freq", [None, "W", "7d", "W-THU"])
def test_weeks_start_where_the_tables_do(shipped, freq):
    weeks = pd.date_range("2024-01-04", periods=63, freq="7D")
    found = forecast(shipped, pd.DataFrame({"time": weeks[:60].tolist(), "count": 700}), freq=freq, horizon=3)
    assert list(found.time) == list(weeks[60:])
    np.testing.assert_allclose(found.count_mean, 700, rtol=0.03)


@pytest.mark.parametrize(("chance", "size"), [(0.08, 30), (0.02, 200), (0.3, 10)])
def test_rare_large_orders_keep_their_mean(shipped, chance, size):
    rng, table = np.random.default_rng(1), steady(first="2022-01-01")
    table["count"] = (rng.random(len(table)) < chance) * rng.geometric(1 / size, len(table))
    found = forecast(shipped, table, freq="1d", horizon=28)
    assert found.count_mean.mean() == pytest.approx(table["count"].mean(), rel=0.3)
    assert (found.count_q50 == 0).all()


def test_a_table_with_plain_numbers_for_times_goes_on_by_its_own_step(shipped):
    table = pd.DataFrame({"time": np.arange(1, 101), "count": np.random.default_rng(0).poisson(50, 100)})
    found = forecast(shipped, table, horizon=3)
    assert found.time.tolist() == [101, 102, 103]
    np.testing.assert_allclose(found.count_mean, 50, rtol=0.08)


def test_the_current_period_holds_the_end_of_the_table_and_its_share_of_a_row_across_its_start(shipped):
    weeks = pd.DataFrame({"time": pd.date_range(end="2025-08-04", periods=60, freq="7D").tolist(), "count": 700})
    month = forecast(shipped, weeks, freq="MS", horizon=1, include_current=True).iloc[0]
    assert (month.time, month.observed) == (pd.Timestamp("2025-08-01"), 1000)
    assert month.count_mean == pytest.approx(3100, rel=0.03)
    months = table_of(steady().set_index("time")["count"].resample("MS").sum())
    assert forecast(shipped, months, freq="W", horizon=1, include_current=True).time[0] == pd.Timestamp("2025-08-25")


@pytest.mark.filterwarnings("error")
def test_the_day_that_holds_now_is_not_read_and_is_not_late(shipped):
    table, asked = steady(), {"now": "2025-08-31 14:00", "horizon": 3}
    pd.testing.assert_frame_equal(forecast(shipped, table, **asked), forecast(shipped, table[:-1], **asked))


def test_a_tables_ids_come_in_the_order_of_their_first_rows_and_then_the_new_ones(shipped):
    table = pd.concat([steady(level).assign(shop=shop) for shop, level in ((9, 10), (4, 100))])
    found = forecast(
        shipped, table, id_column="shop", by="id", freq="MS", horizon=1, include_current=True, now="2025-08-11"
    )
    assert found.id.tolist() == [9, 4, "(new ids)"]
    np.testing.assert_allclose(found[["observed", "count_mean"]], [[100, 310], [1000, 3100], [0, 0]], rtol=0.2)
