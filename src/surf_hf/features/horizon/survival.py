"""Survival curves of a log's own waits, with each id's present silence as a censored one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from surf_hf.features.horizon.layout import INSTANT
from surf_hf.features.horizon.scaled import IdSums
from surf_hf.reading import EventLog

BIN_EDGES = np.linspace(np.log(INSTANT) - 0.1, 0.2, 57)  # of a log wait, in spans
STAGE_EDGES = np.array([1, 3, 9])  # of an event's position in its id
NUM_STAGES = len(STAGE_EDGES) + 1
PRIOR_WAITS = 3.0
POSITIONS = 7  # that are told apart as steps; later events go with the last
MIN_STEP_EVENTS = 60
MAX_WAITS = 200_000  # more are thinned evenly
FLAT_STRETCH, FLAT_SHARE = 1.4, 0.2  # a curve is flat once this share of its rest is seen so far past its usual waits
FUTURE_DOUBLINGS = 25  # otherwise the hazard to come is so many times that of the last doubling of the wait
MIN_LEFT = 10  # open waits that it takes to measure that
TAIL = 1e-6  # the least chance that a normal score tells from 0


def positions_of(log: EventLog) -> np.ndarray:
    """Returns how many events of its id come before each event."""
    return np.arange(len(log.times)) - log.offsets[log.owners]


def strata_of(log: EventLog, events: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Returns the number of the return curve that follows each event, by its type and its stage within its id."""
    return log.codes[events] * NUM_STAGES + np.searchsorted(STAGE_EDGES, positions_of(log)[events], "right")


