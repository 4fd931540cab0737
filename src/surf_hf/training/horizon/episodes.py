"""Where a whole log is cut, for the horizon network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.example import horizon_example
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.ingredients import log_uniform

NO_CALENDAR_SHARE = 0.1
LONE_STREAM_SHARE = 0.35  # of them that are kept, since each is only one example
FEWER_ATTRIBUTES_SHARE = 0.4
NO_TYPES_SHARE = 0.12
SHORT_PAST_SHARE = 0.08
UNEQUAL_IDS_SHARE = 0.4  # of the logs with values. Few real ones show that an id's large amounts can last


def draw_horizon_episode(log: Timeline, calendar: Calendar, rng: Generator) -> Arrays | None:
    if log.owners.max() < 3 and rng.random() > LONE_STREAM_SHARE:
        return None
    if log.values is not None and rng.random() < UNEQUAL_IDS_SHARE:
        log = replace(log, values=log.values * rng.lognormal(0, rng.uniform(0.3, 2), log.owners.max() + 1)[log.owners])
    if log.attributes and rng.random() < FEWER_ATTRIBUTES_SHARE:
        share = rng.choice([0, 0.5])
        log = replace(log, attributes={name: column for name, column in log.attributes.items() if rng.random() < share})
    if rng.random() < NO_TYPES_SHARE:
        log = replace(log, codes=np.zeros_like(log.codes))
    first, last = log.times[[0, -1]]
    now = first + (last - first) * (rng.uniform(0.3, 0.88) if rng.random() < 0.65 else log_uniform(rng, 0.04, 0.4))
    if rng.random() < SHORT_PAST_SHARE:
        now = log.times[int(log_uniform(rng, 3, min(len(log) / 2, 500)))]
    elif rng.random() < 0.3:
        now = log.times[np.searchsorted(log.times, now) - 1]  # as when the log's last event is now
    has_calendar = log.axis.is_datetime and rng.random() >= NO_CALENDAR_SHARE
    return horizon_example(log.dated(has_calendar), now, calendar, rng)
