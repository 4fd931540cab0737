"""Customers who arrive, differ in pace and spend, and may leave; and subscribers who pay until they cancel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_integer, log_uniform, random_shares
from surf_hf.simulation.logs.calendars import HOUR, MINUTE, MONTH, SECOND, YEAR, Calendar, random_calendar
from surf_hf.simulation.logs.levels import shared_level
from surf_hf.simulation.logs.parts import (
    Process,
    Traits,
    amounts,
    clumps,
    ranks,
    running_sums,
    statement,
    types_by_taste,
)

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


TERM_DAYS, TERM_MONTHS = np.array([7, 14, 28, 30, 91, 182, 365]), np.array([0, 0, 0, 1, 3, 6, 12])
TERM_SHARES = np.array([0.1, 0.03, 0.03, 0.42, 0.13, 0.04, 0.25])
MAX_DAYS = 3300
PAYMENT, SIGN_UP, FAILURE, PURCHASE, CANCELLATION = range(5)


class Plans(NamedTuple):
    """Each array has one entry a subscriber."""

    starts: np.ndarray
    days: np.ndarray  # of a term
    months: np.ndarray  # of a term that follows the calendar, or else 0
    payments: np.ndarray  # how many they make before they cancel


def subscriptions(rng: Generator, budget: int) -> Process:
    terms = draw(rng, TERM_SHARES, rng.choice([1, 1, 1, 2, 2, 3]))
    term = TERM_DAYS[terms[0]]
    days = log_integer(rng, max(1.3 * term, 35), min(60 * term, MAX_DAYS))
    plain = rng.random() < 0.4  # nothing but renewals, on time
    calendar = random_calendar(rng, days, 0.4 if plain else 0.8)
    if rng.random() < (0.25 if plain else 0.6):
        calendar = calendar.scaled(shared_level(rng, calendar.dates))
    size = log_integer(rng, 60, min(4000, budget / 2))
    traits = Traits(rng, size, 0.2)
    choices = draw(rng, random_shares(rng, len(terms), 3)[0], size)
    lengths, months = TERM_DAYS[terms][choices], TERM_MONTHS[terms][choices] * (rng.random() < 0.75)
    churns = log_uniform(rng, 0.01 * (term / 7) ** 0.4, 0.5) * (lengths / term) ** 0.5 * traits.factors(0.8, 8)[0]
    starts = calendar.to_wall(rng.uniform(0, days, size) if rng.random() < 0.35 else random_births(rng, size, days))
    plans = Plans(starts, lengths, months, _payments(rng, churns, plain))

    pausing = log_uniform(rng, 0.005, 0.1) if not plain and rng.random() < 0.3 else 0.0
    ids, turns, is_paid = _turns(rng, plans, days, pausing, budget)
    times = _billed(rng, plans, ids, turns, calendar.dates[0], plain)
    prices = log_uniform(rng, 3, 200) * (TERM_DAYS[terms] / MONTH) ** 0.9 * rng.lognormal(0, 0.25, len(terms))
    tiers = rng.uniform(1.3, 2.5) ** rng.integers(rng.choice([1, 1, 2, 3]), size=size) * traits.factors(0.4, 5)[0]
    values = (prices[choices] * tiers)[ids]
    types = np.where((turns == 0) & (rng.random() < 0.25), SIGN_UP, PAYMENT)
    events: list[tuple[np.ndarray, ...]]
    if plain:
        events = [(ids[is_paid], times[is_paid], types[is_paid], values[is_paid])]
    else:
        values *= (1 + rng.choice([0, 0, rng.uniform(0, 0.12)])) ** (times // YEAR)
        values[turns == 0] *= rng.choice([1, 1, 1, 0.5, 0])  # a welcome offer
        events = _with_incidents(rng, (ids, times, types, values), is_paid, lengths[ids])
    ids, times, types, values = (np.concatenate(column) for column in zip(*events, strict=True))
    if rng.random() < 0.2:  # the type names the plan
        types = np.where(types == PAYMENT, CANCELLATION + 1 + choices[ids], types)
    return Process(ids, times, types, np.round(values, 2), calendar, traits.columns(ids))


def _payments(rng: Generator, churns: np.ndarray, plain: bool) -> np.ndarray:
    """Churn may differ between subscribers, and is often higher at the first renewal."""
    size = len(churns)
    if not plain and rng.random() < 0.5:
        churns = churns * rng.lognormal(0, rng.uniform(0.2, 1), size)
    payments = rng.geometric(churns.clip(1e-3, 0.9))
    if rng.random() < (0.25 if plain else 0.6):
        payments[rng.random(size) < rng.uniform(0.05, 0.4)] = 1
    return payments


def _turns(rng: Generator, plans: Plans, days: int, pausing: float, room: int) -> tuple[np.ndarray, ...]:
    """The due dates near the window: whose, after how many terms, and whether paid. An unpaid one is the last."""
    lengths = np.where(plans.months > 0, plans.months * MONTH, plans.days)
    firsts = (-plans.starts / lengths - 1).clip(0).astype(int)
    counts = (np.minimum(plans.payments, (days - plans.starts) // lengths + 2) + 1 - firsts).clip(0).astype(int)
    counts[np.cumsum(counts) > room] = 0
    ids, places = np.repeat(np.arange(len(counts)), counts), ranks(counts)
    pauses = (rng.random(len(ids)) < pausing) * (places > 0) * rng.geometric(0.5, len(ids))
    turns = firsts[ids] + places
    return ids, turns + running_sums(pauses, counts), turns < plans.payments[ids]


def _due(plans: Plans, ids: np.ndarray, turns: np.ndarray, origin: np.datetime64, on_the_first: bool) -> np.ndarray:
    """When each turn falls due: at the start's time of day, and on its day of the month where the month has one."""
    dates = origin + np.floor(plans.starts).astype(int)
    opened = dates.astype("M8[M]")
    places = (opened - opened.min()).astype(int)[ids] + turns * plans.months[ids]
    firsts = ((opened.min() + np.arange(places.max(initial=0) + 2)).astype("M8[D]") - origin).astype(int)
    day = (dates - opened).astype(int)[ids] * ((turns == 0) | (not on_the_first))
    by_calendar = np.minimum(firsts[places] + day, firsts[places + 1] - 1) + plans.starts[ids] % 1
    return np.where(plans.months[ids] > 0, by_calendar, plans.starts[ids] + turns * plans.days[ids])


