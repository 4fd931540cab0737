"""How many stretches as extreme as one a log would hold by chance, going by its own runners-up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

RUNNERS_UP = 30  # the most scores that a tail is fitted to
POWER = 0.5  # of the scores, whose excesses are then about exponential in real logs
USUAL_SCALE, PRIOR_WEIGHT = 0.13, 8.0  # of those excesses where errors are normal, and how many scores that is worth
OUTLIER = 4.5  # in scales. A score beyond this is no part of the tail, so several faults do not hide each other


@dataclass(frozen=True)
class Tail:
    """Scores are in standard deviations. `size` of them are above `floor`."""

    floor: float
    size: float
    scale: float
    weight: float

    @classmethod
    def of(cls, scores: np.ndarray, floor: float) -> Tail:
        """From the scores above `floor` of stretches that do not overlap. The search for them is thus allowed for."""
        ranked = np.r_[np.sort(scores[scores > floor])[::-1], floor][: RUNNERS_UP + 1]
        excesses, scale, usual = ranked[:-1] ** POWER - ranked[-1] ** POWER, USUAL_SCALE, np.zeros(0)
        for _ in range(RUNNERS_UP):
            usual = excesses[excesses < OUTLIER * scale]
            scale = max((PRIOR_WEIGHT * USUAL_SCALE + usual.sum()) / (PRIOR_WEIGHT + len(usual)), scale)
        return cls(float(ranked[-1]), len(usual) + 1, scale, PRIOR_WEIGHT + len(usual))

    def expected(self, scores: np.ndarray | float) -> np.ndarray:
        """A Lomax tail: an exponential one whose scale is in doubt."""
        excesses = np.maximum(scores, self.floor) ** POWER - self.floor**POWER
        return self.size * (1 + excesses / (self.weight * self.scale)) ** -self.weight

    def score_at(self, expected: float) -> float:
        excess = self.weight * self.scale * (max(self.size / expected, 1) ** (1 / self.weight) - 1)
        return float((self.floor**POWER + excess) ** (1 / POWER))
