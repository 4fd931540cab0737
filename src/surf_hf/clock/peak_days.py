"""Days that stand out though nobody listed them: a date, a month's nth weekday, or a day near Easter or a holiday."""

from __future__ import annotations

import calendar
from collections.abc import Mapping
from functools import partial

import numpy as np
from dateutil.easter import easter

from surf_hf.clock.days import Days
from surf_hf.clock.holidays import NO_HOLIDAY
from surf_hf.clock.terms import Term
from surf_hf.formatting import counted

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


def _columns(keys: np.ndarray, days: Days) -> np.ndarray:
    return (day_keys(days)[:, :, None] == keys).any(1)


def peak_days(keys: np.ndarray) -> Term:
    return Term("yearly day", partial(_columns, keys), 0.7, is_sparse=True, min_gain=0.0)


def _on_any_weekday(keys: np.ndarray, week: np.ndarray, days: Days) -> np.ndarray:
    return -(_columns(keys, days).any(1) * week[days.weekday])[:, None]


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
