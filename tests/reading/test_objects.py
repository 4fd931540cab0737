import subprocess
import sys

import datasets
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, TimeAxis, load_events, read_log, time_axis_of

COLUMNS = {"user": ["a", "b", "a"], "time": [3.0, 2.0, 1.0], "type": ["x", "y", "y"]}
FRAME = pd.DataFrame(COLUMNS)
EXPECTED = {"a": [(1, "y"), (3, "x")], "b": [(2, "y")]}
SEQUENCES = [{"id": "a", "time": [3, 1], "mark": ["x", "y"]}, {"id": "b", "time": [2], "mark": ["y"]}]
SOURCES = {
    "frame": lambda: FRAME,
    "indexed frame": lambda: FRAME.set_index(["user", "time"]),
    "arrow-backed frame": lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "columns": lambda: COLUMNS,
    "records": lambda: FRAME.to_dict("records"),
    "generator": lambda: iter(FRAME.to_dict("records")),
    "named tuples": lambda: list(FRAME.itertuples(index=False)),
    "rows under a header": lambda: [list(FRAME.columns), *FRAME.to_numpy().tolist()],
    "record array": lambda: FRAME.to_records(index=False),
    "arrow table": lambda: pa.table(COLUMNS),
    "dataset of events": lambda: datasets.Dataset.from_dict(COLUMNS).with_format("numpy"),
    "iterable dataset": lambda: datasets.Dataset.from_dict(COLUMNS).to_iterable_dataset(),
    "sequences": lambda: SEQUENCES,
    "frame of sequences": lambda: pd.DataFrame(SEQUENCES),
    "columns of sequences": lambda: pd.DataFrame(SEQUENCES).to_dict("list"),
    "dataset of sequences": lambda: datasets.Dataset.from_list(SEQUENCES),
    "sequences by id": lambda: {row["id"]: {"time": row["time"], "mark": row["mark"]} for row in SEQUENCES},
    "event log": lambda: read_log(FRAME),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_object_gives_the_same_log(events, kind):
    assert events(read_log(SOURCES[kind]())) == EXPECTED


def test_the_dataset_has_text_ids_float64_times_and_text_marks():
    dataset = load_events(FRAME)
    assert dataset.to_dict() == {"id": ["a", "b"], "time": [[1, 3], [2]], "mark": [["y", "x"], ["y"]]}
    assert dataset.features["time"] == datasets.List(datasets.Value("float64"))


def test_a_large_dataset_is_cut_into_chunks_between_sequences(monkeypatch):
    monkeypatch.setattr("surf_hf.reading.dataset._EVENTS_PER_BLOCK", 2)
    times = [[1, 2, 3, 4, 5], [], [6], [7, 8]]
    assert load_events(times)["time"][:] == times


@pytest.mark.parametrize("source", [[2, 1], (2, 1), np.array([2.0, 1.0]), pd.Series([2, 1]), {"time": [2, 1]}])
def test_a_flat_list_is_one_sequence(events, source):
    assert events(read_log(source)) == {"all": [(1, "event"), (2, "event")]}


def test_a_list_of_lists_is_sequences_and_a_narrow_array_is_rows(events):
    assert load_events([[2, 1], np.array([5.0])])["time"][:] == [[1, 2], [5]]
    pairs = np.array([[0.5, 1], [1.5, 0], [2.5, 1], [3.5, 1]])
    with pytest.raises(InputError, match="Any of '0', '1' may hold the times"):
        read_log(pairs)
    assert events(read_log(pairs, time_column=0, type_column=1))["all"][:2] == [(0.5, "1"), (1.5, "0")]


def test_a_datetime_index_is_the_time(events):
    series = pd.Series(["x", "y"], pd.to_datetime([60, 0], unit="s"))
    assert events(read_log(series)) == events(read_log(series.to_frame("type"))) == {"all": [(0, "y"), (60, "x")]}


def test_an_index_of_dates_as_text_is_the_time(events):
    frame = pd.DataFrame({"type": ["x", "y"]}, ["1970-01-02", "1970-01-01"])
    assert events(read_log(frame)) == {"all": [(0, "y"), (86_400, "x")]}


def test_the_callers_frame_is_not_changed():
    frame = FRAME.set_index("time")
    read_log(frame)
    pd.testing.assert_frame_equal(frame, FRAME.set_index("time"))


@pytest.mark.parametrize(
    ("source", "options", "axis"),
    [
        (["1969-07-20 20:17", "1971-01-01 00:00"], {}, TimeAxis(True, None, "s")),
        (["2024-07-01 12:00"], {"timezone": "Asia/Tokyo"}, TimeAxis(True, "Asia/Tokyo", "s")),
        ([20240101000, 20240102000], {"time_unit": "ms"}, TimeAxis(unit="s")),
        ([20240101, 20240102], {"time_format": "number"}, TimeAxis()),
        ([1.7e9], {"time_format": "number"}, TimeAxis()),
        ([{"time": [], "start": 0, "end": 4}, {"time": [1], "start": None, "end": 2}], {}, TimeAxis()),
    ],
)
def test_loading_the_output_again_changes_nothing(source, options, axis):
    first = load_events(source, **options)
    for again in (load_events(first), load_events(first, **options)):
        assert again.to_dict() == first.to_dict()
        assert time_axis_of(again) == time_axis_of(first) == axis


def test_the_axis_survives_selecting_filtering_and_saving(tmp_path):
    dataset = load_events(FRAME, time_unit="h", timezone="Asia/Tokyo")
    dataset.save_to_disk(tmp_path)
    for kept in (dataset.select([1]), dataset.filter(lambda row: row["id"] == "b"), load_events(tmp_path)):
        assert time_axis_of(kept) == time_axis_of(load_events(kept)) == TimeAxis(True, "Asia/Tokyo", "s")
    assert load_events(dataset.select([1, 0]))["id"][:] == ["b", "a"]
    assert time_axis_of(datasets.Dataset.from_dict(COLUMNS)) == time_axis_of(SEQUENCES) == TimeAxis()


def test_windows_get_the_same_reading_as_the_times():
    row = load_events([{"time": ["02/01/1970"], "start": "01/01/1970", "end": "13/01/1970"}])[0]
    assert (row["start"], row["time"], row["end"]) == (0, [86_400], 12 * 86_400)
    row = load_events({"time": [1500], "end": 2000}, time_unit="ms")[0]
    assert (row["time"], row["end"]) == ([1.5], 2)


def test_a_split_is_chosen_by_any_of_its_names():
    splits = datasets.DatasetDict(train=load_events([1]), validation=load_events([2]))
    assert read_log(splits, split="dev").times.tolist() == [2]
    with pytest.warns(ReadingWarning, match="only 'train' is read"):
        assert read_log(splits).times.tolist() == [1]
    with pytest.raises(InputError, match="split='test' is not in the data, which has 'train', 'validation'"):
        read_log(splits, split="test")
    with pytest.warns(ReadingWarning, match="split='test' is not applied"):
        read_log(FRAME, split="test")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "Pass a path, a DataFrame"),
        ([], "no events"),
        ({}, "no events"),
        ([[], []], "no events"),
        (FRAME[:0], "no events"),
        ([1, float("nan"), 3], "empty at row 1"),
        ([[1, 2], 3], "Expected a list at row 1"),
        ([{"time": 1}, 2], "Expected a record with named fields at row 1"),
        ({"time": [1, 2], "type": ["a"]}, "'time' has 2, 'type' has 1"),
        ([{"time": [1, 2], "mark": ["a"]}], "At row 0 there are 2 times but 1 of 'mark'"),
        ([{"time": [1]}, {"time": [2, "x", 3]}], r"'x' \(row 1, item 1\)"),
        ([{"time": [1]}, {"time": 2}], r"'2' \(row 1\) is not a list"),
        ([{"time": [1, 5], "end": 4}], r"'5' \(row 0, item 1\) lies outside"),
        ([{"time": [], "start": 5, "end": 4}], "ends before it starts"),
    ],
)
def test_malformed_objects_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_log(source)


def test_reading_a_file_imports_no_heavy_library():
    code = (
        "import sys; from surf_hf.reading import read_log; read_log(b'time\\n1\\n');"
        "print({'torch', 'transformers', 'datasets', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_callers_array_is_neither_sorted_nor_shared():
    times = np.array([2.0, 1.0, 3.0])
    assert not np.shares_memory(read_log(times).times, times)
    assert times.tolist() == [2, 1, 3]
