from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, TimeAxis, read_log


def unix(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def read(*cells, name="time", **options):
    return read_log(pd.DataFrame({name: cells}), **options)


MOMENTS = [unix(2024, 3, 4, 0, 15), unix(2024, 3, 15, 13, 5)]
DAYS = [unix(2024, 3, 4), unix(2024, 3, 15)]


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-03-04 00:15:00", "2024-03-15T13:05"),
        ("2024/03/04 0:15:00.000", "2024/3/15 13:05:00,0"),
        ("04/03/2024 00:15", "15/03/2024 13:05"),
        ("04.03.24 00:15", "15.03.24 13:05"),
        ("3/4/2024 12:15 AM", "3/15/2024 1:05:00\u202fp.m."),
        ("4 Mar 2024 00:15", "Friday, March 15th, 2024 at 1:05pm"),
        ("04-MAR-24 00:15", "15-MAR-24 13:05"),
        ("Mon Mar  4 00:15:00 2024", "Fri Mar 15 13:05:00 2024"),
        ("2024年3月4日 00:15", "2024年3月15日 13:05"),
        ("20240304T001500", "20240315T1305"),
        (20240304001500, 20240315130500),
        (datetime(2024, 3, 4, 0, 15), "2024-03-15 13:05"),
        (np.datetime64("2024-03-04T00:15", "ns"), np.datetime64("2024-03-15T13:05", "ns")),
    ],
)
def test_dates_without_a_zone_are_read_as_utc(cells):
    log = read(*cells)
    assert log.times.tolist() == MOMENTS
    assert log.axis == TimeAxis(True, None, "s")


@pytest.mark.parametrize(
    ("cells", "zone"),
    [
        (("2024-03-04T00:15:00Z", "2024-03-15T13:05:00Z"), "UTC"),
        (("2024-03-04T05:45:00+05:30", "2024-03-15T18:35:00+05:30"), "+05:30"),
        (("2024-03-03T19:15:00-05:00", "2024-03-15T09:05:00-04:00"), "UTC"),
        (("[03/Mar/2024:17:15:00 -0700]", "[15/Mar/2024:06:05:00 -0700]"), "-07:00"),
        (("Sun, 03 Mar 2024 19:15:00 EST", "Fri Mar 15 2024 14:05:00 GMT+0100 (Central European Time)"), "UTC"),
        (tuple(pd.to_datetime(MOMENTS, unit="s", utc=True).tz_convert("Asia/Tokyo")), "Asia/Tokyo"),
        (tuple(MOMENTS), "UTC"),
    ],
)
def test_written_zones_are_honoured_and_a_single_one_is_kept(cells, zone):
    log = read(*cells)
    assert log.times.tolist() == MOMENTS
    assert log.axis == TimeAxis(True, zone, "s")
    assert read(*cells, timezone="Europe/Paris").times.tolist() == MOMENTS


@pytest.mark.parametrize(
    "cells", [(20240304, 20240315), ("20240304", "20240315"), (date(2024, 3, 4), date(2024, 3, 15))]
)
def test_bare_dates_are_midnights(cells):
    assert read(*cells).times.tolist() == DAYS


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": ["04/03/2024", "15/03/2024"], "Time": ["12:15 AM", "1:05 PM"]},
        {"Date": ["240304", "240315"], "Time": ["001500", "130500"]},
        {"Time": [1500, 130500], "Date": [20240304, 20240315]},
        {"Date": pd.to_datetime(DAYS, unit="s"), "Time": [time(0, 15), time(13, 5)]},
        {"Date": pd.to_datetime(DAYS, unit="s"), "Time": pd.to_timedelta(["0:15:00", "13:05:00"])},
        {"year": [2024, 2024], "month": [3, 3], "day": [4, 15], "hour": [0, 13], "minute": [15, 5]},
    ],
)
def test_a_time_in_several_columns_is_found_and_joined(columns):
    assert read_log(pd.DataFrame(columns)).times.tolist() == MOMENTS


def test_fractions_of_a_second_are_kept():
    assert read("1970-01-01T00:00:01.000000250", "1970-01-01T00:00:02.5").times.tolist() == [1.00000025, 2.5]
    assert read("1 Jan 1970 00:00:01,25", "1 Jan 1970 00:00:02").times.tolist() == [1.25, 2]


def test_dayfirst_settles_what_the_column_does_not():
    with pytest.raises(InputError, match=r"'03/04/2024' \(row 0\) may be .* dayfirst=True or dayfirst=False"):
        read("03/04/2024", "05/04/2024")
    assert read("03/04/2024", dayfirst=True).times[0] == unix(2024, 4, 3)
    assert read("03/04/2024", dayfirst=False).times[0] == unix(2024, 3, 4)
    assert read("2024-03-04", dayfirst=True).times[0] == unix(2024, 3, 4)


