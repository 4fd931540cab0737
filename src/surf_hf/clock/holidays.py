"""Which days are holidays, and what each is called. Days of one name share an effect."""

from __future__ import annotations

import calendar
import re
import threading
import unicodedata
import warnings
import zlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from surf_hf.clock.local_time import as_date_time, listed
from surf_hf.errors import InputError
from surf_hf.reading.report import warn_user

NO_HOLIDAY = -1
EPOCH = date(1970, 1, 1)
YEARS_OF_AN_OBJECT = range(1950, 2101)  # the `holidays` package's objects list only the years that were asked for
_QUALIFIER = re.compile(r"\*? ?\(\*?(?:observed|estimated|substituted)[^)]*\)", re.IGNORECASE)
_ALIASES = {"greatbritain": "GB", "england": "GB-ENG", "scotland": "GB-SCT", "wales": "GB-WLS", "uae": "AE"}
_ALIASES |= {"unitedstatesofamerica": "US", "czechrepublic": "CZ", "turkiye": "TR", "korea": "KR", "holland": "NL"}
_RECORDING = threading.Lock()  # catching warnings changes a global


class HolidayWarning(UserWarning):
    """The `holidays` package does not know all the holidays of some years."""


@dataclass(frozen=True, eq=False)
class Holidays:
    """Days count from 1970. A day that was listed with no name is known by its month and day."""

    country: str | None = None
    given: Mapping[int, str | None] = field(default_factory=dict)
    remarks: Mapping[int, str] = field(default_factory=dict)  # the package's warnings about `given`, by year

    @classmethod
    def parse(cls, holidays: Any) -> Holidays:
        """Reads a country's code or name, a list of dates, a mapping from date to name, or the package's object."""
        if isinstance(holidays, str) and not holidays[:1].isdigit():
            return cls(_country_code(holidays))
        remarks = {}
        if getattr(holidays, "expand", False) is True and isinstance(holidays, dict):
            holidays = deepcopy(holidays)  # the user's object stays as it was
            remarks = {year: remark for year in YEARS_OF_AN_OBJECT if (remark := _add_year(holidays, year))}
        # A pandas Series maps dates to names only if its index holds dates.
        is_list = not hasattr(holidays, "items") or (hasattr(holidays, "index") and holidays.index.dtype.kind in "iu")
        names = (dict.fromkeys(listed(holidays)) if is_list else holidays).items()
        days = {_day_number(day): None if name is None else str(name) for day, name in names}
        return cls(given=days, remarks=remarks)

    def __bool__(self) -> bool:
        return bool(self.country or self.given)

    def _named(self, first: int, last: int) -> dict[int, dict[int, str]]:
        """By day, the names of its holidays by their keys, which are the same each year."""
        found = self.given
        if self.country is not None:
            found = {d: name for year in _years(first, last) for d, name in _holidays_in(self.country, year)[0].items()}
        return {day: _names_by_key(day, name) for day, name in found.items() if first <= day <= last}

    def between(self, first: int, last: int) -> dict[int, tuple[int, str]]:
        """Returns the key and the name of the holiday on each day that has one, or of the first of several."""
        return {day: next(iter(names.items())) for day, names in self._named(first, last).items()}

    def names(self, first: int, last: int) -> dict[int, str]:
        """Returns the names of all the holidays from the day `first` to the day `last`, by their keys."""
        return {key: name for names in self._named(first, last).values() for key, name in names.items()}

    def all_keys(self, days: np.ndarray) -> np.ndarray:
        """Returns the keys of the holidays on some consecutive days, `[days, any]`, filled up with `NO_HOLIDAY`."""
        named = self._named(days[0], days[-1])
        keys = np.full((len(days), max(map(len, named.values()), default=1)), NO_HOLIDAY)
        for day, names in named.items():
            keys[day - days[0], : len(names)] = list(names)
        return keys

    def keys(self, days: np.ndarray) -> np.ndarray:
        return self.all_keys(days)[:, 0]

    def review(self, first: int, last: int) -> None:
        """Passes on one of the package's warnings about these days' years, if it gave any."""
        for year in _years(first, last):
            if remark := self.remarks.get(year) if self.country is None else _holidays_in(self.country, year)[1]:
                warn_user(f"`holidays` may lack some days of {year}: {remark}", HolidayWarning)
                return


def _day_number(day: Any) -> int:
    return ((day if type(day) is date else as_date_time(day, "holidays").date()) - EPOCH).days


def _years(first: int, last: int) -> range:
    years = np.array([first, last]).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    return range(max(years[0], 1), min(years[1], 9998) + 1)


def _names_by_key(day: int, name: str | None) -> dict[int, str]:
    if name is None:
        when = date.fromordinal(EPOCH.toordinal() + day)
        return {32 * when.month + when.day: f"{when.day} {calendar.month_name[when.month]}"}
    parts = name.split("; ")
    names = [_QUALIFIER.sub("", part).strip() for part in parts]
    # A day off in place of a holiday has that holiday's effect, and may show that it differs.
    names += [f"{plain} (observed)" for plain, part in zip(names, parts, strict=True) if "(observed" in part]
    return {zlib.crc32(each.encode(errors="replace")): each for each in names}


def _add_year(holidays: Any, year: int) -> str | None:
    """Has the package's object list a year's holidays, and returns what it warned of."""
    with _RECORDING, warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        holidays.get(date(year, 1, 1))
    return str(caught[0].message) if caught else None


def _country_code(text: str) -> str:
    """Such as "DE-BY", from that or from "Germany-by"."""
    from holidays.registry import COUNTRIES

    def letters(name: str) -> str:
        return re.sub("^the(?=[a-z]{4})", "", re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower()))

    codes = {letters(name): names[1] for module, names in COUNTRIES.items() for name in (module, *names)} | _ALIASES
    parts = re.split("[-_]", text.strip())
    for size in (1,) if len(parts[0]) == 2 and letters(parts[0]) in codes else range(len(parts), 0, -1):
        if code := codes.get(letters("".join(parts[:size]))):
            code = "-".join([code, *parts[size:]])
            try:
                _holidays_in(code, 2020)
            except NotImplementedError:
                break
            return code
    raise InputError(
        f"`holidays` is {text!r}, which is no country code or name that the holidays package knows. Give one like "
        "'US', 'Germany' or 'GB-SCT', or a list of dates."
    )


@cache
def _holidays_in(code: str, year: int) -> tuple[dict[int, str], str | None]:
    import holidays

    country, _, region = code.partition("-")
    region = next(
        (name for name in holidays.country_holidays(country).subdivisions if name.upper() == region.upper()), region
    )
    found = holidays.country_holidays(country, subdiv=region or None, language="en_US")
    remark = _add_year(found, year)
    return {(day - EPOCH).days: name for day, name in found.items()}, remark
