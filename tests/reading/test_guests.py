import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, load_events, read_log, read_rows
from surf_hf.sequences.labelled import as_sequences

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
