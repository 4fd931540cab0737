"""Process families. Each draws its own parameters, then a gap and a type for each entry of `owners`.

`owners` gives the sequence of each event. Stationary families run one long stream, which is cut into sequences.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import (
    draw,
    draw_by_row,
    gaps_by_group,
    log_uniform,
    random_shares,
    random_types,
    simple_gaps,
    smooth_noise,
    spells,
    walk,
)

Events = tuple[np.ndarray, np.ndarray]


def _first_events(times: np.ndarray, types: np.ndarray, count: int) -> Events:
    order = np.argsort(times, kind="stable")[:count]
    return np.diff(times[order], prepend=times[order[0]]), types[order]


def renewal(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Independent gaps from a mixture, whose component may depend on the types at either end."""
    types, size = random_types(rng, num_types, owners), int(rng.integers(1, 5))
    cause = [np.zeros_like(types), types, np.roll(types, 1), (types == np.roll(types, 1)) * 1][rng.integers(4)]
    components = draw_by_row(rng, random_shares(rng, size, log_uniform(rng, 0.5, 5), cause.max() + 1), cause)
    return gaps_by_group(rng, components, log_uniform(rng, 0.3, 4)), types


def hawkes(rng: Generator, owners: np.ndarray, num_types: int, *, power_law: bool) -> Events:
    count, branching = len(owners), rng.uniform(0.1, 0.95)
    overall = random_shares(rng, num_types, log_uniform(rng, 0.5, 5))[0]
    loyalty = rng.random()
    offspring = loyalty * np.eye(num_types) + (1 - loyalty) * random_shares(rng, num_types, 0.5, num_types)
    fertility = np.exp(rng.uniform(0, 1.2) * rng.normal(size=num_types))
    fertility *= branching / np.abs(np.linalg.eigvals(fertility[:, None] * offspring)).max()
    delay = log_uniform(rng, 0.0003, 0.3) if power_law else log_uniform(rng, 0.003, 3)
    exponent, heavy = rng.uniform(0.2, 1.5), rng.random() < 0.3

    times = np.cumsum(rng.exponential(size=count))
    types = draw(rng, overall, count)
    all_times, all_types, end = [times], [types], times[-1]
    while len(times):
        # Only the first `count` events are wanted, so the window shrinks as generations fill it.
        if len(all_times) % 3 == 1:
            end = np.partition(np.concatenate(all_times), count - 1)[count - 1]
        times, types = times[times <= end], types[times <= end]
        sizes = rng.gamma(0.2, 5, len(times)) if heavy else 1.0
        parents = np.repeat(np.arange(len(times)), rng.poisson(fertility[types] * sizes))
        delays = rng.pareto(exponent, len(parents)) if power_law else rng.exponential(size=len(parents))
        times, types = times[parents] + delay * delays, draw_by_row(rng, offspring, types[parents])
        all_times.append(times)
        all_types.append(types)
    return _first_events(np.concatenate(all_times), np.concatenate(all_types), count)


