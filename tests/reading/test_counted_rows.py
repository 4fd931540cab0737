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


def test_blank_counts_at_the_end_of_each_series_are_the_future():
    text = b"time,type,n\n3,a,\n1,a,2\n2,a,0\n1,b,1\n2,b,\n3,b,NA\n3,c,\n"
    log = read_rows(text, count_column="n")
    assert (log.times.tolist(), log.counts.tolist(), log.labels) == ([1, 1, 2], [2, 1, 0], ["a", "b"])
    assert read_log(text, count_column="n").times.tolist() == [1, 1, 1]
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
