"""What became of ids after their moments, as far as they were watched."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.features.horizon.id_features import IdMoments
from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.segments import EDGES, ENDS, LENGTHS, STARTS, covered

NUM_SUMS = 7  # for each segment, in `evidence`
NUM_TOTALS = 4  # over all segments


@dataclass(frozen=True)
class Outcomes:
    """Arrays are [ids, segments] unless they say otherwise."""

    watched: np.ndarray  # the share of each segment
    places: np.ndarray  # [ids, segments + 1] of the first event after each edge
    values: np.ndarray  # the sum in each segment
    remaining: np.ndarray  # [ids] the time to the last event seen, which is not positive if none came
    finished: np.ndarray  # [ids] the chance that this was its last ever

    @classmethod
    def of(
        cls, histories: IdSums, finished: np.ndarray, ends: np.ndarray, ids: np.ndarray, moments: np.ndarray
    ) -> Outcomes:
        places, lasts = histories.after(ids[:, None], moments[:, None] + EDGES), histories.log.offsets[ids + 1] - 1
        values = np.diff(histories.value_sums[places, 0])
        return cls(covered(ends[ids] - moments), places, values, histories.log.times[lasts] - moments, finished)

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.places)

    @property
    def is_awaited(self) -> np.ndarray:
        """Whether no event had come when the segment began."""
        return self.places[:, :-1] == self.places[:, :1]

    def evidence(self, moments: IdMoments) -> np.ndarray:
        """[ids, NUM_SUMS * segments + NUM_TOTALS] numerators and denominators, of rates, hazards and mean values."""
        counts, exposure, finished = self.counts, self.watched * LENGTHS, self.finished[:, None]
        remaining, expected = self.remaining[:, None], moments.rate[:, None] * exposure
        damping = 1 / (1 + 0.3 * expected)  # so that no one busy id rules a sum
        came = self.is_awaited & (counts > 0)
        ended = finished * ((remaining > STARTS) & (remaining <= ENDS))
        going_on = finished * (remaining > STARTS) + (1 - finished) * np.where(remaining > 0, 1, 0.5)
        sums = [
            damping * counts,
            damping * expected,
            damping * self.watched,
            came,
            np.maximum(self.is_awaited * self.watched, came),
            ended,
            np.maximum(going_on * self.watched, ended),
        ]
        value, count, own_mean = self.values.sum(1), counts.sum(1), moments.own_values()["mean"]
        # The last two say how well an id's own mean value held, and the size keeps one large id from ruling them.
        size = np.sqrt(own_mean**2 + 0.05) * np.where(own_mean < 0, -1, 1)
        held = np.clip(value / size, -5 * count, 20 * count)
        totals = np.c_[value, count, held, count * own_mean / size] / (1 + 0.3 * count[:, None])
        return np.concatenate([*sums, totals], axis=1, dtype=np.float32)
