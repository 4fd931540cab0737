from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dated_logs import office
from logs import shop

from surf_hf import InputError, find_anomalies
from surf_hf.forecasting.anomalies import finding_sentence
from surf_hf.forecasting.anomalies.screen import Tail, scores
from surf_hf.reading import EventLog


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


def overnight_silences(model, ids, now):
    """In an office where nothing happened on the morning of Monday 24 February."""
    log = office(weeks=4, per_hour=4 * max(ids, 1), ids=ids).drop(columns="amount")
    found = find_anomalies(model, log[~log.time.between("2025-02-24", "2025-02-24 13:00")], now=now)
    found = found[(found.kind != "burst") & (found.start.dt.date != found.end.dt.date)]
    return sorted(zip(found.kind, found.end.dt.strftime("%F"), strict=True))


def test_closed_hours_are_no_anomaly_but_a_silent_monday_morning_is(shipped):
    assert [end for _, end in overnight_silences(shipped, 0, "2025-03-02 23:00")] == ["2025-02-24"]


@pytest.mark.parametrize("ids", [1, 2])
def test_every_id_that_was_silent_on_a_monday_morning_or_still_is_at_noon_is_found(shipped, ids):
    found = overnight_silences(shipped, ids, "2025-03-03 13:00")
    assert [end for _, end in found if end < "2025-03-03"] == ["2025-02-24"] * ids
    assert found.count(("ongoing silence", "2025-03-03")) == ids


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


START, DAY, HOUR = pd.Timestamp("2024-01-01"), pd.Timedelta("1D"), pd.Timedelta("1h")
WEEKDAYS = np.array([1, 1, 1, 1.1, 1.4, 0.7, 0.3])


def daily(rates, seed=0):
    """A table of counts."""
    counts = np.random.default_rng(seed).poisson(rates)
    return pd.DataFrame({"time": pd.date_range(START, periods=len(rates)), "count": counts})


def usual(level=100, days=168):
    return level * np.resize(WEEKDAYS, days)


def changed(rates, first, length, factor):
    return rates * np.where((np.arange(len(rates)) >= first) & (np.arange(len(rates)) < first + length), factor, 1)


def events(rates, seed=0):
    """From 8 to 20 o'clock."""
    rng = np.random.default_rng(seed)
    days = np.repeat(np.arange(len(rates)), rng.poisson(rates))
    seconds = np.sort(days * 86400 + rng.integers(8 * 3600, 20 * 3600, len(days)))
    return pd.DataFrame({"time": START + pd.to_timedelta(seconds, "s")})


def in_table(model, table, **options):
    return find_anomalies(model, table, count_column="count", **options)


@pytest.mark.parametrize(
    ("first", "length", "factor"), [(100, 7, 0), (100, 7, 1 / 3), (99, 1, 0), (70, 21, 1 / 3), (70, 17, 0), (98, 3, 3)]
)
def test_a_change_is_one_finding_with_what_was_due(shipped, first, length, factor):
    table = daily(changed(usual(), first, length, factor))
    (found,) = in_table(shipped, table).itertuples()
    assert found.kind == ("dip" if factor < 1 else "surge")
    assert (found.start, found.duration) == (START + first * DAY, length * DAY)
    assert found.events == table["count"][first : first + length].sum()
    assert found.expected_events == pytest.approx(usual()[first : first + length].sum(), rel=0.1)
    assert pd.isna(found.id)
    assert pd.isna(found.type)


@pytest.mark.parametrize(
    "shape",
    [
        np.ones(365),
        np.geomspace(1, 6, 365),
        np.geomspace(4, 0.5, 365),
        1 + 0.7 * np.sin(np.arange(365) / 58),
        np.random.default_rng(1).lognormal(0, 0.3, 365),
    ],
    ids=["steady", "growth", "decline", "season", "noisy"],
)
def test_rhythms_trends_and_seasons_are_no_finding(shipped, shape):
    assert in_table(shipped, daily(usual(500, 365) * shape)).empty


def test_an_outage_does_not_lower_what_is_due_in_the_next_nor_make_the_recovery_a_surge(shipped):
    found = in_table(shipped, daily(changed(changed(usual(), 126, 21, 0), 161, 3, 0))).sort_values("start")
    assert found.kind.tolist() == ["dip", "dip"]
    assert found.expected_events.tolist() == pytest.approx([usual()[126:147].sum(), 300], rel=0.1)


