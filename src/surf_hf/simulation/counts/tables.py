"""Draw a rate for each hour or day, count events at it, and total them by period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.reading.drivers.driver import Driver
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.counts.drivers import DAY, random_drivers, random_holidays
from surf_hf.simulation.ingredients import log_integer, log_uniform
from surf_hf.simulation.logs import levels
from surf_hf.simulation.logs.calendars import FIRST_DAY, LAST_DAY, daily_shapes, weekdays, weekly_levels
from surf_hf.simulation.logs.levels import (
    Part,
    autoregressive,
    business_level,
    by_date,
    clean_level,
    steady_trend,
    steps,
)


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
        (levels.season, 0.3),
        (levels.open_months, 0.18),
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


KINDS = {"steady": 0.12, "clean": 0.22, "moving": 0.3, "heartbeat": 0.03, "lumpy": 0.05, "business": 0.28}
STEPS = {"hour": 0.3, "day": 0.55, "week": 0.075, "month": 0.075}
# Half of a step's tables have from the first to the second number of days, and half from the second to the third.
LENGTHS = {"hour": (21, 120, 913), "day": (21, 730, 3287), "week": (140, 1000, 3650), "month": (400, 1460, 5500)}
MOST_IN_A_SLOT = 1e9  # where a freak day meets a billing run at the top of a trend


class SimulatedCounts(NamedTuple):
    table: Timeline  # an entry for each period and type, zeros included
    drivers: tuple[Driver, ...]
    holidays: dict[int, str]  # names by days since 1970; empty if there are none, or they are not told
    closed: np.ndarray  # [n, 2] seconds, sorted and disjoint


def simulate_counts(seed: int | Generator, kind: str | None = None, step: str | None = None) -> SimulatedCounts:
    """A table of counts whose parameters are all drawn at random, as are `kind` and `step` unless given.

    `kind` is "steady" (Poisson at one level), "clean" (Poisson around an exact pattern), "moving" (Poisson around steps
    or a trend), "heartbeat" (more regular than Poisson), "lumpy" (rare orders of many sizes) or "business" (many
    patterns, drift and overdispersion). `step` is "hour", "day", "week" or "month".
    """
    rng = np.random.default_rng(seed)
    kind, step = _chosen(rng, "kind", kind, KINDS), _chosen(rng, "step", step, STEPS)
    while True:
        simulated = _simulated(rng, kind, step)
        if np.count_nonzero(np.asarray(simulated.table.counts)) >= 3:
            return simulated


def _chosen(rng: Generator, name: str, given: str | None, shares: dict[str, float]) -> str:
    if given is not None and given not in shares:
        raise ValueError(f"Unknown {name} of table {given!r}. Choose from {', '.join(shares)}.")
    return given or str(rng.choice(list(shares), p=list(shares.values())))


def _simulated(rng: Generator, kind: str, step: str) -> SimulatedCounts:
    dates, firsts = _periods(rng, step)
    days, slots = len(dates), 24 if step == "hour" else 1
    is_business, is_flat = kind == "business", kind in ("steady", "heartbeat")
    mean = max(log_uniform(rng, *((3, 5000) if rng.random() < 0.65 else (0.05, 1e6))), 25 / days)
    if kind == "lumpy":
        mean = max(log_uniform(rng, 0.01, 2) / {"week": 5, "month": 15}.get(step, 1), 8 / days)  # of its orders
        is_business = rng.random() < 0.45
        is_flat = not is_business and rng.random() < 0.7
    # Real tables vary by 2% to 25% a day beyond their patterns, and the busiest by the least.
    volatility = log_uniform(rng, 0.03, 0.45) * min(1, (300 / mean) ** 0.08) * is_business

    week = random_week(rng, slots, not is_flat and rng.random() < (0.92 if is_business else 0.35))
    if is_flat and rng.random() < 0.6:
        week = np.ones_like(week)
    has_drivers = rng.random() < (0.15 if is_flat else 0.39)
    has_holidays = not is_flat and rng.random() < (0.6 if is_business else 0.25)
    num_types = int(rng.integers(2, 6)) if rng.random() < 0.2 else 1
    if is_business:
        level = business_level(rng, dates, volatility)
    else:  # drivers, holidays or types may be a clean table's only pattern
        has_other = has_drivers or has_holidays or num_types > 1
        level = clean_level(rng, dates, 0 if is_flat else rng.choice([0, 0, 1, 1, 2] if has_other else [1, 1, 1, 2]))
    if kind == "moving":  # real levels so often come back that lasting changes need examples of their own
        level = (steps if rng.random() < 0.7 else steady_trend)(rng, days)
    lengths = np.diff(firsts, append=days)
    if step == "month" and rng.random() < 0.4:  # totals that take no notice of a month's length
        level *= np.repeat(lengths.mean() / lengths, lengths)
    profile = week[weekdays(dates)]
    typical = max(np.median(level), min(level.mean(), np.quantile(level, 0.98)), 1e-9)  # deaf to a freak day
    rates = profile * (level * mean / typical / slots)[:, None]

    names: dict[int, str] = {}
    if has_holidays:
        holidays = random_holidays(rng, dates, not is_business)
        if is_business and slots > 1 and week[6].any():  # with a Sunday's hours
            rates[holidays.is_listed] = rates[holidays.is_listed].sum(1, keepdims=True) * week[6] / week[6].sum()
        rates *= holidays.factors[:, None]
        names = holidays.names if rng.random() < 0.55 else {}
    drivers: tuple[Driver, ...] = ()
    if has_drivers:
        drivers, factors = random_drivers(rng, dates, firsts, week, is_flat)
        rates *= factors
    if is_business and slots > 1:
        rates *= _hourly_swings(rng, days, volatility)
    closed = np.zeros((0, 2))
    if kind != "steady" and rng.random() < 0.16:
        outages = _outages(rng, days, slots)
        for start, end in outages:
            rates.reshape(-1)[start:end] = 0
        if rng.random() < (0.55 if is_business else 0.85):
            closed = outages * (DAY / slots) + dates[0].astype(int) * DAY

    by_type = np.ones((days, 1))
    if num_types > 1 and is_flat:
        by_type = by_type * rng.lognormal(0, 0.9, num_types)
    elif num_types > 1:
        by_type = np.column_stack([type_level(rng, dates, volatility) for _ in range(num_types)])
    rates = (rates[:, :, None] * by_type[:, None] / num_types).reshape(-1, num_types)
    if step in ("week", "month"):
        rates = np.add.reduceat(rates, firsts)
    counts = _counted(rng, rates.clip(0, MOST_IN_A_SLOT), kind, mean)

    stamps = firsts + (lengths - 1) * (step == "month" and rng.random() < 0.4)
    times = ((dates[stamps].astype(int) * DAY)[:, None] + np.arange(0.0, DAY, DAY / slots)).ravel()
    table = Timeline(
        times=np.repeat(times, num_types),
        codes=np.tile(np.arange(num_types), len(times)),
        counts=counts.ravel().astype(float),
        owners=np.zeros(counts.size, np.int64),
    )
    return SimulatedCounts(table, drivers, names, closed)


def _periods(rng: Generator, step: str) -> tuple[np.ndarray, np.ndarray]:
    """The dates of some whole periods, and the place among them of each period's first day."""
    shortest, middle, longest = LENGTHS[step]
    if rng.random() < 0.5:
        days = log_integer(rng, middle, longest)
    else:
        days = log_integer(rng, shortest, middle) if rng.random() < 0.4 else int(rng.integers(shortest, middle))
    first = FIRST_DAY + rng.integers((LAST_DAY - FIRST_DAY).astype(int) - days)
    if step == "month":
        edges = (first.astype("M8[M]") + np.arange(days // 30 + 1)).astype("M8[D]")
    elif step == "week":
        edges = first - weekdays(first) - rng.choice([0, 0, 1]) + np.arange(0, days + 1, 7)
    else:
        edges = first + np.arange(days + 1)
    return np.arange(edges[0], edges[-1]), (edges[:-1] - edges[0]).astype(int)


def _hourly_swings(rng: Generator, days: int, volatility: float) -> np.ndarray:
    """Swings over a few hours, and a day's shape that leans earlier or later as the weeks pass."""
    logs = rng.uniform(0.3, 1.3) * autoregressive(rng, days * 24, log_uniform(rng, 0.5, 8)).reshape(days, 24)
    lean = np.cos(np.arange(24) * rng.integers(1, 3) * np.pi / 12 + rng.uniform(0, 2 * np.pi))
    logs += rng.random() * np.outer(autoregressive(rng, days, log_uniform(rng, 3, 100)), lean)
    return np.exp(volatility * logs)


def _outages(rng: Generator, days: int, slots: int) -> np.ndarray:
    """Disjoint stretches of slots, in order: from an hour to a few months."""
    unit = slots if rng.random() < 0.6 else 1
    size = days * slots // unit
    starts = np.unique(rng.integers(1, size - 1, rng.choice([1, 1, 2, 4])))
    longest = min(days / 6, 130) * slots / unit
    lengths = np.ceil(longest ** (rng.random(len(starts)) ** 0.7)).astype(int)
    ends = np.minimum(starts + lengths, np.append(starts[1:], size) - 1)
    return np.column_stack([starts, ends])[ends > starts] * unit


def _counted(rng: Generator, rates: np.ndarray, kind: str, daily_mean: float) -> np.ndarray:
    if kind == "heartbeat":  # a timer, which may miss some ticks
        ticks = np.diff(np.floor(np.cumsum(rates, axis=0) + rng.random()), axis=0, prepend=0).astype(np.int64)
        return ticks if rng.random() < 0.5 else rng.binomial(ticks, 1 - log_uniform(rng, 0.001, 0.2))
    if kind == "lumpy":
        orders, size, shape = rng.poisson(rates), log_uniform(rng, 2, 200), log_uniform(rng, 0.4, 10)
        return orders + np.round(rng.gamma(orders * shape, (size - 1) / shape))
    if kind == "business" and rng.random() < 0.45:  # clumps: the variance is 1 + `extra` times the mean
        extra = log_uniform(rng, 0.1, np.clip(daily_mean / 5, 1, 20))
        rates = rng.gamma(rates / extra, extra)
    return rng.poisson(rates)
