"""The bijection between event times and Exp(1) noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.errors import InputError
from surf_hf.features.next_event.windows import Pieces
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.scoring import distributions
from surf_hf.sequences.streams import Streams


def to_noise(prepared: PreparedInputs) -> np.ndarray:
    noise = np.full(max(prepared.streams.num_tokens - 1, 0), np.nan)
    for tokens, distribution in distributions(prepared):
        cumulative = distribution.cumulative(prepared.streams.gaps[tokens + 1, None])[:, 0]
        noise[tokens] = np.where(distribution.history.has_scale, cumulative, np.nan)
    return noise


def from_noise(prepared: PreparedInputs, noise: np.ndarray, start: float) -> np.ndarray:
    """`task` holds the marks, all at `start`. Each step is cut into windows exactly as `to_noise` cuts it."""
    if len(noise) and not prepared.statistics.longest:
        raise InputError("Noise has no time scale of its own. Supply context, or use a fine-tuned model.")
    if not (np.isfinite(noise) & (noise >= 0)).all():
        raise InputError("Noise must be finite and not negative.")
    whole = prepared.streams
    types, times = whole.types, np.zeros(len(noise) + 1)
    for step, value in enumerate(noise, start=1):
        streams = Streams.from_times(times[:step], types[:step], np.array([0, step]))
        values = None if whole.values is None else whole.values[:step]
        prepared.streams = replace(streams, values=values, origins=whole.origins)
        (encoded,) = prepared.encode(Pieces.last(prepared.streams, prepared.spec))
        times[step] = times[step - 1] + encoded.distribution.inverse(np.array([[value]]))[0, 0]
    return start + times
