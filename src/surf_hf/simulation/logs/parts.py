"""What the families of logs share: their result, their ids' attributes, and laws of types, amounts and clusters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_integer, log_uniform, random_shares
from surf_hf.simulation.logs.calendars import Calendar

NOISE_ALONE = 0.15  # the share of logs with attributes in which none matters


class Column(NamedTuple):
    entries: np.ndarray  # floats, NaN where blank
    is_category: bool


class Traits:
    """The attributes of `size` ids, with probability `chance`, and otherwise none.

    An id may reach a turn at which some of them change, so each has two rows: before the turn, and from it on.
    """

    def __init__(self, rng: Generator, size: int, chance: float) -> None:
        self._rng, self._size = rng, size
        has_any = rng.random() < chance
        telling = rng.choice([1, 1, 2, 3]) if has_any and rng.random() >= NOISE_ALONE else 0
        self._idle = int(rng.integers(not telling, 5)) if has_any else 0
        self._telling = [_trait(rng, size) for _ in range(telling)]

    def factors(self, chance: float, most: float) -> np.ndarray:
        """With probability `chance` each telling attribute sets its low and high ids from 10% to `most` times apart."""
        rng, logs = self._rng, np.zeros((2, self._size))
        for _, scores in self._telling:
            if rng.random() < chance:
                logs += rng.choice([-1, 1]) * (np.log(1.1) + np.log(most / 1.1) * rng.random() ** 1.5) * scores
        return np.exp(logs)

    def columns(self, ids: np.ndarray, has_turned: np.ndarray | bool = False) -> tuple[Column, ...]:
        """An entry for each event, with the columns in an order that gives nothing away."""
        rng, stages = self._rng, np.asarray(has_turned, int)
        by_id = [column for column, _ in self._telling] + [_noise(rng, self._size) for _ in range(self._idle)]
        columns = []
        for place in rng.permutation(len(by_id)):
            entries, is_category = by_id[place]
            if rng.random() < 0.25:
                entries = np.where(rng.random(self._size) < log_uniform(rng, 0.02, 0.7), np.nan, entries)
            entries = entries[stages, ids]
            if place >= len(self._telling) and rng.random() < 0.15:  # new at each event, like who handled it
                entries = rng.permutation(entries)
            if rng.random() < 0.1:  # filled in later, or on some rows only
                is_shown = has_turned if np.any(has_turned) else rng.random(len(ids)) < rng.uniform(0.3, 0.9)
                entries = np.where(is_shown, entries, np.nan)
            columns.append(Column(entries, is_category))
        return tuple(columns)


def _trait(rng: Generator, size: int) -> tuple[Column, np.ndarray]:
    """An attribute, and each id's score on it. Scores centre on 0, and the low and high ones are about 1 apart."""
    if rng.random() < 0.7:
        count = int(log_uniform(rng, 2, 7) if rng.random() < 0.75 else log_uniform(rng, 7, 80))
        levels = draw(rng, random_shares(rng, count, 3 if count < 7 else 0.6)[0], 2 * size).reshape(2, size)
        is_ordered = count < 7 and rng.random() < 0.3  # a number, such as a priority from 1 to 4
        effects = np.arange(count) if is_ordered else rng.normal(size=count)
        entries, scores, is_category = levels + 1.0, effects[levels] / np.ptp(effects), not is_ordered
    else:
        normal, is_category = rng.normal(size=(2, size)), False
        scores = (normal / 3.5, normal / 3.5, (normal > rng.normal(0, 0.6)) * 1.0, np.abs(normal) / 2)[rng.integers(4)]
        shown = np.exp(rng.uniform(0.3, 1.5) * normal) if rng.random() < 0.5 else normal + rng.uniform(0, 5)
        entries = np.round(log_uniform(rng, 3, 3000) * shown, rng.choice([0, 2]))
    is_kept = rng.random(size) >= (rng.uniform(0.1, 0.8) if rng.random() < 0.3 else 0)
    entries[1, is_kept], scores[1, is_kept] = entries[0, is_kept], scores[0, is_kept]
    return Column(entries, is_category), scores - scores[0].mean()


def _noise(rng: Generator, size: int) -> Column:
    entries: np.ndarray
    match rng.choice(4, p=[0.6, 0.17, 0.18, 0.05]):
        case 0:
            return _trait(rng, size)[0]
        case 1:  # unique to each id
            entries, is_category = rng.permutation(size), rng.random() < 0.7
        case 2:  # many rare levels
            entries, is_category = (size * log_uniform(rng, 0.05, 1)) ** rng.random(size) // 1, True
        case _:
            entries, is_category = np.ones(size), rng.random() < 0.5
    return Column(np.tile(entries.astype(float), (2, 1)), is_category)


class Process(NamedTuple):
    """Events in any order, some of them outside the calendar's window."""

    ids: np.ndarray
    times: np.ndarray
    types: np.ndarray
    values: np.ndarray
    calendar: Calendar
    attributes: tuple[Column, ...] = ()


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
