"""Customers who arrive, differ in pace, regularity and spend, and leave or do not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.logs.attributes import Traits
from surf_hf.simulation.logs.calendars import YEAR, Calendar, random_calendar
from surf_hf.simulation.logs.parts import (
    MINUTE,
    Process,
    amounts,
    clumps,
    log_integer,
    ranks,
    running_sums,
    statement,
    types_by_taste,
)
from surf_hf.simulation.logs.patterns import shared_level

MONTH = YEAR / 12
UNLIMITED = 10**9


class Lives(NamedTuple):
    """When each customer first comes, when they leave, and after how many visits they would leave anyway."""

    births: np.ndarray
    deaths: np.ndarray
    visits: np.ndarray


def customers(rng: Generator, budget: int) -> Process:
    days = log_integer(rng, 150, 2200) if rng.random() < 0.8 else log_integer(rng, 28, 150)
    plain = rng.random() < 0.12  # all are there from the start, and keep their pace for ever
    calendar = random_calendar(rng, days, 0.5 if plain else 0.85)
    if rng.random() < (0.35 if plain else 0.72):
        calendar = calendar.scaled(shared_level(rng, calendar.dates))
    extra = log_uniform(rng, 0.1, 5) if not plain and rng.random() < 0.3 else 0.0
    room = budget / (1 + extra)
    size = log_integer(rng, 30, min(4000, room / 2))
    traits = Traits(rng, size, 0.2)
    paces = _paces(rng, size) * traits.factors(0.6, 10)[0]
    paces /= paces.mean()
    if plain:
        lives = Lives(np.full(size, -1.0), np.full(size, np.inf), np.full(size, UNLIMITED))
    else:
        lives = _lives(rng, random_births(rng, size, days), paces, traits.factors(0.5, 10)[0], days)
    if not plain and rng.random() < 0.12:
        ids, times = _habits(rng, lives, paces, calendar, room)
        busy = calendar.to_busy(times)
    else:
        ids, busy = _renewals(rng, lives, paces * log_uniform(rng, 1, 80) / days, days, room)
        kept = rng.random(len(ids)) < (1 if plain else _keenness(rng, ids, busy, lives.births, days))
        ids, busy = ids[kept], busy[kept]
    if extra:
        sources, busy = clumps(rng, busy, extra, log_uniform(rng, MINUTE / 3, days / 200))
        ids = ids[sources]
    types = types_by_taste(rng, ids)
    tilt = rng.choice([0, rng.normal(0.1, 0.25)]) * np.log(paces.clip(0.02))[ids]
    tilt += rng.choice([0, rng.normal(0.05, 0.2)]) * busy.clip(0, days) / days
    tilt += rng.choice([0, rng.normal(0, 0.4)]) * (np.diff(ids, prepend=-1) != 0) * (lives.births[ids] >= 0)
    tilt += np.log(traits.factors(0.5, 10)[0])[ids]
    values = statement(rng, len(ids)) if rng.random() < 0.04 else amounts(rng, ids, types, tilt)
    return Process(ids, calendar.to_wall(busy), types, values, calendar, traits.columns(ids))


def _paces(rng: Generator, size: int) -> np.ndarray:
    """Relative rates, with a mean of 1."""
    if rng.random() < 0.5:
        paces = rng.gamma(log_uniform(rng, 0.25, 10), size=size) + 1e-4
    else:
        paces = rng.lognormal(0, rng.uniform(0.15, 2), size)
    return paces / paces.mean()


def random_births(rng: Generator, size: int, days: int) -> np.ndarray:
    levels = rng.random(size)
    match rng.choice(4, p=[0.2, 0.35, 0.2, 0.25]):
        case 0:  # a cohort
            return levels * days * log_uniform(rng, 0.02, 0.4)
        case 1:  # steadily, often since long before the window
            return days - levels * days * (1 + rng.choice([0, 1, 1]) * log_uniform(rng, 0.2, 3))
        case 2:  # growing, or more rarely dwindling
            growth, lead = rng.choice([1, 1, 1, -1]) * rng.uniform(0.5, 3.5), rng.choice([0, rng.random()]) * days
            return np.log1p(levels * np.expm1(growth)) / growth * (days + lead) - lead
    return -days * (1e-6 + levels * log_uniform(rng, 0.01, 1))


def _lives(rng: Generator, births: np.ndarray, paces: np.ndarray, loyalty: np.ndarray, days: int) -> Lives:
    size = len(births)
    spans, visits = np.full(size, np.inf), np.full(size, UNLIMITED)
    if rng.random() < 0.22:
        return Lives(births, spans, visits)
    typical, shape = loyalty * days * log_uniform(rng, 0.08, 3), log_uniform(rng, 0.3, 5)
    hazards = (rng.gamma(shape, 1 / shape, size) + 1e-6) / typical
    match rng.choice(4, p=[0.45, 0.25, 0.18, 0.12]):
        case 0:  # Pareto/NBD
            spans = rng.exponential(1 / hazards)
        case 1:  # BG/NBD
            mean, concentration = log_uniform(rng, 0.02, 0.5), log_uniform(rng, 1, 20)
            chances = rng.beta(mean * concentration, (1 - mean) * concentration, size)
            visits = rng.geometric((chances / loyalty).clip(1e-6, 1))
        case 2:  # leaving that depends on age and on pace
            spans = typical * rng.weibull(log_uniform(rng, 0.4, 3), size) * paces ** rng.uniform(-0.4, 0.7)
        case _:  # contracts, which end only when a term does
            term = rng.choice([term for term in (7, MONTH, 3 * MONTH, YEAR) if term < days / 1.5][-3:])
            spans = term * np.ceil(rng.exponential(1 / hazards) / term)
    if rng.random() < 0.35:
        visits[rng.random(size) ** (1 / loyalty) < rng.uniform(0.1, 0.8)] = 1
    return Lives(births, births + spans, visits)


def _exposures(lives: Lives, days: int) -> np.ndarray:
    return (np.minimum(lives.deaths, days) - lives.births.clip(0)).clip(0)


def _visits_left(rng: Generator, lives: Lives, rates: np.ndarray) -> np.ndarray:
    earlier = (lives.births < 0) + rng.poisson(rates * (-lives.births).clip(0))
    return (lives.visits - earlier).clip(0)


def _renewals(rng: Generator, lives: Lives, rates: np.ndarray, days: int, room: float) -> tuple[np.ndarray, np.ndarray]:
    """Visits with Poisson or Erlang-like gaps, on the busy clock. A newcomer's first is at their birth."""
    exposures, size = _exposures(lives, days), len(rates)
    rates = rates * min(1, max(room - size, room / 2) / (rates @ exposures + 1e-9))
    shapes = np.ones(size)
    if rng.random() < 0.4:
        shapes += log_uniform(rng, 0.3, 12) * rng.lognormal(0, rng.uniform(0, 1), size)
    expected = rates * exposures
    counts = np.minimum((expected + 4 * np.sqrt(expected) + 3).astype(int), _visits_left(rng, lives, rates))
    ids = np.repeat(np.arange(size), counts)
    gaps = rng.gamma(shapes[ids]) / shapes[ids]
    # The window opens on an older customer at a random point of a gap, which is more likely to be a long one.
    waits = rng.random(size) * rng.gamma(shapes + 1) / shapes * (lives.births < 0)
    gaps[ranks(counts) == 0] = waits[counts > 0]
    elapsed = running_sums(gaps, counts) / rates[ids]
    alive = elapsed < exposures[ids]
    return ids[alive], (lives.births.clip(0)[ids] + elapsed)[alive]


