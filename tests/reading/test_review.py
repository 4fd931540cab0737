"""The second look after reading: what it warns of, and what it leaves in peace."""

import numpy as np
import pandas as pd
import pytest

from surf_hf.reading import ReadingWarning, read_log

RANDOM = np.random.default_rng(0)
ROWS = np.arange(60)
MOMENTS = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.sort(RANDOM.integers(9_000_000, size=60)), unit="s")
DAYS = pd.date_range("2025-01-01", periods=60)
COUNTS, PRICES = RANDOM.poisson(3, 60), RANDOM.integers(100, 9999, 60) / 100
DATES = MOMENTS.strftime("%F")
ORDERS = MOMENTS[ROWS // 3 * 3]


@pytest.mark.parametrize(
    ("columns", "options", "says"),
    [
        ({"date": DATES, "at": MOMENTS.strftime("%T")}, {"time_column": "date"}, r"time_column=\['date', 'at'\]"),
        ({"date": DATES, "a": MOMENTS.strftime("%T"), "b": MOMENTS.strftime("%H:%M")}, {}, "'a' may hold the time of"),
        ({"date": DATES, "slot": MOMENTS.strftime("ca. %H:%M Uhr")}, {}, "'slot'.* may hold the time of day"),
        ({"date": DATES, "since_midnight": MOMENTS.hour * 3600 + ROWS}, {}, "'since_midnight'.*time of day"),
        ({"time": MOMENTS.strftime("%F %I:%M"), "m": MOMENTS.strftime("%p")}, {"time_column": "time"}, "AM or PM"),
        ({"time": MOMENTS, "user_timezone": "Asia/Tokyo"}, {}, "may hold the times' zone"),
        ({"time": MOMENTS.floor("min"), "sec": MOMENTS.second}, {}, "'sec' may hold the times' seconds"),
        ({"time": MOMENTS, "store_id": ROWS % 4}, {}, "id_column='store_id'"),
        ({"time": MOMENTS, "author": ["ana", "bo"] * 30}, {}, "id_column='author'"),
        ({"time": MOMENTS, "who": [f"C{1000 + n % 9}" for n in ROWS]}, {}, "id_column='who'"),
        ({"time": MOMENTS, "type": "row", "status": ["new", "paid"] * 30}, {}, "type_column='status'"),
        ({"time": MOMENTS, "count": COUNTS}, {}, "count_column='count'"),
        ({"date": DAYS, "bikes": COUNTS}, {}, "count_column='bikes'"),
        ({"date": DAYS, "value": COUNTS}, {}, "count_column='value'"),
        ({"date": pd.bdate_range("2025-01-01", periods=60), "mm": PRICES, "bikes": COUNTS}, {}, "count_column='bikes'"),
        ({"month": pd.date_range("2020", periods=60, freq="MS"), "riders": COUNTS}, {}, "count_column='riders'"),
        ({"date": DAYS[ROWS // 3], "shop": [*"abc"] * 20, "sold": COUNTS}, {}, "count_column='sold'"),
        ({"date": DAYS[ROWS % 7 > 3], "new_cases": COUNTS[ROWS % 7 > 3]}, {}, "count_column='new_cases'"),
        ({"date": DAYS[ROWS // 20], "region": range(60), "new_cases": COUNTS}, {}, "count_column|merge_ties"),
        ({"time": ORDERS, "InvoiceNo": ROWS // 3, "UnitPrice": PRICES}, {}, "same 'InvoiceNo'. Pass merge_ties=True"),
        ({"time": ORDERS, "user": ROWS // 3 % 4, "sku": ROWS, "qty": COUNTS}, {}, "merge_ties=True"),
        ({"time": ORDERS, "user": ROWS // 3 % 4}, {}, "merge_ties=True"),
        ({"date": ORDERS.date, "user": ROWS // 3 % 4, "doc": ROWS // 3}, {}, "same 'doc'. Pass merge_ties=True"),
        ({"date": MOMENTS.strftime("%Y%j")}, {}, "'date' is read as plain numbers"),
        ({"time": MOMENTS[ROWS // 20]}, {}, "97% of the events are at the same instant.*merge_ties"),
        ({"time": [*MOMENTS[1:], pd.Timestamp("2205-01-03")]}, {}, "2205-01-03 lies far from the others"),
    ],
)
def test_what_may_have_been_misread_is_warned_of_with_its_option(columns, options, says):
    with pytest.warns(ReadingWarning, match=says):
        read_log(pd.DataFrame(columns), **options)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"time": MOMENTS, "user": ROWS % 5, "product_id": ROWS % 7, "quantity": COUNTS, "price": PRICES}, {}),
        ({"time": MOMENTS, "id": ROWS, "retry_count": COUNTS, "duration": MOMENTS.strftime("00:%M:%S")}, {}),
        ({"time": MOMENTS, "hour": MOMENTS.hour, "minute": MOMENTS.minute, "region": ["WEST", "EAST"] * 30}, {}),
        ({"date": DATES, "user": ROWS % 5, "items": COUNTS, "response_time": PRICES}, {}),
        ({"date": DAYS, "number": ROWS, "amount": COUNTS}, {}),
        ({"time": MOMENTS, "store_id": ROWS % 4}, {"id_column": False}),
        ({"date": DAYS, "bikes": COUNTS}, {"count_column": False}),
        ({"date": DAYS, "bikes": COUNTS * 20}, {"count_column": "bikes"}),
        ({"date": DAYS, "bikes": COUNTS}, {"value_column": "bikes"}),
        ({"time": ORDERS, "InvoiceNo": ROWS // 3, "UnitPrice": PRICES}, {"merge_ties": True}),
    ],
)
def test_a_clean_table_or_an_answered_question_gets_no_warning(columns, options):
    assert read_log(pd.DataFrame(columns), **options).reading.warnings == []


EVENTS = pd.DataFrame({"time": MOMENTS.repeat(COUNTS), "user": np.arange(COUNTS.sum()) % 2})


@pytest.mark.parametrize(
    ("series", "name"),
    [
        (EVENTS.set_index("time").resample("D").size(), "value"),
        (EVENTS.groupby(EVENTS.time.dt.date).size(), "value"),
        (EVENTS.groupby(EVENTS.time.dt.to_period("W")).size().astype(float), "value"),
        (EVENTS.time.dt.strftime("%F").value_counts(), "count"),
        (EVENTS.groupby(["user", EVENTS.time.dt.date]).size(), "value"),
        (EVENTS.groupby(EVENTS.time.dt.strftime("%F")).size().to_dict(), "value"),
    ],
)
def test_a_series_of_counts_is_warned_of_and_then_read(series, name):
    with pytest.warns(ReadingWarning, match=f"count_column='{name}'"):
        read_log(series)
    log = read_log(series, count_column=name)
    assert (len(log.times), log.axis.is_datetime, log.values) == (len(EVENTS), True, None)
