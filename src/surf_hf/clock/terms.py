"""The calendar's terms in the regression of a log's rate. Each is a group of columns that is kept or dropped whole."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from surf_hf.clock.days import YEAR_DAYS, Days
from surf_hf.clock.holidays import NO_HOLIDAY

SEASON_DAYS = 385  # a year, and enough of the next to tell a season from a trend
RECENT_DAYS = 90  # over which a week's shape may drift
# What is left of each day from 22 December to 2 January, in a deep lull.
LULL = np.array([0.85, 0.75, 0.4, 0.1, 0.3, 0.55, 0.55, 0.55, 0.55, 0.45, 0.2, 0.7])


@dataclass(frozen=True, eq=False)
class Term:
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
