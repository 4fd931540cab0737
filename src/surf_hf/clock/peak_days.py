"""Days that stand out every year, though nobody listed them: a date, a month's nth weekday, or a day near Easter."""

from __future__ import annotations

import calendar
from functools import partial

import numpy as np
from dateutil.easter import easter

from surf_hf.clock.days import Days
from surf_hf.clock.terms import Term

# A day has one key of each kind. These are the first keys of the kinds.
DATE, NTH_WEEKDAY, LAST_WEEKDAY, AFTER_FOURTH_THURSDAY, EASTER, NO_KEY = 0, 372, 792, 876, 878, 1000
DAYS_FROM_EASTER = (-48, -47, -3, -2, -1, 0, 1, 39, 49, 50, 60)
TURN_OF_THE_YEAR = (0, 1, 364, 365, 366, 371)  # 1 and 2 January; 24 to 26 and 31 December
MAX_SCORE = 4.0  # of one day, so that no one freak makes a peak
MIN_SCORE = 4.4  # of a key's days together; some 900 keys are tried
MIN_SCORE_AT_TURN = 3.2  # the turn of the year is special nearly everywhere
MAX_PEAKS = 24
ORDINALS = ("first", "second", "third", "fourth", "fifth")


def yearly_keys(days: Days) -> np.ndarray:
    """[days, kinds]"""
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


def find_peaks(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The keys whose days all strayed one way. `scores` are the days' errors, in standard deviations."""
    scores = np.clip(scores, -MAX_SCORE, MAX_SCORE)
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
    return np.array(found, np.int64)


def _columns(keys: np.ndarray, days: Days) -> np.ndarray:
    return (yearly_keys(days)[:, :, None] == keys).any(1)


def peak_days(keys: np.ndarray) -> Term:
    return Term("yearly day", partial(_columns, keys), 0.7, is_sparse=True, min_gain=0.0)


def peak_name(key: int) -> str:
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
