"""What is known of an id at a moment: how recently, how often and how regularly it came, and with what values."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.names import WINDOWS
from surf_hf.features.horizon.return_curves import ReturnCurves
from surf_hf.features.horizon.segments import EDGES, ENDS, INSTANT, LENGTHS, STARTS

RECENT = (4, 16)  # events
HAS_LASTED = 0.193359375  # the code for yes that the weights were trained on


def _log(times: np.ndarray) -> np.ndarray:
    return np.log(times + INSTANT)


class IdMoments:
    """Some ids, each at a moment of its own that is no earlier than its first event. Nothing later is read."""

    def __init__(self, histories: IdSums, curves: ReturnCurves, ids: np.ndarray, moments: np.ndarray) -> None:
        self.histories, self.curves, self.ids, self.moments = histories, curves, ids, moments
        self.begin, self.end = histories.log.offsets[ids], histories.after(ids, moments)
        self.last, self.events = self.end - 1, self.end - self.begin
        self.age, self.silence = moments - histories.log.times[self.begin], moments - histories.log.times[self.last]
        self.window_counts = self.end[:, None] - histories.after(ids[:, None], moments[:, None] - WINDOWS)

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
        """[ids, 3] what must be equal for two moments to have the same last type, last two types, and id."""
        types = self.histories.log.codes
        earlier = np.where(self.events > 1, types[self.last - 1], -1)
        return np.c_[
            types[self.last], types[self.last] * (len(self.histories.log.labels) + 1) + earlier, identities[self.ids]
        ]

    def features(self) -> Arrays:
        """Its `ID_FEATURES`."""
        histories, curves, kinds = self.histories, self.curves, self.curves.kinds[self.last]
        hazard_left, times = curves.hazard_left(self.last, self.silence), histories.log.times
        gaps = []
        for begin in (self._since(RECENT[0]), self._since(RECENT[1]), self.begin):
            count, logs, log_squares, squares = (histories.gap_sums[self.end] - histories.gap_sums[begin + 1]).T
            length, some = times[self.last] - times[begin], np.maximum(count, 1)
            variance = np.maximum(log_squares / some - (logs / some) ** 2, 0)
            gaps += [np.log(variance + 0.01) / 3 * (count > 1.5), (_log(length / some) / 3 + 1) * (count > 0.5)]
        dispersion = np.maximum(squares * some / (length + INSTANT) ** 2 - 1, 0)
        return self._value_features() | {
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
            "hazard_spent": np.log(curves.hazard_until(self.last, self.silence) + 0.01) / 2,
            "returns_after_its_kind": 2 * (curves.returns[kinds] + 0.5) / (curves.events[kinds] + 1) - 1,
            "events_of_its_kind": np.log1p(curves.events[kinds]) / 4 - 1,
            "has_lasted": np.where(self.age > self.silence, HAS_LASTED, -0.5),
            "spreads_and_means_of_gaps": np.stack(gaps, axis=1),
            "burstiness": np.log(dispersion + 0.02) / 2 * (count > 1.5),
            "untied_share": np.log((count + 1) / self.events),
            "positive_gaps": np.log1p(count) / 2 - 1,
            "recent_counts": np.log1p(self.window_counts) / 2,
        }

    def _value_means(self, begin: np.ndarray) -> np.ndarray:
        sums = self.histories.value_sums
        return (sums[self.end] - sums[begin]) / (self.end - begin)[:, None]

    def _value_features(self) -> Arrays:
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
        return {name: column * (self.histories.log.values is not None) for name, column in features.items()}

    def own_values(self) -> Arrays:
        """Its own `VALUE_GUESSES`."""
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
        """Its own `SEGMENT_FEATURES` and `RATE_GUESSES`."""
        age, silence, gap, rate = (part[:, None] for part in (self.age, self.silence, self.typical_gap, self.rate))

        def rate_over(lengths: np.ndarray) -> np.ndarray:
            counts = self.end[:, None] - self.histories.after(self.ids[:, None], self.moments[:, None] - lengths)
            return np.log((counts - 0.5 * (age < lengths) + 0.5) / (np.minimum(age, lengths) + 0.5 / rate))

        lifelong = np.log((self.events[:, None] - 0.5) / (age + 0.1 / rate))
        recent = np.dstack([rate_over(ENDS / 2), rate_over(2 * ENDS), rate_over(8 * ENDS)])
        hazards = np.diff(self.curves.hazard_until(self.last[:, None], silence + EDGES))
        beats, others = (silence + EDGES) / gap, np.dstack([np.broadcast_to(lifelong, hazards.shape), recent])
        features = {
            "end": np.log(ENDS) / 3 + 1,
            "events_due": np.log(rate * LENGTHS) / 3,
            "end_over_age": np.tanh(np.log(ENDS) / 3 - _log(age) / 3),
            "growth_of_silence": np.log((silence + ENDS) / (silence + STARTS + INSTANT)),
            "hazard": np.log(hazards + 1e-4) / 4 + 1,
            "end_in_gaps": np.tanh(2 * np.log(beats[:, 1:])),
            "whole_gaps": np.log1p(np.diff(np.floor(beats))) / 2,
            "other_rates": np.arcsinh(others - np.log(rate)[..., None]),
        }
        return features, {"usual": np.log(rate), "lifelong": lifelong, "recent": recent}
