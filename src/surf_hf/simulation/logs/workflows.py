"""The steps that a case may take, and the waits between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, log_uniform, random_shares
from surf_hf.simulation.logs.parts import HOUR, MINUTE, SECOND, log_integer

HUMAN, INSTANT, TIMER, NIGHTLY = range(4)
ROUND_DELAYS = np.array([HOUR / 4, HOUR, 4 * HOUR, 0.5, 1, 2, 3, 5, 7, 10, 14, 21, 28, 30, 45, 60, 90, 180, 365])
MAX_STEPS = 200


class Workflow(NamedTuple):
    """States are types: the working ones, then the closing ones. One more state, the last, leaves no event."""

    entries: np.ndarray  # the share of cases that open in each of the first states
    moves: np.ndarray  # the chance of each state, given the one before
    working: int  # the number of states that do not close a case
    visits: np.ndarray  # how often a case is expected to pass each state
    kinds: np.ndarray  # what brings each state about: HUMAN, INSTANT, TIMER or NIGHTLY
    delays: np.ndarray  # the typical days that each move takes
    spreads: np.ndarray  # the deviation of the logarithm of the time to each state
    shapes: np.ndarray | None = None  # of gamma laws for people's waits, in place of `spreads`
    race: tuple[int, int] | None = None  # a state, and the timer that follows it unless something else comes first
    jitter: float = 0.0  # timers fire up to so many days late


def branching(rng: Generator, length: float) -> Workflow:
    """A random workflow whose cases last about `length` days."""
    working, closing = log_integer(rng, 1, 35), log_integer(rng, 1, 4)
    size = working + closing
    ahead = np.arange(size) - np.arange(size)[:, None]
    weights = np.zeros((size + 1, size + 1))
    branches = (rng.random((size, size)) < rng.uniform(0.2, 0.8)) * rng.lognormal(0, 1.3, (size, size))
    reach = np.exp(-np.abs(ahead) / log_uniform(rng, 1, 6))
    loops = rng.choice([0, 1, 1, 1]) * log_uniform(rng, 0.03, 1)
    weights[:size, :size] = (ahead == 1) + reach * branches * np.where(ahead > 0, log_uniform(rng, 0.1, 3), loops)
    exits = (rng.random((working, closing)) < 0.3) * rng.exponential(log_uniform(rng, 0.02, 0.6), (working, closing))
    weights[:working, working:size] += exits
    weights[working - 1, working:size] += random_shares(rng, closing, 1)[0]
    if rng.random() < 0.3:  # abandoned without a closing event
        weights[:working, size] = log_uniform(rng, 0.02, 0.3) / working * weights[:working].sum(1)
    reopened = log_uniform(rng, 0.002, 0.2) if rng.random() < 0.45 else 0.0
    weights[working:] = 0
    weights[working:size, rng.integers(working)] = reopened
    weights[working:, size] = 1
    moves = weights / weights.sum(1, keepdims=True)

    entries = random_shares(rng, 1 if rng.random() < 0.7 else min(working, 3), 1)[0]
    visits = np.linalg.solve(np.eye(size) - moves[:size, :size].T, np.pad(entries, (0, size - len(entries))))
    if visits.sum() > MAX_STEPS / 5:  # loops that would outlast the walk
        return branching(rng, length)
    automatic = rng.uniform(0, 0.55)
    kinds = draw(rng, np.array([1 - automatic, 0.6 * automatic, 0.3 * automatic, 0.1 * automatic]), size + 1)
    kinds[rng.integers(1, size)] = HUMAN
    delays = rng.lognormal(0, rng.uniform(0.5, 2.2), size + 1) * rng.lognormal(0, rng.uniform(0, 1.2), moves.shape)
    delays *= length / (visits @ (moves * delays * (kinds != INSTANT))[:size, :size].sum(1) + 1e-3)
    delays[:, kinds == TIMER] = round_delay(np.median(delays[:, kinds == TIMER], axis=0))
    delays[:, kinds == INSTANT] = rng.choice([0, log_uniform(rng, 0.05, 60) * SECOND])
    spreads = rng.uniform(0.4, 1.8) * rng.lognormal(0, 0.3, size + 1) * (kinds != TIMER)
    return Workflow(entries, moves, working, visits, kinds, delays, spreads)


def round_delay(days: np.ndarray | float) -> np.ndarray:
    return ROUND_DELAYS[np.searchsorted(ROUND_DELAYS[:-1], days)]


def pipeline(rng: Generator, length: float, slowing: bool) -> Workflow:
    """Two to six steps in a row, which last about `length` days. If `slowing`, the later ones take far longer."""
    size = int(rng.integers(2, 7))
    moves = np.eye(size + 1, k=1)
    moves[size, size] = 1
    waits = rng.lognormal(0, rng.uniform(0.3, 1.3), size - 1)
    if slowing:
        waits = np.sort(waits) * log_uniform(rng, 1.5, 20) ** np.linspace(0, 1, size - 1)
    delays = np.tile(np.pad(length * waits / waits.sum(), 1), (size + 1, 1))
    shapes = log_uniform(rng, 1, 8) * rng.lognormal(0, 0.45, size + 1)
    kinds = np.full(size + 1, HUMAN)
    return Workflow(np.ones(1), moves, size - 1, np.ones(size), kinds, delays, np.zeros(size + 1), shapes)


def with_timer(rng: Generator, workflow: Workflow, length: float) -> Workflow:
    """Make one step, most often the closing one, follow another after a fixed delay, unless the case is reopened."""
    state = workflow.working - 1 if rng.random() < 0.7 else int(rng.integers(workflow.working))
    timer, delay = state + 1, float(np.clip(length * log_uniform(rng, 0.05, 3), 5 * MINUTE, 180))
    if rng.random() < 0.7:
        delay = float(round_delay(0.8 * delay))
    moves, kinds, delays = workflow.moves.copy(), workflow.kinds.copy(), workflow.delays.copy()
    moves[state] = np.arange(len(moves)) == timer
    kinds[timer], delays[:, timer] = NIGHTLY if delay >= 1 and rng.random() < 0.25 else TIMER, delay
    if state and rng.random() < 0.4:
        back, chance = int(rng.integers(max(state - 2, 0), state)), log_uniform(rng, 0.03, 0.4)
        moves[state, [back, timer]] = chance, 1 - chance
        delays[state, back] = delay * rng.uniform(0.1, 0.6)
    spreads = workflow.spreads * (np.arange(len(moves)) != timer)
    jitter = rng.choice([0, delay * log_uniform(rng, 1e-5, 0.04)], p=[0.35, 0.65])
    return workflow._replace(
        moves=moves, kinds=kinds, delays=delays, spreads=spreads, race=(state, timer), jitter=jitter
    )


def rerouted(rng: Generator, workflow: Workflow) -> np.ndarray:
    """The moves of cases that go another way: other branches, or in a pipeline a skipped step."""
    moves = workflow.moves * rng.lognormal(0, rng.uniform(0.7, 2), workflow.moves.shape)
    if workflow.shapes is not None and workflow.working > 1:
        state = rng.integers(workflow.working - 1)
        moves[state, rng.integers(state + 2, workflow.working + 1)] += log_uniform(rng, 0.5, 50)
    return moves / moves.sum(1, keepdims=True)
