"""Random changes that turn a whole log into another plausible one, so that pretraining cannot learn it by heart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.local_time import DAY, tick_of
from surf_hf.sequences.timeline import DATES, Timeline
from surf_hf.simulation.ingredients import log_uniform

MIN_EVENTS = 60


def vary_log(log: Timeline, rng: Generator, max_events: int, strength: float = 1.0) -> Timeline:
    """A stretch of time and a choice of ids with about `max_events` at most, perhaps thinned or recorded otherwise."""

    def chance(share: float) -> bool:
        return rng.random() < share * strength

    def keep(log: Timeline, kept: np.ndarray) -> Timeline:
        return log.take(kept) if kept.sum() >= MIN_EVENTS else log

    def stretch(log: Timeline, size: int) -> Timeline:
        first = 0 if rng.random() < 0.3 else int(rng.integers(len(log) - size + 1))
        return log.take(slice(first, first + size))

    if len(log) > MIN_EVENTS and chance(0.5):
        log = stretch(log, max(int(len(log) * log_uniform(rng, 0.1, 1)), MIN_EVENTS))
    share = min(max_events / len(log), log_uniform(rng, 0.03, 1) if chance(0.25) else 1)
    if share < 1:
        log = keep(log, (rng.random(log.owners.max() + 1) < share)[log.owners])
    if chance(0.15):
        log = keep(log, (rng.random(log.codes.max() + 1) < rng.uniform(0.2, 0.9))[log.codes])
    if chance(0.15):
        log = keep(log, rng.random(len(log)) < log_uniform(rng, 0.03, 0.9))
    if len(log) > 1.5 * max_events:
        log = stretch(log, max_events)
    if log.values is not None and chance(0.15):
        log = replace(log, values=None if rng.random() < 0.5 else rng.permutation(log.values))
    if chance(0.2):
        groups = rng.integers(rng.choice([1, 3, 8]), size=log.codes.max() + 1)
        log = replace(log, codes=groups[log.codes])
    if log.axis.is_datetime and log.times[-1] - log.times[0] > 90 * DAY and chance(0.08):
        log = replace(log, times=log.times // DAY * DAY, axis=DATES)
    return log.renumbered()


def spread_over_tick(log: Timeline, rng: Generator) -> Timeline:
    """Each time moved to a random place within its day, hour, minute or second."""
    times = log.times + (tick_of(log.times) or 1.0) * rng.random(len(log))
    return replace(log, times=times).take(np.argsort(times, kind="stable"))