def self_correcting(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """The log intensity climbs steadily and drops at each event."""
    drop, level, gaps = log_uniform(rng, 0.05, 4), 0.0, []
    for noise in rng.exponential(size=len(owners)).tolist():
        gaps.append(math.log1p(drop * noise * math.exp(-level)) / drop)
        level += drop * (gaps[-1] - 1)
    return np.array(gaps), random_types(rng, num_types, owners)


def regime_switching(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Hidden regimes, each with its own gaps and types. Regimes may last, or alternate."""
    size = int(rng.integers(2, 7))
    stay = 1 - 1 / np.exp(rng.uniform(0, rng.uniform(0, 5), size))[:, None]
    regimes = walk(rng, stay * np.eye(size) + (1 - stay) * random_shares(rng, size, 0.5, size), len(owners))
    if rng.random() < 0.5:
        types = draw_by_row(rng, random_shares(rng, num_types, log_uniform(rng, 0.1, 3), size), regimes)
    else:
        types = random_types(rng, num_types, owners)
    return gaps_by_group(rng, regimes, log_uniform(rng, 0.2, 3)), types


def periodic(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """A rate that follows a cycle, which may close for part of it. Sequences may all start at the same phase."""
    count, steps = len(owners), 48
    profile = np.exp(rng.uniform(0.3, 2) * smooth_noise(rng, steps, rng.uniform(4, 24)))
    if rng.random() < 0.3:
        profile[-rng.integers(8, 30) :] *= 1e-3
    shape = rng.choice([1.0, log_uniform(rng, 0.4, 4)])
    expected = np.cumsum(rng.gamma(shape, 1 / shape, count))
    if rng.random() < 0.5:
        expected -= expected[np.searchsorted(owners, owners)]
        cycles = expected / (np.bincount(owners)[owners] * rng.uniform(0.5, 1.1))
    else:
        cycles = expected / log_uniform(rng, 3, 200)
    phases = np.interp(cycles % 1, np.r_[0, np.cumsum(profile) / profile.sum()], np.linspace(0, 1, steps + 1))
    if rng.random() < 0.3:
        types = draw_by_row(rng, random_shares(rng, num_types, 2, 5), (phases * 4).astype(int))
    else:
        types = random_types(rng, num_types, owners)
    return np.abs(np.diff(cycles // 1 + phases, prepend=0)), types


def pattern(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """A repeating cycle of gaps and types, down to a constant gap, with jitter, slips and changes of cycle."""
    count, period = len(owners), int(log_uniform(rng, 1, 14))
    version = [0 * owners, owners, owners + spells(rng, count, log_uniform(rng, 20, 200))][rng.integers(3)]
    slips = np.cumsum(rng.random(count) < rng.choice([0, 0, log_uniform(rng, 0.003, 0.1)]))
    size = (version[-1] + 1) * period
    steps = version * period + (np.arange(count) + slips) % period
    periods = rng.integers(1, 7, size) if rng.random() < 0.5 else rng.lognormal(sigma=rng.uniform(0, 2), size=size)
    jitter = rng.choice([0, 1, 1]) * log_uniform(rng, 0.002, 0.3) * rng.normal(size=count)
    late = jitter - np.roll(jitter, 1) if rng.random() < 0.3 else jitter
    gaps = periods[steps] * np.exp(late) if rng.random() < 0.85 else simple_gaps(rng, count)
    odd = rng.random(count) < rng.choice([0, log_uniform(rng, 0.003, 0.2)])
    if rng.random() < 0.7:
        cycle = rng.integers(num_types, size=size) if rng.random() < 0.6 else np.arange(size) % period % num_types
        types = np.where(odd, rng.integers(num_types, size=count), cycle[steps])
    else:
        types = random_types(rng, num_types, owners)
    return np.where(odd, gaps * rng.lognormal(size=count), gaps), types


def rounds(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Types come round in a fixed order, at irregular times. Some come twice a round, so one does not tell the next."""
    count, period = len(owners), int(log_uniform(rng, 3, 20))
    version = [0 * owners, owners, owners + spells(rng, count, log_uniform(rng, 40, 400))][rng.integers(3)]
    slips = np.cumsum(rng.random(count) < rng.choice([0, log_uniform(rng, 0.003, 0.1)]))
    shares = random_shares(rng, num_types, log_uniform(rng, 0.5, 10))[0]
    order = draw(rng, shares, (version[-1] + 1) * period)[version * period + (np.arange(count) + slips) % period]
    odd = rng.random(count) < rng.choice([0, log_uniform(rng, 0.003, 0.4)])
    types = np.where(odd, draw(rng, shares, count), order)
    return gaps_by_group(rng, types * (rng.random() < 0.4), log_uniform(rng, 0.1, 2)), types


def schedules(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Several sources on their own timers, which may skip runs, merged into one stream."""
    count, sources = len(owners), int(rng.integers(1, 5))
    rates = np.exp(rng.normal(size=sources))
    times, types = [], []
    for source, rate in enumerate(rates):
        size = int(1.2 * count * rate / rates.sum()) + 2
        chance = rng.choice([1.0, rng.uniform(0.3, 1)])
        periods = np.cumsum(rng.geometric(chance, size)) + log_uniform(rng, 0.001, 0.1) * rng.normal(size=size)
        ticks = (periods + rng.random()) * chance if rng.random() < 0.8 else np.cumsum(rng.exponential(size=size))
        times.append(ticks / rate)
        types.append(np.full(size, source % num_types))
    gaps, merged = _first_events(np.concatenate(times), np.concatenate(types), count)
    return gaps, merged if sources > 1 else random_types(rng, num_types, owners)


def workflow(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Cases that move through a sparse semi-Markov graph: one case a sequence, or many in one stream."""
    count, size = len(owners), num_types + int(rng.integers(0, 4))
    forward = np.roll(np.eye(size), 1, axis=1) * rng.random((size, 1)) ** rng.uniform(0, 2)
    transitions = forward + (1 - forward.sum(1, keepdims=True)) * random_shares(
        rng, size, log_uniform(rng, 0.03, 0.5), size
    )
    cases = owners + spells(rng, count, log_uniform(rng, 3, 20)) if rng.random() < 0.5 else owners
    starts = np.flatnonzero(np.diff(cases, prepend=-1))
    states = walk(rng, transitions, count, restarts=starts)
    earlier = np.roll(states, 1)
    steps = [earlier, states, earlier * size + states][rng.integers(3)]
    gaps = gaps_by_group(rng, steps, log_uniform(rng, 0.5, 4))
    if rng.random() < 0.3:
        gaps *= np.exp(rng.uniform(0.2, 1.5) * rng.normal(size=cases[-1] + 1))[cases]
    if cases is owners:
        return gaps, states % num_types
    gaps[starts] = 0
    within, numbers = np.cumsum(gaps), np.searchsorted(starts, np.arange(count), side="right") - 1
    arrivals = np.cumsum(simple_gaps(rng, len(starts))) * np.quantile(gaps, 0.9) * log_uniform(rng, 0.5, 300)
    return _first_events(within - within[starts][numbers] + arrivals[numbers], states % num_types, count)


LANE = 64  # stretches of this many events are drawn side by side


def choices(rng: Generator, owners: np.ndarray, num_types: int) -> Events:
    """Types follow popularity, personal taste, the types had so far and recent use. Gaps come from a few modes."""
    types = _chosen_types(rng, owners, num_types)
    size = int(rng.integers(2, 5))
    logits = rng.normal(size=size)
    for cause in (owners, types, np.roll(types, 1), (types == np.roll(types, 1)) * 1):
        logits = logits + _strength(rng, 2) * rng.normal(size=(cause.max() + 1, size))[cause]
    modes = (logits + rng.gumbel(size=logits.shape)).argmax(1)
    return gaps_by_group(rng, modes, log_uniform(rng, 0.5, 3)), types


def _strength(rng: Generator, most: float) -> float:
    return log_uniform(rng, most / 10, most) * (rng.random() < 0.75)


def _chosen_types(rng: Generator, owners: np.ndarray, num_types: int) -> np.ndarray:
    count = len(owners)
    places = (np.arange(count) - np.searchsorted(owners, owners)) % LANE
    lanes, lane_owners = np.cumsum(places == 0) - 1, owners[places == 0]
    popularity = np.log(random_shares(rng, num_types, log_uniform(rng, 0.5, 5)))
    tastes = rng.normal(size=(owners[-1] + 1, num_types)) * rng.lognormal(sigma=rng.uniform(0, 0.5), size=num_types)
    base = popularity + log_uniform(rng, 0.2, 2) * tastes[lane_owners]
    # Types go together: people of one kind like the same ones, and having had one opens or closes the way to others.
    kinds = rng.normal(size=(owners[-1] + 1, int(rng.integers(1, 4))))
    base += _strength(rng, 3) * (kinds @ rng.normal(size=(kinds.shape[1], num_types)))[lane_owners] / kinds.shape[1]
    unlocks = rng.normal(size=(num_types, num_types)) * (rng.random((num_types, num_types)) < log_uniform(rng, 0.1, 1))
    unlocks *= _strength(rng, 7) / np.sqrt(num_types)
    transitions = _strength(rng, 1.5) * rng.normal(size=(num_types, num_types))
    # Recent use draws people back to some types, and puts them off others.
    pulls = [_strength(rng, 2.5) * (rng.normal() + rng.random() * rng.normal(size=num_types)) for _ in range(2)]
    fades = np.array([rng.uniform(0, 0.7), rng.uniform(0.7, 0.97)])[:, None, None]

    rows, traces, had = np.arange(len(base)), np.zeros((2, *base.shape)), np.zeros(base.shape)
    chosen = np.empty((places.max() + 1, len(base)), np.int64)
    for place in range(len(chosen)):
        logits = base + had @ unlocks + pulls[0] * np.tanh(traces[0]) + pulls[1] * np.tanh(traces[1] / 2) / 2
        weights = np.exp(logits + transitions[chosen[place - 1]] if place else logits)
        chosen[place] = draw_by_row(rng, weights / weights.sum(1, keepdims=True), rows)
        traces *= fades
        traces[:, rows, chosen[place]] += 1
        had[rows, chosen[place]] = 1
    return chosen[places, lanes]


# Each family, and its usual share of the corpora.
FAMILIES: dict[str, tuple[Callable[[Generator, np.ndarray, int], Events], float]] = {
    "renewal": (renewal, 0.17),
    "hawkes_exponential": (partial(hawkes, power_law=False), 0.11),
    "hawkes_power_law": (partial(hawkes, power_law=True), 0.11),
    "self_correcting": (self_correcting, 0.03),
    "regime_switching": (regime_switching, 0.14),
    "periodic": (periodic, 0.10),
    "pattern": (pattern, 0.11),
    "schedules": (schedules, 0.06),
    "workflow": (workflow, 0.17),
    "choices": (choices, 0.15),
    "rounds": (rounds, 0.1),
}
