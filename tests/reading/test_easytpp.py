import json
import pickle

import datasets
import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import BENCHMARKS, ReadingWarning, TimeAxis, read_log

ROWS = [
    {
        "seq_idx": 0,
        "time_since_start": [5.0, 5.5, 7.0],
        "time_since_last_event": [0, 0.5, 1.5],
        "type_event": [1, 0, 1],
    },
    {"seq_idx": 1, "time_since_start": [0.0], "time_since_last_event": [0.0], "type_event": [0]},
]
EXPECTED = {"0": [(5, "1"), (5.5, "0"), (7, "1")], "1": [(0, "0")]}


def pickled(number=float, protocol=4):
    fields = ("time_since_start", "time_since_last_event", "type_event")
    sequences = [
        [dict(zip(fields, map(number, event), strict=True)) for event in zip(*map(row.get, fields), strict=True)]
        for row in ROWS
    ]
    return pickle.dumps({"dim_process": 2, "train": [], "dev": sequences}, protocol)


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """Stands in for the Hub, and lists what was asked of it."""
    asked = []

    def load_dataset(repository):
        asked.append(repository)
        if repository == "someone/missing":
            raise ConnectionError("offline")
        return datasets.DatasetDict(train=datasets.Dataset.from_list(ROWS[1:]), test=datasets.Dataset.from_list(ROWS))

    monkeypatch.setattr(datasets, "load_dataset", load_dataset)
    monkeypatch.chdir(tmp_path)
    return asked


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ROWS),
        pd.DataFrame(ROWS).to_parquet(),
        pickled(),
        pickled(np.float64),
        pickled(np.float32, 2),
        pickled(float, 0),
    ],
    ids=["json", "parquet", "pickle", "numpy pickle", "old numpy pickle", "text pickle"],
)
def test_easytpp_files_are_read(read_file, events, content):
    log = read_file(content, "dev.pkl" if isinstance(content, bytes) else "dev.json")
    assert (events(log), log.axis) == (EXPECTED, TimeAxis())


def test_stored_gaps_win_over_stored_times_unless_the_times_are_named():
    rows = [ROWS[0] | {"time_since_start": [5.0, 5.5, 100.0]}]
    with pytest.warns(ReadingWarning, match="1 of 2 stored gaps differ.*time_column='time_since_start'"):
        assert read_log(rows).times.tolist() == [5, 5.5, 7]
    assert read_log(rows, time_column="time_since_start").times.tolist() == [5, 5.5, 100]
    assert read_log([{"time_since_last_event": [0, 2, 1]}]).times.tolist() == [0, 2, 3]


def test_a_negative_gap_is_refused():
    with pytest.raises(InputError, match="at row 0, item 2 is negative"):
        read_log([ROWS[0] | {"time_since_last_event": [0, 0.5, -1]}])


def test_a_pickle_cannot_call_anything(read_file, tmp_path):
    class Maker:
        def __reduce__(self):
            return open, (str(tmp_path / "made"), "w")

    with pytest.raises(InputError, match=r"asks for _?io.open, and loading that could run code"):
        read_file(pickle.dumps({"train": [Maker()]}))
    assert not (tmp_path / "made").exists()
    with pytest.raises(InputError, match="only numbers are read"):
        read_file(pickle.dumps([np.dtype(object)]))
    with pytest.raises(InputError, match="not a readable pickle"):
        read_file(pickled()[:-9])


def test_a_folder_of_splits_is_read_by_split(tmp_path, events):
    (tmp_path / "train.json").write_text(json.dumps(ROWS[1:]))
    (tmp_path / "dev.json").write_text(json.dumps(ROWS))
    assert events(read_log(tmp_path, split="validation")) == EXPECTED


def test_the_six_benchmarks_and_other_datasets_load_by_name(hub, events):
    assert set(BENCHMARKS) == {"amazon", "earthquake", "retweet", "stackoverflow", "taobao", "taxi"}
    for name in (*BENCHMARKS, "easytpp/taxi", "Taxi", "someone/log"):
        assert events(read_log(name, split="test")) == EXPECTED
    assert hub == [*(f"easytpp/{name}" for name in BENCHMARKS), "easytpp/taxi", "easytpp/taxi", "someone/log"]


def test_a_hub_failure_is_a_plain_message(hub):
    with pytest.raises(InputError, match=r"someone/missing is not a local file.*Hub: offline"):
        read_log("someone/missing")


def test_paths_are_never_sent_to_the_hub(hub, tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "taxi").write_text("1\n2\n")
    assert read_log("taxi").times.tolist() == [1, 2]
    for name in ("orders", "data/orders.csv", "logs/orders"):
        with pytest.raises(InputError, match=f"There is no file {name}"):
            read_log(name)
    assert hub == []


def test_a_pickle_cannot_reserve_memory_by_numbering_an_item(tmp_path):
    (tmp_path / "log.pkl").write_bytes(b"\x80\x02]r" + (10_000_000).to_bytes(4, "little") + b".")
    with pytest.raises(InputError, match="numbers an item 10,000,000"):
        read_log(tmp_path / "log.pkl")
