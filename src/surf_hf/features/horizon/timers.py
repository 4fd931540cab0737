"""Sharp waits, on the wall clock: what followed each type, when ids ended, and each id's own beat.

The segments are too coarse to show that a ticket closes after just five days, so these curves are read at any time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.horizon.attribute_scores import attribute_levels, held_out_scores
from surf_hf.features.horizon.beats import Beats, regular_share
from surf_hf.features.horizon.names import TIMER_FEATURES, TIMER_GUESSES, TIMER_SEGMENT_FEATURES
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.features.horizon.segments import EDGES, ENDS, INSTANT, LENGTHS
from surf_hf.features.horizon.steps import by_steps, next_waits
from surf_hf.features.horizon.wait_curves import WaitCurves

QUARTILES = np.array([0.25, 0.5, 0.75])
CHAIN_STEPS = 25  # through which the types that are still to come are followed
SHORT_GAP_SLACK = 4  # an id with no short gap yet has one at most this many times as readily as the whole log
SURE_BEAT = 0.85  # the chance, as a first guess, that a beat is kept


class Timers:
    """Of a whole log. Its types are those of `by_steps`. `silent_for_good` is each id's chance by `ReturnCurves`."""

    def __init__(self, scaled: ScaledLog, silent_for_good: np.ndarray) -> None:
        self.scaled, self.log = scaled, by_steps(scaled.wall)
        log, size = self.log, len(self.log.labels)
        self.span = float((scaled.nows - log.times[log.offsets[:-1]]).max())
        lasts, silences = log.offsets[1:] - 1, (scaled.nows[log.owners] - log.times) / self.span
        self.gaps = np.diff(log.times, prepend=0.0)
        self.gaps[log.offsets[:-1]] = 0
        self.next, waits, goes_on = next_waits(log, silences[lasts], self.span)
        self._goes_on, self._levelled = goes_on, self.next.levelled()
        self.finished = silent_for_good * self._levelled[log.codes[lasts]]
        # An id that has probably finished ended at its last event. Otherwise its end is later than now.
        has_ended = self.finished[log.owners] > 0.5
        lefts = np.where(has_ended, silences - silences[lasts][log.owners], silences)
        weights = np.where(has_ended, goes_on, 1.0)
        self.ending = WaitCurves(log.codes, lefts, has_ended * 1.0, weights, size)

        self.scores, self.explained = np.zeros((len(waits), 2)), np.zeros(2)
        if log.attributes:
            levels = attribute_levels(log)
            outcomes = (self.next, waits, goes_on, np.ones(len(waits))), (self.ending, lefts, has_ended * 1.0, weights)
            for column, (curves, lengths, ended, weight) in enumerate(outcomes):
                normal = curves.normal_scores(log.codes, lengths, ended)
                self.scores[:, column], self.explained[column] = held_out_scores(
                    log, levels, normal, weight, scaled.identities
                )

    def of(self, ids: np.ndarray) -> IdTimers:
        log = self.log
        lasts = log.offsets[ids + 1] - 1
        beats = Beats.of(log, self.gaps, ids, self.quartiles[0][log.codes[lasts]] * self.span)
        return IdTimers(self, ids, log.codes[lasts, None], self.scaled.nows[ids, None], self.scores[lasts], beats)

    @cached_property
    def quartiles(self) -> tuple[np.ndarray, np.ndarray]:
        return self.next.quantiles(QUARTILES), self.ending.quantiles(QUARTILES)

    @cached_property
    def regular_share(self) -> float:
        return regular_share(self.gaps)

    @cached_property
    def sorted_gaps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All the log's gaps in order, their running sums, and each id's shortest."""
        gaps = self.gaps.copy()
        gaps[self.log.offsets[:-1]] = np.inf
        ordered = np.sort(gaps[gaps < np.inf])
        return ordered, np.r_[0, ordered.cumsum()], np.minimum.reduceat(gaps, self.log.offsets[:-1])

    @cached_property
    def chain(self) -> np.ndarray:
        """[types, 3] each type's mean position in its id, and the steps and time to come, by the types that follow."""
        log, size = self.log, len(self.log.labels)
        positions = np.log1p(np.arange(len(log.times)) - log.offsets[log.owners])
        stages = np.bincount(log.codes, positions, size) / (np.bincount(log.codes, minlength=size) + 1e-9)
        followed = np.flatnonzero(self._goes_on)
        pairs, counts = np.unique(
            log.codes[followed].astype(np.int64) * size + log.codes[followed + 1], return_counts=True
        )
        (before, after), types = np.divmod(pairs, size), np.arange(size)
        shares = counts / np.bincount(before, counts, size)[before]
        going = 1 - self.next.survival(types, np.ones(size)) * self._levelled
        steps, times = np.zeros(size), np.zeros(size)
        for _ in range(CHAIN_STEPS):
            steps = going * (1 + np.bincount(before, shares * steps[after], size))
            times = self.quartiles[0].mean(1) + np.bincount(before, shares * (going * times)[after], size)
        return np.c_[stages, steps, times]

    @cached_property
    def retention(self) -> np.ndarray:
        """[segments, 3] in the last stretch of each length: how earlier ids kept up, and new ids' share."""
        log = self.scaled.histories.log
        times, births = np.sort(log.times), log.times[log.offsets[:-1]]
        order = np.argsort(births)
        lengths = np.minimum(ENDS * np.array([[1], [0.4]]), 0.5)
        earlier, since = np.searchsorted(times, -2 * lengths), np.searchsorted(times, -lengths)
        known = np.r_[0, log.lengths[order].cumsum()][np.searchsorted(births[order], -lengths)] - since
        kept = np.arcsinh(np.log((known + 2) / (since - earlier + 2)))
        return np.c_[kept.T, 2 * (len(times) - since[0] - known[0]) / (len(times) - since[0] + 2) - 0.5]


