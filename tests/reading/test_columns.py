import logging

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, read_log

ROWS = np.arange(40)
DATES = pd.date_range("2024-01-01 09:00", periods=40, freq="h").astype(str)


def chosen(options=None, **columns):
    reading = read_log(pd.DataFrame(columns), **options or {}).reading
    return reading.time_columns, reading.type_column, reading.id_column


def test_evident_columns_are_found_and_logged(caplog):
    with caplog.at_level(logging.INFO, "surf_hf"):
        found = chosen(CustomerID=ROWS % 3, Bought=DATES, Action=ROWS % 2, price=ROWS)
    assert found == (["Bought"], "Action", "CustomerID")
    assert "Read 40 events in 3 sequences" in caplog.text
    assert "Type: 'Action'\nId: 'CustomerID'" in caplog.text


@pytest.mark.parametrize(
    "column", [{"id": ROWS}, {"user_id": ROWS}, {"order_id": ROWS // 8}, {"Transaction": ROWS // 8}, {"event_id": ROWS}]
)
def test_row_order_and_receipt_numbers_are_neither_ids_nor_types(column):
    assert chosen(time=DATES, price=ROWS, **column) == (["time"], None, None)


def test_a_bare_id_needs_several_events_each_unless_nothing_else_is_there():
    assert chosen(time=DATES, id=ROWS // 8, price=ROWS)[2] == "id"
    assert chosen(time=DATES, id=ROWS // 2)[2] == "id"
    with pytest.warns(ReadingWarning, match="Pass id_column='id' to split it"):
        assert chosen(time=DATES, id=ROWS // 2, price=ROWS)[2] is None


def test_a_choice_between_two_ids_or_types_is_warned_of():
    with pytest.warns(ReadingWarning, match="follow 'user'. Pass id_column='session_id'"):
        chosen(time=DATES, session_id=ROWS // 4, user=ROWS // 8)
    with pytest.warns(ReadingWarning, match="from 'activity'. Pass type_column='type'"):
        chosen(time=DATES, type=ROWS % 2, activity=ROWS % 3)


def test_false_means_no_such_column(events):
    frame = pd.DataFrame({"user": ["a", "a", "b"], "time": [1, 2, 3], "type": ["x", "y", "x"]})
    assert events(read_log(frame, id_column=False, type_column=False)) == {"all": [(t, "event") for t in (1, 2, 3)]}


def test_columns_are_named_in_any_case_or_by_position():
    options = {"time_column": "seen_at", "type_column": 2, "id_column": "SHOP"}
    assert chosen(options, shop=ROWS % 2, **{"Seen At": DATES}, what=ROWS % 2) == (["Seen At"], "what", "shop")


def test_a_duration_is_not_taken_for_the_time():
    shuffled = ROWS * 7 % 40
    assert chosen(response_time=shuffled, arrival_time=ROWS)[0] == ["arrival_time"]
    assert chosen(time=shuffled / 10, timestamp=DATES)[0] == ["timestamp"]
    with pytest.raises(InputError, match=r"No column evidently holds the times. Pass time_column, one of 'response"):
        chosen(response_time=shuffled, size=ROWS)


def test_unclear_or_unknown_columns_are_refused():
    with pytest.raises(InputError, match=r"Any of 'opened', 'closed' may hold the times.*time_column='opened'"):
        chosen(opened=DATES, closed=DATES)
    with pytest.raises(InputError, match=r"type_column='kind' is not a column. The columns are 'time'"):
        chosen({"type_column": "kind"}, time=DATES)
    with pytest.raises(TypeError, match="'colour' is not an option"):
        chosen({"colour": "red"}, time=DATES)


@pytest.mark.parametrize("dtype", ["int64", "Int32", "float64", "str", "object", "category", "int64[pyarrow]"])
def test_ids_and_types_of_any_dtype_give_the_same_text(events, dtype):
    frame = pd.DataFrame({"user": [7, 3, 7], "type": [1, 0, 0], "time": [2, 5, 1]})
    frame = frame.astype({"user": dtype, "type": dtype})
    log = read_log(frame)
    assert events(log) == {"7": [(1, "0"), (2, "1")], "3": [(5, "0")]}
    assert log.id_values.dtype == frame["user"].dtype
    assert log.id_values.tolist() == frame["user"][:2].tolist()
    assert (log.offsets.dtype, log.times.dtype, log.codes.dtype) == (np.int64, np.float64, np.int32)


def test_an_event_without_a_type_is_kept_and_warned_of():
    with pytest.warns(ReadingWarning, match="empty for 1 event, first at row b") as caught:
        log = read_log(pd.DataFrame({"time": [1, 2], "type": ["x", None]}, index=["a", "b"]))
    assert (log.labels, caught[0].filename) == (["x", "(blank)"], __file__)


def test_types_that_differ_only_in_case_are_kept_apart_and_warned_of():
    with pytest.warns(ReadingWarning, match="'buy' and 'BUY' differ only in case"):
        assert read_log({"time": [1, 2], "type": ["buy", "BUY"]}).labels == ["buy", "BUY"]


def test_ties_keep_their_order_unless_the_log_runs_backwards(events):
    expected = {"all": [(1, "a"), (2, "b"), (2, "c"), (3, "d")]}
    assert events(read_log({"time": [2, 3, 1, 2], "type": list("bdac")})) == expected
    assert events(read_log({"time": [3, 2, 2, 1], "type": list("dcba")})) == expected


@pytest.mark.parametrize("step", [1.0, 2.0**-22])
def test_many_sequences_sort_as_pandas_sorts_them(step):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"user": rng.integers(300, size=5000), "time": 1.7e9 + step * rng.integers(9, size=5000)})
    frame["type"] = rng.integers(50, size=5000).astype(str)
    expected = frame.assign(first=pd.factorize(frame["user"])[0]).sort_values(["first", "time"], kind="stable")
    log = read_log(frame)
    assert log.times.tolist() == expected["time"].tolist()
    assert [log.labels[code] for code in log.codes] == expected["type"].tolist()


def test_too_many_types_or_events_are_refused(monkeypatch):
    with pytest.raises(InputError, match=r"10,001 event types, above the limit of 10,000.*type_column=False"):
        read_log(pd.DataFrame({"time": np.arange(10_001), "type": np.arange(10_001)}))
    monkeypatch.setattr("surf_hf.reading.cells.MAX_EVENTS", 3)
    for source in ([1, 2, 3, 4], [{"time": [1, 2]}, {"time": [1, 2]}]):
        with pytest.raises(InputError, match="4 events, above the limit of 3"):
            read_log(source)


def test_a_date_beside_a_time_that_is_not_a_clock_is_warned_of():
    with pytest.warns(ReadingWarning, match="come from 'date'; time_column can choose 'time'"):
        assert chosen(date=["2024-01-01", "2024-01-02"], time=[3.5, 4.5])[0] == ["date"]
