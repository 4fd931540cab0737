"""What the families of logs have in common: their result, and laws of types, amounts and clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw_by_row, log_uniform, random_shares
from surf_hf.simulation.logs.attributes import Column
from surf_hf.simulation.logs.calendars import Calendar

SECOND, MINUTE, HOUR = 1 / 86_400, 1 / 1440, 1 / 24


class Process(NamedTuple):
    """Events in any order, some of them outside the calendar's window."""

    ids: np.ndarray
    times: np.ndarray
    types: np.ndarray
    values: np.ndarray
    calendar: Calendar
    attributes: tuple[Column, ...] = ()


def log_integer(rng: Generator, low: float, high: float) -> int:
    """A whole number from `low` to `high`, or `low` if that is the larger."""
    return int(log_uniform(rng, low, max(low, high) + 1))


def ranks(counts: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each run of `np.repeat(..., counts)`."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def running_sums(steps: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Cumulative sums that start again with each run of `counts` steps."""
    sums = np.concatenate([[0], np.cumsum(steps)])
    return sums[1:] - np.repeat(sums[np.cumsum(counts) - counts], counts)


def clumps(rng: Generator, times: np.ndarray, extra: float, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Follow each event with `extra` more on average, about `gap` apart. Returns each one's source, and its time."""
    sizes = 1 + rng.poisson(extra * rng.lognormal(-0.5, 1, len(times)))
    gaps = gap * rng.lognormal(0, rng.uniform(0.5, 1.8), sizes.sum()) * (ranks(sizes) > 0)
    sources = np.repeat(np.arange(len(times)), sizes)
    return sources, times[sources] + running_sums(gaps, sizes)


def types_by_taste(rng: Generator, groups: np.ndarray) -> np.ndarray:
    """One type, or up to 40 of uneven popularity, among which each group has its own taste."""
    if rng.random() < 0.4:
        return np.zeros(len(groups), int)
    size = log_integer(rng, 2, 40)
    # Groups share at most 200 tastes, since a row for each of thousands would be most of a log's cost.
    rows = min(groups.max(initial=0) + 1, 200)
    popularity = rng.lognormal(0, rng.uniform(0.3, 1.8), size)
    tastes = popularity * random_shares(rng, size, log_uniform(rng, 0.1, 20), rows)
    return draw_by_row(rng, tastes / tastes.sum(1, keepdims=True), groups % rows)


def amounts(rng: Generator, ids: np.ndarray, types: np.ndarray, tilt: np.ndarray | float = 0.0) -> np.ndarray:
    """Sums of money or quantities that differ by id and type. `tilt` is added to their logarithms."""
    count, num_ids = len(ids), ids.max(initial=0) + 1
    by_type = rng.choice([0, 0.3, 1]) * rng.normal(size=types.max(initial=0) + 1)
    means = np.exp(by_type[types] + tilt)
    personal = rng.lognormal(0, log_uniform(rng, 0.2, 2.3), num_ids)[ids]
    scale = log_uniform(rng, 1, 3000)
    match rng.choice(5, p=[0.25, 0.35, 0.15, 0.15, 0.1]):
        case 0:  # gamma-gamma
            within, between = log_uniform(rng, 0.8, 15), log_uniform(rng, 2, 10)
            values = means * rng.gamma(within, 1 / within, count) / rng.gamma(between, 1 / between, num_ids)[ids]
        case 1:
            values = means * personal * rng.lognormal(0, log_uniform(rng, 0.15, 1.6), count)
        case 2:
            values = means * personal * (rng.pareto(rng.uniform(1.1, 3.5), count) + rng.choice([0.1, 1]))
        case 3:  # a price list, and sometimes several of an item
            prices = np.sort(rng.lognormal(0, rng.uniform(0.3, 1.2), log_integer(rng, 1, 20)))
            wishes = means * personal * rng.lognormal(0, log_uniform(rng, 0.02, 1), count)
            values = prices[np.searchsorted(prices[:-1], wishes)] * rng.geometric(rng.choice([1, 0.7]), count)
        case _:  # numbers of items
            return np.ceil(log_uniform(rng, 0.5, 20) * means * personal * rng.exponential(size=count))
    values = np.maximum(np.round(scale * values, 2), 0.01)
    if rng.random() < 0.2:
        values[rng.random(count) < log_uniform(rng, 0.005, 0.15)] *= -1
    if rng.random() < 0.1:
        values[rng.random(count) < log_uniform(rng, 0.005, 0.4)] = 0
    return values


def statement(rng: Generator, count: int) -> np.ndarray:
    """Signed amounts as on a bank statement: rare large incomes, and many small spends."""
    share, spend, shape = log_uniform(rng, 0.015, 0.3), log_uniform(rng, 3, 500), log_uniform(rng, 0.7, 8)
    spends = (
        rng.gamma(shape, 1 / shape, count) if rng.random() < 0.5 else rng.lognormal(-0.5 / shape, shape**-0.5, count)
    )
    incomes = (1 - share) / share * rng.lognormal(0, 0.4) * rng.lognormal(0, log_uniform(rng, 0.01, 0.8), count)
    return np.round(rng.choice([1, 1, 1, -1]) * spend * np.where(rng.random(count) < share, incomes, -spends), 2)
