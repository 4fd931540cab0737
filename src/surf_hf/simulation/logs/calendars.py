"""Random calendars. Times are in days since the midnight at which a log's window opens."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform, smooth_noise, spells

FIRST_DAY, LAST_DAY = np.datetime64("1995-01-01"), np.datetime64("2030-12-31")
SECOND, MINUTE, HOUR, MONTH, YEAR = 1 / 86_400, 1 / 1440, 1 / 24, 365.25 / 12, 365.25
FAR = 1e6  # days beyond the window for which the clocks still run


class Calendar:
    """How busy each slot of each day is, and the busy clock that follows from it.

    The busy clock runs in proportion to `pace`, stands still while all is shut, and agrees with the wall clock at both
    ends of the window and outside it. A process that is steady on the busy clock follows the calendar on the wall.
    """

    def __init__(self, dates: np.ndarray, pace: np.ndarray, holidays: np.ndarray) -> None:
        self.dates, self.pace, self.holidays = dates, pace, holidays
        self.days = len(dates)
        elapsed = np.cumsum(pace)
        self._wall = np.concatenate([[-FAR], np.arange(pace.size + 1) / pace.shape[1], [FAR]])
        self._busy = np.concatenate([[-FAR, 0], elapsed * (self.days / elapsed[-1]), [FAR]])

    def to_wall(self, busy: np.ndarray) -> np.ndarray:
        return np.interp(busy, self._busy, self._wall)

    def to_busy(self, wall: np.ndarray) -> np.ndarray:
        return np.interp(wall, self._wall, self._busy)

    def scaled(self, level: np.ndarray) -> Calendar:
        """This calendar with its pace multiplied by a level for each day (one column) or each slot.

        A level that would leave nothing open is ignored.
        """
        pace = self.pace * level
        return Calendar(self.dates, pace, self.holidays) if pace.any() else self

    def during(self, days: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The times at which `shares` of each day's business are done. A shut day hands over to the next open one."""
        open_days = np.append(np.flatnonzero(self.pace.any(1)), self.days)
        later = open_days[np.searchsorted(open_days, days.clip(0, self.days))]
        days = np.where(days < 0, days, later)
        opening, closing = self.to_busy(days), self.to_busy(days + 1)
        return self.to_wall(opening + shares * (closing - opening))

    def day_of_month(self, months: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Day `day` (from 0, or the last one) of the months that are `months` after the window's first."""
        firsts = self.dates[0].astype("M8[M]") + np.arange(months.max(initial=0) + 2)
        starts = (firsts.astype("M8[D]") - self.dates[0]).astype(int)
        return np.minimum(starts[months] + day, starts[months + 1] - 1)


def weekdays(dates: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (dates.astype(int) + 3) % 7


def random_calendar(rng: Generator, days: int, chance: float = 0.85) -> Calendar:
    """A window of `days` at a random date. With probability `1 - chance` its rate is constant."""
    dates = FIRST_DAY + rng.integers((LAST_DAY - FIRST_DAY).astype(int) - days) + np.arange(days)
    if rng.random() >= chance:
        return Calendar(dates, np.ones((days, 1)), dates[:0])
    office = rng.random() < 0.4
    weekday = weekdays(dates)
    shapes = daily_shapes(rng, 48 if days < 400 else 24, office)
    levels = weekly_levels(rng, office)[weekday]
    if rng.random() < 0.25:
        levels *= paydays(rng, dates)
    if rng.random() < 0.55:
        levels *= smooth_season(rng, dates)
    is_holiday = _holidays(rng, dates) if rng.random() < 0.55 else np.zeros(days, bool)
    closed, quiet, boosted = 0.0, rng.uniform(0.05, 0.8), log_uniform(rng, 1.2, 4)
    levels[is_holiday] *= rng.choice([closed, quiet, boosted], p=[0.6, 0.4, 0] if office else [0.3, 0.35, 0.35])
    return Calendar(dates, levels[:, None] * shapes[np.where(is_holiday, 6, weekday)], dates[is_holiday])


def random_level(rng: Generator, days: int, strength: float = 1.0) -> np.ndarray:
    """A column of daily levels: random walks, slow and fast swings, a trend, shifts, noise and special days."""
    logs = np.zeros(days)
    if rng.random() < 0.6:
        logs += np.cumsum(rng.normal(size=days)) * min(log_uniform(rng, 0.004, 0.12), 1.2 / np.sqrt(days))
    for shortest, longest in ((1.5, 7), (7, 45), (45, 500)):
        if rng.random() < 0.45:
            logs += log_uniform(rng, 0.03, 0.5) * smooth_noise(rng, days, log_uniform(rng, shortest, longest))
    if rng.random() < 0.4:
        logs += rng.normal(0.15, 0.7) * min(1, np.sqrt(days / YEAR)) * np.linspace(0, 1, days)
    if rng.random() < 0.3:
        spell = spells(rng, days, days / log_uniform(rng, 0.7, 6))
        logs += log_uniform(rng, 0.1, 0.9) * rng.normal(size=spell[-1] + 1)[spell]
    if rng.random() < 0.75:
        logs += log_uniform(rng, 0.03, 0.6) * rng.normal(size=days)
    if rng.random() < 0.2:
        shocks = rng.exponential(size=days) * (rng.random(days) < log_uniform(rng, 0.003, 0.05))
        echo = np.exp(-np.arange(30) / log_uniform(rng, 0.3, 7))
        logs += np.log1p(log_uniform(rng, 0.7, 10) * np.convolve(shocks, echo)[:days])
    return np.exp(strength * logs)[:, None]


def daily_shapes(rng: Generator, slots: int, office: bool) -> np.ndarray:
    """One row a weekday, each with a mean of 1."""
    hours = (np.arange(slots) + 0.5) * 24 / slots
    hard_hours = rng.random() < (0.65 if office else 0.3)
    opens, length = (rng.integers(12, 22) / 2, rng.integers(12, 29) / 2)
    if not office and rng.random() < 0.15:
        opens = np.float64(rng.integers(24))
    after_hours = 0.0 if rng.random() < 0.6 else log_uniform(rng, 0.003, 0.15)

    def shape(opens: float, length: float) -> np.ndarray:
        since = (hours - opens) % 24
        depth = log_uniform(rng, 0.05, 0.6) if hard_hours else log_uniform(rng, 0.2, 2.5)
        logs = depth * np.cos((since - length * rng.uniform(0.3, 0.8)) * np.pi / 12)
        for _ in range(rng.integers(4)):  # rush hours, and lunch as a peak or a dip
            centre = rng.choice([(12.5 - opens) % 24, rng.uniform(0, length)])
            logs += rng.normal(0.4, 0.6) * np.exp(-0.5 * ((since - centre) / rng.uniform(0.5, 2)) ** 2)
        pace = np.exp(logs) * (np.where(since < length, 1, after_hours) if hard_hours else 1)
        return pace / pace.mean()

    shapes = np.tile(shape(opens, length), (7, 1))
    if rng.random() < 0.5:
        shapes[rng.integers(5, 7) :] = shape(opens + rng.integers(3), length - rng.integers(4))
    return shapes


def weekly_levels(rng: Generator, office: bool) -> np.ndarray:
    levels = np.exp(log_uniform(rng, 0.02, 0.35) * rng.normal(size=7))
    if office:
        levels[5:] *= 0 if rng.random() < 0.5 else log_uniform(rng, 0.01, 0.5)
        if rng.random() < 0.2:
            levels[5] = rng.uniform(0.2, 1)
    else:
        levels[rng.integers(4, 6) :] *= rng.lognormal(0, 0.45)
        if rng.random() < 0.2:
            levels[rng.choice([6, 6, 5, 0, int(rng.integers(7))])] = 0
    return np.roll(levels, -1) if rng.random() < 0.06 else levels  # some weekends are Friday and Saturday


def paydays(rng: Generator, dates: np.ndarray) -> np.ndarray:
    levels = np.ones(len(dates))
    for _ in range(rng.integers(1, 3)):
        peak = rng.choice([0, 0, -1, -1, 14, 24, int(rng.integers(28))])  # -1 is a month's last day
        since = ((dates - peak) - (dates - peak).astype("M8[M]")).astype(int)
        levels += log_uniform(rng, 0.2, 5) * np.exp(-since / log_uniform(rng, 0.2, 4))
    return levels


def smooth_season(rng: Generator, dates: np.ndarray) -> np.ndarray:
    logs = np.zeros(len(dates))
    angles, depth = dates.astype(int) * 2 * np.pi / YEAR, log_uniform(rng, 0.05, 1.2)
    for harmonic in range(1, rng.integers(2, 5)):
        logs += depth / harmonic**1.5 * np.cos(harmonic * angles + rng.uniform(0, 2 * np.pi))
    if rng.random() < 0.35:  # a rush or a lull of a few weeks, often before the year's end
        centre = rng.choice([6.0, rng.uniform(0, 2 * np.pi)])
        logs += rng.normal(0.2, 0.7) * np.exp((np.cos(angles - centre) - 1) * log_uniform(rng, 5, 100))
    return np.exp(logs)


def _holidays(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """Which dates are holidays: some on a fixed day of the year, some on a Monday or Friday near one."""
    day = (dates - dates.astype("M8[Y]")).astype(int)
    fixed, long_weekends = np.zeros((2, 373), bool)
    fixed[rng.integers(365, size=rng.integers(2, 8))] = True
    fixed[[0, 358, 359]] = rng.random() < 0.7
    long_weekends[rng.integers(365, size=(rng.integers(6), 1)) + np.arange(7)] = True
    return fixed[day] | (long_weekends[day] & (weekdays(dates) == rng.choice([0, 0, 4])))
