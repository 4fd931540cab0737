"""A process in which several weak influences multiply, as when people choose what to do next."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw_by_row, gaps_by_group, log_uniform, random_shares
from surf_hf.simulation.processes import Events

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
