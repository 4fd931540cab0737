"""Events that set off others, the more the larger their value: earthquakes, incidents, news."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, random_shares
from surf_hf.simulation.logs.calendars import random_calendar, random_level
from surf_hf.simulation.logs.parts import Process, log_integer, types_by_taste

LEAD = 0.3  # the share of the window for which the process has run before it
MAX_GENERATIONS = 60
MAX_OVERSHOOT = 3  # budgets in one generation, which is then the last


def aftershocks(rng: Generator, budget: int) -> Process:
    return _earthquakes(rng, budget) if rng.random() < 0.45 else _bursts(rng, budget)


def _bursts(rng: Generator, budget: int) -> Process:
    """A lone stream of shocks, each with followers over hours to weeks. These are smaller, or shocks in their turn."""
    delay = log_uniform(rng, 0.04, 20)
    shocks = log_integer(rng, 40, min(1500, budget / 5))
    days = int(np.clip(shocks * delay * log_uniform(rng, 1, 60), 30, 5000))
    calendar = random_calendar(rng, days, 0.15)
    law, cascades, is_omori = int(rng.integers(3)), rng.random() < 0.4, rng.random() < 0.4
    # The largest shocks have up to some hundreds of times the followers of the smallest, or just as many.
    growth = rng.uniform(1.5, 6) * (rng.random() < 0.88)
    followers = rng.uniform(0.4, 0.9) if cascades else min(log_uniform(rng, 0.7, 15), budget / shocks - 1)

    times = rng.uniform(-LEAD * days, days, shocks)
    sizes = _sizes(rng, law, shocks)
    usual = np.exp(growth * _sizes(rng, law, 2000)).mean()
    generations = [(times, sizes)]
    for _ in range(MAX_GENERATIONS if cascades else 1):
        times = np.repeat(times, rng.poisson(followers * np.exp(growth * sizes) / usual))
        times = times + delay * (0.3 * rng.pareto(0.7, len(times)) if is_omori else rng.exponential(size=len(times)))
        times = times[times < days]
        sizes = _sizes(rng, law, len(times))
        if not cascades:  # below every shock, or among the small ones
            sizes = rng.uniform(0.15, 0.5) * (sizes - rng.integers(2))
        generations.append((times, sizes))
        # `usual` is a sample's mean, and if it is too low the cascade grows without end.
        if not 0 < len(times) < MAX_OVERSHOOT * budget:
            break
    times, sizes = (np.concatenate(column) for column in zip(*generations, strict=True))
    if rng.random() < (0.85 if law == 2 else 0.15):
        values = np.round(log_uniform(rng, 3, 1000) * np.exp(rng.uniform(2, 7) * sizes), 2)
    else:
        values = np.round(rng.uniform(2, 6) * (rng.uniform(0.5, 1.5) + sizes), rng.choice([1, 1, 2]))
    ids = np.zeros(len(times), int)
    return Process(ids, calendar.to_wall(times), types_by_taste(rng, ids) * (rng.random() < 0.3), values, calendar)


def _sizes(rng: Generator, law: int, count: int) -> np.ndarray:
    """From 0 to about 1: uniform, exponential, or normal."""
    if law == 0:
        return rng.random(count)
    return (rng.exponential(0.22, count) if law == 1 else rng.normal(0.45, 0.2, count)).clip(0, 1.3)


def _earthquakes(rng: Generator, budget: int) -> Process:
    """The ETAS model."""
    days = log_integer(rng, 30, 5000)
    calendar = random_calendar(rng, days, 0.1)
    if rng.random() < 0.3:
        calendar = calendar.scaled(random_level(rng, days, 0.6))
    total = log_integer(rng, budget / 50, budget * 0.7)
    branching = rng.uniform(0.3, 0.95)
    # Magnitudes above the threshold are exponential (Gutenberg-Richter). A ceiling keeps one cascade in bounds.
    slope = rng.uniform(0.75, 1.35) * np.log(10)
    growth = slope * rng.uniform(0.35, 1.05)
    ceiling = min(rng.uniform(3.5, 6), np.log(budget) / growth)
    mass = -np.expm1(-slope * ceiling)
    mean_productivity = slope / mass * -np.expm1((growth - slope) * ceiling) / (slope - growth)
    # Delays have a density in proportion to (onset + delay) ** -(1 + decay) (Omori), up to the length of the process.
    onset, decay = log_uniform(rng, 2e-4, 0.1), log_uniform(rng, 0.02, 0.6)
    reach = 1 - (1 + days * (1 + LEAD) / onset) ** -decay

    times = rng.uniform(-LEAD * days, days, 1 + rng.poisson(total * (1 - branching) * (1 + LEAD)))
    roots = np.arange(len(times))
    regions = draw(rng, random_shares(rng, 1 if rng.random() < 0.6 else log_integer(rng, 2, 30), 1)[0], len(times))
    generations = []
    for _ in range(MAX_GENERATIONS):
        excess = -np.log1p(-mass * rng.random(len(times))) / slope
        generations.append((times, roots, excess))
        children = rng.poisson(branching * np.exp(growth * excess) / mean_productivity)
        delays = onset * ((1 - reach * rng.random(children.sum())) ** (-1 / decay) - 1)
        times, roots = np.repeat(times, children) + delays, np.repeat(roots, children)
        times, roots = times[times < days], roots[times < days]
        if not len(times):
            break
    times, roots, excess = (np.concatenate(column) for column in zip(*generations, strict=True))

    values = np.round(rng.integers(2, 11) / 2 + excess, rng.choice([1, 1, 2]))
    if rng.random() < 0.15:  # sizes rather than their logarithms, as with losses or flares
        values = np.round(log_uniform(rng, 1, 1000) * 10 ** (excess * rng.uniform(0.5, 1)), 2)
    types = types_by_taste(rng, roots) if rng.random() < 0.5 else np.zeros(len(times), int)
    return Process(regions[roots], calendar.to_wall(times), types, values, calendar)
