import io

import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.reading import ReadingWarning, read_log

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
    assert read_log({"time": times, "updated": times + (times - times[0])}).reading.step_candidates == []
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


def desk(created, closed, ids=None):
    return pd.DataFrame({"ticket_id": ids or range(len(created)), "created": created, "closed": closed})


@pytest.mark.parametrize("options", [{}, {"timezone": "Asia/Tokyo"}, {"merge_ties": True}])
@pytest.mark.parametrize("opened", ["2025-01-02 14:30", "2025-01-02", "2025-01-02 14:30+01:00"])
def test_a_date_alone_on_the_day_of_opening_still_closes_the_case(opened, options):
    log = read_log(desk([opened] * 3, ["2025-01-02", None, "2025-01-09"]), step_columns=STEPS, **options)
    assert [log.labels[code] for code in log.codes[log.offsets[1:] - 1]] == ["closed", "created", "closed"]
    assert (log.last_times[0], log.closing_type) == (log.first_times[1], "closed")


def test_a_case_closed_before_it_was_created_is_closed_with_a_warning(events):
    with pytest.warns(ReadingWarning, match="'closed' is before 'created' in 1 row, first at row 1"):
        log = read_log(desk(["2025-01-02", "2025-01-05"], ["2025-01-03", "2025-01-04"]), step_columns=STEPS)
    assert days(log, events) == {"0": [(1, "created"), (2, "closed")], "1": [(4, "created"), (4, "closed")]}


def test_steps_listed_backwards_keep_their_times(events):
    with pytest.warns(ReadingWarning, match="in the order in which they happen"):
        log = read_log(desk(["2025-01-02"] * 4, ["2025-01-05"] * 4), step_columns=STEPS[::-1])
    assert (days(log, events)["0"], log.closing_type) == ([(1, "created"), (4, "closed")], None)


@pytest.mark.parametrize(("slip", "says"), [("T1", "'ticket_id' is repeated in 1 row"), (None, "no id in 1 row")])
def test_one_repeated_or_blank_id_leaves_the_others_their_names(slip, says):
    with pytest.warns(ReadingWarning, match=says):
        log = read_log(desk(["2025-01-02"] * 4, None, ["T1", "T2", slip, "T4"]), step_columns=STEPS)
    assert log.ids == ["T1", "T2", "T4"]
