"""Defaults that follow from a log's pace and size: the horizon, the number of samples and the cap on a path."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.local_time import DAY, HOUR, MINUTE
from surf_hf.limits import MAX_ROLLOUT_EVENTS
from surf_hf.reading import EventLog

HORIZON_EVENTS = 100  # that an average id has within the default horizon
HORIZON_SHARE = 0.1  # of the longest record, which the default horizon stays within
SAMPLED_EVENTS = 30_000  # a few seconds' work on one core
TYPES_DOUBLING_WORK = 30
MIN_SAMPLES, MAX_SAMPLES = 10, 100
CAP_FACTOR, MIN_CAP = 10, 200  # a path may have this many times the events that the busiest id's pace suggests

ROUND_SECONDS = np.array(
    [
        *(count * unit for unit in (1, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
        *(count * HOUR for count in (1, 2, 3, 6, 12)),
        *(count * DAY for count in (1, 2, 7, 14, 30, 90, 180, 365)),
    ],
    np.float64,
)


def round_duration(duration: float, *, in_seconds: bool, at_most: float) -> float:
    """The nearest duration that a person would ask for."""
    choices, duration = ROUND_SECONDS, min(duration, at_most)
    if not in_seconds or duration < choices[0] or duration > choices[-1]:
        unit = choices[-1] if in_seconds and duration > choices[-1] else 1.0
        exponent = int(np.floor(np.log10(duration / unit)))
        choices = unit * np.array([float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10)])
    choices = choices[choices <= max(at_most, choices[0])]
    return float(choices[np.abs(np.log(choices / duration)).argmin()])


class SamplingDefaults:
    """How fast events came in each sequence, from its beginning to its entry in `nows`."""

    def __init__(self, sequences: EventLog, nows: np.ndarray) -> None:
        # A first event opens the record, unless a start does.
        self.events, self.spans = sequences.token_counts - 1, nows - sequences.first_times

    @property
    def overall_rate(self) -> float:
        return float(self.events.sum() / self.spans.sum()) if self.spans.any() else 0.0

    @property
    def rates(self) -> np.ndarray:
        """Each sequence's rate, drawn towards the overall one by the weight of one event."""
        overall = self.overall_rate
        return (self.events + 1) / (self.spans + 1 / overall) if overall else np.zeros(len(self.events))

    def horizon(self, typical_gap: float, *, in_seconds: bool, at_most: float) -> float:
        """Long enough to hold some events, and short beside the record unless that is only a few gaps long."""
        longest = max(HORIZON_SHARE * float(self.spans.max()), 2 * typical_gap)
        wanted = HORIZON_EVENTS / self.overall_rate if self.overall_rate else longest
        return round_duration(wanted, in_seconds=in_seconds, at_most=min(longest, at_most))

    def num_samples(self, horizon: float, num_types: int, effort: float) -> int:
        work = (1 + self.rates * horizon).sum() * (1 + num_types / TYPES_DOUBLING_WORK)
        affordable = effort * SAMPLED_EVENTS / work
        return int(np.clip(round(affordable, -1), MIN_SAMPLES, MAX_SAMPLES))

    def max_events(self, horizon: float) -> int:
        return int(np.clip(round(CAP_FACTOR * self.rates.max() * horizon, -2), MIN_CAP, MAX_ROLLOUT_EVENTS))
