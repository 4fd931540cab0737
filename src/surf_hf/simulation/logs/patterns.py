"""Daily levels put together from trends and cycles, for whole logs and for tables of counts alike."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, spells
from surf_hf.simulation.logs import cycles, levels
from surf_hf.simulation.logs.calendars import paydays, random_level

Part = Callable[[Generator, np.ndarray], np.ndarray]


def by_date(part: Callable[[Generator, int], np.ndarray]) -> Part:
    return lambda rng, dates: part(rng, len(dates))


# Each part's weight among the clean tables, which have one or a few, and its chance in a business's table.
PARTS: tuple[tuple[Part, float, float], ...] = (
    (by_date(levels.steady_trend), 0.25, 0.2),
    (by_date(levels.changing_trend), 0.02, 0.3),
    (by_date(levels.launch), 0.0, 0.07),
    (by_date(levels.steps), 0.17, 0.17),
    (by_date(levels.dips), 0.0, 0.18),
    (by_date(levels.freak_days), 0.11, 0.09),
    (by_date(levels.echoing_spikes), 0.0, 0.1),
    (cycles.season, 0.1, 0.25),
    (cycles.varying_season, 0.0, 0.5),
    (cycles.open_months, 0.04, 0.03),
    (cycles.billing_run, 0.11, 0.04),
    (paydays, 0.02, 0.08),
    (cycles.fortnight, 0.09, 0.04),
    (cycles.peak_days, 0.09, 0.12),
    (cycles.year_end, 0.0, 0.35),
    (cycles.drifting_weekdays, 0.0, 0.45),
)
CLEAN_SHARES = np.array([part[1] for part in PARTS])


def clean_level(rng: Generator, dates: np.ndarray, count: int) -> np.ndarray:
    """The product of up to `count` different parts, and nothing else."""
    level = np.ones(len(dates))
    for choice in np.unique(draw(rng, CLEAN_SHARES, count)):
        level *= PARTS[choice][0](rng, dates)
    return level


def business_level(rng: Generator, dates: np.ndarray, volatility: float) -> np.ndarray:
    level = levels.wandering(rng, len(dates), volatility)
    for part, _, chance in PARTS:
        if rng.random() < chance:
            level *= part(rng, dates)
    return level


def shared_level(rng: Generator, dates: np.ndarray) -> np.ndarray:
    """A column of what moves all of a log's ids together: drift, seasons, booms, busts and promotions."""
    days = len(dates)
    if rng.random() < 0.45:
        return random_level(rng, days, rng.uniform(0.2, 0.9))
    level = levels.wandering(rng, days, log_uniform(rng, 0.02, 0.3))
    shared: tuple[tuple[Part, float], ...] = (
        (cycles.season, 0.5),
        (cycles.year_end, 0.25),
        (cycles.peak_days, 0.15),
        (by_date(levels.changing_trend), 0.35),
        (by_date(levels.dips), 0.3),
        (by_date(levels.steps), 0.12),
        (by_date(levels.echoing_spikes), 0.15),
    )
    for part, chance in shared:
        if rng.random() < chance:
            level *= part(rng, dates)
    if rng.random() < 0.3:  # promotions
        runs = spells(rng, days, log_uniform(rng, 2, 20))
        level *= np.where(rng.random(runs[-1] + 1) < rng.uniform(0.03, 0.25), log_uniform(rng, 1.2, 4), 1)[runs]
    return level[:, None]
