import warnings

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.forecasting.count.periods import BareNumberWarning, Period
from surf_hf.reading import TimeAxis

BERLIN = TimeAxis(True, "Europe/Berlin", "s")


def at(text, axis=BERLIN):
    return axis.parse_instant(text)


def edges(freq, earliest, number, axis=BERLIN):
    period = Period.parse(freq, axis, "freq")
    first = period.first_edge(at(earliest, axis), axis)
    return list(axis.to_instants(period.edges(first, np.arange(number), axis)).strftime("%m-%d %H:%M"))


def test_custom_business_days_keep_their_week_and_holidays():
    offset = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu", holidays=["2024-04-01"])
    expected = pd.date_range("2024-03-27", periods=9, freq=offset).strftime("%m-%d %H:%M")
    assert edges(offset, "2024-03-26 10:00", 9) == list(expected)


@pytest.mark.parametrize(
    ("offset", "text"),
    [
        (pd.DateOffset(days=1), "1d"),
        (pd.DateOffset(2), "2d"),
        (pd.DateOffset(weeks=1), "W"),
        (2 * pd.DateOffset(hours=4), "8h"),
        (pd.DateOffset(hours=1, minutes=30), "90min"),
        (pd.DateOffset(years=1), "Y"),
    ],
)
def test_a_date_offset_is_its_length(offset, text):
    assert Period.parse(offset, BERLIN, "freq") == Period.parse(text, BERLIN, "freq")


@pytest.mark.parametrize("offset", [pd.DateOffset(day=1), pd.DateOffset(days=0), pd.DateOffset(days=-1)])
def test_a_date_offset_that_does_not_advance_is_refused(offset):
    with pytest.raises(InputError, match="`freq`"):
        Period.parse(offset, BERLIN, "freq")


@pytest.mark.parametrize("earliest", ["2024-03-30 09:00", "2024-03-31 00:30", "2024-10-26 09:00", "2024-10-27 00:30"])
def test_shifts_stay_on_the_wall_clock(earliest):
    expected = pd.date_range(pd.Timestamp(earliest).ceil("8h"), periods=7, freq="8h").strftime("%m-%d %H:%M")
    assert edges("8h", earliest, 7) == list(expected)


def test_an_edge_that_the_clocks_skip_does_not_move_the_later_ones():
    assert edges("2h", "2024-03-31 01:00", 3) == ["03-31 03:00", "03-31 04:00", "03-31 06:00"]
    santiago = TimeAxis(True, "America/Santiago", "s")
    assert edges("1d", "2024-09-07 12:00", 2, santiago) == ["09-08 01:00", "09-09 00:00"]


def test_hours_stay_an_hour_long():
    assert edges("1h", "2024-10-27 01:00", 4) == ["10-27 01:00", "10-27 02:00", "10-27 02:00", "10-27 03:00"]


@pytest.mark.parametrize("freq", ["1h", "80min", "2h", "8h", "1d"])
@pytest.mark.parametrize("night", ["2024-03-31", "2024-10-27"])
def test_every_moment_lies_in_the_period_before_it(freq, night):
    period = Period.parse(freq, BERLIN, "freq")
    for moment in at(night) + 1200.0 * np.arange(15):
        start, end = period.edges(period.edge_before(moment, BERLIN), np.arange(2), BERLIN)
        assert start <= moment < end
        assert period.first_edge(moment, BERLIN) == (start if moment == start else end)


@pytest.mark.parametrize(
    ("freq", "start"),
    [
        ("15min", "2024-08-18 13:30"),
        ("1h", "2024-08-18 13:00"),
        ("8h", "2024-08-18 08:00"),
        ("1d", "2024-08-18"),
        ("W", "2024-08-12"),
        ("B", "2024-08-16"),
        ("W-TUE", "2024-08-14"),  # pandas names these by their last day or month
        ("W-SUN", "2024-08-12"),
        ("QE-DEC", "2024-07-01"),
        ("QE-JAN", "2024-08-01"),
        ("YE-JUN", "2024-07-01"),
        ("MS", "2024-08-01"),
        ("Q", "2024-07-01"),
        ("Y", "2024-01-01"),
    ],
)
def test_the_edge_before_a_moment(freq, start):
    period = Period.parse(freq, BERLIN, "freq")
    assert period.edge_before(at("2024-08-18 13:40"), BERLIN) == at(start)
    assert period.edge_before(at(start), BERLIN) == at(start)


@pytest.mark.parametrize(("length", "moment", "start"), [(5, 12.5, 10), (5, -1, -5), (0.1, 0.3, 0.3)])
def test_the_edge_before_a_plain_number(length, moment, start):
    assert Period(length).edge_before(moment, TimeAxis()) == pytest.approx(start)


@pytest.mark.parametrize("bare", [60, "60", np.int64(60)])
def test_a_bare_number_that_is_read_as_seconds_is_warned_of(bare):
    with pytest.warns(BareNumberWarning, match="read as seconds, so it holds 1 period.*'3600s'"):
        assert Period(60.0).number_within(bare, 1e6, BERLIN) == 1
    with pytest.warns(BareNumberWarning, match="`freq`.*read as seconds"):
        assert Period.parse(bare, BERLIN, "freq").length == 60


def test_other_horizons_are_not_warned_of():
    with warnings.catch_warnings(action="error"):
        numbers = [Period(60.0).number_within(horizon, 1e6, BERLIN) for horizon in (59, "59", 120.0, "1h")]
        assert numbers == [59, 59, 2, 60]
        assert Period(1.0).number_within(30, 1e6, BERLIN) == 30
        assert Period(60.0).number_within(120, 1e6, TimeAxis()) == 2