@pytest.mark.parametrize("days", [2, 10, 400])
def test_an_outage_that_is_still_going_on_lasts_until_now(shipped, days):
    (found,) = in_table(shipped, daily(usual()), now=START + (168 + days) * DAY, missing="zero").itertuples()
    assert (found.kind, found.start, found.end, found.events) == (
        "dip",
        START + 168 * DAY,
        START + (168 + days) * DAY,
        0,
    )


@pytest.mark.parametrize("is_blank", [True, False])
def test_unknown_periods_are_no_outage_and_hide_none(shipped, is_blank):
    table = daily(changed(usual(), 100, 7, 0)).astype({"count": float})
    table.loc[[*range(40, 60), 103], "count"] = np.nan
    with nullcontext() if is_blank else pytest.warns(UserWarning, match="Rows are missing for 2024-02-10 to"):
        (found,) = in_table(
            shipped, table if is_blank else table.drop(range(40, 60)), now=START + 168 * DAY
        ).itertuples()
    assert (found.start, found.duration) == (START + 100 * DAY, 7 * DAY)
    assert found.excess == pytest.approx(usual()[103] - usual()[100:107].sum(), rel=0.1)


def test_rows_that_are_late_are_no_outage(shipped):
    with pytest.warns(UserWarning, match="late"):
        assert in_table(shipped, daily(usual()), now=START + 172 * DAY).empty


@pytest.mark.parametrize("unit", [0.0013, 1000.5])
def test_amounts_in_any_unit_give_the_same_finding(shipped, unit):
    table = daily(changed(usual(), 100, 7, 1 / 3))
    (found,) = in_table(shipped, table.assign(count=table["count"] * unit)).itertuples()
    assert (found.start, found.duration) == (START + 100 * DAY, 7 * DAY)
    assert found.excess / unit == pytest.approx(-650 * 2 / 3, rel=0.15)


def test_nothing_after_now_is_read(shipped):
    table, now = daily(changed(changed(usual(), 60, 5, 0), 140, 5, 3)), START + 119.5 * DAY
    pd.testing.assert_frame_equal(in_table(shipped, table, now=now), in_table(shipped, table[:120], now=now))


def test_a_few_hours_are_found_in_a_busy_log_and_the_change_of_clocks_is_not(shipped):
    times = pd.date_range("2024-03-01", "2024-04-20", freq="h", tz="Europe/Paris")
    rates = changed(200 + 120 * np.sin(times.hour.to_numpy() / 24 * 2 * np.pi), 900, 3, 1 / 3)
    table = pd.DataFrame({"time": times, "count": np.random.default_rng(0).poisson(rates)})
    (found,) = in_table(shipped, table).itertuples()
    assert (found.kind, found.start, found.duration) == ("dip", times[900], 3 * HOUR)
    assert found.expected_events == pytest.approx(3 * rates[900:903].sum(), rel=0.1)


@pytest.mark.parametrize(("freq", "days"), [("W-MON", 7), ("MS", 31)])
def test_a_row_of_a_weekly_or_monthly_table_stands_for_its_period(shipped, freq, days):
    table = daily(changed(np.full(48, 900), 30, 1, 0.3)).assign(time=pd.date_range(START, periods=48, freq=freq))
    (found,) = in_table(shipped, table).itertuples()
    assert (found.start, found.duration) == (table.time[30], days * DAY)
    assert found.expected_events == pytest.approx(900, rel=0.1)


@pytest.mark.parametrize(("days", "first", "length", "factor"), [(90, 50, 21, 1 / 3), (500, 200, 90, 0)])
def test_a_dip_that_fills_much_of_the_log_does_not_pass_for_noise(shipped, days, first, length, factor):
    (found,) = in_table(shipped, daily(changed(usual(60, days), first, length, factor))).itertuples()
    assert abs(found.start - START - first * DAY) <= DAY
    assert abs(found.duration - length * DAY) <= 2 * DAY


@pytest.mark.parametrize(
    ("times", "calendar"),
    [
        (3 + 7 * np.arange(100), None),
        (pd.date_range(START, periods=100, freq="MS"), False),
        (pd.date_range(START + 9 * HOUR, periods=100), None),
        (pd.date_range(START, periods=100, freq="15min"), None),
    ],
    ids=["numbers", "months", "mornings", "quarters of an hour"],
)
def test_rows_of_any_spacing_are_whole_periods(shipped, times, calendar):
    table = daily(changed(np.full(100, 5000), 60, 4, 0.2)).assign(time=times)
    (found,) = in_table(shipped, table, calendar=calendar).itertuples()
    starts = times.normalize() if times[0] == START + 9 * HOUR else times  # a day's row may be stamped at any hour
    assert (found.start, found.end) == (starts[60], starts[64])


