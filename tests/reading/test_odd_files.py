import json
import re

import numpy as np
import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, read_columns, read_log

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
