import numpy as np
import pandas as pd
import pytest
from datasets import load_from_disk

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, TimeAxis, load_events, read_log, time_axis_of

NAN = float("nan")


def test_values_follow_their_events_through_grouping_and_sorting():
    log = read_log(b"user,time,Amount (USD)\na,3,30\nb,2,\na,1,-10\na,2,20\nb,1,NA\n")
    np.testing.assert_array_equal(log.values, [-10, 20, 30, NAN, NAN])
    assert log.reading.value_column == "Amount (USD)"


def test_the_dataset_has_values_only_when_the_log_does():
    text = b"time,amount\n1,5\n2,6\n"
    assert load_events(text)[0]["value"] == [5, 6]
    assert load_events(text, value_column=False).column_names == ["id", "time", "mark"]


def test_values_survive_rows_and_datasets():
    rows = [{"time": [2, 1], "mark": ["a", "b"], "value": [None, 4]}, {"time": [], "mark": [], "value": []}]
    np.testing.assert_array_equal(read_log(load_events(rows)).values, [4, NAN])


@pytest.mark.parametrize(
    ("cells", "values"),
    [(["$1,200.50", "($3.10)", "-$2"], [1200.5, -3.1, -2]), (["1.200,50 €", "3,10-", "n/a"], [1200.5, -3.1, NAN])],
)
def test_money_is_read_as_it_is_written(cells, values):
    np.testing.assert_array_equal(read_log({"time": [1, 2, 3], "amount": cells}).values, values)


@pytest.mark.parametrize("cells", [["on", "off"], [[1], [2]], [None, None], [{"a": 1}, {"a": 2}], [True, False]])
def test_a_value_column_found_unasked_causes_no_error(cells):
    assert read_log(pd.DataFrame({"time": [1, 2], "value": cells})).values is None


def test_a_stray_word_among_found_values_is_missing_and_warned_of():
    with pytest.warns(ReadingWarning, match="'free'"):
        log = read_log({"time": list(range(20)), "amount": ["free", *range(19)]})
    np.testing.assert_array_equal(log.values, [NAN, *range(19)])


def test_a_named_value_column_must_hold_numbers():
    with pytest.raises(InputError, match=r"'free' \(line 3\) in 'cost'"):
        read_log(b"time,cost\n1,2\n2,free\n", value_column="cost")


def test_a_counted_row_shares_its_value_among_its_events():
    log = read_log(b"user,time,n,amount\na,1,3,6\nb,1,0,0\na,2,1,5\n", count_column="n")
    assert (log.ids, log.times.tolist(), log.values.tolist()) == (["a"], [1, 1, 1, 2], [2, 2, 2, 5])


@pytest.mark.parametrize(
    ("count", "says"), [("-1", "from 0 up"), ("x", "from 0 up"), ("1.5", "whole"), ("1e30", "limit")]
)
def test_a_count_that_cannot_be_one_is_refused(count, says):
    with pytest.raises(InputError, match=says):
        read_log(f"time,n\n1,2\n2,{count}\n3,1\n".encode(), count_column="n")


def test_merging_ties_agrees_with_a_pandas_groupby():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({name: random.integers(0, 9, 200) for name in ("user", "time", "type")})
    frame["amount"] = np.where(random.random(200) < 0.4, NAN, random.normal(size=200))
    groups = frame.groupby(["user", "time"])
    expected = pd.DataFrame({"type": groups["type"].first(), "amount": groups["amount"].sum(min_count=1)})
    for row in load_events(frame, merge_ties=True):
        own = expected.loc[int(row["id"])]
        assert (row["time"], row["mark"]) == (own.index.tolist(), own["type"].astype(str).tolist())
        np.testing.assert_allclose(row["value"], own["amount"])


def test_a_dataset_remembers_its_dates_and_zone_whatever_is_done_to_it(tmp_path):
    frame = pd.DataFrame({"user": [*"aabbccdd"], "time": pd.date_range("2024-01-01", periods=8, tz="Asia/Tokyo")})
    events = load_events(frame)
    events.save_to_disk(tmp_path)
    split = events.train_test_split(0.5, seed=0)
    for part in (
        events.select([1]),
        events.filter(lambda row: row["id"] < "c"),
        *split.values(),
        load_from_disk(tmp_path),
    ):
        assert time_axis_of(part) == read_log(part).axis == TimeAxis(True, "Asia/Tokyo", "s")


@pytest.mark.parametrize("options", [{}, {"value_column": "amount"}])
def test_neither_later_text_nor_row_order_changes_the_earlier_values(options):
    frame = pd.DataFrame({"time": range(100), "amount": [*np.arange(30) + 0.125, *["pending"] * 70]})
    for rows in (frame, frame[::-1], frame.sample(frac=1, random_state=0)):
        with pytest.warns(ReadingWarning, match="not a number in 70 rows"):
            np.testing.assert_array_equal(read_log(rows, **options).values[:30], np.arange(30) + 0.125)
