"""Tickets or applications that arrive, walk a branching workflow, and close."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_uniform, random_shares, smooth_noise
from surf_hf.simulation.logs.calendars import Calendar, random_calendar, random_level
from surf_hf.simulation.logs.parts import HOUR, SECOND, Process, amounts, log_integer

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


def cases(rng: Generator, budget: int) -> Process:
    days = log_integer(rng, 45, 2200)
    calendar = random_calendar(rng, days, 0.9)
    length = days * (log_uniform(rng, 0.01, 0.3) if rng.random() < 0.6 else log_uniform(rng, 0.0003, 1.5))
    workflow = _workflow(rng, length)
    lead = min(6 * length, 2 * days) if rng.random() < 0.5 else 0.0
    size = log_integer(rng, min(80, budget / 4), min(4000, budget / workflow.visits.sum()))
    level = random_level(rng, days, rng.uniform(0.2, 1))
    openings = np.sort(rng.uniform(-lead, days, size))
    online = rng.random(size) < rng.choice([0, 0, 0, rng.random()])  # these are filed at any hour
    starts = np.where(online, openings, calendar.scaled(level).to_wall(openings))

    slowness = log_uniform(rng, 0.1, 1.2) * rng.normal(size=size)
    if rng.random() < 0.5:  # backlogs come and go
        slowness += log_uniform(rng, 0.1, 0.7) * smooth_noise(rng, size, size / log_uniform(rng, 1, 15))
    stakes = amounts(rng, np.arange(size), np.zeros(size, int))
    slowness += rng.choice([0, rng.normal(0.3, 0.4)]) * (np.argsort(np.argsort(stakes)) / size - 0.5) * 3
    ids, times, types, steps = _walk(rng, workflow, calendar, starts, np.exp(slowness), length)

    values = stakes[ids] if rng.random() < 0.7 else amounts(rng, ids, types)
    if rng.random() < 0.5:  # only the opening event and a few types carry an amount
        values[(steps > 0) & (rng.random(len(workflow.moves)) < 0.8)[types]] = np.nan
    return Process(ids, times, types, values, calendar)


def _workflow(rng: Generator, length: float) -> Workflow:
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
    reopened = log_uniform(rng, 0.01, 0.2) if rng.random() < 0.35 else 0.0
    weights[working:] = 0
    weights[working:size, rng.integers(working)] = reopened
    weights[working:, size] = 1
    moves = weights / weights.sum(1, keepdims=True)

    entries = random_shares(rng, 1 if rng.random() < 0.7 else min(working, 3), 1)[0]
    visits = np.linalg.solve(np.eye(size) - moves[:size, :size].T, np.pad(entries, (0, size - len(entries))))
    if visits.sum() > MAX_STEPS / 5:  # loops that would outlast the walk
        return _workflow(rng, length)
    automatic = rng.uniform(0, 0.55)
    kinds = draw(rng, np.array([1 - automatic, 0.6 * automatic, 0.3 * automatic, 0.1 * automatic]), size + 1)
    kinds[rng.integers(1, size)] = HUMAN
    delays = rng.lognormal(0, rng.uniform(0.5, 2.2), size + 1) * rng.lognormal(0, rng.uniform(0, 1.2), moves.shape)
    delays *= length / (visits @ (moves * delays * (kinds != INSTANT))[:size, :size].sum(1) + 1e-3)
    delays[:, kinds == TIMER] = _round_delay(np.median(delays[:, kinds == TIMER], axis=0))
    delays[:, kinds == INSTANT] = rng.choice([0, log_uniform(rng, 0.05, 60) * SECOND])
    spreads = rng.uniform(0.4, 1.8) * rng.lognormal(0, 0.3, size + 1) * (kinds != TIMER)
    return Workflow(entries, moves, working, visits, kinds, delays, spreads)


def _round_delay(days: np.ndarray | float) -> np.ndarray:
    return ROUND_DELAYS[np.searchsorted(ROUND_DELAYS[:-1], days)]


def _walk(
    rng: Generator, workflow: Workflow, calendar: Calendar, starts: np.ndarray, slowness: np.ndarray, length: float
) -> tuple[np.ndarray, ...]:
    """Move all cases a step at a time. Returns each event's case, time, type and step."""
    gone = len(workflow.moves) - 1
    # A deadline closes a case after so long a silence, or so long after it opened.
    patience = _round_delay(length * log_uniform(rng, 0.5, 5)) if rng.random() < 0.3 else np.inf
    from_opening, run_hour = rng.random() < 0.5, rng.integers(24) * HOUR
    freedom = rng.choice([4, 100])  # of Student's t: heavy tails, or close to log-normal
    ids, times, states = np.arange(len(starts)), starts, draw(rng, workflow.entries, len(starts))
    events = []
    for step in range(MAX_STEPS):
        events.append((ids, times, states, np.full(len(ids), step)))
        following = draw_by_row(rng, workflow.moves, states)
        kinds = workflow.kinds[following]
        noise = rng.standard_t(freedom, len(ids)).clip(-8, 8) * workflow.spreads[following]
        delays = workflow.delays[states, following] * np.exp(noise)
        worked = calendar.to_wall(calendar.to_busy(times) + delays * slowness[ids])
        later = np.where(kinds == HUMAN, worked, times + delays)
        later = np.maximum(np.where(kinds == NIGHTLY, np.ceil(later - run_hour) + run_hour, later), times)
        if patience < np.inf:
            deadlines = (starts[ids] if from_opening else times) + patience
            expired = (states < workflow.working) & (times < deadlines) & ((later > deadlines) | (following == gone))
            later, following = np.where(expired, deadlines, later), np.where(expired, gone - 1, following)
        going = (following != gone) & (later < calendar.days)
        if not going.any():
            break
        ids, times, states = ids[going], later[going], following[going]
    return tuple(np.concatenate(column) for column in zip(*events, strict=True))
