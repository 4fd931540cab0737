"""Streams that last: sales of shops, trips from stations, faults of machines."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_uniform, smooth_noise
from surf_hf.simulation.logs.calendars import Calendar, random_calendar, random_level
from surf_hf.simulation.logs.parts import HOUR, SECOND, Process, amounts, clumps, log_integer, statement, types_by_taste
from surf_hf.simulation.logs.patterns import business_level, clean_level


def arrivals(rng: Generator, budget: int) -> Process:
    total = log_integer(rng, budget / rng.choice([8, 100]), budget)
    days = log_integer(rng, max(14, total / 3000), min(2200, total / 0.2))
    steady = rng.random() < 0.33  # apart from an exact pattern, which more than half of these have
    calendar = random_calendar(rng, days, 0.4 if steady else 0.92)
    extra = log_uniform(rng, 0.05, 3) if not steady and rng.random() < 0.45 else 0.0
    busy = np.sort(rng.uniform(0, days, rng.poisson(total / (1 + extra))))
    ids = _owners(rng, busy / days, 1 if rng.random() < 0.5 else log_integer(rng, 2, min(100, total / 20)), steady)
    if not steady:
        calendar = _unsteady(rng, calendar)
    elif rng.random() < 0.6:
        calendar = calendar.scaled(clean_level(rng, calendar.dates, rng.choice([1, 1, 2]))[:, None])
    sources = np.arange(len(busy))
    if extra:
        ties = rng.random() < 0.35
        sources, busy = clumps(rng, busy, extra, 0 if ties else log_uniform(rng, 2 * SECOND, 12 * HOUR))
    times = calendar.to_wall(busy)
    # The mix of types belongs to the id, or to the time of day.
    types = types_by_taste(rng, ids[sources] if rng.random() < 0.7 else (times % 1 * 6).astype(int))
    if extra:
        leaders = np.searchsorted(sources, sources)
        types = np.where(rng.random(len(types)) < rng.random(), types[leaders], types)
    ids = ids[sources]
    if rng.random() < 0.17:
        values = statement(rng, len(ids))
        return Process(ids, times, np.where(values > 0, 0, types + rng.integers(2)), values, calendar)
    drift = rng.choice([0, log_uniform(rng, 0.05, 0.5)]) * smooth_noise(rng, len(ids), 1 + total / rng.uniform(1, 30))
    return Process(ids, times, types, amounts(rng, ids, types, drift), calendar)


def _unsteady(rng: Generator, calendar: Calendar) -> Calendar:
    """Add a level that moves from day to day and within days, and outages."""
    days = calendar.days
    slots = max(calendar.pace.shape[1], 24)
    if rng.random() < 0.55:
        level = np.repeat(random_level(rng, days), slots)
    else:
        level = np.repeat(business_level(rng, calendar.dates, log_uniform(rng, 0.03, 0.45)), slots)
    if rng.random() < 0.35:
        level *= np.exp(log_uniform(rng, 0.1, 1) * smooth_noise(rng, len(level), log_uniform(rng, 1, slots / 2)))
    if rng.random() < 0.2:
        for start in rng.integers(len(level), size=rng.integers(1, 5)):
            level[start : start + log_integer(rng, 2, len(level) / 15)] = 0
    return calendar.scaled(level.reshape(days, slots))


def _owners(rng: Generator, progress: np.ndarray, size: int, steady: bool) -> np.ndarray:
    """The id of each event, `progress` of the way through the window. Shares drift, and some ids open late."""
    weights = rng.lognormal(0, rng.uniform(0.2, 1.6), size)
    if steady or size == 1:
        return draw(rng, weights / weights.sum(), len(progress))
    stages = 60
    walks = np.cumsum(rng.normal(size=(stages, size)), axis=0) * log_uniform(rng, 0.01, 0.2)
    openings = rng.integers(stages, size=size) * (rng.random(size) < rng.choice([0, 0.3]))
    openings[weights.argmax()] = 0
    shares = weights * np.exp(walks) * (np.arange(stages)[:, None] >= openings)
    return draw_by_row(rng, shares / shares.sum(1, keepdims=True), (progress * stages).astype(int))
