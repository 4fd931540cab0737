import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, read_log, read_rows


def test_rows_keep_their_counts_and_zeros_however_large_the_sum():
    counts = np.r_[0, np.full(1094, 200_000), 0]
    frame = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=1096), "n": counts})
    log = read_rows(frame.sample(frac=1, random_state=0), count_column="n")
    np.testing.assert_array_equal(log.counts, counts)
    with pytest.raises(InputError, match="218,800,000 events, above the limit"):
        log.expanded()


@pytest.mark.parametrize("merge_ties", [False, True])
def test_expanding_equals_reading_the_repeated_rows(merge_ties):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({name: random.integers(0, 12, 60) for name in ("user", "time", "type", "plan")})
    frame["n"] = random.integers(0, 3, 60) * (frame.user > 1) * (frame.type > 0)
    frame["amount"] = random.normal(size=60)
    options = {"attribute_columns": "plan", "merge_ties": merge_ties, "type_column": "type"}
    repeated = frame.assign(amount=frame.amount / frame.n).loc[frame.index.repeat(frame.n)].drop(columns="n")
    log, expected = read_log(frame, count_column="n", **options), read_log(repeated, **options)
    assert (log.ids, log.labels, log.counts) == (expected.ids, expected.labels, None)
    for name in ("times", "codes", "offsets", "values", "id_values"):
        np.testing.assert_allclose(getattr(log, name), getattr(expected, name))
    np.testing.assert_array_equal(log.attributes["plan"], expected.attributes["plan"])
    assert log.expanded() is log


def test_blank_counts_stay_unknown_and_amounts_need_not_be_whole():
    text = b"time,type,n\n3,a,\n1,a,2\n2,a,0\n1,b,1\n2,b,\n3,b,NA\n"
    log = read_rows(text, count_column="n")
    np.testing.assert_array_equal(log.counts, [2, 1, 0, np.nan, np.nan, np.nan])
    assert (log.event_count, log.without_blanks().counts.tolist()) == (3, [2, 1, 0])
    assert read_log(text, count_column="n").times.tolist() == [1, 1, 1]
    with pytest.warns(ReadingWarning, match="blank in 1 row"):
        assert read_log(b"time,n\n1,1\n2,\n3,1\n", count_column="n").times.tolist() == [1, 3]
    assert read_rows(b"time,kg\n1,12.507\n2,9.25\n", count_column="kg").counts.tolist() == [12.507, 9.25]
    with pytest.raises(InputError, match="'n' is empty"):
        read_rows(b"time,n\n1,\n2,\n", count_column="n")


def test_ignored_columns_are_neither_chosen_nor_warned_of():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "n": 4, "value": 1.5})
    frame = frame.assign(type=["rain", "sun"] * 15, host=["a", "b", "c"] * 10)
    with pytest.warns(ReadingWarning, match="host"):
        assert read_rows(frame, count_column="n").is_marked
    log = read_rows(frame, count_column="n", ignore_columns=["date", "n", "value", "type", "host", "absent"])
    assert (log.is_marked, log.values, log.event_count) == (False, None, 120)


def test_a_mark_in_a_count_groups_its_digits():
    assert read_rows({"time": [1, 2], "n": ["1,131", "７"]}, count_column="n").counts.tolist() == [1131, 7]
    assert read_rows({"time": [1, 2], "n": ["1.000", "2.000"]}, count_column="n").counts.tolist() == [1, 2]
    with pytest.warns(ReadingWarning, match="marking thousands"):
        assert read_rows({"time": [1, 2], "n": ["1.131", "7"]}, count_column="n").counts.tolist() == [1131, 7]


def chain():
    days = pd.date_range("2024-01-01", periods=10)
    rows = pd.MultiIndex.from_product([days, [7, 3], ["tea", "jam"]], names=["date", "store", "item"]).to_frame(False)
    return rows.assign(n=np.arange(40) * (rows.store == 7))


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "narrow"])
@pytest.mark.parametrize("options", [{}, {"key_columns": ["store", "item"]}, {"id_column": "store"}])
def test_keys_join_back_to_the_table_with_their_names_and_types(form, options):
    table = chain().sample(frac=1, random_state=0)
    table = table.astype({"store": "int8", "item": "category"}) if form == "narrow" else table
    source = {"csv": table.to_csv(index=False).encode(), "parquet": table.to_parquet(index=False)}.get(form, table)
    log = read_rows(source, count_column="n", **options).with_keys(["store", "item"])
    keys = {name: log.key_values(name, key.codes) for name, key in log.keys.items()}
    found = pd.DataFrame({"date": log.axis.to_instants(log.times), **keys, "n": log.counts.astype(int)})
    ordered = (each.sort_values(["date", "store", "item"], ignore_index=True) for each in (found, table))
    pd.testing.assert_frame_equal(*ordered)
    assert pd.isna(log.key_values("store", np.array([0, -1]))).tolist() == [False, True]


def test_the_keys_of_a_text_file_are_read_like_its_ids():
    text = "time,store,product,n\n1,7.0,café,1\n2,12.0,cafe\u0301 ,1\n3,,Tea,1\n4,7.0,tea,1\n".encode()
    with pytest.warns(ReadingWarning, match="'product' values 'Tea' and 'tea' differ only in case"):
        keys = read_rows(text, count_column="n", key_columns=["store", "product"]).keys
    assert (keys["store"].categories.tolist(), keys["store"].codes.tolist()) == ([7, 12], [0, 1, -1, 0])
    assert keys["product"].tolist() == ["café", "café", "Tea", "tea"]


