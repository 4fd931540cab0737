from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import TimeAxis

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
