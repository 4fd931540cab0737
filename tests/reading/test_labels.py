import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, load_events, read_log, read_rows
from surf_hf.reading.cells import distinct_text, rows_of
from surf_hf.sequences.labelled import as_sequences

TIMES = np.cumsum(np.arange(24) * 1.37).tolist()
WHO, WHAT = ["ana", "bo", "cy"] * 8, ["view", "buy"] * 12


def with_ids(*ids, **options):
    return read_log("".join(["time,user\n", *(f"{n},{name}\n" for n, name in enumerate(ids * 2))]).encode(), **options)


@pytest.mark.parametrize(
    ("spellings", "plain"),
    [
        (("41", "41.0", "41.00", " 41"), "41"),
        (("a\xa0b", "a b", "a  b", "a\u202fb\u3000"), "a b"),
        (("\ufeffana", "ana", "ana\u200b"), "ana"),
    ],
)
def test_spellings_of_one_id_are_one_id(spellings, plain):
    assert with_ids(*spellings).ids == [plain]


def test_a_label_with_no_twin_stays_as_written():
    assert with_ids("1.0", "1.10", "1.1", "a\xa0b").ids == ["1.0", "1.10", "1.1", "a\xa0b"]


@pytest.mark.parametrize("word", ["NULL", "null", "None", "nan", "NaN", "\\N", "N/A", "<NA>", "undefined"])
def test_a_word_for_nothing_is_no_id(word):
    with pytest.warns(ReadingWarning, match=r"no id in 2 rows.*line 3.*guests"):
        log = with_ids("a", word)
    assert (log.ids, len(log.guests.times)) == (["a"], 2)
    with pytest.warns(ReadingWarning, match="Left out 2 bad rows"):
        assert with_ids("a", word, skip_bad_rows=True).ids == ["a"]


@pytest.mark.parametrize(
    ("ids", "says"),
    [
        (("17", "NA", "18"), "'NA' is read as one id"),
        (("a", "unknown"), "'unknown' is read as one id"),
        (("Ana@x.org", "ana@x.org"), "differ only in case"),
        (("cy", "ｃｙ."), "or the like"),
        (("007", "7"), "leading zeros"),
        (("1.23457E+11", "5"), "lost digits"),
    ],
)
def test_a_doubtful_id_is_kept_and_warned_of(ids, says):
    with pytest.warns(ReadingWarning, match=says):
        assert with_ids(*ids).ids == list(ids)


def test_namibia_and_nan_are_somebody():
    assert len(with_ids("NA", "DE", "FR")) == len(with_ids("Nan", "Nat", "Bo")) == 3


@pytest.mark.parametrize(
    "name",
    ["distinct_id", "user_pseudo_id", "anonymousId", "CustomerKey", "cust_id", "id_cliente", "user.email", "uid"],
)
def test_less_usual_names_for_an_id_are_found(name):
    assert read_log({"time": TIMES, name: WHO, "page": WHAT}).ids == WHO[:3]


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        ({"type": ["track"] * 24, "event": WHAT}, ("event", None)),
        ({"event_type": ["log"] * 24, "activity": WHAT}, ("activity", None)),
        ({"user.type": WHO, "action": WHAT}, ("action", None)),
        ({"type": ["track"] * 24}, ("type", None)),
        ({"customer_id": ["acme"] * 24, "device_id": WHO}, (None, "device_id")),
    ],
)
def test_a_column_that_tells_events_apart_is_preferred(columns, chosen):
    reading = read_log(pd.DataFrame({"time": TIMES, **columns})).reading
    assert (reading.type_column, reading.id_column) == chosen


def test_in_xes_the_concept_name_is_the_type_even_beside_an_activity():
    event = '<event><string key="activity" value="{}"/><string key="concept:name" value="{}"/>'
    event += '<date key="time:timestamp" value="2024-01-01T00:00:0{}Z"/></event>'
    text = f"<log><trace>{event.format('x', 'pay', 1)}{event.format('y', 'ship', 2)}</trace></log>"
    assert read_log(text.encode()).labels == ["pay", "ship"]
    assert read_log(text.encode(), type_column="activity").labels == ["x", "y"]


def test_an_id_nested_twice_is_found():
    lines = (json.dumps({"time": t, "context": {"user": {"id": who}}}) for t, who in zip(TIMES, WHO, strict=True))
    assert read_log("\n".join(lines).encode()).ids == WHO[:3]


@pytest.mark.parametrize("extra", [[], ["longer than a word"], ["a\0"]])
def test_distinct_text_keeps_every_cell_and_their_order(extra):
    cells = np.random.default_rng(0).choice(["", "a", "ab", "é", "12345678", "1234567"], 300).tolist() + extra
    codes, distinct = distinct_text(pa.chunked_array([pa.array(["skip", *cells[:100]])[1:], [], cells[100:]]))
    assert distinct.to_pylist() == list(dict.fromkeys(cells))
    assert distinct.take(codes).to_pylist() == cells


TEXT = b"user,time,type,amount,n\n,5,gift,50,2\na,1,buy,10,1\nNULL,2,buy,20,0\na,3,view,30,1\n"


def guests_of(log):
    return [*zip(log.guests.times, [log.labels[code] for code in log.guests.codes], log.guests.values, strict=True)]


def test_guests_are_kept_beside_the_sequences_and_survive_a_dataset(events):
    with pytest.warns(ReadingWarning, match="no id in 2 rows"):
        first, dataset = read_log(TEXT, count_column=False), load_events(TEXT, count_column=False)
    assert list(dataset["id"]) == ["a", None]
    for log in (first, read_log(dataset), as_sequences(dataset.select([1, 0]))):
        assert events(log) == {"a": [(1, "buy"), (3, "view")]}
        assert guests_of(log) == [(2, "buy", 20), (5, "gift", 50)]


def test_guests_are_counted_and_expanded_like_the_rest():
    with pytest.warns(ReadingWarning, match="guests"):
        log = read_rows(TEXT, count_column="n")
    assert log.guests.counts.tolist() == [0, 2]
    assert guests_of(log.expanded()) == [(5, "gift", 25)] * 2


@pytest.mark.parametrize(("clock", "left"), [("", 3), (" 10:17", 2)])
def test_tied_guests_are_one_order_only_on_a_fine_clock(clock, left):
    text = f"user,time\na,2024-01-01\na,2024-01-02\n,2024-01-03{clock}\n,2024-01-03{clock}\n,2024-01-04\n"
    with pytest.warns(ReadingWarning, match="guests"):
        assert len(read_log(text.encode(), merge_ties=True).guests.times) == left


def test_a_log_of_guests_alone_is_refused():
    with pytest.raises(InputError, match="id_column=False"):
        read_log(b"user,time\n,1\n,2\n", id_column="user")


def test_rows_of_chunked_text_are_those_of_iloc():
    values = pd.Series(
        pa.chunked_array([["a", None], [], ["c"], ["d", "e"]], pa.large_string()), range(3, 8), "str", "x"
    )
    positions = np.array([1, 2, 4])
    pd.testing.assert_series_equal(rows_of(values, positions), values.iloc[positions], check_index_type=False)


def test_a_file_cut_into_slices_reads_as_a_whole(monkeypatch):
    monkeypatch.setattr("surf_hf.reading.formats.delimited._SLICE_BYTES", 64)
    times = [1_700_000_000 + n * n for n in range(300)]
    text = "time\n" + "\n".join(map(str, times))
    assert read_log(text.encode()).times.tolist() == times
    assert read_log(f"{text}.5".encode()).times.tolist() == [*times[:-1], times[-1] + 0.5]
