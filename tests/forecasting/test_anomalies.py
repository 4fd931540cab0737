import numpy as np
import pandas as pd
import pytest
from dated_logs import office
from logs import shop

from surf_hf import InputError, find_anomalies


def steady_gaps():
    return np.random.default_rng(0).gamma(6, 1 / 6, 300)


def test_a_silence_a_burst_and_an_ongoing_silence_are_found(shipped):
    gaps = steady_gaps()
    gaps[100], gaps[200:212] = 200, 0.002
    times = gaps.cumsum()
    found = find_anomalies(shipped, times, now=times[-1] + 500, threshold=0.005).groupby("kind").first()
    assert (found.start["silence"], found.end["silence"]) == (times[99], times[100])
    assert times[196] <= found.start["burst"] < found.end["burst"] <= times[214]
    assert found.expected_events["burst"] < found.events["burst"] / 3
    assert found.duration["ongoing silence"] == pytest.approx(500)


def test_a_long_burst_is_reported_once_and_whole(shipped):
    gaps = steady_gaps()
    gaps[200:240] = 0.01
    found = find_anomalies(shipped, gaps.cumsum())
    assert found.events[found.kind == "burst"].tolist() == [pytest.approx(40, abs=3)]


def test_a_silences_probability_is_the_tail_of_its_residual(shipped):
    times = steady_gaps()[:60].cumsum()
    found = find_anomalies(shipped, times, threshold=1)
    silences = found[found.kind == "silence"].sort_values("start")
    assert silences.probability.to_numpy() == pytest.approx(np.exp(-shipped.to_noise(times)[10:]), rel=1e-4)
    assert silences.expected_by_chance.to_numpy() == pytest.approx(silences.probability * 49)
    bursts = found[found.kind == "burst"].sort_values("start")
    assert (bursts.start.to_numpy()[1:] >= bursts.end.to_numpy()[:-1]).all()


@pytest.mark.parametrize("tick", [1e-9, 2])
def test_an_ordinary_log_raises_few_alarms_even_on_a_coarse_clock(shipped, tick):
    times = np.floor(np.random.default_rng(1).exponential(size=600).cumsum() / tick) * tick
    found = find_anomalies(shipped, times)
    assert len(found) <= 3
    assert found.attrs["expected_by_chance"] == pytest.approx(1)


def test_the_id_that_stopped_is_named(shipped):
    log = shop(length=80)
    log = log[log.time < log.groupby("user").time.max().min()]
    log = log[(log.user != "bob") | (log.index < 90)]
    first = find_anomalies(shipped, log).iloc[0]
    assert (first.id, first.kind, first.end) == ("bob", "ongoing silence", log.time.max())
    assert first.duration > pd.Timedelta("1D")
    assert "bob" not in find_anomalies(shipped, log, ids=["ann"], threshold=1).id.tolist()


def ends_of_overnight_silences(model, ids):
    """In an office where nothing happened on the morning of Monday 24 February."""
    log = office(weeks=4, per_hour=4 * max(ids, 1), ids=ids).drop(columns="amount")
    found = find_anomalies(model, log[~log.time.between("2025-02-24", "2025-02-24 13:00")], now="2025-03-02 23:00")
    return found.end[(found.kind != "burst") & (found.start.dt.date != found.end.dt.date)].dt.strftime("%F").tolist()


def test_closed_hours_are_no_anomaly_but_a_silent_monday_morning_is(shipped):
    assert ends_of_overnight_silences(shipped, ids=0) == ["2025-02-24"]


def test_both_ids_that_were_silent_on_a_monday_morning_are_found(shipped):
    assert ends_of_overnight_silences(shipped, ids=2) == ["2025-02-24"] * 2


@pytest.mark.parametrize("ids", [0, 2])
def test_every_id_that_is_still_silent_on_monday_at_noon_is_found(shipped, ids):
    log = office(weeks=4, per_hour=4 * max(ids, 1), ids=ids).drop(columns="amount")
    ongoing = find_anomalies(shipped, log, now="2025-03-03 13:00")
    assert (ongoing.kind == "ongoing silence").sum() == max(ids, 1)


def test_a_day_declared_closed_is_no_anomaly(shipped):
    log = office(weeks=3, per_hour=3)
    log = log[log.time.dt.strftime("%F") != "2025-02-19"]
    unaware, aware = (find_anomalies(shipped, log, closed=closed) for closed in (None, "2025-02-19"))
    assert [found.start.lt("2025-02-19").mul(found.end.gt("2025-02-20")).sum() for found in (unaware, aware)] == [1, 0]


def test_with_dates_alone_a_day_is_missed_as_soon_as_now_falls_on_it(shipped):
    log = pd.DataFrame({"date": pd.bdate_range("2025-01-06", "2025-05-30")})
    assert find_anomalies(shipped, log, now="2025-06-01").empty
    assert find_anomalies(shipped, log, now="2025-06-02").kind.tolist() == ["ongoing silence"]


def test_a_short_log_and_a_bad_threshold_are_refused(shipped):
    with pytest.raises(InputError, match="too short to tell what is usual"):
        find_anomalies(shipped, [1.0, 2.0, 4.0])
    with pytest.raises(InputError, match="must be a probability above 0 and at most 1, not 5"):
        find_anomalies(shipped, shop(), threshold=5)


def test_a_closed_ticket_is_no_anomaly_and_a_forgotten_one_is(shipped):
    rng, steps = np.random.default_rng(0), ["opened", "answered", "closed"]
    rows = [
        (ticket, time, step)
        for ticket in range(80)
        for time, step in zip(10 * ticket + rng.gamma(8, 1 / 8, 3).cumsum(), steps, strict=True)
        if (ticket, step) != (20, "closed")
    ]
    found = find_anomalies(shipped, pd.DataFrame(rows, columns=["id", "time", "type"]))
    assert found.id[found.kind == "ongoing silence"].tolist() == [20]