def _billed(
    rng: Generator, plans: Plans, ids: np.ndarray, turns: np.ndarray, origin: np.datetime64, plain: bool
) -> np.ndarray:
    """Renewals are exact to the second, taken in a daily run, or paid by hand a little early or late."""
    on_the_first = rng.random() < 0.17
    due = _due(plans, ids, turns, origin, on_the_first)
    match 1 if on_the_first else rng.choice(3, p=[0.75, 0.25, 0] if plain else [0.3, 0.25, 0.45]):
        case 0:
            return due
        case 1:
            times = np.floor(due) + rng.integers(22) * HOUR + log_uniform(rng, SECOND, 2 * HOUR) * rng.random(len(due))
        case _:
            noise = rng.normal(size=len(due)) if rng.random() < 0.5 else rng.exponential(size=len(due))
            times = due + log_uniform(rng, 1e-4, 0.1) * np.minimum(plans.days[ids], 120) * noise
    return np.where(turns > 0, times, due)


def _with_incidents(
    rng: Generator, due: tuple[np.ndarray, ...], is_paid: np.ndarray, lengths: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """The payments, and in some logs failures that are retried, one-off purchases, and cancellations."""
    ids, times, types, values = due
    count, delays, events = len(ids), np.zeros(len(ids)), []

    def add(chosen: np.ndarray, moments: np.ndarray, kind: int, sums: np.ndarray) -> None:
        events.append((ids[chosen], moments[chosen], np.full(len(ids[chosen]), kind), sums[chosen]))

    if rng.random() < 0.4:
        failed = rng.random(count) < log_uniform(rng, 0.01, 0.15) * np.where(is_paid, 1, 3)
        failed &= np.diff(ids, prepend=-1) == 0
        delays = np.minimum(failed * rng.integers(1, 5) * rng.geometric(0.6, count), lengths - 1)
        if rng.random() < 0.5:
            add(failed, times, FAILURE, np.full(count, np.nan))
    if rng.random() < 0.3:
        appetites = log_uniform(rng, 0.03, 0.7) * rng.exponential(size=ids.max(initial=0) + 1)
        sums = values.sum() / max(count, 1) * rng.lognormal(rng.normal(-0.3, 0.7), 0.7, count)
        buys = is_paid & (rng.random(count) < appetites[ids])
        add(buys, times + lengths * rng.random(count), rng.choice([PAYMENT, PURCHASE]), sums)
    if rng.random() < 0.2:
        add(~is_paid, times - 0.8 * lengths * rng.random(count) ** 2, CANCELLATION, np.full(count, np.nan))
    return [*events, (ids[is_paid], (times + delays)[is_paid], types[is_paid], values[is_paid])]
