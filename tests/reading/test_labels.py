import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from surf_hf.reading import ReadingWarning, read_log
from surf_hf.reading.cells import distinct_text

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


def test_labels_that_come_late_or_collide_are_numbered_as_pandas_numbers_them():
    cells = pd.Series(np.random.default_rng(0).integers(60_000, size=200_000)).astype(str)
    codes, distinct = distinct_text(pa.array(cells.tolist()))
    expected_codes, expected = pd.factorize(cells)
    assert (codes.tolist(), distinct.to_pylist()) == (expected_codes.tolist(), expected.tolist())