def test_a_pattern_settles_short_years():
    with pytest.raises(InputError, match=r"year-month-day.*time_format"):
        read("24-03-04", "24-03-15")
    assert read("24-03-04", "24-03-15", time_format="%y-%m-%d").times.tolist() == DAYS


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (("13/01/2024", "14/01/2024", "01/15/2024"), {}, r"'01/15/2024' \(row 2\).*day-month-year"),
        (("01/13/2024", "01/14/2024"), {"dayfirst": True}, r"'01/13/2024' \(row 0\).*dayfirst"),
        (("2024-01-01", "2024-02-30", "2024-03-01"), {}, r"'2024-02-30' \(row 1\)"),
        ((20240101, 20240102, 20240103, 20241345), {}, r"'20241345' \(row 3\)"),
        (("2024-01-01 10:00", "2024-01-01 25:00"), {}, r"'2024-01-01 25:00' \(row 1\)"),
        (("2024-01-01 10:00Z", "2024-01-01 11:00"), {}, r"\(row 1\) has none. Pass timezone"),
        (("2024-01-01 10:00 IST", "2024-01-01 11:00 IST"), {}, "give timezone"),
        (("Mar 4 09:15:00", "Mar 5 09:15:00"), {}, "time_format"),
        (("2024-03-31 02:30", "2024-03-31 04:00"), {"timezone": "Europe/Paris"}, "does not exist in Europe/Paris"),
        ((True, False), {}, "is not a number or a date"),
        ((1, 2), {"timezone": "Mars/Olympus"}, "timezone='Mars/Olympus' is not known"),
        ((1, 2), {"time_unit": "M"}, "'M' is not a unit of time"),
        ((1, 2), {"time_format": "iso"}, "time_format must be"),
    ],
)
def test_a_time_that_does_not_fit_the_column_is_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        read(*cells, **options)


def test_a_missing_time_of_day_is_not_midnight():
    with pytest.raises(InputError, match=r"no time of day.*row 1"):
        read_log(pd.DataFrame({"date": ["2024-01-01"] * 3, "time": ["10:00", "", "11:00"]}))


def test_gaps_across_a_clock_change_are_true_durations():
    assert np.diff(read("2024-03-31 01:30", "2024-03-31 03:30", timezone="Europe/Paris").times).tolist() == [3600]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_rows_settles_a_repeated_hour(direction):
    cells = [f"2024-10-27 {clock}" for clock in ("01:50", "02:10", "02:40", "02:20", "02:50", "03:10")]
    log = read(*cells[::direction], timezone="Europe/Paris")
    assert (np.diff(log.times) / 60).tolist() == [20, 30, 40, 30, 20]


def test_an_unsettled_repeated_hour_is_warned_of():
    with pytest.warns(ReadingWarning, match="happened twice in Europe/Paris.*earlier is assumed for 1 event"):
        log = read("2024-10-27 01:30", "2024-10-27 02:30", timezone="Europe/Paris")
    assert np.diff(log.times).tolist() == [3600]


def test_timezone_explains_its_own_abbreviation():
    assert read("2024-03-04 05:45 IST", timezone="Asia/Kolkata").times[0] == MOMENTS[0]


def test_plain_numbers_stay_as_they_are_unless_a_unit_converts_them():
    assert (read(5, 6700).times.tolist(), read(5, 6700).axis) == ([5, 6700], TimeAxis())
    log = read(5, 6700, time_unit="us")
    assert (log.times.tolist(), log.axis) == ([0.000005, 0.0067], TimeAxis(unit="s"))
    assert read(1.5, time_unit="days").times.tolist() == [129_600]
    assert read(20240304, time_format="number").times.tolist() == [20240304]


def test_epoch_milliseconds_become_dates_only_with_their_unit():
    with pytest.warns(ReadingWarning, match="Pass time_unit='ms'"):
        assert read(1_700_000_000_123).times.tolist() == [1_700_000_000_123]
    log = read(1_700_000_000_123, time_unit="ms")
    assert (log.times.tolist(), log.axis) == ([1_700_000_000.123], TimeAxis(True, "UTC", "s"))


