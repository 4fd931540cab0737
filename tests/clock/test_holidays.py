import warnings
from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest

from surf_hf.clock.holidays import EPOCH, Holidays, HolidayWarning


def name_on(given, *day):
    number = (date(*day) - EPOCH).days
    return Holidays.parse(given).between(number, number).get(number, (None, None))[1]


def test_the_holidays_packages_own_object_is_read_for_every_year_and_left_as_it_was():
    given = holidays.US()
    assert name_on(given, 2031, 7, 4) == "Independence Day"
    assert not len(given)


@pytest.mark.parametrize("code", ["DE-Augsburg", "de_augsburg"])
def test_a_region_may_be_named_in_full(code):
    assert name_on(code, 2025, 8, 8) is not None
    assert name_on("DE", 2025, 8, 8) is None


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"2025-05-01": "fair"}, "fair"),
        (pd.Series(["fair"], pd.to_datetime(["2025-05-01"])), "fair"),
        (pd.Series(pd.to_datetime(["2025-05-01"])), "1 May"),
        (["2025-05-01"], "1 May"),
        (pd.to_datetime(["2025-05-01"]), "1 May"),
        ("2025-05-01", "1 May"),
    ],
)
def test_days_come_as_a_mapping_or_a_list(given, name):
    assert name_on(given, 2025, 5, 1) == name


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Germany", "DE"),
        ("united arab emirates", "AE"),
        ("Guinea-Bissau", "GW"),
        ("Germany-BY", "DE-BY"),
        ("usa", "US"),
        ("PT-11", "PT-11"),
        ("AR-M", "AR-M"),
    ],
)
def test_a_country_goes_by_its_name_too(name, code):
    assert Holidays.parse(name).country == code


def test_estimated_observed_and_joined_names_keep_their_holidays_key():
    names = ["Eid", "Eid (estimated)", "Eid (observed)", "Eid (observed, estimated)", "Flag Day; Eid* (*estimated)"]
    keys = Holidays(given=dict(enumerate(names))).all_keys(np.arange(5))
    assert (keys == keys[0, 0]).any(1).all()
    found = Holidays.parse("AE").names(*((date(year, 1, 1) - EPOCH).days for year in (2020, 2035))).values()
    assert "Eid al-Fitr" in found
    assert not [name for name in found if "estimated" in name or ";" in name]


@pytest.mark.parametrize("given", ["IN", holidays.India()])
def test_the_package_warns_once_and_only_of_the_years_in_use(given):
    with warnings.catch_warnings(record=True, action="always") as caught:
        parsed = Holidays.parse(given)
        parsed.review(19_000, 20_000)
        assert not caught
        parsed.keys(np.arange(5_000, 20_000))
        parsed.review(5_000, 20_000)
    assert [warning.category for warning in caught] == [HolidayWarning]
