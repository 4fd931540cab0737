import numpy as np
import pandas as pd
import pytest
from datasets import load_from_disk

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, TimeAxis, load_events, read_log, time_axis_of
from surf_hf.sequences.labelled import as_sequences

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


def values_of(*cells, name="amount", **options):
    return read_log({"time": [*range(len(cells))], name: [*cells]}, **options).values


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["950 €", "1.200 €", "15.000 €"], [950, 1200, 15000]),
        (["950", "1.200", "-15.000"], [950, 1200, -15000]),
        (["1.234", "2.500", "3.125"], [1.234, 2.5, 3.125]),
        (["$1,234", "$2,567"], [1234, 2567]),
        (["950,50", "1200,-", "1.200,–", "80,-- €", "-7,-"], [950.5, 1200, 1200, 80, -7]),
        (["CHF 1'200.-", "CHF 3.50"], [1200, 3.5]),
        (["1 200:-", "35,50"], [1200, 35.5]),
        (["5.50 MXN", "-120 mxn"], [5.5, -120]),
        (["1\xa0200,50 Kč", "7 Kč"], [1200.5, 7]),
        (["Rs.50", "Rs. 1,23,456.50", "Rs 12,00,000"], [50, 123456.5, 1200000]),
        (["$ -", "$ (4.00)", "$.50", "$-3", "-", "$1e3"], [0, -4, 0.5, -3, np.nan, 1000]),
        (["R 12.50", "R7"], [12.5, 7]),
    ],
)
def test_money_is_read_in_its_local_spelling(cells, values):
    np.testing.assert_array_equal(values_of(*cells), values)


def test_a_mark_in_doubt_is_warned_of_and_settled_by_the_option():
    with pytest.warns(ReadingWarning, match="marking thousands.*decimal='.'"):
        assert values_of("1.459 €", "1.529 €").tolist() == [1459, 1529]
    assert values_of("1.459 €", "1.529 €", decimal=".").tolist() == [1.459, 1.529]
    with pytest.warns(ReadingWarning, match="marking decimals.*decimal=','"):
        assert values_of("950", "2.683").tolist() == [950, 2.683]


@pytest.mark.parametrize("name", ["Total", "Net Sales"])
def test_a_shop_s_usual_names_are_values(name):
    assert values_of("1.50", "2.25", name=name).tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("name", "cells"), [("amount", ["5K", "2M", "7"]), ("Fare paid", [1.5, 2, 3]), ("x", ["€1", "€2", "€3"])]
)
def test_a_column_of_money_is_never_dropped_silently(name, cells):
    with pytest.warns(ReadingWarning, match=f"{name}.*value_column"):
        assert values_of(*cells, name=name) is None


@pytest.mark.parametrize("columns", [{"amount": ["$1", "2 €"]}, {"amount": [1.5, 2], "Currency code": ["usd", "EUR"]}])
def test_several_currencies_are_warned_of(columns):
    with pytest.warns(ReadingWarning, match="several currencies"):
        read_log({"time": [1, 2], **columns})


def test_one_currency_or_a_converted_amount_is_not():
    assert read_log({"time": [1, 2], "amount": [1.5, 2], "currency": ["usd", "USD"]}).reading.warnings == []
    assert read_log({"time": [1, 2], "amount_usd": [1.5, 2], "currency": ["usd", "eur"]}).reading.warnings == []


def test_a_code_is_no_money_in_an_attribute():
    log = read_log({"time": [1, 2], "risk": ["R1", "R2"]}, attribute_columns="risk")
    assert list(log.attributes["risk"]) == ["R1", "R2"]


TEXT = b"user,time,type,value,seats\na,3,gold,x,30\nb,2,,y,\na,1,free,x,10\nb,1,free,y,5\na,3,free,x,7\n"
NAMES = ["type", "value", "seats"]


def cells(log):
    return {name: pd.Series(column).astype(object).fillna("?").tolist() for name, column in log.attributes.items()}


def test_attributes_follow_their_events_and_are_no_type_or_value():
    log = read_log(TEXT, attribute_columns=NAMES)
    assert (log.is_marked, log.values, log.attributes["seats"].dtype) == (False, None, np.float64)
    assert cells(log) == {
        "type": ["free", "gold", "free", "free", "?"],
        "value": [*"xxxyy"],
        "seats": [10, 30, 7, 5, "?"],
    }
    assert cells(read_log(TEXT, attribute_columns=NAMES, merge_ties=True))["seats"] == [10, 30, 5, "?"]


def test_attributes_are_offered_but_never_chosen():
    log = read_log(TEXT, type_column=False, value_column=False)
    assert (log.attributes, log.reading.attribute_candidates) == ({}, ["type", "value", "seats"])


@pytest.mark.parametrize("read", [read_log, as_sequences])
def test_a_dataset_keeps_its_attributes(read):
    log = read(load_events(TEXT, attribute_columns=NAMES).select([0, 1]))
    assert cells(log) == cells(read_log(TEXT, attribute_columns=NAMES))
    assert (log.is_marked, log.values) == (False, None)


def test_one_cell_for_a_whole_sequence_describes_all_its_events():
    rows = [{"time": [2, 1], "plan": "a"}, {"time": [5], "plan": "b"}]
    assert cells(read_log(rows, attribute_columns=["plan"])) == {"plan": [*"aab"]}


def test_a_stray_cell_does_not_change_an_attribute_s_kind():
    columns = {"time": [*range(9)], "size": ["big", *range(8)], "plan": [7, *"abababab"]}
    with pytest.warns(ReadingWarning, match="'size' is not a number in 1 row"):
        log = read_log(columns, attribute_columns=["size", "plan"])
    assert cells(log) == {"size": ["?", *range(8)], "plan": [*"7abababab"]}


def test_an_attribute_that_is_no_column_is_refused():
    with pytest.raises(InputError, match=r"attribute_columns='tier' is not a column.*'seats'"):
        read_log(TEXT, attribute_columns=["tier"])


def test_categories_that_differ_only_in_case_are_warned_of():
    with pytest.warns(ReadingWarning, match="'plan' categories 'gold' and 'Gold'"):
        read_log({"time": [1, 2], "plan": ["gold", "Gold"]}, attribute_columns="plan")
