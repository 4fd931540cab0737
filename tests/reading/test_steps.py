import io

import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import read_log

TICKETS = b"""customer,ticket,created,closed,amount,priority
ana,t1,1970-01-02 00:00,1970-01-05 00:00,5,high
ana,t2,1970-01-03 00:00,NULL,7,low
bo,t3,1970-01-04 00:00,1970-01-04 00:00,2,low
""".replace(b"1970", b"2025")
STEPS = ["created", "closed"]


def days(log, events):
    first = pd.Timestamp("2025-01-01").timestamp()
    return {name: [((time - first) / 86400, step) for time, step in own] for name, own in events(log).items()}


@pytest.mark.parametrize("source", [TICKETS, pd.read_csv(io.BytesIO(TICKETS), parse_dates=["created"])])
def test_each_filled_step_is_an_event_of_its_row(source, events):
    log = read_log(source, step_columns=STEPS, attribute_columns="priority")
    assert days(log, events) == {
        "t1": [(1, "created"), (4, "closed")],
        "t2": [(2, "created")],
        "t3": [(3, "created"), (3, "closed")],
    }
    assert (log.values.tolist(), list(log.attributes["priority"])) == ([5, 0, 7, 2, 0], ["high"] * 2 + ["low"] * 3)
    assert log.reading.step_candidates == []


def test_rows_with_no_name_are_numbered_unless_an_id_is_given():
    frame = pd.read_csv(io.BytesIO(TICKETS)).drop(columns="ticket")
    assert read_log(frame, step_columns=STEPS).lengths.tolist() == [2, 1, 2]
    assert read_log(frame, step_columns=STEPS, id_column=0).ids == ["ana", "bo"]


@pytest.mark.parametrize("options", [{}, {"id_column": "ticket"}, {"id_column": False}])
def test_without_the_option_tickets_opened_are_counted_and_the_steps_offered(options):
    log = read_log(TICKETS, **options)
    assert (len(log.times), log.reading.step_candidates) == (3, STEPS)


def test_earlier_dates_and_the_ends_of_a_case_s_activities_are_no_steps():
    times = pd.date_range("2025-01-01 09:10", periods=12, freq="7h")
    assert read_log({"time": times, "signed_up": times - pd.Timedelta("90D")}).reading.step_candidates == []
    activities = {"time": times, "case_id": [*"abc"] * 4, "completed": times + pd.Timedelta("2h")}
    assert read_log(activities).reading.step_candidates == []


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"step_columns": "created"}, "at least two"),
        ({"step_columns": ["created", "solved"]}, "'solved' is not a column"),
        ({"step_columns": STEPS, "time_column": "created"}, "leave out time_column"),
        ({"step_columns": ["created", "priority"]}, r"'high' \(line 2\)"),
    ],
)
def test_steps_that_cannot_be_read_are_refused(options, says):
    with pytest.raises(InputError, match=says):
        read_log(TICKETS, **options)
