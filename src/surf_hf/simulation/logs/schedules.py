"""Jobs, bills and paydays: events on timers, with jitter, skips, starts and stops."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.logs.calendars import YEAR, Calendar, random_calendar
from surf_hf.simulation.logs.parts import HOUR, MINUTE, SECOND, Process, amounts, log_integer, ranks, types_by_taste

MONTH = YEAR / 12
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