def test_spreadsheet_day_numbers_become_dates_under_a_dates_name_or_on_request():
    with pytest.warns(ReadingWarning, match="time_format='excel'"):
        assert read(45355.25, name="date").times.tolist() == [unix(2024, 3, 4, 6)]
    with pytest.warns(ReadingWarning, match="stays as plain numbers.*time_format='excel'"):
        assert read(45355.25).times.tolist() == [45355.25]
    assert read(45355.0104166667, 45366.5451388889, time_format="excel").times.tolist() == MOMENTS


def test_durations_and_clock_times_are_seconds_without_dates():
    log = read(timedelta(minutes=1), timedelta(days=1))
    assert (log.times.tolist(), log.axis) == ([60, 86_400], TimeAxis(unit="s"))
    with pytest.warns(ReadingWarning, match="has no dates"):
        assert read("00:01:00.5", "25:00:00").times.tolist() == [60.5, 90_000]


PARIS, NAIVE, SECONDS, PLAIN = (
    TimeAxis(True, "Europe/Paris", "s"),
    TimeAxis(True, None, "s"),
    TimeAxis(unit="s"),
    TimeAxis(),
)
NOON = 1_719_835_200  # 1 July 2024, UTC


def test_instants_are_in_the_users_zone():
    assert str(PARIS.to_instants([NOON + 0.25])[0]) == "2024-07-01 14:00:00.250000+02:00"
    assert str(TimeAxis(True, "-07:00", "s").to_instants(NOON)[0]) == "2024-07-01 05:00:00-07:00"
    assert str(NAIVE.to_instants([NOON])[0]) == "2024-07-01 12:00:00"
    assert PARIS.to_durations([90.5])[0] == pd.Timedelta(seconds=90.5)


def test_what_no_date_can_hold_is_nat():
    assert PARIS.to_instants([np.nan, np.inf, 1e18, -1e18, 0]).isna().tolist() == [True] * 4 + [False]
    assert PARIS.to_durations([np.nan, np.inf, 1e18, 0]).isna().tolist() == [True] * 3 + [False]


@pytest.mark.parametrize("axis", [SECONDS, PLAIN])
def test_numbers_without_dates_stay_numbers(axis):
    assert axis.to_instants([1.5]).tolist() == axis.to_durations([1.5]).tolist() == [1.5]
    assert axis.parse_instant("1.5") == axis.parse_duration(1.5) == 1.5
    assert axis.parse_instant(20240701) == 20240701


@pytest.mark.parametrize(
    "value",
    [
        "2024-07-01 14:00",
        "1 July 2024 2:00 pm",
        "2024-07-01T12:00:00Z",
        datetime(2024, 7, 1, 14),
        np.datetime64("2024-07-01T14:00", "ns"),
        pd.Timestamp("2024-07-01 08:00", tz="America/New_York"),
        NOON,
        str(NOON),
    ],
)
def test_an_instant_is_in_the_logs_zone_unless_it_has_its_own(value):
    assert PARIS.parse_instant(value) == NOON


def test_yyyymmdd_is_a_date_on_an_axis_of_dates():
    assert NAIVE.parse_instant(20240701) == NAIVE.parse_instant("20240701") == NOON - 43_200


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("7d", 604_800),
        ("90min", 5400),
        ("2w", 1_209_600),
        ("1h 30m", 5400),
        ("1.5 Days", 129_600),
        ("250ms", 0.25),
        (timedelta(hours=1), 3600),
        (np.timedelta64(2, "m"), 120),
        ("60", 60),
    ],
)
def test_durations_are_seconds(value, seconds):
    assert PARIS.parse_duration(value) == SECONDS.parse_duration(value) == seconds


@pytest.mark.parametrize(
    ("parse", "value", "message"),
    [
        (PLAIN.parse_duration, "7d", "has a unit, but the log's times are plain numbers.*time_unit"),
        (PLAIN.parse_duration, timedelta(1), "has a unit"),
        (PARIS.parse_duration, "1 month", "months and years vary in length"),
        (PARIS.parse_duration, "soon", "'soon' is not a duration"),
        (PARIS.parse_duration, -1, "not negative"),
        (PARIS.parse_duration, float("nan"), "must be finite"),
        (PLAIN.parse_instant, "2024-07-01", "plain numbers, so give a number"),
        (PARIS.parse_instant, "03/04/2024", "not a clear date"),
        (PARIS.parse_instant, "14:00", "not a clear date"),
        (PARIS.parse_instant, pd.NaT, "not a clear date"),
        (PARIS.parse_instant, NOON * 1000, "counts seconds"),
        (PARIS.parse_instant, "2024-10-27 02:30", "skipped or repeated"),
    ],
)
def test_what_cannot_be_placed_on_the_axis_is_refused(parse, value, message):
    with pytest.raises(InputError, match=message):
        parse(value)
