"""Effects that are pooled across series. Each truth is that of a made-up chain of stores."""

import json

import numpy as np
import pandas as pd
import pytest
from logs import seconds

from surf_hf import InputError
from surf_hf.checkpoints.formats import Format
from surf_hf.clock.options import CalendarOptions
from surf_hf.clock.saving import pack, unpack
from surf_hf.clock.series_rates import SeriesRates
from surf_hf.reading import read_rows
from surf_hf.sequences.spans import Spans

KEYS = ["store", "product"]


class Chain:
    """`rows` has one for each period, store and product. The last `coming` periods have no counts."""

    def __init__(self, stores=6, products=10, periods=380, coming=14, freq="D"):
        self.edges, self.coming = pd.date_range("2018-01-01", periods=periods + 1, freq=freq), coming
        parts = [self.edges[:-1], range(stores), [f"p{n}" for n in range(products)]]
        self.rows = pd.MultiIndex.from_product(parts, names=["time", *KEYS]).to_frame(index=False)
        self.keys, self.rng = self.rows[KEYS][: stores * products], np.random.default_rng(0)
        self.is_coming = self.rows.time >= self.edges[-1 - coming]
        self.log = read_rows(self.rows.assign(count=1)[: 20 * len(self.keys)], count_column="count")
        self.months, self.now = int(freq == "MS"), self.edges[-1 - coming].timestamp()

    def wide(self, column):
        return np.asarray(column, float).reshape(-1, len(self.keys)).T

    def fit(self, means, drivers=None):
        self.means, self.options = self.wide(means), CalendarOptions(drivers=drivers).read_for(self.log)
        counts = np.random.default_rng(1).poisson(self.means[:, : -self.coming]) * 1.0
        spans = Spans(seconds(self.edges[: -self.coming]), counts, self.months)
        return SeriesRates.fit(spans, self.keys, self.options.parse(self.log, Format()))

    def forecast(self, rates):
        """At each series' true level."""
        exposures = rates.exposures(seconds(self.edges), slice(None))
        past = slice(-self.coming)
        return exposures[:, -self.coming :] * (self.means[:, past].sum(1) / exposures[:, past].sum(1))[:, None]

    def errors(self, rates):
        return np.abs(self.forecast(rates) / self.means[:, -self.coming :] - 1)


def promoted(chain):
    """The first store has had no promotion yet, and the first product's work better than the others'."""
    rows = chain.rows
    rows["promotion"] = (chain.rng.random(len(rows)) < 0.15) & ((rows.store > 0) | chain.is_coming)
    return 8 * np.where(rows["product"] == "p0", 3.0, 1.6) ** rows.promotion


@pytest.mark.parametrize("as_list", [False, True])
def test_a_promotion_binds_its_own_series_and_a_first_one_borrows_its_products_lift(as_list):
    chain = Chain()
    means, rows = promoted(chain), chain.rows
    errors = chain.errors(chain.fit(means, rows[rows.promotion] if as_list else rows))
    assert errors.mean() < 0.015
    assert errors.max() < 0.15


def test_a_large_chain_is_fitted_like_a_small_one(monkeypatch):
    chain = Chain()
    means = promoted(chain)
    whole = chain.forecast(chain.fit(means, chain.rows))
    monkeypatch.setattr("surf_hf.clock.series_rates.SAMPLE", 31)
    np.testing.assert_allclose(chain.forecast(chain.fit(means, chain.rows)), whole, rtol=0.08)


def test_a_price_for_each_product_and_a_row_for_every_series():
    chain = Chain(periods=120, coming=8, freq="W-MON")
    prices = chain.rows[["time", "product"]].drop_duplicates()
    prices["price"] = prices["product"].str[1].astype(int).add(2) * chain.rng.choice([1, 1, 0.8, 0.7], len(prices))
    price = chain.rows.merge(prices).price
    means = 50 * (price / price.groupby(chain.rows["product"]).transform("max")) ** -2
    assert chain.errors(chain.fit(means, prices)).max() < 0.06

    sales = pd.DataFrame(
        {"time": chain.edges[[10, 30, 55, 71, 90, 115, 20, 117]], "store": [None] * 6 + [2, 2], "sale": 1}
    )
    sales = sales.assign(end=sales.time + pd.Timedelta(days=6)).rename(columns={"time": "start"})
    is_on = chain.rows.time.isin(sales.start[:6]) | (chain.rows.time.isin(sales.start[6:]) & (chain.rows.store == 2))
    assert chain.errors(chain.fit(50 * 1.5**is_on, sales)).max() < 0.05


