"""Where a whole log is cut, for the count network."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.features.batches import Arrays
from surf_hf.features.count.example import count_example
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.long_history import long_history

NO_CALENDAR_SHARE = 0.1
STEADY_SHARE = 0.13  # of the periods. Real logs are so seldom steady that the network would not believe one


def draw_count_episode(log: Timeline, rng: Generator) -> Arrays | None:
    if rng.random() < STEADY_SHARE:
        stream = long_history(rng)
        times = 1.5e9 + stream.elapsed / np.nanmean(stream.gaps) * log_uniform(rng, 300, 1e5)
        log = Timeline(times=times, codes=stream.types, owners=stream.types)
        return count_example(log, rng.uniform(0.3, 0.8), rng.random() < 0.35, rng)
    share = rng.uniform(0.25, 0.95) if rng.random() < 0.85 else log_uniform(rng, 0.02, 0.3)
    return count_example(log, share, log.axis.is_datetime and rng.random() >= NO_CALENDAR_SHARE, rng)