@pytest.mark.parametrize("text", [b"time,kg\n1,12.507\n2,9.251\n", b"time;kg\n1;12,507\n2;9,251\n"])
def test_three_decimals_in_every_amount_are_read_as_the_files_separator_suggests(text):
    with pytest.warns(ReadingWarning, match="marking decimals"):
        assert read_rows(text, count_column="kg").counts.tolist() == [12.507, 9.251]


def test_a_header_of_two_rows_is_found_above_labels_of_months():
    assert read_rows(b"Details,Values\nmonth,units\n2022-01,4\n2022-02,5\n", count_column="units").event_count == 9


def test_a_bad_key_is_named():
    table = chain().assign(receipt=np.arange(40))
    with pytest.raises(InputError, match=r"'shop' is not a column.*'store'"):
        read_rows(table, count_column="n").with_keys(["shop"])
    with pytest.raises(InputError, match=r"'shop' is not a column.*'store'"):
        read_rows(table, count_column="n", key_columns="shop")
    for asked in (None, "receipt"):
        with pytest.raises(InputError, match="nearly every row"):
            read_rows(table, count_column="n", key_columns=asked).with_keys(["receipt"])


def test_nixtlas_columns_need_no_options():
    table = chain().query("item == 'tea'").drop(columns="item").set_axis(["ds", "unique_id", "y"], axis=1)
    log = read_rows(table)
    assert (log.ids, log.event_count, len(log.times)) == (["7", "3"], table.y.sum(), 20)
    assert log.with_keys(["unique_id"]).keys["unique_id"].categories.tolist() == [7, 3]


def labels_of(log):
    starts = log.axis.to_instants(log.times)
    ends = starts + pd.tseries.frequencies.to_offset(log.axis.period)
    return log.axis.to_labels(log.times, np.array([end.timestamp() for end in ends]))


@pytest.mark.parametrize(
    ("labels", "first", "period"),
    [
        (["2022-01", "2022-02"], "2022-01-01", "MS"),
        (["2022/09", "2022/10"], "2022-09-01", "MS"),
        (["9/2022", "10/2022"], "2022-09-01", "MS"),
        (["May 2022", "June 2022"], "2022-05-01", "MS"),
        (["Dec-21", "Jan-22"], "2021-12-01", "MS"),
        (["2022M01", "2022M02"], "2022-01-01", "MS"),
        (["2022Q4", "2023Q1"], "2022-10-01", "QS-JAN"),
        (["Q1 2022", "Q2 2022"], "2022-01-01", "QS-JAN"),
        (["2020-W53", "2021-W01"], "2020-12-28", "W-MON"),
        (["2022-01-02/2022-01-08", "2022-01-09/2022-01-15"], "2022-01-02", "W-SUN"),
        (pd.period_range("2022-01", periods=2, freq="M"), "2022-01-01", "MS"),
        (pd.period_range("2022Q2", periods=2, freq="Q-SEP"), "2022-01-01", "QS-OCT"),
        (pd.period_range("2022", periods=2, freq="Y-JUN"), "2021-07-01", "YS-JUL"),
        (pd.period_range("2022-01-05", periods=2, freq="W"), "2022-01-03", "W-MON"),
        (pd.date_range("2022-01-31", periods=3, freq="ME"), "2022-01-01", "MS"),
        (pd.date_range("2022-03-31", periods=3, freq="QE"), "2022-01-01", "QS-JAN"),
    ],
)
def test_a_label_of_a_span_is_read_as_its_start_and_given_back(labels, first, period):
    log = read_rows(pd.DataFrame({"span": labels, "n": 5}), count_column="n")
    assert (log.axis.to_instants(log.times)[0], log.axis.period) == (pd.Timestamp(first), period)
    assert labels_of(log).tolist() == list(labels)


@pytest.mark.parametrize("zone", [None, "America/Santiago"])
@pytest.mark.parametrize("rule", ["W", "2W", "ME", "YE-JUN"])
def test_resampled_rows_start_where_their_days_do(rule, zone):
    days = pd.Series(1, pd.date_range("2021-01-04 12:00", "2023-12-31", tz=zone), name="n")
    totals = days.resample(rule).sum()
    log = read_rows(totals, count_column="n")
    firsts = days.index.to_series().resample(rule).min()
    assert log.axis.to_instants(log.times).date[1:].tolist() == firsts.dt.date.tolist()[1:]
    assert log.axis.to_labels(log.times[:-1], log.times[1:]).tolist() == totals.index[:-1].tolist()


@pytest.mark.parametrize("months", [[12, 1], ["Dec", "Jan"]])
def test_a_year_and_a_month_in_two_columns_are_that_month(months):
    log = read_rows(pd.DataFrame({"Year": [2021, 2022], "Month": months, "n": 5}), count_column="n")
    assert (log.axis.to_instants(log.times).strftime("%F").tolist(), log.axis.period) == (
        ["2021-12-01", "2022-01-01"],
        "MS",
    )


def test_a_months_last_working_day_stands_for_the_month():
    log = read_rows(
        pd.Series(1, pd.date_range("2024-03-01", "2024-06-28"), name="n").resample("BME").sum(), count_column="n"
    )
    assert log.axis.to_instants(log.times).tolist() == pd.date_range("2024-03-01", periods=4, freq="MS").tolist()


def test_weeks_that_do_not_show_their_end_say_which_was_taken():
    table = pd.DataFrame({"week": [*pd.date_range("2024-01-07", periods=5, freq="W")], "n": 3})
    with pytest.warns(ReadingWarning, match="a Sunday, is taken as the first day.*period_label='end'"):
        as_starts = read_rows(table, count_column="n")
    as_ends = read_rows(table, count_column="n", period_label="end")
    np.testing.assert_array_equal(as_starts.times - as_ends.times, 6 * 86_400)
