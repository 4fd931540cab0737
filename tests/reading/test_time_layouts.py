"""The same twelve moments, kept in the many ways that people keep them."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, read_log

MOMENTS = pd.Timestamp("2025-03-13 21:16:07") + pd.to_timedelta(np.cumsum(np.arange(12) * 17_923), unit="s")
DAY_NUMBERS = (MOMENTS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")


def written(columns, moments=MOMENTS):
    """CSV with a column for each strftime pattern. "%#" drops leading zeros."""
    cells = {}
    for name, pattern in columns.items():
        if isinstance(pattern, str):
            pattern = [re.sub(r"@#0*(?=\d)", "", text) for text in moments.strftime(pattern.replace("%#", "@#%"))]
        cells[name] = list(pattern)
    return pd.DataFrame(cells).to_csv(index=False).encode()


def seconds(moments=MOMENTS, unit="s"):
    return ((moments.floor(unit) - pd.Timestamp(0)) / pd.Timedelta("1s")).tolist()


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        ({"date": "%F", "when": "%T"}, "s"),
        ({"Date Rptd": "%m/%d/%Y 12:00:00 AM", "o'clock": "%#I:%M %p"}, "min"),
        ({"occur_date": "%FT00:00:00.000Z", "occur_time": "%T"}, "s"),
        ({"CMPLNT_FR_DT": "%m/%d/%Y", "CMPLNT_FR_TM": "%T", "RPT_DT": "%m/%d/%Y"}, "s"),
        ({"Datum": "%d.%m.%Y", "Beginn": "%H:%M", "Dauer": "00:%M"}, "min"),
        ({"date": "%F", "start": "%H:%M", "end": "23:%M"}, "min"),
        ({"date": "%F", "duration": "01:%M:00", "kickoff": "%Hh%M"}, "min"),
        ({"date": "%F", "time": "1899-12-30 %T"}, "s"),
        ({"date": "%F", "time": "%H.%M"}, "min"),
        ({"date": "%F", "eventtime": "%#H%M%S"}, "s"),
        ({"date": "%F", "time": MOMENTS.strftime("%I%M%p").str[:-1]}, "min"),
        ({"date": "%F", "hour": "%#H"}, "h"),
        ({"date": "%F", "hour": "%#I %p"}, "h"),
        ({"date": "%F", "hr": "%#H", "min": "%#M", "sec": "%#S"}, "s"),
        ({"date": "%F", "logged": "%F %T"}, "s"),
        ({"date": DAY_NUMBERS.astype(int), "time": DAY_NUMBERS % 1}, "s"),
        ({"date": DAY_NUMBERS.astype(int), "time": "%T"}, "s"),
        ({"yr": "%Y", "mo": "%#m", "dy": "%#d", "time": "%T"}, "s"),
        ({"Day": "%#d", "Month": "%B", "Year": "%Y", "Hour": "%#H", "Minute": "%#M"}, "min"),
        ({"YY": "%y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}, "min"),
        ({"iyear": "%Y", "imonth": "%#m", "iday": "%#d"}, "D"),
        ({"visit_year": "%Y", "visit_month": "%b", "visit_day_of_month": "%#d", "visit_hour": "%#H"}, "h"),
        ({"Y": "%Y", "M": "%m", "D": "%d", "H": "%H", "m": "%M", "S": "%S"}, "s"),
        ({"BEGIN_YEARMONTH": "%Y%m", "BEGIN_DAY": "%#d", "BEGIN_TIME": "%T"}, "s"),
        ({"year": "%Y", "doy": "%#j", "hour": "%#H"}, "h"),
        ({"year": "%Y", "month": "%m", "day": "%d", "hour": "%#I", "minute": "%M", "ampm": "%p"}, "min"),
        ({"timestamp": "%F %I:%M:%S", "half": "%p"}, "s"),
        ({"date": "%F", "time": "%I:%M", "period": MOMENTS.strftime("%p").str.lower()}, "min"),
        ({"time": "%F %T", "hour": "%#H", "period": "%p"}, "s"),
        ({"date": "%y%m%d", "note": "x"}, "D"),
        ({"date": "%m%d%y"}, "D"),
        ({"trade_dt": "%y%m%d", "time": "%H%M%S"}, "s"),
        ({"orderdate": "%d%m%Y", "note": "x"}, "D"),
        ({"timestamp": "%y%m%d%H%M%S"}, "s"),
        ({"time": "%Y%m%d%H"}, "h"),
        ({"when": "%b %#d, %Y @ %T.000", "note": "x"}, "s"),
        ({"when": "%B %#dth %Y, %T.000", "note": "x"}, "s"),
        ({"when": "%a %b %#d %T %Y +0000", "note": "x"}, "s"),
        ({"when": "%a %b %#d %T UTC %Y", "note": "x"}, "s"),
        ({"when": "%F-%H.%M.%S.000000", "note": "x"}, "s"),
        ({"when": "%d-%b-%Y %I.%M.%S.000 %p", "note": "x"}, "s"),
        ({"when": "%F %T:000", "note": "x"}, "s"),
        ({"when": "%Y:%m:%d %T", "note": "x"}, "s"),
        ({"when": "%F %T.000 +0000 UTC m=+0.01", "note": "x"}, "s"),
        ({"date": [f"{s:.0f} +0100" for s in seconds()], "note": "x"}, "s"),
        ({"sent": [f"/Date({s:.0f}000)/" for s in seconds()], "note": "x"}, "s"),
        ({"time": DAY_NUMBERS}, "s"),
        ({"created_utc": seconds(), "score": "%S"}, "s"),
        ({"updated": np.add(seconds(), 99), "created": seconds()}, "s"),
        ({"last_seen": seconds(), "phone": range(2_125_550_100, 2_125_550_112)}, "s"),
        ({"date": "%F", "created": seconds()}, "s"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_no_part_of_the_time_is_lost(columns, unit):
    log = read_log(written(columns))
    assert log.times.tolist() == seconds(unit=unit)
    assert log.axis.is_datetime


@pytest.mark.parametrize(
    ("name", "zone", "shown"),
    [
        ("tz", "+0530", "+05:30"),
        ("offset", "+05:30", "+05:30"),
        ("utc_offset", "5.5", "+05:30"),
        ("tz_offset", "19800", "+05:30"),
        ("Time Zone", "Asia/Kolkata", "Asia/Kolkata"),
    ],
)
def test_a_zone_in_its_own_field_is_applied(name, zone, shown):
    for columns in ({"date": "%F", "time": "%T"}, {"timestamp": "%F %T"}):
        log = read_log(written(columns | {name: zone}))
        assert (log.times + 19_800).tolist() == seconds()
        assert log.axis.timezone == shown


def test_each_row_may_have_its_own_zone():
    log = read_log(
        b"time,timezone\n2025-01-01 12:00,Europe/Paris\n2025-07-01 12:00,Europe/Paris\n2025-08-01 12:00,PDT\n"
    )
    assert (log.times % 86_400 / 3600).tolist() == [11, 10, 19]


def test_a_zone_is_not_applied_to_times_that_have_one():
    for columns in ({"time": "%FT%TZ"}, {"time_utc": "%F %T"}, {"time": seconds()}):
        assert read_log(written(columns | {"timezone": "Asia/Tokyo"})).times.tolist() == seconds()


@pytest.mark.parametrize(
    ("columns", "says", "unit"),
    [
        ({"date": "%y/%m/%d", "time": "%T"}, "read as year-month-day.*time_format='%y/%m/%d'", "s"),
        ({"startedDateTime": "%F %T", "time": "%S.5"}, "come from 'startedDateTime'", "s"),
        ({"date": "%d%m%y"}, "read as day-month-year", "D"),
        ({"Order Date": DAY_NUMBERS.astype(int), "note": "x"}, "time_format='excel' to confirm", "D"),
        ({"DATE OCC": "%F", "TIME OCC": "%#H%M"}, "read as hhmm", "min"),
    ],
)
def test_a_likely_reading_is_taken_aloud(columns, says, unit):
    with pytest.warns(ReadingWarning, match=says):
        assert read_log(written(columns)).times.tolist() == seconds(unit=unit)


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (["23/04/11 08:00", "23/04/11 09:00"], "If the year is first.*time_format='%y/%m/%d'"),
        (["202403", "202404"], "years and months"),
    ],
)
def test_dates_that_nothing_settles_are_warned_of(cells, says):
    with pytest.warns(ReadingWarning, match=says):
        read_log({"date": cells})


def test_numbers_that_may_be_dates_stay_numbers_with_a_warning():
    with pytest.warns(ReadingWarning, match="time_format='%y%m%d'"):
        assert not read_log(written({"t": "%y%m%d"})).axis.is_datetime
    with pytest.warns(ReadingWarning, match="Most of 'time' looks like Unix time"):
        read_log({"time": [*seconds(), 1_741_900_567_000]})
    assert not read_log({"time": 34_200 + 7.0123 * np.arange(3000)}).axis.is_datetime


def test_two_dates_with_a_clock_each_are_a_question():
    columns = {"start_date": "%F", "start_time": "%T", "end_date": "%F", "end_time": "%T"}
    with pytest.raises(InputError, match=r"time_column=\['start_date', 'start_time'\]"):
        read_log(written(columns))


@pytest.mark.parametrize("options", [{}, {"timezone": "Asia/Tokyo"}])
@pytest.mark.parametrize(
    ("pattern", "placeholder"),
    [
        ("%F %T", "9999-12-31 23:59:59"),
        ("%FT%TZ", "0001-01-01T00:00:00"),
        ("%F %T", "0000-00-00 00:00:00"),
        ("%m/%d/%Y %T", "01/01/1900 00:00:00"),
        ("%F %T", "1970-01-01 00:00:00"),
        ("%Y%m%d", "99991231"),
        ("%Y%m%d", "00000000"),
        ("%d-%b-%Y", "31-DEC-4712"),
        (seconds(), 0),
    ],
)
def test_placeholder_dates_are_left_out_with_a_warning(pattern, placeholder, options):
    clean = written({"time": pattern})
    with pytest.warns(ReadingWarning, match=rf"Left out 2 rows .* no date, such as '{placeholder}' \(line 14\)"):
        log = read_log(clean + f"{placeholder}\n".encode() * 2, **options)
    assert log.times.tolist() == read_log(clean, **options).times.tolist()


def test_a_usual_placeholder_is_a_real_date_among_its_neighbours():
    assert len(read_log(["1969-11-02", "1970-01-01", "1972-03-04"]).times) == 3
    with pytest.raises(InputError, match="no real dates"):
        read_log([date.max, date.max])


def test_dates_with_no_year_take_the_one_given_and_turn_with_it():
    log = read_log(["Dec 30 10:00:00", "Jan  2 10:00:00", "Dec 31 10:00:00", "Feb 29 10:00:00"], year=2023)
    assert log.axis.to_instants(log.times).strftime("%F").tolist() == [
        "2023-12-30",
        "2023-12-31",
        "2024-01-02",
        "2024-02-29",
    ]
    with pytest.warns(ReadingWarning, match="year=2023 is not applied"):
        read_log(["2024-01-01"], year=2023)


def test_a_catalogue_with_no_header_is_read_by_the_ranges_of_its_columns():
    with pytest.warns(ReadingWarning, match="columns 0 to 5 are read as year, month"):
        log = read_log("\n".join(MOMENTS.strftime("%Y %m %d %H %M %S.0 4.5")).encode(), id_column=False)
    assert log.times.tolist() == seconds()


def test_a_month_a_day_and_a_clock_are_joined_under_any_names():
    assert read_log(written({"Date": "%b", "Day": "%d", "Time": "%T"}), year=2025).times.tolist() == seconds()


def test_between_blanks_an_offset_stays_with_its_time():
    log = read_log("\n".join(["time user", *MOMENTS.strftime("%F %T +0100 ana")]).encode())
    assert ((log.times + 3600).tolist(), log.ids) == (seconds(), ["ana"])
