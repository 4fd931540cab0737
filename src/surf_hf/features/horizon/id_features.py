"""An id at a forecast origin: how recently, how often and how regularly it came, and what it did afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.layout import EDGES, ENDS, INSTANT, LENGTHS, OFF_ROUND, STARTS, covered, side_by_side
from surf_hf.features.horizon.scaled import IdSums
from surf_hf.features.horizon.survival import ReturnCurves, strata_of

WINDOWS = OFF_ROUND * 2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2, -1])  # back from the origin, in spans
RECENT = (4, 16)  # events
HAS_LASTED = 0.193359375  # the code for yes that the weights were trained on


def _log(times: np.ndarray) -> np.ndarray:
    return np.log(times + INSTANT)


class IdStates:
    """Some ids, each at an origin of its own that is no earlier than its first event. Nothing later is read."""

    def __init__(self, histories: IdSums, curves: ReturnCurves, ids: np.ndarray, origins: np.ndarray) -> None:
        self.histories, self.curves, self.ids, self.origins = histories, curves, ids, origins
        self.begin, self.end = histories.log.offsets[ids], histories.after(ids, origins)
        self.last, self.events = self.end - 1, self.end - self.begin
        self.strata = strata_of(histories.log, self.last)
        self.age, self.silence = origins - histories.log.times[self.begin], origins - histories.log.times[self.last]
        self.window_counts = self.end[:, None] - histories.after(ids[:, None], origins[:, None] - WINDOWS)

    def _since(self, count: int) -> np.ndarray:
        return np.maximum(self.end - count, self.begin)

    @cached_property
    def rate(self) -> np.ndarray:
        """Events a span, with the latest counting most."""
        exposures = np.minimum(self.age[:, None], WINDOWS[-4:])
        counts = self.window_counts[:, -4:] - 0.5 * (self.age[:, None] < WINDOWS[-4:])
        return (counts.sum(1) + self.events - 0.5) / (exposures.sum(1) + self.age + 0.02)

    @cached_property
    def typical_gap(self) -> np.ndarray:
        sums = self.histories.gap_sums[self.end] - self.histories.gap_sums[self._since(RECENT[1])]
        return np.where(sums[:, 0] > 0.5, np.exp(sums[:, 1] / np.maximum(sums[:, 0], 1)), self.age + 0.01)

    def keys(self, identities: np.ndarray) -> np.ndarray:
        """Returns `[ids, 3]`, what must be equal for two states to have the same last type, last two types, and id."""
        types = self.histories.log.codes
        earlier = np.where(self.events > 1, types[self.last - 1], -1)
        return np.c_[
            types[self.last], types[self.last] * (len(self.histories.log.labels) + 1) + earlier, identities[self.ids]
        ]

    def features(self) -> np.ndarray:
        """Returns `[ids, NUM_ID_FEATURES]`."""
        histories, curves, strata = self.histories, self.curves, self.strata
        hazard_left, times = curves.hazard_left(strata, self.silence), histories.log.times
        gaps = []
        for begin in (self._since(RECENT[0]), self._since(RECENT[1]), self.begin):
            count, logs, log_squares, squares = (histories.gap_sums[self.end] - histories.gap_sums[begin + 1]).T
            length, some = times[self.last] - times[begin], np.maximum(count, 1)
            variance = np.maximum(log_squares / some - (logs / some) ** 2, 0)
            gaps += [np.log(variance + 0.01) / 3 * (count > 1.5), (_log(length / some) / 3 + 1) * (count > 0.5)]
        dispersion = np.maximum(squares * some / (length + INSTANT) ** 2 - 1, 0)
        features = {
            "events": np.log(self.events) / 2 - 1,
            "has_one_event": self.events == 1,
            "age": np.c_[_log(self.age) / 2 + 1, 2 * self.age - 1],
            "silence": np.c_[_log(self.silence) / 3 + 1, np.sqrt(self.silence) * 2 - 1],
            "silent_share_of_age": (self.silence + INSTANT) / (self.age + INSTANT) * 2 - 1,
            "rate": np.log(self.rate) / 2 - 1,
            "events_due_in_silence": np.arcsinh(self.rate * self.silence),
            "silence_in_gaps": (_log(self.silence) - _log(self.typical_gap)) / 3,
            "last_gap": (_log(histories.gaps[self.last]) - _log(self.typical_gap)) / 4 * (self.events > 1),
            "hazard_left": np.c_[np.log(hazard_left + 0.003) / 3, 2 * np.exp(-hazard_left) - 1],
            "hazard_spent": np.log(curves.hazard_until(strata, self.silence) + 0.01) / 2,
            "returns_after_its_kind": 2 * (curves.returns[strata] + 0.5) / (curves.events[strata] + 1) - 1,
            "events_of_its_kind": np.log1p(curves.events[strata]) / 4 - 1,
            "has_lasted": np.where(self.age > self.silence, HAS_LASTED, -0.5),
            "spreads_and_means_of_gaps": np.stack(gaps, axis=1),
            "burstiness": np.log(dispersion + 0.02) / 2 * (count > 1.5),
            "untied_share": np.log((count + 1) / self.events),
            "positive_gaps": np.log1p(count) / 2 - 1,
            "values": self._value_features() * (histories.log.values is not None),
            "recent_counts": np.log1p(self.window_counts) / 2,
        }
        return side_by_side(features)

    def _value_means(self, begin: np.ndarray) -> np.ndarray:
        sums = self.histories.value_sums
        return (sums[self.end] - sums[begin]) / (self.end - begin)[:, None]

    def _value_features(self) -> np.ndarray:
        mean, size, log, log_square = self._value_means(self.begin).T
        recent, last = (self._value_means(self._since(count))[:, 2] for count in (RECENT[0], 1))
        spread = np.log(np.maximum(log_square - log**2, 0) + 0.02) / 3 * (self.events > 1)
        features = {
            "has_values": np.ones(len(mean)),
            "value_size": np.log(size + 0.02) / 2,
            "value_sign": mean / (size + 0.01),
            "log_value": log / 2 - 1,
            "recent_values": recent - log,
            "last_value": (last - log) / 2,
            "value_spread": spread,
        }
        return side_by_side(features)

    def own_values(self) -> Arrays:
        """Returns baseline forecasts of each id's mean value."""
        whole = self._value_means(self.begin)
        recent = [self._value_means(self._since(count))[:, 0] for count in RECENT]
        others = whole[:, 0] * self.events - self.histories.largest_values[self.last] * (self.events > 1)
        return {
            "mean": whole[:, 0].astype(np.float32),
            "without_largest": others / np.maximum(self.events - 1, 1),
            "geometric_mean": np.sinh(whole[:, 2]) / 10,
            "recent": np.stack(recent, axis=1),
        }

    def by_segment(self) -> tuple[Arrays, Arrays]:
        """Returns each id's features in each segment, and baseline forecasts of its log rate there."""
        age, silence, gap, rate = (part[:, None] for part in (self.age, self.silence, self.typical_gap, self.rate))

        def rate_over(lengths: np.ndarray) -> np.ndarray:
            counts = self.end[:, None] - self.histories.after(self.ids[:, None], self.origins[:, None] - lengths)
            return np.log((counts - 0.5 * (age < lengths) + 0.5) / (np.minimum(age, lengths) + 0.5 / rate))

        lifelong = np.log((self.events[:, None] - 0.5) / (age + 0.1 / rate))
        recent = np.dstack([rate_over(ENDS / 2), rate_over(2 * ENDS), rate_over(8 * ENDS)])
        hazards = np.diff(self.curves.hazard_until(self.strata[:, None], silence + EDGES))
        in_gaps, others = (silence + EDGES) / gap, np.dstack([np.broadcast_to(lifelong, hazards.shape), recent])
        features = {
            "end": np.log(ENDS) / 3 + 1,
            "events_due": np.log(rate * LENGTHS) / 3,
            "end_over_age": np.tanh(np.log(ENDS) / 3 - _log(age) / 3),
            "growth_of_silence": np.log((silence + ENDS) / (silence + STARTS + INSTANT)),
            "hazard": np.log(hazards + 1e-4) / 4 + 1,
            "end_in_gaps": np.tanh(2 * np.log(in_gaps[:, 1:])),
            "whole_gaps": np.log1p(np.diff(np.floor(in_gaps))) / 2,
            "other_rates": np.arcsinh(others - np.log(rate)[..., None]),
        }
        return features, {"usual": np.log(rate), "lifelong": lifelong, "recent": recent}


