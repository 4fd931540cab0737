"""What the horizon network learns of a log's ids together, and the inputs that compare any history with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.id_features import IdStates, Outcomes
from surf_hf.features.horizon.layout import ENDS, NUM_SEGMENTS, side_by_side
from surf_hf.features.horizon.scaled import ScaledHistories, Units
from surf_hf.features.horizon.survival import ReturnCurves, strata_of
from surf_hf.features.horizon.timers import IdTimers, Timers
from surf_hf.features.next_event.past_types import normalised
from surf_hf.reading import EventLog
from surf_hf.sequences.streams import ranges

RECENT_TYPES = 6
FOLLOWING_LAGS = (1, 2, 3, 5)
_STEPS = np.array([0.7548776662466927, 0.5698402909980532])  # fill the unit square evenly, with no random draw


@dataclass(frozen=True)
class Population:
    """Its size does not grow with the log's, and it is all that is needed of the other ids to forecast one."""

    units: Units
    curves: ReturnCurves
    timers: Timers
    examples: Arrays  # ids at earlier origins, and what they did next
    log_features: np.ndarray
    trends: np.ndarray  # [segments, 2]
    mean_values: np.ndarray  # of all the events, and of the latest quarter
    type_shares: np.ndarray  # among recent events
    following: np.ndarray  # [3, pairs] a type, one that soon followed it within an id, and how often

    @classmethod
    def fit(cls, histories: ScaledHistories, num_examples: int) -> Population:
        log, size = histories.log, len(histories.log.labels)
        curves, lasts = ReturnCurves.fit(histories, np.zeros(len(log))), log.offsets[1:] - 1
        timers, finished = Timers.fit(histories, np.exp(-curves.hazard_left(strata_of(log, lasts), -log.times[lasts])))
        by_time = np.argsort(log.times, kind="stable")
        ids, origins = _example_origins(log, by_time, num_examples)
        states = IdStates(histories, curves, ids, origins)
        outcomes = Outcomes.of(histories, finished[ids], np.zeros(len(log)), ids, origins)
        features = np.c_[states.features(), origins + 0.5, np.log(1e-3 - origins) / 3]
        examples = {
            "example_features": features.astype(np.float32),
            "example_attribute_scores": timers.attribute_scores(histories, states.last).astype(np.float32),
            "example_keys": states.keys(histories.identities),
            "example_evidence": outcomes.evidence(states),
        }
        values, types = np.zeros(1) if log.values is None else log.values[by_time], log.codes.astype(np.int64)
        pairs = [(types[:-lag] * size + types[lag:])[log.owners[lag:] == log.owners[:-lag]] for lag in FOLLOWING_LAGS]
        distinct, counts = np.unique(np.concatenate(pairs), return_counts=True)
        return cls(
            histories.units,
            curves,
            timers,
            examples,
            side_by_side(_log_features(histories)),
            _trends(log.times[by_time]),
            np.array([values.mean(), values[3 * len(values) // 4 :].mean()], np.float32),
            normalised(np.bincount(types, np.exp(4 * log.times), size) + 1e-9),
            np.stack([*np.divmod(distinct, size), counts]),
        )

    def inputs(self, timers: IdTimers) -> Arrays:
        """Returns the network's inputs for the ids of `timers`, which come from `self.timers.of`."""
        states = IdStates(timers.histories, self.curves, timers.ids, np.zeros(len(timers.ids)))
        segment_features, rates = states.by_segment()
        return timers.inputs() | {
            "id_features": states.features(),
            "id_keys": states.keys(timers.histories.identities),
            "id_log_features": np.tile(self.log_features, (len(timers.ids), 1)),
            "id_segment_features": side_by_side(segment_features | {"trends_of_log": self.trends[None]}, 2),
            "id_rates": side_by_side(rates, 2),
            "id_values": side_by_side(states.own_values() | {"of_log": self.mean_values[None]}),
        }

    def type_baselines(self, log: EventLog, ids: np.ndarray) -> np.ndarray:
        """Returns `[ids, 4, types]` shares: an id's own, its latest, the log's, and what follows its last type."""
        begins, ends, size = log.offsets[ids], log.offsets[ids + 1], len(log.labels)

        def own(begins: np.ndarray) -> np.ndarray:
            cells = np.repeat(np.arange(len(ids)) * size, ends - begins) + log.codes[ranges(begins, ends)]
            return normalised(np.bincount(cells, minlength=len(ids) * size).reshape(-1, size))

        before, after, counts = self.following
        following = sparse.csr_array((counts, (before, after)), (size, size))[log.codes[ends - 1]].toarray()
        latest = own(np.maximum(begins, ends - RECENT_TYPES))
        parts = np.broadcast_arrays(own(begins), latest, self.type_shares, normalised(following + self.type_shares))
        return np.stack(parts, axis=1, dtype=np.float32)


def _example_origins(log: EventLog, by_time: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns ids and earlier origins. Half follow an event closely, since few ids may be active at any time."""
    first, second = ((np.arange(count // 2)[:, None] + 0.5) * _STEPS % 1).T
    births = log.first_times
    by_birth, origins = np.argsort(births, kind="stable"), np.maximum(-(first**1.7), births.min())
    ids = by_birth[(second * np.searchsorted(births[by_birth], origins, side="right")).astype(np.int64)]
    events = by_time[(first**0.7 * len(by_time)).astype(np.int64)]
    delays = -log.times[events] * 2 ** (-12 * second**1.5)
    return np.r_[ids, log.owners[events]], np.r_[origins, log.times[events] + delays]


def _trends(times: np.ndarray) -> np.ndarray:
    """Returns the whole log's rate over the last stretch of each segment's length, against longer stretches."""
    lengths = np.minimum(ENDS * np.array([[0.25], [1], [4]]), 1)
    rates = np.log((len(times) - np.searchsorted(times, -lengths) + 2) / (lengths + 2 / len(times)))
    return np.arcsinh(2 * (rates[:2] - rates[1:])).T.reshape(NUM_SEGMENTS, 2).astype(np.float32)


def _log_features(histories: ScaledHistories) -> dict[str, Any]:
    lengths, births = histories.log.lengths, histories.log.first_times
    silences = -histories.log.times[histories.log.offsets[1:] - 1]
    _, _, log, log_square = histories.value_sums[-1] / len(histories.log.times)
    _, _, logs, log_squares = np.diff(histories.value_sums[histories.log.offsets], axis=0).T
    variance = max(log_square - log**2, 0)
    within_ids = max((log_squares - logs**2 / lengths).sum(), 0) / max((lengths - 1).sum(), 1)
    return {
        "ids": np.log(len(histories.log)) / 3 - 1.5,
        "is_lone": len(histories.log) == 1,
        "events_per_id": np.log(lengths.mean()) / 3 - 0.7,
        "spread_of_events_per_id": np.log(lengths).std() - 1,
        "share_with_one_event": 2 * np.mean(lengths == 1) - 0.5,
        "share_there_from_the_start": 2 * np.mean(births < -0.8) - 1,
        "share_new": 4 * np.mean(births > -0.25) - 1,
        "share_lively": 2 * np.mean(silences < 0.1) - 1,
        "share_long_silent": 3 * np.mean(silences > 0.5) - 1,
        "share_with_no_silence": 2 * np.mean(silences < 1e-9),
        "lifetime": np.log(np.mean(-births - silences) + 1e-4) / 3 + 0.5,
        "types": np.log(len(histories.log.labels)) / 2 - 0.5,
        "recent_share_of_events": 2 * np.mean(histories.log.times > -0.25) - 0.5,
        "value_spread": np.sqrt(variance),
        "value_spread_within_ids": np.sqrt(within_ids),
        "value_variance_share_within_ids": 2 * min(within_ids / (variance + 1e-3), 1),
    }
