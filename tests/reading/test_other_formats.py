import io
import json
import re
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, read_columns, read_log

RECORDS = [
    {"user": user, "time": time, "type": mark} for user, time, mark in [("a", 1, "x"), ("b", 2, "y"), ("a", 3, "y")]
]
FRAME = pd.DataFrame(RECORDS)
EXPECTED = {"a": [(1, "x"), (3, "y")], "b": [(2, "y")]}
TRAINS = [[0.1, 0.5, 0.9, 2.5, 3.0], [0.2], [0.3, 0.4, 7.0]]
PEOPLE = [{"user": name, "plan": "free"} for name in "abcdef"]


def saved(write, *arrays, **named):
    buffer = io.BytesIO()
    write(buffer, *arrays, **named)
    return buffer.getvalue()


def trains_of(source):
    log = read_log(source)
    return [train.tolist() for train in np.split(log.times, log.offsets[1:-1])]


@pytest.mark.parametrize(
    "content",
    [
        {"users": PEOPLE, "history": RECORDS},
        {"meta": {"links": PEOPLE}, "data": {"viewer": {"items": RECORDS}}},
        {"hits": {"total": {"value": 3}, "hits": [{"_id": n, "_source": one} for n, one in enumerate(RECORDS)]}},
        {"exports": [{"time": 9}], "events": RECORDS, "tags": ["a"]},
        {"ocel:objects": {"a": {"k": 1}, "b": {"k": 2}}, "ocel:events": dict(zip("pqr", RECORDS, strict=True))},
        {"columns": [{"name": name} for name in FRAME], "rows": FRAME.to_numpy().tolist()},
        {"version": 1, "result": FRAME.to_dict("list")},
        [{"page": 1, "data": RECORDS[:2]}, {"page": 2, "data": RECORDS[2:]}],
        [one | {"payload": {"commits": [{"date": "2020-01-01"}]}} for one in RECORDS],
        {"time": "2024-01-01", "errors": [{"code": 1}], "rows": RECORDS},
    ],
)
def test_the_list_with_the_times_is_the_one_read(events, content):
    assert events(read_log(json.dumps(content).encode())) == EXPECTED


def test_a_choice_between_two_lists_is_warned_of_and_can_be_made(events):
    content = {"logins": [{"time": 9, "ip": "x"}], "orders": RECORDS}
    with pytest.warns(ReadingWarning, match="come from 'orders'. Pass table='logins'"):
        assert events(read_log(content)) == EXPECTED
    assert read_log(content, table="logins").times.tolist() == [9]
    with pytest.raises(InputError, match="table='sales' is not in the data, which has 'logins', 'orders'"):
        read_log(content, table="sales")


def test_lists_of_like_events_under_many_keys_are_ids(events):
    with pytest.warns(ReadingWarning, match="read as ids"):
        log = read_log({user: [{"time": t, "type": m} for t, m in pairs] for user, pairs in EXPECTED.items()})
    assert events(log) == EXPECTED


def test_two_lists_within_each_record_are_a_question(events):
    people = [
        {
            "id": "a",
            "logins": [{"time": 5, "type": "web"}],
            "orders": [{"time": 1, "type": "x"}, {"time": 3, "type": "y"}],
        }
    ]
    with pytest.raises(InputError, match=r"Any of 'logins\.time', 'orders\.time'"):
        read_log(people)
    assert events(read_log(people, time_column="orders.time")) == {"a": EXPECTED["a"]}


@pytest.mark.parametrize("line", ["{}", "unit{n} {}", "{n}: {} ", "cell {n}:\t{} NaN NaN"])
@pytest.mark.parametrize("separator", [" ", "\t", ",", ", "])
def test_spike_trains_are_read_one_a_line(line, separator):
    lines = [line.format(separator.join(map(str, train)), n=n) for n, train in enumerate(TRAINS)]
    assert trains_of("\n".join(["# spikes", *lines]).encode()) == TRAINS


def test_equal_lines_of_rising_numbers_are_trains_with_a_warning():
    with pytest.warns(ReadingWarning, match="each line is read as a sequence"):
        assert trains_of(b"1 2 3 4 5\n2 3 4 5 7\n") == [[1, 2, 3, 4, 5], [2, 3, 4, 5, 7]]
    assert trains_of(b"1 2 3 4 5.5\n") == [[1, 2, 3, 4, 5.5]]


@pytest.mark.parametrize("padding", [np.nan, 0, -1])
def test_a_padded_array_holds_a_train_a_row(padding):
    assert trains_of(saved(np.save, np.array([train + [padding] * (5 - len(train)) for train in TRAINS]))) == TRAINS