def test_a_thin_series_has_the_season_of_its_product():
    chain = Chain(periods=60, coming=12, freq="MS")
    peaks = chain.rows["product"].str[1].astype(int)
    means = np.where(chain.rows.store == 0, 2, 300) * np.exp(0.6 * np.cos((chain.rows.time.dt.month - peaks) / 1.91))
    errors = chain.errors(chain.fit(means * chain.rows.time.dt.days_in_month / 30))
    assert errors.mean() < 0.025
    assert errors[:10].mean() < 0.04


def test_stores_have_their_own_weeks_and_shut_days():
    chain = Chain()
    weekday, store = chain.rows.time.dt.day_of_week, chain.rows.store
    chain.rows["open"] = chain.rng.random(len(store)) > 0.03
    means = 9.0 * np.where(weekday >= 5, 0.5 + 0.3 * store, 1) * ~((store == 3) & (weekday == 0)) * chain.rows.open
    found = chain.forecast(chain.fit(means, chain.rows))
    np.testing.assert_allclose(found, chain.means[:, -14:], rtol=0.12, atol=0.05)


def test_a_keyed_driver_that_stops_is_averaged_or_held():
    chain = Chain()
    rows = chain.rows
    rows["promotion"] = chain.rng.random(len(rows)) < 0.1 + 0.1 * rows.store
    rows["price"] = np.where((rows.time >= chain.edges[300]) & (rows["product"] < "p5"), 13, 10)
    levels = 30 * (rows.price / 10) ** -2
    found = chain.forecast(chain.fit(levels * 2.0**rows.promotion, rows[~chain.is_coming]))
    truth = chain.wide(levels * (1.1 + 0.1 * rows.store))[:, -14:]
    np.testing.assert_allclose(found.sum(1), truth.sum(1), rtol=0.1)


@pytest.mark.parametrize("keys", [KEYS, ["product"], []])
def test_a_what_if_equals_a_fit_with_that_table_and_survives_saving(keys):
    chain = Chain(periods=100)
    means, rows = promoted(chain), chain.rows
    plan = rows.loc[chain.is_coming, ["time", *keys]].drop_duplicates()
    plan["promotion"] = chain.rng.random(len(plan)) < 0.5
    other = pd.concat([rows[~chain.is_coming], rows[chain.is_coming].drop(columns="promotion").merge(plan)])
    expected, rates = chain.forecast(chain.fit(means, other)), chain.fit(means, rows)
    plain, arrays = pack((rates.model, chain.options))
    model, options = unpack(json.loads(json.dumps(plain)), arrays)
    calendar = options.with_coming(plan, chain.log, chain.now).parse(chain.log, Format())
    np.testing.assert_allclose(chain.forecast(SeriesRates(model, chain.keys, calendar)), expected, rtol=1e-6)


def test_exposures_add_up_between_any_edges():
    chain = Chain(periods=100)
    rates, days = chain.fit(promoted(chain), chain.rows), seconds(chain.edges)
    daily = rates.exposures(days, np.arange(5, 9))
    np.testing.assert_allclose(
        rates.exposures(days[:99:7], slice(5, 9)), daily[:, :98].reshape(4, -1, 7).sum(2), rtol=1e-5
    )
    assert daily[:, :-14].mean() == pytest.approx(86400, rel=0.02)


def test_a_key_that_matches_no_series_is_named():
    chain = Chain(periods=30)
    promoted(chain)
    with pytest.raises(InputError, match=r"'store' has '100', .* but the log has no such store"):
        CalendarOptions(drivers=chain.rows.assign(store=chain.rows.store + 100)).read_for(chain.log)
    with pytest.warns(UserWarning, match="Those rows are left out"):
        options = CalendarOptions(drivers=chain.rows.replace({"store": {5: 99}})).read_for(chain.log)
    with pytest.raises(InputError, match="match no series: 'store' has '99'"):
        options.drivers.check_keys()
