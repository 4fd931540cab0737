"""The horizon network's inputs: the ids asked about, and examples of what followed earlier moments of their log."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.horizon.id_features import IdMoments
from surf_hf.features.horizon.names import ID_FEATURES, LOG_FEATURES, RATE_GUESSES, SEGMENT_FEATURES, VALUE_GUESSES
from surf_hf.features.horizon.outcomes import Outcomes
from surf_hf.features.horizon.return_curves import ReturnCurves
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.features.horizon.segments import ENDS, NUM_SEGMENTS
from surf_hf.features.horizon.timers import IdTimers, Timers
from surf_hf.features.next_event.past_types import normalised
from surf_hf.sequences.streams import ranges

NUM_TYPE_GUESSES = 4
RECENT_TYPES = 6
FOLLOWING_LAGS = (1, 2, 3, 5)
_STEPS = np.array([0.7548776662466927, 0.5698402909980532])  # fill the unit square evenly, with no random draw


class HorizonInputs:
    def __init__(self, scaled: ScaledLog) -> None:
        histories = scaled.histories
        self.histories, self.ends = histories, np.zeros(len(histories.log))
        self.curves = ReturnCurves(histories, self.ends)
        self.births = histories.log.times[histories.log.offsets[:-1]]
        self.by_time = np.argsort(histories.log.times, kind="stable")
        lasts = histories.log.offsets[1:] - 1
        self.silent_for_good = np.exp(-self.curves.hazard_left(lasts, -histories.log.times[lasts]))
        self.timers = Timers(scaled, self.silent_for_good)

    @property
    def finished(self) -> np.ndarray:
        """Each id's chance of having had its last event."""
        return self.timers.finished

    def examples(self, count: int) -> Arrays:
        """Half are of any id at an earlier moment. Half follow an event, since few ids may be lively at any time."""
        histories = self.histories
        first, second = ((np.arange(count // 2)[:, None] + 0.5) * _STEPS % 1).T
        by_birth = np.argsort(self.births, kind="stable")
        moments = np.maximum(-(first**1.7), self.births.min())
        ids = by_birth[(second * np.searchsorted(self.births[by_birth], moments, side="right")).astype(np.int64)]
        events = self.by_time[(first**0.7 * len(self.by_time)).astype(np.int64)]
        delays = -histories.log.times[events] * 2 ** (-12 * second**1.5)
        ids, moments = np.r_[ids, histories.log.owners[events]], np.r_[moments, histories.log.times[events] + delays]
        known = IdMoments(histories, self.curves, ids, moments)
        return {
            "example_features": np.c_[
                in_order(known.features(), ID_FEATURES), moments + 0.5, np.log(1e-3 - moments) / 3
            ].astype(np.float32),
            "example_attribute_scores": self.timers.scores[known.last].astype(np.float32),
            "example_keys": known.keys(self.timers.scaled.identities),
            "example_evidence": Outcomes.of(histories, self.finished[ids], self.ends, ids, moments).evidence(known),
        }

    def questions(self, timers: IdTimers) -> Arrays:
        ids = timers.ids
        asked = IdMoments(self.histories, self.curves, ids, np.zeros(len(ids)))
        segment_features, rates = asked.by_segment()
        return timers.inputs() | {
            "id_features": in_order(asked.features(), ID_FEATURES),
            "id_keys": asked.keys(self.timers.scaled.identities),
            "id_log_features": np.tile(in_order(self._log_features, LOG_FEATURES), (len(ids), 1)),
            "id_segment_features": in_order(
                segment_features | {"trends_of_log": self._trends[None]}, SEGMENT_FEATURES, 2
            ),
            "id_rates": in_order(rates, RATE_GUESSES, 2),
            "id_values": in_order(asked.own_values() | {"of_log": self._log_values[None]}, VALUE_GUESSES),
        }

    def type_guesses(self, ids: np.ndarray) -> np.ndarray:
        """[ids, NUM_TYPE_GUESSES, types] shares: its own, its latest, the log's, and what follows its last type."""
        histories, (overall, following) = self.histories, self._type_shares
        begins, ends, size = histories.log.offsets[ids], histories.log.offsets[ids + 1], len(histories.log.labels)

        def own(begins: np.ndarray) -> np.ndarray:
            cells = np.repeat(np.arange(len(ids)) * size, ends - begins) + histories.log.codes[ranges(begins, ends)]
            return normalised(np.bincount(cells, minlength=len(ids) * size).reshape(-1, size) * 1.0)

        latest = own(np.maximum(begins, ends - RECENT_TYPES))
        guesses = np.broadcast_arrays(own(begins), latest, overall, following[histories.log.codes[ends - 1]])
        return np.stack(guesses, axis=1, dtype=np.float32)

    @cached_property
    def _type_shares(self) -> tuple[np.ndarray, np.ndarray]:
        types, owners, size = self.histories.log.codes, self.histories.log.owners, len(self.histories.log.labels)
        overall = normalised(np.bincount(types, np.exp(4 * self.histories.log.times), size) + 1e-9)
        following = np.tile(overall.astype(np.float32), (size, 1))
        for lag in FOLLOWING_LAGS:
            same = owners[lag:] == owners[:-lag]
            np.add.at(following, (types[:-lag][same], types[lag:][same]), np.float32(1))
        return overall, normalised(following)

    @cached_property
    def _log_values(self) -> np.ndarray:
        """The mean value of all the events, and of the latest quarter."""
        if self.histories.log.values is None:
            return np.zeros(2, np.float32)
        values = self.histories.log.values[self.by_time]
        return np.array([values.mean(), values[3 * len(values) // 4 :].mean()], np.float32)

    @cached_property
    def _trends(self) -> np.ndarray:
        """[segments, 2] the whole log's rate over the last stretch of each length, against longer ones."""
        times = self.histories.log.times[self.by_time]
        lengths = np.minimum(ENDS * np.array([[0.25], [1], [4]]), 1)
        rates = np.log((len(times) - np.searchsorted(times, -lengths) + 2) / (lengths + 2 / len(times)))
        return np.arcsinh(2 * (rates[:2] - rates[1:])).T.reshape(NUM_SEGMENTS, 2).astype(np.float32)

    @cached_property
    def _log_features(self) -> dict[str, Any]:
        histories, lengths = self.histories, np.diff(self.histories.log.offsets)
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
            "share_there_from_the_start": 2 * np.mean(self.births < -0.8) - 1,
            "share_new": 4 * np.mean(self.births > -0.25) - 1,
            "share_lively": 2 * np.mean(silences < 0.1) - 1,
            "share_long_silent": 3 * np.mean(silences > 0.5) - 1,
            "share_with_no_silence": 2 * np.mean(silences < 1e-9),
            "lifetime": np.log(np.mean(-self.births - silences) + 1e-4) / 3 + 0.5,
            "types": np.log(len(histories.log.labels)) / 2 - 0.5,
            "recent_share_of_events": 2 * np.mean(histories.log.times > -0.25) - 0.5,
            "value_spread": np.sqrt(variance),
            "value_spread_within_ids": np.sqrt(within_ids),
            "value_variance_share_within_ids": 2 * min(within_ids / (variance + 1e-3), 1),
        }
