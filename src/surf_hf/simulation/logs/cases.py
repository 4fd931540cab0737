"""Tickets or applications that arrive, walk a workflow, and close."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import draw, draw_by_row, log_uniform, smooth_noise
from surf_hf.simulation.logs.attributes import Traits
from surf_hf.simulation.logs.calendars import Calendar, random_calendar
from surf_hf.simulation.logs.parts import HOUR, Process, amounts, log_integer
from surf_hf.simulation.logs.patterns import shared_level
from surf_hf.simulation.logs.workflows import (
    HUMAN,
    MAX_STEPS,
    NIGHTLY,
    TIMER,
    Workflow,
    branching,
    pipeline,
    rerouted,
    round_delay,
    with_timer,
)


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