def test_numpy_files_are_read(events):
    columns = {name: np.array(FRAME[name].tolist()) for name in FRAME}
    assert events(read_log(saved(np.savez_compressed, **columns, rate=3e4))) == EXPECTED
    assert events(read_log(saved(np.save, np.rec.fromarrays(columns.values(), names=list(columns))))) == EXPECTED
    assert trains_of(saved(np.save, np.array([[1], [5]], np.uint64))) == [[1, 5]]
    assert trains_of(saved(np.savez, spike_times=[1.0, 2, 3], spike_clusters=[4, 5, 4])) == [[1, 3], [2]]
    with pytest.warns(ReadingWarning, match="read as ids"):
        assert trains_of(saved(np.savez, *TRAINS)) == TRAINS
    with pytest.raises(InputError, match="could run code"):
        read_log(saved(np.save, np.array(TRAINS, object)))
    with pytest.raises(InputError, match="damaged NumPy file"):
        read_log(saved(np.save, np.arange(9.0))[:-9])


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_table_of_sqlite_is_found_or_named(tmp_path, events, journal):
    path = tmp_path / "app.db"
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA journal_mode={journal}")
        pd.DataFrame(PEOPLE).to_sql("people", database, index=False)
        FRAME.to_sql('my "log"', database, index=False)
        database.execute('CREATE VIEW late AS SELECT * FROM "my ""log""" WHERE time > 2')
        assert events(read_log(path)) == EXPECTED
    assert events(read_log(path.read_bytes())) == EXPECTED
    assert read_log(path, table="late").times.tolist() == [3]
    with pytest.raises(InputError, match="not a readable SQLite database"):
        read_log(path.read_bytes()[:200])


def test_an_opendocument_workbook_is_read():
    cell = '<table:table-cell office:value-type="{0}" office:{0}-value="{1}"/>'
    rows = [("string", "time"), ("date", "1970-01-02T00:00:05"), ("date", "1970-01-03")]
    table = "".join(f"<table:table-row>{cell.format(*row)}</table:table-row>" for row in rows)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Log">{table}</table:table></office:spreadsheet>',
        )
    log = read_log(buffer.getvalue())
    assert (log.times.tolist(), log.reading.format) == ([86_405, 172_800], "ods")


@pytest.mark.parametrize(
    "source",
    [
        pl.DataFrame(RECORDS),
        pl.LazyFrame(RECORDS),
        pl.DataFrame(RECORDS).cast({"user": pl.Categorical, "type": pl.Enum(["x", "y"])}),
        pl.DataFrame(RECORDS).group_by("user").all(),
    ],
    ids=["eager", "lazy", "categorical", "lists"],
)
def test_polars_frames_are_read(events, source):
    assert events(read_log(source)) == EXPECTED


def test_a_polars_series_keeps_its_zone():
    log = read_log(pl.Series([0, 10**6]).cast(pl.Datetime("us", "UTC")).dt.convert_time_zone("Asia/Tokyo"))
    assert (log.times.tolist(), log.axis.timezone) == ([0, 1], "Asia/Tokyo")


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "an HDF5 file"),
        (b"MATLAB 5.0 MAT-file" + b" " * 99, "a MATLAB file"),
        (b"ElfFile\0" + bytes(99), "a Windows event log"),
        (saved(FRAME.to_stata), "a Stata file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, what):
    with pytest.raises(InputError, match=f"is {what}"):
        read_log(content)


START = pd.Timestamp("2025-01-01")


def stream(days):
    return pd.DataFrame({"time": START + pd.to_timedelta(days, unit="D").round("s")})


@pytest.mark.parametrize(("per_day", "strays"), [(100, [500]), (3, [200, 201, 420]), (100, [130] * 12)])
def test_stray_late_rows_are_warned_of_with_the_now_that_leaves_them_out(per_day, strays):
    days = np.random.default_rng(0).uniform(0, 100, 100 * per_day)
    with pytest.warns(ReadingWarning, match=f"With {len(strays)} row") as caught:
        log = read_log(stream(np.r_[strays, days]))
    now = log.axis.parse_instant(re.search("now='(.*)'", str(caught[0].message))[1])
    assert np.count_nonzero(log.times <= now) == len(days)


def test_fading_sparse_and_seasonal_logs_have_no_strays():
    random = np.random.default_rng(0)
    seasons = np.r_[random.uniform(0, 60, 500), random.uniform(365, 425, 500), 730]
    for days in (random.exponential(30, 3000), random.uniform(0, 3000, 30), seasons):
        assert read_log(stream(days)).reading.warnings == []


def test_of_tickets_and_users_the_tickets_are_read():
    users = [{"id": name, "created_at": "2020-01-01"} for name in "abcd"]
    tickets = [{"id": day, "created_at": f"2025-01-0{day}", "user_id": "a"} for day in (1, 2, 3)]
    with pytest.warns(ReadingWarning, match="from 'tickets'. Pass table='users'"):
        assert len(read_log(json.dumps({"users": users, "tickets": tickets}).encode()).times) == 3


@pytest.mark.parametrize("text", ["a,b\n.1,.3\n.5,.4\n.7,\n.9,\n", ",u1,u2\n0,.1,.3\n1,.5,.4\n2,.7,0\n3,.9,0\n"])
def test_a_column_may_be_a_spike_train(text):
    with pytest.warns(ReadingWarning, match="each column"):
        log = read_log(text.encode())
    assert (log.times.tolist(), log.lengths.tolist()) == ([0.1, 0.5, 0.7, 0.9, 0.3, 0.4], [4, 2])


@pytest.mark.parametrize("size", [100, 5000])
def test_random_bytes_are_not_echoed(size):
    for seed in range(20):
        with pytest.raises(InputError, match=r"^the data is neither text nor a known format[ -~]*$"):
            read_log(np.random.default_rng(seed).bytes(size))


def test_columns_are_listed_though_the_cells_cannot_be_read():
    assert read_columns(b"who;when;when\na;x;1\nb;y;2\n") == ["who", "when", "when (2)"]
