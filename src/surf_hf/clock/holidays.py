"""Which days are holidays, and what each is called. Days of one name share an effect."""

from __future__ import annotations

import calendar
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from surf_hf.clock.local_time import as_date_time, listed
from surf_hf.errors import InputError

NO_HOLIDAY = -1
EPOCH = date(1970, 1, 1)
YEARS_OF_AN_OBJECT = range(1950, 2101)  # the `holidays` package's objects list only the years that were asked for


@dataclass(frozen=True, eq=False)
class Holidays:
    """Days count from 1970. A day that was listed with no name is known by its month and day."""

    country: str | None = None
    given: Mapping[int, str | None] = field(default_factory=dict)

    @classmethod
    def parse(cls, holidays: Any) -> Holidays:
        if isinstance(holidays, str) and not holidays[:1].isdigit():
            _holidays_in(holidays, 2000)
            return cls(holidays)
        if getattr(holidays, "expand", False) is True and isinstance(holidays, dict):
            holidays = _filled(holidays)
        names = (
            holidays.items()
            if hasattr(holidays, "items") and not _is_list(holidays)
            else dict.fromkeys(listed(holidays)).items()
        )
        days = {(as_date_time(day, "holidays").date() - EPOCH).days: name for day, name in names}
        return cls(given={day: None if name is None else str(name) for day, name in days.items()})

    def __bool__(self) -> bool:
        return bool(self.country or self.given)

    def between(self, first: int, last: int) -> dict[int, tuple[int, str]]:
        """Each holiday's key, which is the same each year, and its name."""
        found = self.given
        if self.country is not None:
            years = np.array([first, last]).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
            each_year = (_holidays_in(self.country, year) for year in range(max(years[0], 1), min(years[1], 9998) + 1))
            found = {day: name for holidays in each_year for day, name in holidays.items()}
        return {day: _key_and_name(day, name) for day, name in found.items() if first <= day <= last}

    def keys(self, days: np.ndarray) -> np.ndarray:
        """For each of some consecutive days, its holiday's key or `NO_HOLIDAY`."""
        keys = np.full(len(days), NO_HOLIDAY)
        for day, (key, _) in self.between(days[0], days[-1]).items():
            keys[day - days[0]] = key
        return keys


def _key_and_name(day: int, name: str | None) -> tuple[int, str]:
    if name is not None:
        return zlib.crc32(name.encode(errors="replace")), name
    when = date.fromordinal(EPOCH.toordinal() + day)
    return 32 * when.month + when.day, f"{when.day} {calendar.month_name[when.month]}"


def _is_list(holidays: Any) -> bool:
    """A pandas Series maps dates to names only if its index holds dates."""
    return hasattr(holidays, "index") and holidays.index.dtype.kind in "iu"


def _filled(holidays: Any) -> dict[date, str]:
    """A copy, so that the user's object stays as it was."""
    from copy import deepcopy

    filled = deepcopy(holidays)
    for year in YEARS_OF_AN_OBJECT:
        filled.get(date(year, 1, 1))
    return dict(filled)


@cache
def _holidays_in(code: str, year: int) -> dict[int, str]:
    import holidays

    country, _, region = code.replace("_", "-").partition("-")
    try:
        known = holidays.country_holidays(country.upper()).subdivisions
        region = next((name for name in known if name.upper() == region.upper()), region)
        found = holidays.country_holidays(country.upper(), subdiv=region or None, years=year, language="en_US")
    except (NotImplementedError, TypeError):
        raise InputError(
            f"`holidays` is {code!r}, which is no country code that the holidays package knows. Give one like 'US', "
            "'DE' or 'GB-SCT', or a list of dates."
        ) from None
    return {(day - EPOCH).days: name for day, name in found.items()}
