"""Subscribers who pay each week, month, quarter or year until they cancel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, random_shares
from surf_hf.simulation.logs.attributes import Traits
from surf_hf.simulation.logs.calendars import YEAR, random_calendar
from surf_hf.simulation.logs.customers import MONTH, random_births
from surf_hf.simulation.logs.parts import HOUR, SECOND, Process, log_integer, ranks, running_sums
from surf_hf.simulation.logs.patterns import shared_level

TERM_DAYS, TERM_MONTHS = np.array([7, 14, 28, 30, 91, 182, 365]), np.array([0, 0, 0, 1, 3, 6, 12])
TERM_SHARES = np.array([0.1, 0.03, 0.03, 0.42, 0.13, 0.04, 0.25])
MAX_DAYS = 3300
PAYMENT, SIGN_UP, FAILURE, PURCHASE, CANCELLATION = range(5)


class Plans(NamedTuple):
    """Of each subscriber."""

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
