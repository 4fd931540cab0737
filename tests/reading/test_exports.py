"""Exports as people really make them. Any warning that a test does not expect is an error."""

import io
from datetime import date
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, preview, read_log, read_rows


@cache
def orders(size=600, unit="s"):
    random = np.random.default_rng(0)
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.sort(random.uniform(0, 90, size)), unit="D")
    return pd.DataFrame({"time": times.floor(unit), "amount": random.gamma(5, 9, size).round(2)})


@cache
def shelf():
    rows = pd.MultiIndex.from_product([pd.date_range("2025-01-01", periods=40), [*"abc"]], names=["date", "shop"])
    return rows.to_frame(index=False).assign(n=np.random.default_rng(0).poisson(20, 120))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (orders(), {}),
        (orders(unit="D"), {}),
        (orders(700, "D")[["time"]], {}),
        (orders(101_000), {}),
        (shelf(), {"count_column": "n"}),
    ],
)
def test_overlapping_exports_are_warned_of_and_kept(table, options):
    read_rows(table, **options)
    pasted = pd.concat([table, table[table.iloc[:, 0] >= table.iloc[-len(table) // 2, 0]]])
    for rows in (pasted, pasted.sort_values(table.columns[0])):
        with pytest.warns(ReadingWarning) as caught:
            assert len(read_rows(rows, **options).times) == len(pasted)
        assert any("are repeated" in str(each.message) and "drop_duplicates" in str(each.message) for each in caught)


def test_scattered_repeats_are_warned_of_where_chance_cannot_explain_them():
    with pytest.warns(ReadingWarning, match="are repeated"):
        read_log(pd.concat([orders(), orders()[::20]]))


@pytest.mark.parametrize(
    ("label", "options"),
    [
        *((label, {}) for label in ("Total", "GRAND TOTAL", "All shops", "Gesamt", "Nationwide")),
        ("Total", {"id_column": "shop"}),
        ("Nationwide", {"key_columns": []}),
    ],
)
def test_a_series_of_totals_is_warned_of_and_kept(label, options):
    totals = shelf().groupby("date", as_index=False).n.sum().assign(shop=label)
    with pytest.warns(ReadingWarning, match=f"'shop' is '{label}' look like totals.*Remove"):
        assert read_rows(pd.concat([shelf(), totals]), count_column="n", **options).event_count == 2 * totals.n.sum()


@pytest.mark.parametrize("barcodes", [[5012345678900], [96385074], [5012345678900, 4006381333931]])
def test_a_barcode_among_the_amounts_is_warned_of_and_kept(barcodes):
    table = orders().copy()
    table.loc[7 : 6 + len(barcodes), "amount"] = barcodes
    with pytest.warns(ReadingWarning, match=rf"'{barcodes[0]}' \(row 7\) in 'amount' is wildly out of scale"):
        assert read_log(table).values.max() == barcodes[0]


def test_a_heavy_tail_is_no_barcode():
    read_log(orders(5000).assign(amount=np.random.default_rng(0).pareto(1, 5000)))


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [
        ("Financial Status", "refunded", "paid"),
        ("status", "Cancelled", "Completed"),
        ("type", "refund", "purchase"),
        ("is_refunded", True, False),
        ("Cancelled at", "2025-05-01", None),
    ],
)
def test_cancelled_orders_are_warned_of_while_they_add_to_spend(name, yes, no):
    is_cancelled = np.arange(600) % 10 == 0
    table = orders().assign(**{name: np.where(is_cancelled, yes, no)})
    with pytest.warns(ReadingWarning, match=f"cancelled or refunded.*{name}.*10.0%"):
        assert read_log(table).values.sum() == pytest.approx(table.amount.sum())
    read_log(table.assign(amount=table.amount * np.where(is_cancelled, -1, 1)))


@pytest.mark.parametrize(
    ("cells", "decimal", "right"),
    [
        ([1.255, "3,50 €", 1200], None, [1.255, 3.5, 1200]),
        ([1200, "1.200 €", "950 €"], None, [1200, 1200, 950]),
        ([Decimal("1.255"), Decimal("12.5"), None], ",", [1.255, 12.5, np.nan]),
        (pd.Categorical([1.255, 2.5, 2.5]), ",", [1.255, 2.5, 2.5]),
        (["1,234 USD", "2,500 USD", "12,345 USD"], None, [1234, 2500, 12345]),
        (["1,234円", "980円", "12,345円"], None, [1234, 980, 12345]),
        (["1,234원", "5,678원", "12345원"], None, [1234, 5678, 12345]),
    ],
)
def test_amounts_keep_their_size(cells, decimal, right):
    log = read_log(pd.DataFrame({"time": [1, 2, 3], "amount": cells}), decimal=decimal)
    np.testing.assert_array_equal(log.values, right)


@pytest.mark.parametrize(("cells", "decimal"), [([1.255, "3,50 €"], None), ([1.255, 3.5], ",")])
def test_a_spreadsheets_numbers_are_not_read_again_as_text(cells, decimal):
    pd.DataFrame({"time": [0.125, 2.5], "amount": cells}).to_excel(book := io.BytesIO(), index=False)
    log = read_log(book.getvalue(), decimal=decimal)
    assert (log.times.tolist(), log.values.tolist()) == ([0.125, 2.5], [1.255, 3.5])


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Africa/Cairo", "2024-04-26"), ("America/Santiago", "2024-09-08"), ("America/Havana", "2024-11-03")],
)
def test_a_date_alone_is_its_days_first_instant_where_clocks_change_at_midnight(zone, day):
    log = read_log([day], timezone=zone)
    first, before = log.axis.to_instants([log.times[0], log.times[0] - 1])
    assert (str(first.date()), log.axis.parse_instant(day)) == (day, log.times[0])
    assert before.date() < first.date()


def test_polars_dates_and_widest_integers():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(
        {"date": [date(2025, 1, 1), date(2025, 1, 2)], "case_id": [2**100, 5], "amount": [3, 4]},
        schema_overrides={"case_id": polars.Int128, "amount": polars.Int128},
    )
    for source in (frame, frame.lazy()):
        log = read_log(source)
        assert (log.ids, log.values.tolist(), np.diff(log.times).tolist()) == ([str(2**100), "5"], [3, 4], [86_400])


def test_a_dask_frame_keeps_its_column_names():
    frames = pytest.importorskip("dask.dataframe")
    log = read_log(frames.from_pandas(orders().assign(customer=np.arange(600) % 7), npartitions=3))
    assert (log.reading.id_column, log.reading.value_column, len(log.times)) == ("customer", "amount", 600)


def test_the_first_rows_of_a_file_that_cannot_be_read_are_shown():
    text = b"Order Date,Ship Date,qty\n2025-01-02,2025-01-04,1\n2025-01-03,2025-01-05,2,stray\n2025-01-04,,3\n"
    with pytest.raises(InputError):
        read_log(text)
    assert preview(text, rows=1).to_dict("records") == [
        {"Order Date": "2025-01-02", "Ship Date": "2025-01-04", "qty": "1"}
    ]


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (shelf().rename(columns={"n": "units sold"}), "units sold"),
        (shelf().assign(turnover=lambda rows: rows.pop("n") / 8), "turnover"),
        (shelf().query("shop == 'a'").assign(kg=lambda rows: rows.pop("n") / 8)[["date", "kg"]], "kg"),
        (
            pd.DataFrame(
                {"Month": pd.period_range("2022-01", periods=12, freq="M").astype(str), "guests": [5, 9, 7] * 4}
            ),
            "guests",
        ),
    ],
)
def test_a_table_of_counts_is_recognised(table, name):
    with pytest.warns(ReadingWarning, match="count_column"):
        assert read_rows(table).reading.count_candidate == name
    assert read_rows(orders()).reading.count_candidate is None
