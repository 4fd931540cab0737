import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from dated_logs import MONDAY, office, shoppers

from surf_hf import InputError, backtest, cross_validate
from surf_hf.evaluation.backtest.scores import LEVELS

DAY = pd.Timedelta("1D")
KEYS = ["store", "product"]


def table(times, level=200.0, seed=0):
    return pd.DataFrame({"time": times, "sold": np.random.default_rng(seed).poisson(level, len(times))})


def chain(days=70):
    index = pd.MultiIndex.from_product([pd.date_range(MONDAY, periods=days), [1, 2], ["a", "b"]], names=["time", *KEYS])
    rows = index.to_frame(index=False)
    return rows.assign(sold=np.random.default_rng(0).poisson(30 * rows.store))


def test_each_window_is_the_forecast_from_its_cutoff_beside_what_came(shipped):
    log = shoppers(days=50)
    found = cross_validate(shipped, log, freq="1d", horizon=4, windows=2, step=7, by="type")
    assert list(found)[:5] == ["cutoff", "time", "type", "actual", "actual_value"]
    assert list(found.cutoff.unique()) == [MONDAY + 38 * DAY, MONDAY + 45 * DAY]  # the last day is not over
    came = log.groupby([log.time.dt.floor("D"), "type"]).value.agg(["size", "sum"])
    came = came.reindex(pd.MultiIndex.from_frame(found[["time", "type"]]), fill_value=0)
    assert found[["actual", "actual_value"]].to_numpy() == pytest.approx(came.to_numpy())
    now = found.cutoff[0]
    expected = shipped.predict_counts(log[log.time < now], freq="1d", horizon=4, now=now, by="type")
    pd.testing.assert_frame_equal(found.loc[found.cutoff == now, list(expected)], expected)


def test_keys_and_totals_get_their_own_actuals_and_an_unknown_count_gets_none(shipped):
    sales = chain().astype({"sold": float})
    sales.loc[len(sales) - 8, "sold"] = np.nan
    forecaster = shipped.prepare(sales, count_column="sold")
    found = cross_validate(forecaster, horizon=3, windows=2, by=KEYS, totals=True)
    assert len(found) == 2 * 3 * 9 and found.time.max() == sales.time.max()
    for row in found.itertuples():
        own = sales[sales.time == row.time]
        for key in KEYS:
            own = own if pd.isna(getattr(row, key)) else own[own[key] == getattr(row, key)]
        assert row.actual == pytest.approx(own.sold.sum(skipna=False), nan_ok=True)
    assert found.actual.isna().sum() == 4


def test_types_that_are_numbers_get_their_actuals(shipped):
    sales = chain(30).query("product == 'a'").drop(columns="product").rename(columns={"store": "type"})
    found = cross_validate(shipped, sales, count_column="sold", horizon=1, windows=1, by="type")
    assert found.actual.tolist() == sales.sold[-2:].tolist()


def test_ids_that_came_after_the_cutoff_count_as_new(shipped):
    log = shoppers(number=200, days=30).drop(columns=["value", "type"])
    found = cross_validate(shipped, log, freq="1d", horizon=3, windows=1, by="id")
    came = log[log.time.between(found.cutoff[0], found.cutoff[0] + 3 * DAY)]
    assert found.actual.sum() == len(came)
    assert found.actual[found.id == "(new ids)"].sum() == (~came.id.isin(log.id[log.time < found.cutoff[0]])).sum() > 0


@pytest.mark.filterwarnings("ignore::surf_hf.reading.ReadingWarning")
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2022-01-05", periods=40, freq="W-WED"),
        pd.date_range("2021-01-01", periods=40, freq="MS"),
        MONDAY + 7 * DAY * np.r_[0, np.resize([4, 4, 5], 39).cumsum()],
        np.arange(40) * 7 + 3,
    ],
    ids=["weeks", "months", "4-4-5", "numbers"],
)
def test_the_result_joins_to_a_table_of_any_period(shipped, times):
    sales = table(times)
    found = cross_validate(shipped, sales, count_column="sold", windows=2, horizon=21 if times.dtype.kind == "i" else 3)
    assert found.time.tolist() == sales.time[-6:].tolist()
    assert found.actual.tolist() == sales.sold[-6:].tolist()


def test_weeks_are_shared_between_months_by_their_days_but_not_split_into_days(shipped):
    forecaster = shipped.prepare(
        table(pd.date_range(MONDAY, periods=40, freq="7D")).assign(sold=70), count_column="sold"
    )
    found = cross_validate(forecaster, freq="MS", horizon=2, windows=1)
    assert found.actual.tolist() == pytest.approx((10 * found.time.dt.days_in_month).tolist())
    with pytest.raises(InputError, match="`freq` is shorter than the table's rows"):
        cross_validate(forecaster, freq="1d")


def test_windows_that_do_not_fit_are_refused_with_the_numbers(shipped):
    sales = table(pd.date_range(MONDAY, periods=30))
    with pytest.raises(InputError, match="5 windows of 7 periods need 37 whole periods, but per day the log has 30"):
        cross_validate(shipped, sales, count_column="sold", horizon=7)
    with pytest.raises(InputError, match="`windows` must be a whole number"):
        cross_validate(shipped, sales, count_column="sold", windows=0)
    with pytest.raises(InputError, match="`step` is 'often'"):
        cross_validate(shipped, sales, count_column="sold", step="often")


def test_the_backtest_scores_the_same_forecasts(shipped):
    forecaster, asked = shipped.prepare(chain(), count_column="sold"), {"freq": "1d", "horizon": 7, "by": KEYS}
    found = cross_validate(forecaster, windows=2, quantiles=LEVELS, **asked)
    (finding,) = backtest(forecaster, holdout=0.205, **asked).findings.itertuples()
    assert finding.forecasts == len(found) == 56 and "for each store and product, per day" in finding.answer
    assert finding.error == pytest.approx((found.actual - found.count_q50).abs().mean())


def test_a_backtest_scores_amounts_and_leaves_out_unknown_periods(shipped):
    sales = table(pd.date_range(MONDAY, periods=150)).assign(sold=lambda rows: rows.sold / 333)
    sales.loc[[100, 101, 140, 141, 142], "sold"] = np.nan
    result = backtest(shipped, sales, count_column="sold", horizon=None, freq="1d")
    errors = result.skill[result.skill.question == "volume"].set_index("baseline").baseline_error
    assert errors["nothing"] == pytest.approx(200 / 333, rel=0.05)
    assert errors["recent average"] < 0.1 * errors["nothing"]
    assert result.findings.error[0] == pytest.approx(0.8 * 200**0.5 / 333, rel=0.4)


def test_backtests_in_threads_leave_the_warning_filters_alone(shipped, monkeypatch):
    forecaster, asked = shipped.prepare(office(weeks=4, ids=4)), {"horizon": "2d", "questions": ["volume", "count"]}
    expected, before, seen = backtest(forecaster, **asked).skill, list(warnings.filters), []
    at = type(forecaster).count_forecast
    monkeypatch.setattr(
        type(forecaster), "count_forecast", lambda *a, **k: seen.append([*warnings.filters]) or at(*a, **k)
    )
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(lambda _: backtest(forecaster, **asked), range(2)):
            pd.testing.assert_frame_equal(result.skill, expected)
    assert seen and all(filters == before for filters in [*seen, warnings.filters])
