from datetime import date

import holidays
import pandas as pd
import pytest

from surf_hf.clock.holidays import EPOCH, Holidays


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