def test_a_table_of_counts_is_never_expanded(shipped, monkeypatch):
    monkeypatch.setattr(EventLog, "expanded", None)
    rates = changed(usual(1e9) * np.random.default_rng(0).lognormal(0, 0.05, 168), 100, 2, 0.5)
    assert in_table(shipped, daily(rates)).kind.tolist() == ["dip"]


def two_parts(column, first_factor, second_factor):
    tables = (
        daily(changed(usual(), 100, 7, factor), seed) for seed, factor in enumerate((first_factor, second_factor))
    )
    return pd.concat(table.assign(**{column: name}) for table, name in zip(tables, ("web", "till"), strict=True))


@pytest.mark.parametrize("column", ["type", "id"])
def test_a_part_is_named_after_the_whole_unless_all_parts_fell(shipped, column):
    one, both = (in_table(shipped, two_parts(column, 0, factor), **{f"{column}_column": column}) for factor in (1, 0))
    assert one[column].fillna("all").tolist() == ["all", "web"]
    assert one.expected_events.tolist() == pytest.approx([1300, 650], rel=0.1)
    assert both[column].isna().tolist() == [True]


def test_a_type_that_is_too_small_to_move_the_whole_is_found(shipped):
    small, large = daily(changed(usual(20), 100, 7, 0)), daily(usual(400), 1)
    found = in_table(shipped, pd.concat([small.assign(type="refund"), large.assign(type="sale")]))
    assert list(zip(found.kind, found.type, strict=True)) == [("dip", "refund")]


def flagged(*firsts, length=3):
    days = np.arange(168)
    is_on = np.any([(days >= first) & (days < first + length) for first in firsts], axis=0)
    return pd.DataFrame({"time": pd.date_range(START, periods=168), "promotion": is_on})


@cache
def findings_in(model, rates):
    return len(in_table(model, daily(np.array(rates))))


@pytest.mark.parametrize(
    ("factor", "firsts", "options"),
    [
        (0, [100], {"holidays": ["2024-04-10", "2024-04-11", "2024-04-12"]}),
        (0, [100], {"closed": [("2024-04-10", "2024-04-12")]}),
        (3, [100], {"drivers": flagged(100)}),
        (0, [100], {"drivers": flagged(100)}),
        (3, [30, 72, 100], {"drivers": flagged(30, 72, 100)}),
    ],
    ids=["holidays", "closed", "a first promotion", "a first strike", "promotions"],
)
def test_what_the_user_knows_explains_a_finding_away_but_not_another(shipped, factor, firsts, options):
    rates = changed(usual(), 140, 2, 0.2)
    for first in firsts:
        rates = changed(rates, first, 3, factor)
    assert findings_in(shipped, tuple(rates)) == len(firsts) + 1
    assert in_table(shipped, daily(rates), **options).start.tolist() == [START + 140 * DAY]


def test_a_rush_on_a_holiday_is_neither_a_surge_nor_a_burst(shipped):
    rush = pd.DataFrame({"time": pd.date_range("2024-01-31 11:00", periods=60, freq="7s")})
    log = pd.concat([events(np.full(35, 10)), rush])
    unaware, aware = (find_anomalies(shipped, log, holidays=days) for days in (None, ["2024-01-31"]))
    assert set(unaware.kind[unaware.start.dt.day == 31]) == {"surge", "burst"}
    assert not (aware.start.dt.day == 31).any()


def test_plain_numbers_have_dips_and_the_silence_says_what_was_due(shipped):
    times = np.random.default_rng(0).uniform(0, 1000, 1000)
    found = find_anomalies(shipped, np.sort(times[(times < 600) | (times > 680)])).groupby("kind").first()
    assert [found.start["dip"], found.end["dip"]] == pytest.approx([600, 680], abs=6)
    assert found.expected_events[["dip", "silence"]].tolist() == pytest.approx([80, 80], rel=0.2)


