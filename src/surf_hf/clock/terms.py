"""The calendar's part in a log's rate: the terms of the regression, days that stand out, and days that are shut."""

from __future__ import annotations

import calendar
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from dateutil.easter import easter
from scipy.special import gammaln

from surf_hf.clock.days import YEAR_DAYS, Days
from surf_hf.clock.holidays import NO_HOLIDAY
from surf_hf.formatting import counted

SEASON_DAYS = 385  # a year, and enough of the next to tell a season from a trend
RECENT_DAYS = 90  # over which a week's shape may drift
# What is left of each day from 22 December to 2 January, in a deep lull.
LULL = np.array([0.85, 0.75, 0.4, 0.1, 0.3, 0.55, 0.55, 0.55, 0.55, 0.45, 0.2, 0.7])


@dataclass(frozen=True, eq=False)
class Term:
    """A group of columns that is kept or dropped whole."""

    effect: str  # what `explain` calls it
    columns: Callable[[Days], np.ndarray]  # [days, weights], or [days, 24, weights] if they vary within a day
    spread: float = 0.3  # of its weights, before the log says otherwise
    is_sparse: bool = False  # a few of its weights may be far larger than the rest
    min_days: int = 0
    min_gain: float = 2.5  # in log likelihood, over leaving it out


def indicators(classes: np.ndarray, size: int) -> np.ndarray:
    return classes[:, None] == np.arange(size)


