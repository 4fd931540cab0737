"""The shape of a table's rate: by weekday and hour, and by type."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.logs import cycles, levels
from surf_hf.simulation.logs.calendars import daily_shapes, weekdays, weekly_levels
from surf_hf.simulation.logs.levels import Part, by_date


def random_week(rng: Generator, slots: int, by_weekday: bool) -> np.ndarray:
    """A row for each weekday, from Monday, and a column for each slot of the day."""
    office = rng.random() < 0.3
    week = weekly_levels(rng, office)[:, None] if by_weekday else np.ones((7, 1))
    if slots == 1:
        return week
    if rng.random() < 0.15:  # flat while open, which may be for a single hour
        is_open = (np.arange(slots) - rng.integers(12)) % slots < rng.choice([1, *range(6, 17)])
        return week * is_open / is_open.mean()
    shapes = daily_shapes(rng, slots, office and rng.random() < 0.5)
    return week * (shapes if by_weekday else shapes[0])


def type_level(rng: Generator, dates: np.ndarray, volatility: float) -> np.ndarray:
    """How one of several types departs from what they share."""
    level = np.full(len(dates), rng.lognormal(0, 0.9))
    own: tuple[tuple[Part, float], ...] = (
        (_own_weekdays, 0.45),
        (cycles.season, 0.3),
        (cycles.open_months, 0.18),
        (by_date(levels.steady_trend), 0.15),
        (by_date(levels.launch), 0.06 * (volatility > 0)),
        (by_date(levels.steps), 0.06),
    )
    for part, chance in own:
        if rng.random() < chance:
            factors = part(rng, dates)
            level *= factors / max(factors.mean(), 1e-9)
    return level * levels.wandering(rng, len(dates), volatility * rng.uniform(0.3, 1)) if volatility else level


def _own_weekdays(rng: Generator, dates: np.ndarray) -> np.ndarray:
    if rng.random() < 0.35:  # sold on some days only
        return ((weekdays(dates) - rng.integers(7)) % 7 < rng.integers(1, 6)) * 1.0
    return rng.lognormal(0, log_uniform(rng, 0.05, 0.6), 7)[weekdays(dates)]
