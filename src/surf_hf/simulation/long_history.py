"""Long histories, which teach when the distant past should count and when it is out of date."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from surf_hf.sequences.streams import Streams
from surf_hf.simulation.ingredients import log_uniform, simple_gaps, smooth_noise, spells


def long_history(rng: Generator) -> Streams:
    """Independent gaps, at a pace that is steady more often than not."""
    length = int(log_uniform(rng, 200, 1200))
    gaps = rng.exponential(size=length) if rng.random() < 0.7 else simple_gaps(rng, length)
    if (kind := rng.random()) < 0.1:
        gaps *= np.exp(log_uniform(rng, 0.3, 1.2) * smooth_noise(rng, length, log_uniform(rng, 10, 300)))
    elif kind < 0.17:
        spell = spells(rng, length, log_uniform(rng, 30, 400))
        gaps *= np.exp(log_uniform(rng, 0.4, 2) * rng.normal(size=spell[-1] + 1)[spell])
    return Streams.from_gaps(gaps, np.zeros(length, np.int64), np.array([0, length]))
