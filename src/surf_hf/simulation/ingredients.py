"""Random gap laws, type processes and drifts, from which the process families are put together."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from surf_hf.errors import InputError


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def log_integer(rng: Generator, low: float, high: float) -> int:
    """A whole number from `low` to `high`, or `low` if that is the larger."""
    return int(log_uniform(rng, low, max(low, high) + 1))


def random_shares(rng: Generator, size: int, concentration: float, rows: int = 1) -> np.ndarray:
    weights = rng.gamma(concentration, size=(rows, size)) + 1e-12
    return weights / weights.sum(1, keepdims=True)


def weighted_shares(usual: Mapping[str, float], family: str | Mapping[str, float]) -> np.ndarray:
    """Returns the chance of each of the `usual` families, given one's name, or weights on the shares of some."""
    weights = dict.fromkeys(usual, 0) | {family: 1} if isinstance(family, str) else family
    for name, weight in weights.items():
        if name not in usual:
            raise InputError(f"Unknown process family {name!r}. Choose from: {', '.join(usual)}.")
        if not (isinstance(weight, int | float | np.number) and 0 <= weight < np.inf):
            raise InputError(f"The weight of {name} must be a number of at least 0, not {weight!r}.")
    shares = np.array([share * weights.get(name, 1) for name, share in usual.items()])
    if not shares.any():
        raise InputError("At least one process family needs a weight above 0.")
    return shares / shares.sum()


def draw(rng: Generator, shares: np.ndarray, count: int) -> np.ndarray:
    return np.searchsorted(np.cumsum(shares)[:-1], rng.random(count))


def draw_by_row(rng: Generator, shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each entry of `rows`, a column drawn with that row's shares."""
    size = shares.shape[1]
    return (np.searchsorted(np.cumsum(shares), rows + rng.random(len(rows))) - rows * size).clip(0, size - 1)


def simple_gaps(rng: Generator, count: int) -> np.ndarray:
    """Independent gaps of about 1, from a law that is itself drawn at random."""
    match rng.integers(7):
        case 0:
            gaps = rng.exponential(size=count)
        case 1:
            shape = log_uniform(rng, 0.3, 50)
            gaps = rng.gamma(shape, size=count) / shape
        case 2:
            gaps = rng.lognormal(sigma=log_uniform(rng, 0.05, 2.5), size=count)
        case 3:
            gaps = rng.weibull(log_uniform(rng, 0.4, 6), size=count)
        case 4:
            gaps = 1 + log_uniform(rng, 0.03, 1) * rng.uniform(-1, 1, count)
        case 5:
            gaps = rng.pareto(rng.uniform(0.7, 3), count) + rng.choice([0.0, 0.5])
        case _:
            gaps = rng.lognormal(sigma=log_uniform(rng, 0.001, 0.2), size=count)
    return np.maximum(gaps, 1e-9)


def gaps_by_group(rng: Generator, groups: np.ndarray, separation: float) -> np.ndarray:
    """Gaps whose scale, and for some draws whose law, depends on each event's group."""
    size = groups.max() + 1
    laws = rng.integers(rng.integers(1, 5), size=size)[groups]
    gaps = np.empty(len(groups))
    for law in range(laws.max() + 1):
        members = laws == law
        gaps[members] = simple_gaps(rng, int(members.sum()))
    return gaps * np.exp(separation * rng.normal(size=size))[groups]


def walk(
    rng: Generator, transitions: np.ndarray, count: int, order: int = 1, restarts: np.ndarray | None = None
) -> np.ndarray:
    """A Markov chain that is in state 0 at `restarts`. With `order` 2 its rows are `previous * size + last`."""
    size = transitions.shape[1]
    rows, state, states = np.cumsum(transitions, 1)[:, :-1].tolist(), 0, []
    levels = rng.random(count)
    if restarts is not None:
        levels[restarts] = -1
    for level in levels.tolist():
        following = bisect(rows[state], level)
        state = following if order == 1 else state % size * size + following
        states.append(following)
    return np.array(states)


def random_types(rng: Generator, num_types: int, owners: np.ndarray) -> np.ndarray:
    """Types that are independent, Markov or particular to their sequence, and that may echo or avoid recent ones."""
    count = len(owners)
    overall = random_shares(rng, num_types, log_uniform(rng, 0.3, 5))[0]
    kind = rng.random()
    if kind < 0.1:
        types = draw(rng, overall, count)
    elif kind < 0.55:
        tastes = overall * (random_shares(rng, num_types, log_uniform(rng, 0.2, 10), owners[-1] + 1) + 1e-6)
        tastes /= tastes.sum(1, keepdims=True)
        types = draw_by_row(rng, tastes, owners)
        if rng.random() < 0.4:
            # A type that has just occurred is often drawn again, which makes it rarer for a while.
            span, reluctance = rng.integers(1, 7), rng.uniform(0.3, 1)
            for _ in range(3):
                repeats = np.any([types == np.roll(types, lag) for lag in range(1, span + 1)], axis=0)
                types = np.where(repeats & (rng.random(count) < reluctance), draw_by_row(rng, tastes, owners), types)
    else:
        order = 2 if num_types <= 12 and rng.random() < 0.3 else 1
        rows = random_shares(rng, num_types, log_uniform(rng, 0.03, 3), num_types**order) * overall
        leak = log_uniform(rng, 0.003, 0.5)
        types = walk(rng, (1 - leak) * rows / rows.sum(1, keepdims=True) + leak * overall, count, order)
    if rng.random() < 0.35:
        places = np.arange(count)
        lags = np.ceil(rng.pareto(log_uniform(rng, 0.3, 3), count).clip(0, count)).astype(int)
        sources = np.maximum(places - lags * (rng.random(count) < log_uniform(rng, 0.05, 0.9)), 0)
        sources = np.where(owners[sources] == owners, sources, places)
        for _ in range(10):
            sources = sources[sources]
        types = types[sources]
    return types


def smooth_noise(rng: Generator, count: int, span: float) -> np.ndarray:
    """Noise of about unit variance that changes over `span` steps."""
    knots = rng.normal(size=int(count / span) + 2)
    return np.interp(np.arange(count) / span, np.arange(len(knots)), knots)


def spells(rng: Generator, count: int, mean_length: float) -> np.ndarray:
    """The number of the spell that each step falls in."""
    return np.cumsum(rng.random(count) < 1 / mean_length)