@dataclass(frozen=True)
class Outcomes:
    """What ids did after their origins, as far as they were watched. Arrays are [ids, segments] or as noted."""

    watched: np.ndarray  # the share of each segment
    places: np.ndarray  # [ids, segments + 1] of the first event after each edge
    values: np.ndarray  # the sum in each segment
    remaining: np.ndarray  # [ids] the time to the last event seen, which is not positive if none came
    finished: np.ndarray  # [ids] the chance that this was its last ever

    @classmethod
    def of(
        cls, histories: IdSums, finished: np.ndarray, ends: np.ndarray, ids: np.ndarray, origins: np.ndarray
    ) -> Outcomes:
        places, lasts = histories.after(ids[:, None], origins[:, None] + EDGES), histories.log.offsets[ids + 1] - 1
        values = np.diff(histories.value_sums[places, 0])
        return cls(covered(ends[ids] - origins), places, values, histories.log.times[lasts] - origins, finished)

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.places)

    @property
    def is_awaited(self) -> np.ndarray:
        """Whether no event had come when the segment began."""
        return self.places[:, :-1] == self.places[:, :1]

    def evidence(self, states: IdStates) -> np.ndarray:
        """Returns numerators and denominators of rates, hazards and mean values, `[ids, sums and totals]`."""
        counts, exposure, finished = self.counts, self.watched * LENGTHS, self.finished[:, None]
        remaining, expected = self.remaining[:, None], states.rate[:, None] * exposure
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
        value, count, own_mean = self.values.sum(1), counts.sum(1), states.own_values()["mean"]
        # The last two say how well an id's own mean value held, and the size keeps one large id from ruling them.
        size = np.sqrt(own_mean**2 + 0.05) * np.where(own_mean < 0, -1, 1)
        held = np.clip(value / size, -5 * count, 20 * count)
        totals = np.c_[value, count, held, count * own_mean / size] / (1 + 0.3 * count[:, None])
        return np.concatenate([*sums, totals], axis=1, dtype=np.float32)