@dataclass(frozen=True)
class IdTimers:
    """Of some ids as they stand now. Arrays are [ids, 1] or [ids, any]."""

    timers: Timers
    ids: np.ndarray
    types: np.ndarray
    nows: np.ndarray
    scores: np.ndarray
    beats: Beats

    @cached_property
    def silences(self) -> np.ndarray:
        return (self.nows - self.beats.lasts) / self.timers.span

    def _chances(self, column: int, waits: np.ndarray) -> np.ndarray:
        timers = self.timers
        scores = self.scores[:, column, None] if timers.explained[column] else None
        waits = self.silences + np.pad(waits, ((0, 0), (1, 0))) / timers.span
        spread = np.sqrt(1 - min(timers.explained[column], 0.9))
        survivals = (timers.next, timers.ending)[column].survival(self.types, waits, scores, spread) + 1e-12
        return 1 - survivals[:, 1:] / survivals[:, :1]

    def _beats(self, waits: np.ndarray) -> np.ndarray:
        beats = self.beats.until(self.nows + np.pad(waits, ((0, 0), (1, 0))))
        return beats[:, 1:] - beats[:, :1]

    def curves(self, waits: np.ndarray) -> np.ndarray:
        """[ids, any, CURVES] at waits from now."""
        beats = self._beats(waits)
        return np.dstack(
            [self._chances(0, waits), np.minimum(beats, 1), np.maximum(beats - 1, 0), self._chances(1, waits)]
        )

    @cached_property
    def edge_waits(self) -> np.ndarray:
        """[ids, segments + 1]"""
        is_shared = np.ptp(self.nows) == 0
        waits = self.timers.scaled.to_waits(self.ids[:1] if is_shared else self.ids, EDGES[None])
        return np.broadcast_to(waits, (len(self.ids), len(EDGES)))

    @cached_property
    def at_edges(self) -> np.ndarray:
        return self.curves(self.edge_waits)

    def shares(self, segments: np.ndarray, waits: np.ndarray, even: np.ndarray) -> np.ndarray:
        """[ids, any, CURVES] each curve's share of its rise in the segment by each wait; `even` if it is flat."""
        low, high = (np.take_along_axis(self.at_edges, segments[..., None] + step, 1) for step in (0, 1))
        return ((self.curves(waits) - low + 1e-4 * even[..., None]) / (high - low + 1e-4)).clip(0, 1)

    def most_if_any(self, waits: np.ndarray) -> np.ndarray:
        """[ids, any] a ceiling on the mean count within each wait, given any event.

        Beyond the id's beats, a second event takes a gap that fits in what the first has left of the wait.
        """
        gaps, sums, shortest = self.timers.sorted_gaps
        fitting = np.searchsorted(gaps, waits, "right")
        chances = SHORT_GAP_SLACK * (fitting - sums[fitting] / np.maximum(waits, 1e-300) + 1) / (len(gaps) + 1)
        is_bound = (chances < 1) & (waits < 2 * shortest[self.ids, None])
        return np.where(is_bound, np.maximum(self._beats(waits), 1) / (1 - chances.clip(max=0.999)), np.inf)

    def inputs(self) -> Arrays:
        timers, types, beats = self.timers, self.types[:, 0], self.beats
        chances, first_beat, later_beats, endings = np.moveaxis(self.at_edges, 2, 0)
        waits = self.silences + self.edge_waits / timers.span
        growth = np.diff(np.log(waits + INSTANT)).clip(0, 2)
        # Where a curve is flat, the hazard is at most what so few waits could have hidden.
        next_hazards, ending_hazards = (
            np.log(
                np.diff(-np.log1p(-found.clip(max=1 - 1e-9))).clip(0)
                + 0.2 * growth / (curve.at_risk(self.types, waits[:, :-1]) + 2)
                + 1e-7
            )
            for found, curve in ((chances, timers.next), (endings, timers.ending))
        )
        stages, steps, times = timers.chain[types].T
        sharpness = [
            np.log((q[:, 2] - q[:, 0] + INSTANT) / (q[:, 1] + INSTANT) + 0.002).clip(max=3)[types] / 3
            for q in timers.quartiles
        ]
        missed, total = beats.until(self.nows)[:, 0], first_beat + later_beats
        features = {
            "known_waits": np.log1p(np.c_[timers.next.counts[types], timers.next.at_risk(self.types, self.silences)])
            / 3
            - 1,
            "sharpness_of_waits": np.c_[sharpness[0], 3 * np.diff(chances).max(1) - 1],
            "chance_of_next": np.c_[2 * chances[:, -1] - 1, np.log(chances[:, -1] + 0.003) / 3],
            "known_endings": np.log1p(timers.ending.counts[types]) / 3 - 1,
            "sharpness_of_endings": sharpness[1],
            "own_gaps": beats.gaps[:, 0] - 1.5,
            "jitter": np.c_[np.log(beats.jitters) / 3 + 1, beats.months > 0],
            "missed_beats": np.c_[2 * np.minimum(missed, 1) - 1, np.log1p(missed).clip(max=6) / 2],
            "regular_share_of_log": 3 * timers.regular_share - 0.5,
            "stage_of_type": np.c_[stages - 1, 2 * (stages + 0.1) / (timers.chain[:, 0].max() + 0.1) - 1],
            "steps_to_go": np.log(steps + 0.1),
            "time_to_go": np.c_[
                np.log(times + 1e-4) / 3 + 1, np.tanh(np.log((times + INSTANT) / (self.silences[:, 0] + INSTANT)) / 3)
            ],
            "attribute_scores": 2 * self.scores,
            "weight_of_attributes": 2 * np.sqrt(timers.explained)[None],
        }
        by_segment = {
            "next_hazard": next_hazards / 4 + 1,
            "ending_hazard": ending_hazards / 4 + 1,
            "next_so_far": 2 * chances[:, 1:] - 1,
            "ending_so_far": 2 * endings[:, 1:] - 1,
            "beats": np.dstack([2 * np.diff(first_beat), np.log1p(np.diff(later_beats).clip(0)) / 3]),
            "beats_so_far": np.tanh(total[:, 1:] - 1),
            "end_over_time_to_go": np.tanh(np.log(waits[:, 1:] / (times[:, None] + INSTANT) + 1e-9) / 2),
            "retention": timers.retention[None, :, :2],
            "new_share": timers.retention[None, :, 2],
        }
        guesses = {
            "first": np.dstack(
                [next_hazards, np.log(np.diff(-np.log1p(-SURE_BEAT * first_beat)).clip(0) + 0.002 * growth + 1e-7)]
            ),
            "rate": np.log((np.diff(later_beats).clip(0) + 0.002 * growth + 1e-7) / LENGTHS),
            "last": np.dstack([ending_hazards, next_hazards]),
        }
        return {
            "id_timer_features": in_order(features, TIMER_FEATURES),
            "id_timer_segment_features": in_order(by_segment, TIMER_SEGMENT_FEATURES, 2),
            "id_timer_guesses": in_order(guesses, TIMER_GUESSES, 2),
            "id_attribute_scores": self.scores.astype(np.float32),
        }
