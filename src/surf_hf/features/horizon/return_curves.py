"""How long ids have stayed silent after each kind of event, unfinished silences included."""

from __future__ import annotations

import numpy as np

from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.segments import INSTANT

BIN_EDGES = np.linspace(np.log(INSTANT) - 0.1, 0.2, 57)  # of a log wait, in spans
STAGE_EDGES = np.array([1, 3, 9])  # of an event's position in its id
NUM_STAGES = len(STAGE_EDGES) + 1
PRIOR_WAITS = 3.0


class ReturnCurves:
    """Kaplan-Meier curves by an event's type and stage. `ends`, one an id, is until when they were watched."""

    def __init__(self, histories: IdSums, ends: np.ndarray) -> None:
        stages = np.searchsorted(
            STAGE_EDGES, np.arange(len(histories.log.times)) - histories.log.offsets[histories.log.owners], "right"
        )
        self.kinds = histories.log.codes * NUM_STAGES + stages
        lasts, waits = histories.log.offsets[1:] - 1, np.roll(histories.gaps, -1)
        waits[lasts] = ends - histories.log.times[lasts]
        shape = (len(histories.log.labels), NUM_STAGES, len(BIN_EDGES) - 1)
        cells = self.kinds * shape[2] + _places(waits).astype(np.int64)
        waited, unfinished = (np.bincount(c, minlength=np.prod(shape)).reshape(shape) for c in (cells, cells[lasts]))
        ended, at_risk = waited - unfinished, np.flip(np.flip(waited, 2).cumsum(2), 2) - unfinished / 2
        overall = ended.sum((0, 1)) / (at_risk.sum((0, 1)) + 0.3)
        by_type = (ended.sum(1) + overall) / (at_risk.sum(1) + 1)
        hazards = (ended + PRIOR_WAITS * by_type[:, None]) / (at_risk + PRIOR_WAITS)
        self.cumulative = np.pad(-np.log1p(-hazards).cumsum(2), ((0, 0), (0, 0), (1, 0))).reshape(-1, len(BIN_EDGES))
        self.events, self.returns = waited.sum(2).ravel(), ended.sum(2).ravel()

    def hazard_until(self, places: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """Minus the log of the chance that the wait after each event is longer. The arguments broadcast."""
        kinds, (fraction, bins) = self.kinds[places], np.modf(_places(waits))
        low, high = (self.cumulative[kinds, bins.astype(np.int64) + step] for step in (0, 1))
        return low + fraction * (high - low)

    def hazard_left(self, places: np.ndarray, silences: np.ndarray) -> np.ndarray:
        """Minus the log of the chance that no event ever follows, after such a silence."""
        return np.maximum(self.cumulative[self.kinds[places], -1] - self.hazard_until(places, silences), 0)


def _places(waits: np.ndarray) -> np.ndarray:
    return np.clip((np.log(waits + INSTANT) - BIN_EDGES[0]) / (BIN_EDGES[1] - BIN_EDGES[0]), 0, len(BIN_EDGES) - 1.001)
