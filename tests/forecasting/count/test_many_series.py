"""Keys, totals and whole futures (law 13)."""

import numpy as np
import pandas as pd
import pytest
from dated_logs import shoppers

from surf_hf import InputError
from surf_hf.forecasting.count import groups, series

KEYS = ["store", "product"]
ASKED = {"by": KEYS, "freq": "1d", "horizon": 7}
SWING = 0.2


@pytest.fixture(scope="module")
def chain():
    """Every series shares each day's luck. One has never sold anything."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-07-01", "2025-06-30")
    rows = pd.MultiIndex.from_product([days, [7, 3, 11], list("dcba")], names=["time", *KEYS]).to_frame(index=False)
    luck = rng.lognormal(-(SWING**2) / 2, SWING, len(days)).repeat(12)
    rows["count"] = rng.poisson(np.tile(np.r_[0, 0.3, np.full(10, 20)], len(days)) * luck)
    return rows


@pytest.fixture(scope="module")
def prepared(shipped, chain):
    return shipped.prepare(chain, count_column="count")


def test_keys_come_back_with_their_names_and_types_and_a_series_with_no_sales_keeps_its_rows(shipped, chain):
    found = shipped.predict_counts(chain, count_column="count", **ASKED)
    assert list(found.columns[:4]) == ["time", *KEYS, "count_mean"]
    pd.testing.assert_series_equal(found[KEYS].dtypes, chain[KEYS].dtypes)
    means = found.groupby(KEYS).count_mean.mean()
    np.testing.assert_allclose(means, chain.groupby(KEYS)["count"].mean()[means.index], rtol=0.1, atol=0.1)
    assert (len(found), means[7, "d"]) == (7 * 12, 0)
    shuffled = shipped.predict_counts(chain.sample(frac=1, random_state=0), count_column="count", **ASKED)
    pd.testing.assert_frame_equal(shuffled, found)


def test_totals_add_up_and_have_their_own_intervals(prepared, tmp_path):
    found = prepared.predict_counts(totals=True, **ASKED)
    parts, whole = found.dropna(subset=KEYS), found[found[KEYS].isna().all(axis=1)]
    np.testing.assert_allclose(parts.count_mean, prepared.predict_counts(**ASKED).count_mean)
    for key, other in (KEYS, KEYS[::-1]):
        totals = found[found[key].notna() & found[other].isna()].set_index(["time", key]).count_mean
        np.testing.assert_allclose(totals, parts.groupby(["time", key]).count_mean.sum()[totals.index])
    np.testing.assert_allclose(whole.count_mean, parts.groupby("time").count_mean.sum())
    np.testing.assert_allclose(whole.count_q90 - whole.count_q10, 2.56 * np.hypot(200**0.5, 200 * SWING), rtol=0.25)
    found.to_parquet(tmp_path / "found.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "found.parquet"), found)
    assert len(prepared.predict_counts(totals=[["product"], []], **ASKED)) == 7 * (12 + 4 + 1)


def test_law_13_samples_have_the_tables_means_and_quantiles_for_series_totals_and_running_totals(prepared):
    table = prepared.predict_counts(totals=True, **ASKED)
    samples = prepared.sample_counts(totals=True, num_samples=2000, seed=0, **ASKED)
    assert list(samples.columns) == ["sample", "time", *KEYS, "count"]
    pd.testing.assert_frame_equal(samples.iloc[: len(table), 1:4], table.iloc[:, :3])
    counts = samples["count"].to_numpy().reshape(2000, 7, -1)
    assert (np.abs(counts.mean(0).ravel() - table.count_mean) <= 4.5 * counts.std(0).ravel() / 2000**0.5).all()

    def errors(stem, drawn):
        """As shares of the 80% interval, beyond one for rounding."""
        expected = table.filter(like=f"{stem}_q").tail(drawn[0].size).to_numpy().T
        found = np.quantile(drawn, [0.1, 0.5, 0.9], axis=0, method="nearest").reshape(3, -1)
        return (np.abs(found - expected) - 1).clip(0) / (expected[2] - expected[0] + 1)

    is_series = table[KEYS].notna().all(axis=1)
    assert errors("count", counts)[:, is_series].max() < 0.08
    # A sampled total is the sum of its series, while the table forecasts each total's spread apart. One set of shared
    # factors cannot meet every one of those, so they agree on average.
    assert errors("count", counts)[:, ~is_series].mean() < 0.05
    assert errors("cumulative", counts.sum(1)).mean() < 0.05


def test_any_sum_of_samples_has_the_luck_that_its_series_share(prepared):
    samples = prepared.sample_counts(num_samples=500, seed=1, **ASKED)
    some = samples[(samples.store != 7) & (samples["product"] < "d")].groupby(["time", "sample"])["count"].sum()
    assert some.groupby("time").std().mean() == pytest.approx(np.hypot(120**0.5, 120 * SWING), rel=0.2)
    pd.testing.assert_frame_equal(samples, prepared.sample_counts(num_samples=500, seed=1, **ASKED))


@pytest.mark.parametrize("by", [None, "type", "id", ["type"]])
def test_samples_of_a_log_agree_in_counts_and_values_and_every_answer_writes_to_parquet(shipped, by, tmp_path):
    forecaster, asked = (
        shipped.prepare(shoppers(number=30)),
        {"freq": "W", "horizon": 2, "by": by, "include_current": True},
    )
    table, samples = forecaster.predict_counts(**asked), forecaster.sample_counts(num_samples=1000, seed=0, **asked)
    for name in ("count", "value"):
        drawn = samples[name].to_numpy().reshape(1000, -1)
        assert (np.abs(drawn.mean(0) - table[f"{name}_mean"]) <= 4.5 * drawn.std(0) / 1000**0.5 + 0.02).all(), name
    table.to_parquet(tmp_path / "table.parquet")
    assert len(pd.read_parquet(tmp_path / "table.parquet")) == len(table)


def test_unique_id_ds_and_y_just_work_and_months_keep_their_labels(shipped):
    months = pd.date_range("2020-01-31", periods=51, freq="ME")
    table = pd.MultiIndex.from_product([[1, 2], months], names=["unique_id", "ds"]).to_frame(index=False)
    table["y"] = np.random.default_rng(0).poisson(1000 * table.unique_id)
    found = shipped.predict_counts(table[table.ds < months[48]], by=["unique_id"], horizon=3)
    joined = found.merge(table, left_on=["unique_id", "time"], right_on=["unique_id", "ds"])
    assert len(joined) == 6
    np.testing.assert_allclose(joined.count_mean, 1000 * joined.unique_id, rtol=0.08)


def test_a_new_product_grows_as_earlier_ones_did(shipped):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=400)
    ages = np.arange(400) - np.r_[np.arange(20, 260, 24), 393][:, None]
    rates = rng.uniform(60, 120, (11, 1)) * -np.expm1(-(ages + 1).clip(0) / 30)
    table = pd.DataFrame(
        {"time": np.tile(days, 11), "item": np.arange(11).repeat(400), "count": rng.poisson(rates).ravel()}
    )
    found = shipped.predict_counts(table, count_column="count", by=["item"], freq="1d", horizon=42)
    level = rates[-1, -1] / -np.expm1(-7 / 30)
    assert found.count_mean.iloc[-1] == pytest.approx(level * -np.expm1(-49 / 30), rel=0.3)


def test_the_running_totals_of_very_many_series_are_about_those_of_a_few(prepared, monkeypatch):
    exact = prepared.predict_counts(**ASKED)
    monkeypatch.setattr(groups, "MANY_SERIES", 1)
    found = prepared.predict_counts(**ASKED)
    pd.testing.assert_frame_equal(found.filter(like="count_"), exact.filter(like="count_"), rtol=1e-4)
    gaps = (found.filter(like="cumulative") - exact.filter(like="cumulative")).abs()
    assert gaps.to_numpy().mean() < 0.05 * (exact.cumulative_q90 - exact.cumulative_q10).mean()


def test_long_work_shows_its_progress(prepared, monkeypatch, capsys):
    monkeypatch.setattr(groups, "PROGRESS_DELAY", 0)
    prepared.predict_counts(show_progress=True, **ASKED)
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": ["store", "shop"]}, "'shop' is not a column"),
        ({"by": ["store", "store"]}, "each named once"),
        ({"by": ["row"]}, "different in nearly every row"),
        ({"by": KEYS, "totals": [["region"]]}, "'region', which is not one of the keys"),
        ({"by": KEYS, "totals": "yes"}, "must be True, False, or lists of keys"),
        ({"totals": True}, "needs `by`"),
        ({"by": ["store", "aisle"], "totals": True}, "'aisle' is blank in some rows"),
    ],
)
def test_a_bad_key_is_named(shipped, chain, options, message):
    table = chain.assign(row=np.arange(len(chain)), aisle=chain["product"].mask(chain["product"] == "a"))
    with pytest.raises(InputError, match=message):
        shipped.predict_counts(table, count_column="count", id_column=False, type_column=False, **options)


def test_too_many_series_or_samples_are_refused_before_any_forecast(shipped, chain, prepared, monkeypatch):
    with pytest.raises(InputError, match="Ask for fewer samples"):
        prepared.sample_counts(num_samples=10**8, **ASKED)
    monkeypatch.setattr(series, "MAX_SERIES", 11)
    with pytest.raises(InputError, match="make 12 series, above the limit of 11"):
        shipped.predict_counts(chain, count_column="count", **ASKED)
