"""How a level repeats itself over fortnights, months and years. Each function gives a factor for each date."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform, smooth_noise
from surf_hf.simulation.logs.calendars import YEAR, smooth_season, weekdays


def season(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The same each year: smooth, a level for each month, or terms and breaks."""
    match rng.choice(3, p=[0.75, 0.15, 0.1]):
        case 0:
            return smooth_season(rng, dates)
        case 1:
            return rng.lognormal(0, log_uniform(rng, 0.05, 0.6), 12)[dates.astype("M8[M]").astype(int) % 12]
    day, is_break = _day_of_year(dates), np.zeros(len(dates), bool)
    for _ in range(rng.integers(1, 5)):
        is_break |= (day - rng.integers(365)) % 365 < log_uniform(rng, 7, 80)
    return np.where(is_break, np.exp(rng.normal(-0.4, 0.6)), 1)


def varying_season(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A season that comes a little earlier or later, and stronger or weaker, from year to year."""
    shifts = np.round(rng.uniform(0, 10) * smooth_noise(rng, len(dates), YEAR)).astype(int)
    return smooth_season(rng, dates + shifts) ** (1 + rng.uniform(0, 0.25) * smooth_noise(rng, len(dates), YEAR))


def open_months(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """In season for some months on end, and at or near nothing in the others."""
    is_on = (dates.astype("M8[M]").astype(int) - rng.integers(12)) % 12 < rng.integers(2, 11)
    return np.where(is_on, 1, rng.choice([0, log_uniform(rng, 0.01, 0.3)]))


def billing_run(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """All or much of the volume on one day of the month, or on two. It may wait for a Monday."""
    is_run = np.zeros(len(dates), bool)
    for _ in range(rng.choice([1, 1, 1, 2])):
        shifted = dates - rng.choice([0, 0, 0, -1, 14, int(rng.integers(28))])  # -1 is a month's last day
        is_run |= shifted == shifted.astype("M8[M]")
    if rng.random() < 0.15:
        runs, weekday = np.flatnonzero(is_run), weekdays(dates[is_run])
        is_run = np.isin(np.arange(len(dates)), runs + np.where(weekday > 4, 7 - weekday, 0))
    return is_run + (0.0 if rng.random() < 0.45 else log_uniform(rng, 0.003, 0.5))


def fortnight(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A peak every 14 days, or more rarely every 28, on its own or with a tail."""
    since = (dates.astype(int) - rng.integers(28)) % rng.choice([14, 28], p=[0.88, 0.12])
    peak = since == 0 if rng.random() < 0.6 else np.exp(-since / log_uniform(rng, 0.4, 4))
    return peak + (0.0 if rng.random() < 0.12 else 1 / log_uniform(rng, 0.3, 20))


def peak_days(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The same few dates peak each year, some after a build-up."""
    months = dates.astype("M8[M]")
    places = months.astype(int) % 12 * 31 + (dates - months).astype(int)
    factors = np.ones(len(dates))
    for _ in range(rng.choice([1, 1, 2, 4])):
        until = (rng.integers(12) * 31 + rng.integers(28) - places) % 372
        shape = until == 0 if rng.random() < 0.65 else np.exp(-until / log_uniform(rng, 0.5, 6))
        factors += log_uniform(rng, 0.5, 20) * shape
    return factors


def year_end(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A lull from Christmas to the new year, sometimes after a rush."""
    day, first = _day_of_year(dates), rng.integers(353, 359)
    rush = rng.choice([0, log_uniform(rng, 0.1, 2)]) * np.exp(-np.abs(first - day) / rng.uniform(4, 20))
    return np.where((day >= first) | (day < rng.integers(1, 7)), rng.uniform(0.1, 0.9), 1 + rush)


def drifting_weekdays(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """The weekdays' shares change slowly, or with the season."""
    size, days = log_uniform(rng, 0.02, 0.25), len(dates)
    if rng.random() < 0.5:
        sway = smooth_noise(rng, days, log_uniform(rng, 60, 1200))
    else:
        sway = np.cos((np.arange(days) / YEAR + rng.random()) * 2 * np.pi)
    return np.exp(size * sway * (0.5 * rng.normal(size=7) + rng.normal() * (np.arange(7) > 4))[weekdays(dates)])


def _day_of_year(dates: np.ndarray) -> np.ndarray:
    return (dates - dates.astype("M8[Y]")).astype(int)