def _habits(
    rng: Generator, lives: Lives, paces: np.ndarray, calendar: Calendar, room: float
) -> tuple[np.ndarray, np.ndarray]:
    """Visits on each customer's own day of the week or month, some missed and some a little early or late."""
    size = len(paces)
    period = rng.choice([7, 7, 14, MONTH, MONTH]) if calendar.days > 150 else 7
    attendance = 1 - np.exp(-log_uniform(rng, 0.5, 8) * paces)
    starts = np.where(lives.births < 0, rng.uniform(0, period, size), lives.births)
    counts = np.ceil((np.minimum(lives.deaths, calendar.days) - starts) / period - 1e-9).clip(0).astype(int)
    counts = np.minimum(counts, _visits_left(rng, lives, attendance / period))
    counts[np.cumsum(counts * attendance + 1) > room] = 0
    ids = np.repeat(np.arange(size), counts)
    turns = running_sums(np.where(ranks(counts) > 0, rng.geometric(attendance[ids]), 0), counts)
    alive = turns * period < (np.minimum(lives.deaths, calendar.days) - starts)[ids] - 1e-6
    ids, turns, first = ids[alive], turns[alive].astype(int), starts.astype(int)
    if period == MONTH:
        dates = calendar.dates[0] + first
        months = dates.astype("M8[M]")
        offsets = (months - calendar.dates[0].astype("M8[M]")).astype(int)
        days = calendar.day_of_month(offsets[ids] + turns, (dates - months).astype(int)[ids])
    else:
        days = first[ids] + turns * int(period)
    days = days + np.round(period * log_uniform(rng, 0.005, 0.2) * rng.normal(size=len(ids))).astype(int)
    shares = (rng.random(size)[ids] + log_uniform(rng, 0.02, 0.5) * rng.normal(size=len(ids))) % 1
    return ids, calendar.during(days, shares)


def _keenness(rng: Generator, ids: np.ndarray, times: np.ndarray, births: np.ndarray, days: int) -> np.ndarray:
    """The chance that each visit takes place, as a customer's interest fades, drifts or pauses."""
    ages, chances = times - births[ids], np.ones(len(ids))
    if rng.random() < 0.3:
        floor = rng.uniform(0.1, 0.6)
        chances *= floor + (1 - floor) * np.exp(-ages / (days * log_uniform(rng, 0.02, 0.7)))
    if rng.random() < 0.45:
        knots = log_integer(rng, 2, 16)
        moods = rng.normal(size=len(births) * (knots + 2))
        places = ids * (knots + 2) + times / days * knots + rng.random(len(births))[ids]
        mood = np.interp(places, np.arange(len(moods)), moods)
        if rng.random() < 0.6:
            chances /= 1 + np.exp(-rng.uniform(1, 3) * mood)
        else:
            chances *= mood > rng.uniform(-1, 0.3)
    return np.where(ages < 1e-9, 1, chances)