def waves(turns: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """Higher harmonics are smaller, so that smooth curves are likelier than rough ones."""
    angles, sizes = (2 * np.pi * (turns % 1)[..., None] * harmonics).astype(np.float32), harmonics[0] / harmonics
    return np.concatenate([np.cos(angles) * sizes, np.sin(angles) * sizes], -1)


def _weekday(days: Days) -> np.ndarray:
    return np.c_[indicators(days.weekday, 7), 1.5 * (days.weekday >= 5)]


def _recent_weekday(days: Days) -> np.ndarray:
    recency = np.exp(np.minimum(days.numbers - days.last_seen, 0) / RECENT_DAYS)
    return (indicators(days.weekday, 7) - 1 / 7) * recency[:, None]


def _weekend_by_season(days: Days) -> np.ndarray:
    return waves(days.numbers / YEAR_DAYS, np.arange(1, 3)) * ((days.weekday >= 5) - 2 / 7)[:, None]


def _fortnight(days: Days) -> np.ndarray:
    return indicators(days.numbers % 14, 14) - indicators((days.numbers + 7) % 14, 14) * 1.0


def _month_day(days: Days) -> np.ndarray:
    return np.c_[indicators(days.month_day, 31), days.month_edges]


def _month_curve(days: Days) -> np.ndarray:
    return waves(days.month_day / (days.month_day + days.days_left + 1), np.arange(1, 4))


def _season(first: int, last: int, days: Days) -> np.ndarray:
    return waves(days.numbers / YEAR_DAYS, np.arange(first, last + 1))


def _month(days: Days) -> np.ndarray:
    return indicators(days.months % 12, 12)


def _any_holiday(days: Days) -> np.ndarray:
    return days.is_holiday[:, None] * np.c_[np.ones(len(days)), days.weekday >= 5]


def _near_holiday(days: Days) -> np.ndarray:
    return neighbours(days.is_holiday * 1.0)


def _holiday_hours(days: Days) -> np.ndarray:
    return (days.is_holiday[:, None] * days.likeness_to_sunday)[..., None]


def neighbours(flags: np.ndarray) -> np.ndarray:
    """[days, 2] whether a day without the flag is just before one with it, and just after."""
    return np.c_[np.r_[flags[1:], 0], np.r_[0, flags[:-1]]] * (1 - flags[:, None])


def _year_end(days: Days) -> np.ndarray:
    places = np.where(days.months % 12 == 11, days.month_day - 21, np.where(days.months % 12, -1, days.month_day + 10))
    return np.where((places >= 0) & (places < len(LULL)), np.log(LULL)[places.clip(0, len(LULL) - 1)], 0.0)[:, None]


def _named_holidays(keys: np.ndarray, days: Days) -> np.ndarray:
    return (days.holiday_keys[:, :, None] == keys).any(1)


def holidays_on(days: Days, places: np.ndarray) -> np.ndarray:
    """Returns the keys of the holidays that fall on these of the days."""
    return np.setdiff1d(days.holiday_keys[places], NO_HOLIDAY)


def named_holidays(keys: np.ndarray) -> Term:
    return Term("holiday", partial(_named_holidays, keys), 0.5, is_sparse=True, min_gain=1.0)


CALENDAR_TERMS = {
    "weekday": Term("weekday", _weekday, is_sparse=True, min_days=10, min_gain=1.5),
    "recent_weekday": Term("weekday", _recent_weekday, 0.1, min_days=120, min_gain=3.0),
    "weekend_by_season": Term("weekday", _weekend_by_season, 0.1, min_days=SEASON_DAYS, min_gain=3.0),
    "fortnight": Term("fortnight", _fortnight, 0.1, is_sparse=True, min_days=56, min_gain=3.5),
    "month_day": Term("day of month", _month_day, 0.2, is_sparse=True, min_days=60, min_gain=4.0),
    "month_curve": Term("day of month", _month_curve, 0.1, min_days=90, min_gain=3.0),
    "season": Term("season", partial(_season, 1, 3), min_days=SEASON_DAYS, min_gain=1.0),
    "fine_season": Term("season", partial(_season, 4, 18), 0.06, min_days=600, min_gain=3.0),
    "month": Term("season", _month, 0.1, min_days=700, min_gain=3.0),
    "year_end": Term("year end", _year_end, 0.5, min_gain=2.0),
}
HOLIDAY_TERMS = {
    "any_holiday": Term("holiday", _any_holiday, 0.7, min_gain=0.5),
    "near_holiday": Term("holiday", _near_holiday, 0.2),
    "holiday_hours": Term("holiday", _holiday_hours, 0.7),
}


# Days that stand out though nobody listed them: a date, a month's nth weekday, or a day near Easter or a holiday.
# A day has one key of each kind. These are the first keys of the kinds.
DATE, NTH_WEEKDAY, LAST_WEEKDAY, AFTER_FOURTH_THURSDAY, EASTER, NO_KEY = 0, 372, 792, 876, 878, 1000
DAYS_FROM_EASTER = (-48, -47, -3, -2, -1, 0, 1, 39, 49, 50, 60)
TURN_OF_THE_YEAR = (0, 1, 364, 365, 366, 371)  # 1 and 2 January; 24 to 26 and 31 December
MAX_SCORE = 4.0  # of one day, so that no one freak makes a peak
MIN_SCORE = 4.4  # of a key's days together; some 900 keys are tried
MIN_SCORE_AT_TURN = 3.2  # the turn of the year is special nearly everywhere
MAX_PEAKS = 24
# The key of a day near a holiday is NEAR_HOLIDAY + 32 times the holiday's key + 16 + the days since it.
NEAR_HOLIDAY, DAYS_BEFORE, DAYS_AFTER = 1024, 10, 5
MIN_SCORE_NEAR_HOLIDAY = 4.0
ORDINALS = ("first", "second", "third", "fourth", "fifth")


def _yearly_keys(days: Days) -> np.ndarray:
    """Returns each day's key of each kind, `[days, kinds]`."""
    month, years = days.months % 12, days.months // 12
    known = np.arange(years[0], years[-1] + 1)
    sundays = np.array([easter(int(np.clip(year + 1970, 1583, 4099))) for year in known], "datetime64[D]")
    from_easter = (days.numbers - sundays.astype(np.int64)[years - years[0]])[:, None] == DAYS_FROM_EASTER
    is_black_friday = (month == 10) & (days.weekday == 4) & (days.month_day >= 22) & (days.month_day <= 28)
    return np.c_[
        DATE + 31 * month + days.month_day,
        NTH_WEEKDAY + (5 * month + days.month_day // 7) * 7 + days.weekday,
        np.where(days.days_left < 7, LAST_WEEKDAY + 7 * month + days.weekday, NO_KEY),
        np.where(is_black_friday, AFTER_FOURTH_THURSDAY, NO_KEY),
        np.where(from_easter.any(1), EASTER + from_easter.argmax(1), NO_KEY),
    ]


def _near_holiday_keys(days: Days) -> np.ndarray:
    """Returns each day's key for the holiday that follows it and for the one before it, `[days, 2]`."""
    wider = np.arange(days.numbers[0] - DAYS_AFTER, days.numbers[-1] + DAYS_BEFORE + 1)
    holidays, keys = days.calendar.holidays.keys(wider), np.full((len(days), 2), NO_KEY)
    for since in (*range(-DAYS_BEFORE, 0), *range(DAYS_AFTER, 0, -1)):  # the nearest holiday is written last
        found = holidays[DAYS_AFTER - since :][: len(days)]
        is_near = (found != NO_HOLIDAY) & ~days.is_holiday
        keys[is_near, int(since > 0)] = NEAR_HOLIDAY + 32 * found[is_near] + 16 + since
    return keys


def day_keys(days: Days) -> np.ndarray:
    """Returns all the keys by which each day may stand out, `[days, kinds]`. The last two are near holidays."""
    if "keys" not in days.cache:
        days.cache["keys"] = np.c_[_yearly_keys(days), _near_holiday_keys(days)]
    return days.cache["keys"]


def find_peaks(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Returns the keys whose days all strayed one way. `scores` are the days' errors, in standard deviations."""
    scores = np.clip(scores, -MAX_SCORE, MAX_SCORE)
    near = _find_runs_near_holidays(keys[:, -2:], scores)
    scores = np.where(np.isin(keys, near).any(1), 0.0, scores)
    return np.array([*_find_yearly_peaks(keys[:, :-2], scores), *near], np.int64)


def _find_runs_near_holidays(keys: np.ndarray, scores: np.ndarray) -> list[int]:
    """For each side of each holiday, the run of days from it that strayed most clearly, if any did."""
    found: list[int] = []
    for side, step, reach in ((0, -1, DAYS_BEFORE), (1, 1, DAYS_AFTER)):
        is_near = (keys[:, side] != NO_KEY) & ~np.isin(keys[:, 0], found)
        if not is_near.any():
            continue
        holidays, places = np.unique(keys[is_near, side] // 32, return_inverse=True)
        cells = places * reach + np.abs(keys[is_near, side] % 32 - 16) - 1
        seen, total, squares = (
            np.bincount(cells, scores[is_near] ** power, len(holidays) * reach).reshape(-1, reach).cumsum(1)
            for power in range(3)
        )
        strengths = np.abs(total) / np.sqrt(seen + 1e-9) * (total**2 >= 0.6 * seen * squares)
        for holiday, own in zip(holidays, strengths, strict=True):
            if own.max() >= MIN_SCORE_NEAR_HOLIDAY:
                found += (32 * holiday + 16 + step * np.arange(1, own.argmax() + 2)).tolist()
    return found[:MAX_PEAKS]


def _find_yearly_peaks(keys: np.ndarray, scores: np.ndarray) -> list[int]:
    found: list[int] = []
    at_turn = np.isin(np.arange(NO_KEY + 1), TURN_OF_THE_YEAR)
    while len(found) < MAX_PEAKS:
        seen, total, squares = (
            np.bincount(keys.ravel(), np.repeat(scores**power, keys.shape[1]), NO_KEY + 1) for power in range(3)
        )
        is_steady = total**2 >= 0.6 * seen * squares
        margins = np.abs(total) / np.sqrt(seen + 1e-9) * is_steady - np.where(at_turn, MIN_SCORE_AT_TURN, MIN_SCORE)
        if margins[best := int(margins[:NO_KEY].argmax())] < 0:
            break
        found.append(best)
        scores = np.where((keys == best).any(1), 0.0, scores)
    return found


def _peak_columns(keys: np.ndarray, days: Days) -> np.ndarray:
    return (day_keys(days)[:, :, None] == keys).any(1)


def peak_days(keys: np.ndarray) -> Term:
    return Term("yearly day", partial(_peak_columns, keys), 0.7, is_sparse=True, min_gain=0.0)


def _on_any_weekday(keys: np.ndarray, week: np.ndarray, days: Days) -> np.ndarray:
    return -(_peak_columns(keys, days).any(1) * week[days.weekday])[:, None]


def peaks_on_any_weekday(keys: np.ndarray, week: np.ndarray) -> Term:
    """With a weight of 1, this undoes the weekdays' log factors `week` on the peak days."""
    return Term("yearly day", partial(_on_any_weekday, keys, week), 0.6, min_gain=1.0)


def peak_name(key: int, holidays: Mapping[int, str]) -> str:
    """Returns words such as "14 February". `holidays` has the names of holidays by their keys."""
    if key >= NEAR_HOLIDAY:
        holiday, since = (key - NEAR_HOLIDAY) // 32, key % 32 - 16
        name = holidays.get(holiday, "a holiday")
        return f"{counted(abs(since), 'day')} {'after' if since > 0 else 'before'} {name}"
    if key < NTH_WEEKDAY:
        return f"{key % 31 + 1} {calendar.month_name[key // 31 + 1]}"
    if key < AFTER_FOURTH_THURSDAY:
        week, weekday = divmod(key - NTH_WEEKDAY, 7)
        which, month = (ORDINALS[week % 5], week // 5) if key < LAST_WEEKDAY else ("last", week - 60)
        return f"{which} {calendar.day_name[weekday]} of {calendar.month_name[month + 1]}"
    if key < EASTER:
        return "Friday after the fourth Thursday of November"
    days = DAYS_FROM_EASTER[key - EASTER]
    return f"Easter {days:+d} day{'s' * (abs(days) > 1)}" if days else "Easter Sunday"


# Days on which a log never has events: shut Sundays, all but the day of a billing run, or the off season.
# A logarithm cannot reach zero, so these are set aside before the regression.
MIN_SURPRISE = 7.0  # in nats, that chance left just these days empty
MIN_LEAK = 2e-4  # the least rate of a shut day, against an open one
STEADY_MONTHS = 0.8  # the share of an open month's years that have events, so that one burst is no season


class Cycle(NamedTuple):
    effect: str
    size: int
    classes: Callable[[Days], np.ndarray]


CYCLES = {
    "open_weekdays": Cycle("weekday", 7, lambda days: days.weekday),
    "open_in_fortnight": Cycle("fortnight", 14, lambda days: days.numbers % 14),
    "open_month_days": Cycle("day of month", 31, lambda days: days.month_day),
    "open_at_month_end": Cycle("day of month", 31, lambda days: days.days_left),
    "open_at_month_edges": Cycle("day of month", 16, lambda days: days.month_edges @ 2 ** np.arange(4)),
    "open_months": Cycle("season", 12, lambda days: days.months % 12),
}


def fit_cycles(
    days: Days, counts: np.ndarray, usable: np.ndarray, names: Iterable[str] = CYCLES
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Returns the factors of each named cycle that has shut days, and which of the `usable` days are left."""
    found: dict[str, np.ndarray] = {}
    while not (counts[usable] > 0).all():
        tried = {name: _shut_classes(name, days, counts > 0, usable) for name in names if name not in found}
        name = max(tried, key=lambda name: tried[name][0], default=None)
        if name is None or tried[name][0] < MIN_SURPRISE:
            break
        classes, is_shut = CYCLES[name].classes(days), tried[name][1]
        shut_days, usable = (usable & is_shut[classes]).sum(), usable & ~is_shut[classes]
        # As if a third of an event had been seen on them, or of a clump where events come in clumps.
        mean = counts[usable].mean()
        per_day = mean / np.clip(counts[usable].var() / mean, 1, max(np.sqrt(mean), 1))
        factors = np.where(is_shut, max(0.3 / (shut_days * per_day), MIN_LEAK), 1.0)
        found[name] = factors / factors[classes].mean()
    return found, usable


def _shut_classes(name: str, days: Days, is_active: np.ndarray, usable: np.ndarray) -> tuple[float, np.ndarray]:
    """How surprising it would be by chance that some classes had no event, and which they are."""
    size, classes = CYCLES[name].size, CYCLES[name].classes(days)[usable]
    seen, active = np.bincount(classes, minlength=size), np.bincount(classes, is_active[usable], size)
    is_shut = (seen > 0) & (active == 0)
    if name == "open_months" and is_shut.any():
        months, places = np.unique(days.months[usable], return_inverse=True)
        years, lively = (np.bincount(months % 12, w, 12) for w in (None, np.bincount(places, is_active[usable]) > 0))
        if years[is_shut].min() < 2 or lively.sum() < STEADY_MONTHS * years[~is_shut].sum():
            return 0.0, is_shut
    if not is_shut.any() or not active.any() or seen[is_shut].max() < 2:
        return 0.0, is_shut

    def log_choices(count: float, chosen: float) -> float:
        return float(gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1))

    surprise = log_choices(seen.sum(), active.sum()) - log_choices(seen[~is_shut].sum(), active.sum())
    # A class that has never come round, such as the 31st, goes with the majority.
    return surprise - log_choices((seen > 0).sum(), is_shut.sum()), is_shut | (seen == 0) & (2 * is_shut.sum() > size)