@pytest.fixture(scope="module")
def customers():
    """Forty of them come daily, and ten of those leave. Nobody comes for five days."""
    log, rng = events(changed(np.full(84, 25), 50, 5, 0)), np.random.default_rng(0)
    log["id"] = rng.integers(40, size=len(log))
    return log[(log.id >= 10) | (log.time < START + (20 + 5 * log.id) * DAY)]


def test_the_business_comes_first_and_neither_its_ids_nor_leavers_drown_it(shipped, customers):
    found = find_anomalies(shipped, customers)
    assert (found.kind[0], found.start[0].normalize()) == ("dip", START + 50 * DAY)
    assert len(found) <= 3
    assert "dip" not in find_anomalies(shipped, customers, ids=[20]).kind.tolist()


def test_the_order_of_rows_and_the_names_of_ids_change_nothing(shipped, customers):
    log = customers[customers.time > START + 35 * DAY][:400].assign(time=lambda log: log.time.dt.floor("D"))
    shuffled = log.sample(frac=1, random_state=0).assign(id=lambda log: 99 - log.id)
    first, second = (find_anomalies(shipped, rows, threshold=0.02) for rows in (log, shuffled))
    assert first.id.notna().any()
    assert first.id.dropna().tolist() == [99 - name for name in second.id.dropna()]
    pd.testing.assert_frame_equal(first.drop(columns="id"), second.drop(columns="id"), rtol=1e-3)


def test_scores_are_about_normal_for_negative_binomial_counts():
    found = scores(np.random.default_rng(0).negative_binomial(20, 20 / 120, 20_000), 100.0, 1 / 20)
    assert np.quantile(found, [0.01, 0.5, 0.99]) == pytest.approx([-2.33, 0, 2.33], abs=0.15)


@pytest.mark.parametrize("freedom", [8, 1000])
def test_a_tail_lets_through_about_as_many_as_it_says(freedom):
    logs = np.random.default_rng(0).standard_t(freedom, (200, 1000))
    assert np.mean([(log > Tail.of(log, 2).score_at(0.5)).sum() for log in logs]) < 0.75
    assert np.mean([Tail.of(np.r_[log, [15] * 5], 2).expected(15) < 0.1 for log in logs]) > 0.9


def test_the_largest_loss_is_first_however_sure_a_smaller_one_is(shipped):
    rates = changed(changed(changed(usual(500), 30, 2, 0), 60, 14, 0.4), 130, 7, 4)
    found = in_table(shipped, daily(rates))
    assert found.start.tolist() == [START + day * DAY for day in (60, 30, 130)]
    assert found.excess.tolist() == pytest.approx([-0.6 * 6500, -1050, 3 * 3250], rel=0.15)


def test_an_outage_ranks_above_a_larger_dip_at_christmas(shipped):
    found = in_table(shipped, daily(changed(changed(usual(500, 420), 358, 9, 0), 200, 2, 0)))
    assert found.holiday.tolist() == [None, "Christmas"]
    assert found.start[0] == START + 200 * DAY and found.excess[1] < found.excess[0]
    assert finding_sentence(found.iloc[1], "s", is_ongoing=False).endswith("lost. It falls on Christmas.")


def test_a_closure_around_a_given_holiday_is_marked_but_a_long_outage_across_one_is_not(shipped):
    days = {"2024-02-14": "Carnival", "2024-05-01": "May Day"}
    found = in_table(shipped, daily(changed(changed(usual(500), 42, 4, 0), 112, 21, 0)), holidays=days)
    assert found.holiday.tolist() == [None, "Carnival"]


def test_a_festival_of_every_year_is_marked_and_listed_after_a_smaller_surge(shipped):
    rates = changed(usual(500, 1100), 500, 2, 3)
    for first in (243, 243 + 371, 243 + 735):  # about the first weekend of September
        rates = changed(rates, first, 2, 12)
    found = in_table(shipped, daily(rates))
    assert (found.start[0], found.yearly[0]) == (START + 500 * DAY, False)
    assert len(found) > 1 and found.yearly[1:].all() and (found.excess[1:] > found.excess[0]).all()


def test_a_forecaster_gives_the_findings_of_its_log_and_scores_it_once(shipped, monkeypatch):
    log = shop(length=20)
    expected = find_anomalies(shipped, log, threshold=0.2)
    assert len(expected)
    find_anomalies(forecaster := shipped.prepare(log))
    monkeypatch.delattr("surf_hf.forecasting.residuals.Residuals.of")
    pd.testing.assert_frame_equal(find_anomalies(forecaster, threshold=0.2), expected)
