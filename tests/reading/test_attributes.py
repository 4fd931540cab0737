import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, load_events, read_log
from surf_hf.sequences.labelled import as_sequences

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