@dataclass(frozen=True)
class ReturnCurves:
    """How long ids have stayed silent after each stratum of event: binned Kaplan-Meier curves, shrunk together."""

    cumulative: np.ndarray  # [strata, bin edges] hazards
    events: np.ndarray  # [strata]
    returns: np.ndarray  # how many of those were followed by another

    @classmethod
    def fit(cls, histories: IdSums, ends: np.ndarray) -> ReturnCurves:
        """`ends` says until when each id was watched."""
        lasts, waits = histories.log.offsets[1:] - 1, np.roll(histories.gaps, -1)
        waits[lasts] = ends - histories.log.times[lasts]
        shape = (len(histories.log.labels), NUM_STAGES, len(BIN_EDGES) - 1)
        cells = strata_of(histories.log) * shape[2] + _bins(waits).astype(np.int64)
        waited, censored = (np.bincount(c, minlength=np.prod(shape)).reshape(shape) for c in (cells, cells[lasts]))
        ended, at_risk = waited - censored, np.flip(np.flip(waited, 2).cumsum(2), 2) - censored / 2
        overall = ended.sum((0, 1)) / (at_risk.sum((0, 1)) + 0.3)
        by_type = (ended.sum(1) + overall) / (at_risk.sum(1) + 1)
        hazards = (ended + PRIOR_WAITS * by_type[:, None]) / (at_risk + PRIOR_WAITS)
        cumulative = np.pad(-np.log1p(-hazards).cumsum(2), ((0, 0), (0, 0), (1, 0))).reshape(-1, len(BIN_EDGES))
        return cls(cumulative, waited.sum(2).ravel(), ended.sum(2).ravel())

    def hazard_until(self, strata: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """Returns minus the log of the chance that the wait is longer. The arguments broadcast."""
        fraction, bins = np.modf(_bins(waits))
        low, high = (self.cumulative[strata, bins.astype(np.int64) + step] for step in (0, 1))
        return low + fraction * (high - low)

    def hazard_left(self, strata: np.ndarray, silences: np.ndarray) -> np.ndarray:
        """Returns minus the log of the chance that no event ever follows such a silence."""
        return np.maximum(self.cumulative[strata, -1] - self.hazard_until(strata, silences), 0)


def _bins(waits: np.ndarray) -> np.ndarray:
    return np.clip((np.log(waits + INSTANT) - BIN_EDGES[0]) / (BIN_EDGES[1] - BIN_EDGES[0]), 0, len(BIN_EDGES) - 1.001)


@dataclass(frozen=True)
class WaitCurves:
    """A Kaplan-Meier curve for each type. It keeps every wait, so that a timer of five days is a step at five days."""

    waits: np.ndarray  # in spans, at most 1, sorted within each type
    keys: np.ndarray  # which sort them by type too
    offsets: np.ndarray  # of the types
    weights: np.ndarray  # a running sum, as are the hazards
    hazards: np.ndarray
    counts: np.ndarray  # of each type's waits that ended

    @classmethod
    def fit(cls, types: np.ndarray, waits: np.ndarray, ended: np.ndarray, weights: np.ndarray, size: int) -> WaitCurves:
        """`ended` is each wait's chance of having ended, and otherwise it is censored. There are `size` types."""
        kept = np.flatnonzero(weights > 1e-3)[:: max(len(waits) // MAX_WAITS, 1)]
        # Of equal waits, those that ended come first.
        kept = kept[np.argsort(2 * types[kept] + waits[kept] + 1e-11 * (ended[kept] == 0))]
        types, waits, ended = types[kept], waits[kept], ended[kept] * weights[kept]
        offsets, totals = np.searchsorted(types, np.arange(size + 1)), np.r_[0, weights[kept].cumsum()]
        at_risk = totals[offsets[types + 1]] - totals[:-1]
        hazards = np.r_[0, -np.log1p(-ended / (at_risk + 0.5)).cumsum()]
        return cls(waits, 2 * types + waits, offsets, totals, hazards, np.bincount(types, ended, size))

    def _places(self, types: np.ndarray, waits: np.ndarray) -> np.ndarray:
        keys = 2 * types + np.minimum(waits, 1.5)
        if keys.ndim < 2:
            return np.searchsorted(self.keys, keys, "right")
        order = keys[:, 0].argsort()  # searches in rising order stay in the cache
        return np.searchsorted(self.keys, keys[order].T, "right").T[order.argsort()]

    def survival(
        self, types: np.ndarray, waits: np.ndarray, scores: np.ndarray | None = None, spread: float = 1.0
    ) -> np.ndarray:
        """Returns the chance that a wait is longer, if its normal score has this mean and spread."""
        chances = np.exp(self.hazards[self.offsets[types]] - self.hazards[self._places(types, waits)])
        return chances if scores is None else ndtr((ndtri(chances.clip(TAIL, 1 - TAIL)) + scores) / spread)

    def at_risk(self, types: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """Returns how many waits are known to have been longer."""
        return self.weights[self.offsets[types + 1]] - self.weights[self._places(types, waits)]

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Returns `[types, levels]` quantiles of the waits that end, and 0 for a type with none."""
        before, after = self.hazards[self.offsets[:-1], None], self.hazards[self.offsets[1:], None]
        places = np.searchsorted(self.hazards, before - np.log1p(levels * np.expm1(before - after))) - 1
        return np.where(after > before, np.r_[self.waits, 0][places.clip(0)], 0.0)

    def levelled(self) -> np.ndarray:
        """Returns how clearly each curve has levelled off, from 0 to 1, so that what is left of it will never end.

        In a log younger than its cases, waits are still ending when the record stops.
        """
        types = np.arange(len(self.counts))
        outlasting = self.at_risk(types, FLAT_STRETCH * self.quantiles(np.array([0.9]))[:, 0])
        left = self.survival(types, np.ones(len(types))) * np.diff(self.weights[self.offsets])
        # A few late waits, such as tickets that were reopened, do not make the many that stay closed unfinished.
        places = np.searchsorted(self.weights, self.weights[self.offsets[1:]] - FLAT_SHARE * left - 1e-9) - 1
        latest = np.r_[self.waits, 0][np.maximum(places, self.offsets[:-1])]
        lasting = (self.survival(types, latest) / self.survival(types, latest / 2)) ** FUTURE_DOUBLINGS
        return np.maximum(np.minimum(outlasting / (FLAT_SHARE * left + 1e-9), 1), lasting * (left >= MIN_LEFT))

    def normal_scores(self, types: np.ndarray, waits: np.ndarray, ended: np.ndarray) -> np.ndarray:
        """Returns how long each wait was for its type. A censored one gets the mean of those beyond it."""
        before, after = (self.survival(types, waits + step).clip(0.003, 0.997) for step in (-1e-9, 1e-9))
        beyond = np.exp(-(ndtri(after) ** 2) / 2) / np.sqrt(2 * np.pi) / after
        return ended * -ndtri((before + after) / 2) + (1 - ended) * beyond


def fit_steps(log: EventLog) -> np.ndarray:
    """Returns `[types, POSITIONS]` numbers of steps: a type, split by position where there are enough events of each.

    So a log with no types still shows that every ticket's third event is followed five days later by its last.
    """
    cells = log.codes.astype(np.int64) * POSITIONS + np.minimum(positions_of(log), POSITIONS - 1)
    counts = np.bincount(cells, minlength=len(log.labels) * POSITIONS).reshape(-1, POSITIONS)
    starts, gathered = np.zeros(counts.shape, bool), np.zeros(len(counts))
    for position in range(POSITIONS):
        is_new = (gathered >= MIN_STEP_EVENTS) & (counts[:, position:].sum(1) >= MIN_STEP_EVENTS) | (position == 0)
        starts[:, position], gathered = is_new, gathered * ~is_new + counts[:, position]
    return (starts.cumsum() - 1).reshape(starts.shape)


def steps_of(log: EventLog, steps: np.ndarray) -> np.ndarray:
    """Returns each event's step, by a table from `fit_steps`."""
    return steps[log.codes, np.minimum(positions_of(log), POSITIONS - 1)]


def next_waits(log: EventLog, silences: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the wait after each event in spans, and 1 where it ended. An id's last event has its silence."""
    lasts, waits, ended = log.offsets[1:] - 1, np.diff(log.times, append=0.0) / span, np.ones(len(log.times))
    waits[lasts], ended[lasts] = silences, 0
    return waits, ended
