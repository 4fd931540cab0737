import json
import warnings

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, join_keys, read_batch, read_rows


def resolved_of(source, **options):
    return json.loads(json.dumps(read_rows(source, **options).reading.resolved))


@pytest.mark.parametrize(
    ("first", "later", "options"),
    [
        ("time;user;amount\n13/03/2024;a;3,50\n14/03/2024;a;4\n", "03/04/2024;b;1,200\n", {}),
        ("time,user,amount\n03/13/2024,a,3.50\n03/14/2024,a,4\n", '03/04/2024,b,"1,200"\n', {}),
        ("date,user\n240313,a\n240314,a\n240315,a\n240316,a\n", "240401,b\n", {}),
        ("time,user\n45366.545139,a\n45367.545139,a\n45368.545139,a\n45369.545139,a\n", "45370,b\n", {}),
        ("date,clock,user\n2024-03-01,2116,a\n2024-03-02,1330,a\n", "2024-03-03,15,b\n", {}),
        ("time,user\n5,a\n9,a\n", "1700000000,b\n", {}),
        ("time,user\n2024-03-01T10:00+01:00,a\n2024-03-02T10:00+01:00,a\n", "2024-04-01T10:00+02:00,b\n", {}),
        ("time,user\n2024-03-01 10:00,a\n2024-03-02 10:00,a\n", "2024-04-01 10:00,b\n", {"timezone": "Europe/Paris"}),
        ("date,n\n2024-01-31,4\n2024-02-29,5\n2024-03-31,6\n", "2024-04-30,0\n", {"count_column": "n"}),
        ("month,n\n2024-01,4\n2024-02,5\n", "2024-03,\n", {"count_column": "n"}),
        ("time,user,plan\n1,a,gold\n2,a,tin\n", "3,b,7\n", {"attribute_columns": "plan"}),
        ("ticket_id,created,closed\n1,2024-01-01,2024-01-02\n", "2,2024-01-03,\n", {"step_columns": [1, 2]}),
    ],
)
def test_one_new_row_is_read_as_it_would_be_among_the_old(first, later, options):
    warnings.simplefilter("ignore", ReadingWarning)
    resolved, whole = resolved_of(first.encode(), **options), read_rows((first + later).encode(), **options)
    batch = read_batch((first.partition("\n")[0] + "\n" + later).encode(), resolved)
    assert (batch.times.tolist(), batch.ids) == ([whole.times[-1]], whole.ids[-1:])
    assert batch.axis == read_rows(first.encode(), **options).axis
    for name in ("values", "counts"):
        ours, theirs = getattr(batch, name), getattr(whole, name)
        np.testing.assert_array_equal(ours, None if theirs is None else theirs[-1:])
    assert [each[0] for each in batch.attributes.values()] == [each[-1] for each in whole.attributes.values()]


LOG = pd.DataFrame({"time": pd.date_range("2024-01-01 09:13", periods=6, freq="7h", tz="Europe/Paris")})
LOG = LOG.assign(user=[1, 2, 3] * 2, amount=2.5, store=[7, 8] * 3)


@pytest.mark.parametrize("nothing", [LOG[:0], [], b"time,user,amount,store\n"])
def test_a_batch_may_be_empty(nothing):
    batch = read_batch(nothing, resolved_of(LOG))
    assert (len(batch), len(batch.values), [*batch.keys], batch.axis.timezone) == (0, 0, ["store"], "Europe/Paris")


def test_a_batch_may_be_one_guest_with_no_value():
    with pytest.warns(ReadingWarning, match="guests"):
        batch = read_batch(LOG[:1].assign(user=None, amount=None), resolved_of(LOG))
    assert (len(batch), np.isnan(batch.guests.values).tolist()) == (0, [True])


@pytest.mark.parametrize(
    ("batch", "says"),
    [
        (LOG.rename(columns={"amount": "price"}), "lack 'amount' and add 'price'"),
        (LOG.assign(colour="red"), "add 'colour'"),
        (LOG.assign(time=LOG.time.dt.tz_convert("Asia/Tokyo")), "Europe/Paris.*Asia/Tokyo"),
        (LOG.assign(time=LOG.time.dt.tz_localize(None)), "no time zone"),
        (LOG.assign(time=range(6)), "plain numbers"),
    ],
)
def test_other_columns_and_other_zones_are_refused(batch, says):
    with pytest.raises(InputError, match=says):
        read_batch(batch, resolved_of(LOG))


@pytest.mark.parametrize(
    ("old", "new", "joined"),
    [
        ([7, 8], ["8", "9", None], [7, 8, 8, 9, -1]),
        (["7", "x"], [7, 9], ["7", "x", "7", "9"]),
        ([7], ["x"], ["7", "x"]),
    ],
)
def test_keys_join_by_what_they_say(old, new, joined):
    assert [-1 if pd.isna(key) else key for key in join_keys(pd.Categorical(old), pd.Categorical(new))] == joined
