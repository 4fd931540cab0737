"""The bijection between event times and Exp(1) noise."""

from __future__ import annotations

import numpy as np

from surf_hf.data.streams import Streams
from surf_hf.data.windows import Pieces
from surf_hf.errors import InputError
from surf_hf.forecasting.scoring import outlooks
from surf_hf.forecasting.task import Task


def to_noise(task: Task) -> np.ndarray:
    noise = np.full(max(task.streams.num_tokens - 1, 0), np.nan)
    for tokens, outlook in outlooks(task):
        cumulative = outlook.cumulative(task.streams.gaps[tokens + 1, None])[:, 0]
        noise[tokens] = np.where(outlook.view.has_scale, cumulative, np.nan)
    return noise


def from_noise(task: Task, noise: np.ndarray, start: float) -> np.ndarray:
    """`task` holds the marks, with any times. Each step is cut into windows exactly as `to_noise` cuts it."""
    if len(noise) and not task.summary.longest:
        raise InputError("Noise has no time scale of its own. Supply context, or use a fine-tuned model.")
    if not (np.isfinite(noise) & (noise >= 0)).all():
        raise InputError("Noise must be finite and not negative.")
    types, times = task.streams.types, np.zeros(len(noise) + 1)
    for step, value in enumerate(noise, start=1):
        task.streams = Streams.from_times(times[:step], types[:step], np.array([0, step]))
        (encoded,) = task.encode(Pieces.last(task.streams, task.spec))
        times[step] = times[step - 1] + encoded.outlook.inverse(np.array([[value]]))[0, 0]
    return start + times
