import datasets
import numpy as np
import pytest

from surf_hf import InputError, SurFTokenizer
from surf_hf.features.next_event import bins
from surf_hf.features.next_event.context_statistics import ContextStatistics
from surf_hf.limits import MAX_TYPES
from surf_hf.sequences.labelled import as_sequences
from surf_hf.sequences.resolution import Resolution
from surf_hf.sequences.streams import ORIGIN, Streams

ROWS = [
    {"time": [1.7e9, 1.7e9 + 0.25, 1.7e9 + 2], "mark": ["b", "a", "b"], "start": None, "end": None},
    {"time": [5.0], "mark": ["c"], "start": 1.0, "end": 8.0},
]


def test_tokenizing_is_a_map_that_keeps_float64_gaps_and_windows():
    events = datasets.Dataset.from_list(ROWS).with_format("torch")
    tokenizer = SurFTokenizer.from_sequences(events)
    tokens = tokenizer.tokenize(events).to_dict()
    assert tokenizer.labels == ["b", "a", "c"]
    assert tokens["type_ids"] == [[0, 1, 0], [ORIGIN, 2]]
    np.testing.assert_array_equal(np.concatenate(tokens["waits"]), [0.25, 1.75, np.nan, 4, 3])


def test_a_tokenizer_refuses_a_label_that_it_was_not_given():
    with pytest.raises(InputError, match="does not know the label 'c'"):
        SurFTokenizer(["a", "b"]).streams(ROWS)


def test_a_dataset_and_its_rows_are_read_alike_whatever_they_lack():
    rows = [
        {"time": [1.0, 2.0], "mark": [7, 8], "value": [None, 2.5]},
        {"time": [], "mark": [], "value": None},
        {"time": [4.0], "mark": [7], "value": None},
    ]
    with_array = [rows[0] | {"mark": np.array([7, 8])}, *rows[1:]]
    for log in map(as_sequences, (rows, with_array, datasets.Dataset.from_list(rows))):
        assert (log.labels, log.codes.tolist(), log.lengths.tolist()) == (["7", "8"], [0, 1, 0], [2, 0, 1])
        np.testing.assert_array_equal(log.values, [np.nan, 2.5, np.nan])
    assert len(as_sequences([])) == 0


def test_a_filtered_dataset_gives_only_its_own_rows():
    assert as_sequences(datasets.Dataset.from_list(ROWS).select([1])).times.tolist() == [5.0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([{"time": [2, 1]}], r"Time 1 of sequences \(1.0\) is earlier than the one before"),
        ([{"time": [1]}, {"time": [1, np.nan]}], "Time 1 of sequence 1 .* is not a finite number"),
        ([{"time": [1, 2], "mark": ["a"]}], "has 2 times but 1 marks"),
        ([{"time": [1, 2], "mark": ["a", None]}], "Event 1 of sequences has no mark"),
        ([{"time": ["2024-01-01"]}], "load_events and predict_df read text"),
        ([{"time": [1, 2], "end": 1.5}], "outside the sequence's start and end"),
        ([[1, 2]], "item 0 has no 'time'"),
        ("log.csv", "must be a Dataset from load_events"),
        ([{"time": range(MAX_TYPES + 1), "mark": range(MAX_TYPES + 1)}], "above the limit of 10,000"),
    ],
)
def test_bad_sequences_are_refused_with_the_cause(source, message):
    with pytest.raises(InputError, match=message):
        SurFTokenizer.from_sequences(source)


@pytest.mark.parametrize(
    ("gaps", "tie_width", "tick"),
    [([60, 0, 180, 120], 30, 60), ([10, 0, 15, 17], 5, 0), ([1, 1, 2], 0, 0), ([0, 0], 0, 0)],
)
def test_the_tick_is_found_where_there_are_ties(gaps, tie_width, tick):
    resolution = Resolution.of(np.array(gaps, float))
    assert (resolution.tie_width, resolution.tick) == (tie_width, tick)


def test_a_summary_counts_transitions_within_sequences_and_can_give_some_back():
    streams = Streams.of(
        as_sequences([{"time": [0, 1, 3, 4], "mark": list("abab")}, {"time": [0, 9], "mark": list("aa")}]), "ab"
    )
    statistics = ContextStatistics.of(streams, 2)
    assert statistics.tables["type_after_type"].lookup(np.array([0, 1, 7])).tolist() == [[1, 2], [1, 0], [0, 0]]
    assert (statistics.longest, statistics.gaps.mean) == pytest.approx((9, np.log([1, 2, 1, 9]).mean()))
    assert statistics.without(streams, np.array([4, 5])).tables["type_after_type"].lookup(np.array([0])).tolist() == [
        [0, 2]
    ]
    assert statistics.extended(streams, 3).type_counts.tolist() == [8, 4, 0]


def test_a_table_that_is_too_large_keeps_its_commonest_keys(monkeypatch):
    monkeypatch.setattr(bins, "MAX_CELLS", 6)
    keys = np.array([5, 5, 5, 9, 9, 1, 2])
    assert bins.CountTable.tally(keys, np.zeros_like(keys), 2).keys.tolist() == [5, 9]
