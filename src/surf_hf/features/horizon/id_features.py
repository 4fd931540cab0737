"""What is known of an id at a moment: how recently, how often and how regularly it came, and with what values."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.features.horizon.return_curves import ReturnCurves
from surf_hf.features.horizon.segments import EDGES, ENDS, INSTANT, LENGTHS, STARTS

WINDOWS = 1.000731 * 2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2, -1])  # back from the moment, in spans
RECENT = (4, 16)  # events
NUM_ID_FEATURES = 33 + len(WINDOWS)
NUM_SEGMENT_FEATURES = 11
NUM_OWN_RATES = 5
NUM_OWN_VALUES = 5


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

    @cached_property
    def type_keys(self) -> np.ndarray:
        """[ids, 3] what must be equal for two moments to have the same last type, last two types, and id."""
        types = self.histories.log.codes
        earlier = np.where(self.events > 1, types[self.last - 1], -1)
        return np.c_[types[self.last], types[self.last] * (len(self.histories.log.labels) + 1) + earlier, self.ids]

    def features(self) -> np.ndarray:
        """[ids, NUM_ID_FEATURES]"""
        histories, curves, kinds = self.histories, self.curves, self.curves.kinds[self.last]
        hazard_left = curves.hazard_left(self.last, self.silence)
        columns = [
            np.log(self.events) / 2 - 1,
            self.events == 1,
            _log(self.age) / 2 + 1,
            2 * self.age - 1,
            _log(self.silence) / 3 + 1,
            np.sqrt(self.silence) * 2 - 1,
            (self.silence + INSTANT) / (self.age + INSTANT) * 2 - 1,
            np.log(self.rate) / 2 - 1,
            np.arcsinh(self.rate * self.silence),
            (_log(self.silence) - _log(self.typical_gap)) / 3,
            (_log(histories.gaps[self.last]) - _log(self.typical_gap)) / 4 * (self.events > 1),
            np.log(hazard_left + 0.003) / 3,
            2 * np.exp(-hazard_left) - 1,
            np.log(curves.hazard_until(self.last, self.silence) + 0.01) / 2,
            2 * (curves.returns[kinds] + 0.5) / (curves.events[kinds] + 1) - 1,
            np.log1p(curves.events[kinds]) / 4 - 1,
            np.log1p(self.age - self.silence > 0) - 0.5,
        ]
        for begin in (self._since(RECENT[0]), self._since(RECENT[1]), self.begin):
            count, logs, log_squares, squares = (histories.gap_sums[self.end] - histories.gap_sums[begin + 1]).T
            length, some = histories.log.times[self.last] - histories.log.times[begin], np.maximum(count, 1)
            variance = np.maximum(log_squares / some - (logs / some) ** 2, 0)
            columns += [np.log(variance + 0.01) / 3 * (count > 1.5), (_log(length / some) / 3 + 1) * (count > 0.5)]
        columns += [
            np.log(np.maximum(squares * some / (length + INSTANT) ** 2 - 1, 0) + 0.02) / 2 * (count > 1.5),
            np.log((count + 1) / self.events),
            np.log1p(count) / 2 - 1,
            *self._value_features(),
        ]
        return np.c_[np.stack(columns, axis=1), np.log1p(self.window_counts) / 2].astype(np.float32)

    def _value_means(self, begin: np.ndarray) -> np.ndarray:
        sums = self.histories.value_sums
        return (sums[self.end] - sums[begin]) / (self.end - begin)[:, None]

    def _value_features(self) -> list[np.ndarray]:
        mean, size, log, log_square = self._value_means(self.begin).T
        recent, last = (self._value_means(self._since(count))[:, 2] for count in (RECENT[0], 1))
        spread = np.log(np.maximum(log_square - log**2, 0) + 0.02) / 3 * (self.events > 1)
        columns = [np.ones(len(mean)), np.log(size + 0.02) / 2, mean / (size + 0.01), log / 2 - 1, recent - log]
        return [column * (self.histories.log.values is not None) for column in (*columns, (last - log) / 2, spread)]

    def own_values(self) -> np.ndarray:
        """[ids, NUM_OWN_VALUES] guesses at the mean value of its coming events."""
        whole = self._value_means(self.begin)
        recent = [self._value_means(self._since(count))[:, 0] for count in RECENT]
        others = whole[:, 0] * self.events - self.histories.largest_values[self.last] * (self.events > 1)
        without_largest = others / np.maximum(self.events - 1, 1)
        return np.stack([whole[:, 0], without_largest, np.sinh(whole[:, 2]) / 10, *recent], axis=1, dtype=np.float32)

    def by_segment(self) -> tuple[np.ndarray, np.ndarray]:
        """[ids, segments, any] the `NUM_SEGMENT_FEATURES`, and the `NUM_OWN_RATES` guesses at the log rate."""
        age, silence, gap, rate = (part[:, None] for part in (self.age, self.silence, self.typical_gap, self.rate))

        def rate_over(lengths: np.ndarray) -> np.ndarray:
            counts = self.end[:, None] - self.histories.after(self.ids[:, None], self.moments[:, None] - lengths)
            return np.log((counts - 0.5 * (age < lengths) + 0.5) / (np.minimum(age, lengths) + 0.5 / rate))

        lifelong = np.log((self.events[:, None] - 0.5) / (age + 0.1 / rate))
        rates = [np.log(rate), lifelong, rate_over(ENDS / 2), rate_over(2 * ENDS), rate_over(8 * ENDS)]
        hazards = np.diff(self.curves.hazard_until(self.last[:, None], silence + EDGES))
        beats = (silence + EDGES) / gap
        columns = [
            np.log(ENDS) / 3 + 1,
            np.log(rate * LENGTHS) / 3,
            np.tanh(np.log(ENDS) / 3 - _log(age) / 3),
            np.log((silence + ENDS) / (silence + STARTS + INSTANT)),
            np.log(hazards + 1e-4) / 4 + 1,
            np.tanh(2 * np.log(beats[:, 1:])),
            np.log1p(np.diff(np.floor(beats))) / 2,
            *(np.arcsinh(other - rates[0]) for other in rates[1:]),
        ]
        return tuple(np.stack(np.broadcast_arrays(*part), axis=2, dtype=np.float32) for part in (columns, rates))  # type: ignore[return-value]
