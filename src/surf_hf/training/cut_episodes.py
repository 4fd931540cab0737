"""Where a whole log is cut, for the horizon network and for the count network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from surf_hf.features.calendar.options import CalendarOptions
from surf_hf.features.horizon.example import horizon_example
from surf_hf.features.packing import Arrays
from surf_hf.features.periods.example import period_example
from surf_hf.sequences.whole_log import WholeLog
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.long_history import long_history

NO_CALENDAR_SHARE = 0.1
LONE_STREAM_SHARE = 0.35  # of them that are kept, since each is only one example
SHORT_PAST_SHARE = 0.08
UNEQUAL_IDS_SHARE = 0.4  # of the logs with values. Few real ones show that an id's large amounts can last
STEADY_SHARE = 0.13  # of the periods. Real logs are so seldom steady that the network would not believe one


def draw_id_episode(log: WholeLog, rng: Generator) -> Arrays | None:
    if log.ids.max() < 3 and rng.random() > LONE_STREAM_SHARE:
        return None
    if log.values is not None and rng.random() < UNEQUAL_IDS_SHARE:
        log = replace(log, values=log.values * rng.lognormal(0, rng.uniform(0.3, 2), log.ids.max() + 1)[log.ids])
    first, last = log.times[[0, -1]]
    now = first + (last - first) * (rng.uniform(0.3, 0.88) if rng.random() < 0.65 else log_uniform(rng, 0.04, 0.4))
    if rng.random() < SHORT_PAST_SHARE:
        now = log.times[int(log_uniform(rng, 3, min(len(log) / 2, 500)))]
    elif rng.random() < 0.3:
        now = log.times[np.searchsorted(log.times, now) - 1]  # as when the log's last event is now
    has_calendar = log.is_dated and rng.random() >= NO_CALENDAR_SHARE
    return horizon_example(
        replace(log, is_dated=has_calendar), now, CalendarOptions(log.timezone) if has_calendar else None, rng
    )


def draw_period_episode(log: WholeLog, rng: Generator) -> Arrays | None:
    if rng.random() < STEADY_SHARE:
        stream = long_history(rng)
        times = 1.5e9 + stream.elapsed / np.nanmean(stream.gaps) * log_uniform(rng, 300, 1e5)
        log = WholeLog(times, stream.types, stream.types, None)
        return period_example(log, rng.uniform(0.3, 0.8), rng.random() < 0.35, rng)
    share = rng.uniform(0.25, 0.95) if rng.random() < 0.85 else log_uniform(rng, 0.02, 0.3)
    return period_example(log, share, log.is_dated and rng.random() >= NO_CALENDAR_SHARE, rng)
