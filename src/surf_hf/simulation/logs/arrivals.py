"""Streams that last: arrivals such as sales and trips, events that set off others, and events on timers."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_integer, log_uniform, random_shares, smooth_noise
from surf_hf.simulation.logs.calendars import HOUR, MINUTE, MONTH, SECOND, YEAR, Calendar, random_calendar, random_level
from surf_hf.simulation.logs.levels import business_level, clean_level
from surf_hf.simulation.logs.parts import Process, amounts, clumps, ranks, statement, types_by_taste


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


PERIODS = np.array([5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, 1, 7, 14, MONTH])
PERIOD_SHARES = np.array([0.03, 0.04, 0.12, 0.05, 0.22, 0.22, 0.08, 0.24])
MAX_DAYS = 3000


def schedules(rng: Generator, budget: int) -> Process:
    period = rng.choice(PERIODS, p=PERIOD_SHARES)
    alone = rng.random() < 0.4
    turns = log_integer(rng, 70 if alone else 12, min(budget / 2, MAX_DAYS / period, 3000))
    days = int(np.clip(turns * period, 14, MAX_DAYS))
    calendar = random_calendar(rng, days, 0.6)
    most = min(500, budget * period / days / 2)
    size = log_integer(rng, 1, min(3, most)) if alone else log_integer(rng, 2, most)

    # Some logs mix in slower timers, each the work of other ids or another type of the same ids.
    periods = np.append(period, rng.choice(PERIODS[period <= PERIODS], size=rng.choice([0, 0, 0, 1, 2])))
    counts = [size] + [log_integer(rng, 1, size) for _ in periods[1:]]
    parts = [_timers(rng, calendar, *kind) for kind in zip(periods, counts, strict=True)]
    timers = np.concatenate([part[0] + first for part, first in zip(parts, np.cumsum([0, *counts]), strict=False)])
    times = np.concatenate([part[1] for part in parts])
    if not alone and rng.random() < 0.65:
        starts = rng.uniform(-rng.uniform(0.1, 2), 1, sum(counts)) * days
        stops = starts.clip(0) + rng.exponential(days * rng.choice([log_uniform(rng, 0.2, 3), 1e6]), sum(counts))
        running = (starts[timers] <= times) & (times < stops[timers])
        timers, times = timers[running], times[running]

    ids = np.zeros_like(timers) if alone else timers % rng.choice([size, sum(counts)])
    kinds = np.repeat(np.arange(len(counts)), counts)[timers]
    types = (timers if alone else kinds) if rng.random() < 0.6 else types_by_taste(rng, timers)
    if rng.random() < 0.6:  # each timer has its own fixed amount, which may rise once a year
        fixed = amounts(rng, np.arange(sum(counts)), np.zeros(sum(counts), int))[timers]
        values = np.round(fixed * (1 + rng.choice([0, rng.uniform(0, 0.1)])) ** (times // YEAR), 2)
    else:
        values = amounts(rng, timers, types)
    return Process(ids, times, types, values, calendar)


def _timers(rng: Generator, calendar: Calendar, period: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The firings of `size` timers with one period: which timer, and when."""
    counts = np.full(size, int(calendar.days / period) + 2)
    timers, turns = np.repeat(np.arange(size), counts), ranks(counts)
    phases = np.resize(rng.random(rng.choice([1, size])), size)
    hours = np.resize(rng.integers(96, size=rng.choice([1, size])) // rng.choice([1, 4]), size)
    clock = hours * (HOUR if hours.max() < 24 else HOUR / 4)
    if period < 1:
        times = turns * period + np.floor(phases * period / MINUTE)[timers] * MINUTE * rng.integers(2)
    elif period == MONTH:
        chosen = np.full(size, rng.choice([0, 14, 24, 30, 30])) if rng.random() < 0.45 else (phases * 31).astype(int)
        times = calendar.day_of_month(turns, chosen[timers]) + clock[timers]
    else:
        times = turns * period + np.floor(phases * period)[timers] + clock[timers]
    times = _on_working_days(rng, calendar, times, period)

    jitter = rng.choice([0, 1, 1, 1]) * log_uniform(rng, 0.1 * SECOND, period * 0.15)
    times = times + jitter * (rng.normal(size=len(times)) if rng.random() < 0.4 else rng.lognormal(-1, 1, len(times)))
    kept = rng.random(len(times)) >= rng.choice([0, log_uniform(rng, 0.003, 0.3)])
    if rng.random() < 0.2:  # an outage stops them all
        start = rng.uniform(0, calendar.days)
        kept &= (times < start) | (times > start + calendar.days * log_uniform(rng, 0.005, 0.1))
    return timers[kept], np.where(np.isnan(times), -1, times)[kept]


def _on_working_days(rng: Generator, calendar: Calendar, times: np.ndarray, period: float) -> np.ndarray:
    """Frequent timers miss their turn (NaN) when the calendar is shut. Rarer ones move to a working day."""
    days = times.astype(int).clip(0, calendar.days - 1)
    daily = calendar.pace.sum(1)
    working = daily > 0.3 * np.median(daily)
    if period < 1:
        slots = (times % 1 * calendar.pace.shape[1]).astype(int)
        return np.where(working[days] & (calendar.pace[days, slots] > 0), times, np.nan)
    if period == 1 or (period < MONTH and working[days].mean() > 0.5 and rng.random() < 0.5):
        return np.where(working[days], times, np.nan)
    options = np.concatenate([[-1], np.flatnonzero(working), [calendar.days]])
    # Paydays come early, as on a month's last working day, and bills come late.
    places = np.searchsorted(options, days, "right") - 1 if rng.random() < 0.5 else np.searchsorted(options, days)
    return np.where(times < calendar.days, times + options[places] - days, np.nan)
