"""Tickets or applications that arrive, take the steps of a random workflow, and close."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_integer, log_uniform, random_shares, smooth_noise
from surf_hf.simulation.logs.calendars import HOUR, MINUTE, SECOND, Calendar, random_calendar
from surf_hf.simulation.logs.levels import shared_level
from surf_hf.simulation.logs.parts import Process, Traits, amounts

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


class Course(NamedTuple):
    """What attributes do to each case. The arrays' first row holds before the case's turn, and the second from it."""

    turns: np.ndarray  # a step of each case
    slowness: np.ndarray
    is_rerouted: np.ndarray
    other_moves: np.ndarray


def cases(rng: Generator, budget: int) -> Process:
    days = log_integer(rng, 45, 2200)
    plain = rng.random() < 0.35
    is_long = rng.random() < (0.35 if plain else 0.08)  # cases last about as long as the window, or longer
    calendar = random_calendar(rng, days, 0.45 if plain else 0.9)
    length = days * (log_uniform(rng, 0.01, 0.3) if rng.random() < 0.6 else log_uniform(rng, 0.0003, 1.5))
    if is_long:
        length = days * log_uniform(rng, 0.3, 2)
    workflow = pipeline(rng, length, rng.random() < (0.75 if is_long else 0.2)) if plain else branching(rng, length)
    if rng.random() < (0.15 if is_long else 0.5 if plain else 0.3):
        workflow = with_timer(rng, workflow, length)
    lead = min(6 * length, 2 * days) if rng.random() < (0.25 if plain or is_long else 0.5) else 0.0
    size = log_integer(rng, min(80, budget / 4), min(4000, budget / workflow.visits.sum()))
    level = np.ones((days, 1)) if plain and rng.random() < 0.5 else shared_level(rng, calendar.dates)
    openings = np.sort(rng.uniform(-lead, days, size))
    online = rng.random(size) < rng.choice([0, 0, 0, rng.random()])  # these are filed at any hour
    starts = np.where(online, openings, calendar.scaled(level).to_wall(openings))

    slowness = log_uniform(rng, 0.1, 1.2) * rng.normal(size=size)
    if rng.random() < 0.5:  # backlogs come and go
        slowness += log_uniform(rng, 0.1, 0.7) * smooth_noise(rng, size, size / log_uniform(rng, 1, 15))
    stakes = amounts(rng, np.arange(size), np.zeros(size, int))
    slowness += rng.choice([0, rng.normal(0.3, 0.4)]) * (np.argsort(np.argsort(stakes)) / size - 0.5) * 3
    if plain and rng.random() < 0.6:
        slowness[:] = 0
    traits = Traits(rng, size, 0.5)
    turns = rng.geometric(min(1, 2 / workflow.visits.sum()), size)
    course = Course(turns, traits.factors(0.8, 30), traits.factors(0.4, 30) > 1, rerouted(rng, workflow))
    ids, times, types, steps = _walk(rng, workflow, calendar, starts, np.exp(slowness), length, course)

    values = stakes[ids] if rng.random() < 0.7 else amounts(rng, ids, types)
    if rng.random() < 0.5:  # only the opening event and a few types carry an amount
        values[(steps > 0) & (rng.random(len(workflow.moves)) < 0.8)[types]] = np.nan
    return Process(ids, times, types, values, calendar, traits.columns(ids, steps >= turns[ids]))


def _walk(
    rng: Generator,
    workflow: Workflow,
    calendar: Calendar,
    starts: np.ndarray,
    slowness: np.ndarray,
    length: float,
    course: Course | None = None,
) -> tuple[np.ndarray, ...]:
    """Move all cases a step at a time. Returns each event's case, time, type and step."""
    gone = len(workflow.moves) - 1
    # A deadline closes a case after so long a silence, or so long after it opened.
    patience = (
        round_delay(length * log_uniform(rng, 0.5, 5))
        if rng.random() < 0.3 and workflow.shapes is None and workflow.race is None
        else np.inf
    )
    from_opening, run_hour = rng.random() < 0.5, rng.integers(24) * HOUR
    freedom = rng.choice([4, 100])  # of Student's t: heavy tails, or close to log-normal
    ids, times, states = np.arange(len(starts)), starts, draw(rng, workflow.entries, len(starts))
    moves = np.vstack([workflow.moves, course.other_moves]) if course else workflow.moves
    events = []
    for step in range(MAX_STEPS):
        events.append((ids, times, states, np.full(len(ids), step)))
        rows, slow = states, slowness[ids]
        if course:
            stages = (step >= course.turns[ids]).astype(int)
            rows, slow = states + (gone + 1) * course.is_rerouted[stages, ids], slow * course.slowness[stages, ids]
        following = draw_by_row(rng, moves, rows)
        kinds = workflow.kinds[following]
        if workflow.shapes is None:
            noise = np.exp(rng.standard_t(freedom, len(ids)).clip(-8, 8) * workflow.spreads[following])
        else:
            noise = np.where(kinds == HUMAN, rng.gamma(workflow.shapes[following]) / workflow.shapes[following], 1)
        delays = workflow.delays[states, following] * noise
        worked = calendar.to_wall(calendar.to_busy(times) + delays * slow)
        later = np.where(kinds == HUMAN, worked, times + delays)
        if workflow.race:
            due = times + workflow.delays[workflow.race]
            fired = (states == workflow.race[0]) & (later > due)
            later, following = np.where(fired, due, later), np.where(fired, workflow.race[1], following)
            kinds = workflow.kinds[following]
            later += (kinds == TIMER) * workflow.jitter * rng.random(len(ids))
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
