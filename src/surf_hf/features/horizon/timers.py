"""Sharp waits, on the wall clock: what followed each step, when ids ended, and each id's own renewal period.

The segments are too coarse to show that a ticket closes after just five days, so these curves are read at any time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from surf_hf.clock.local_time import DAY
from surf_hf.features.batches import Arrays
from surf_hf.features.horizon.attributes import AttributeEffects, binnings_of
from surf_hf.features.horizon.layout import EDGES, ENDS, INSTANT, LENGTHS, side_by_side
from surf_hf.features.horizon.scaled import ScaledHistories
from surf_hf.features.horizon.survival import WaitCurves, fit_steps, next_waits, positions_of, steps_of
from surf_hf.reading import EventLog

QUARTILES = np.array([0.25, 0.5, 0.75])
CHAIN_STEPS = 25  # through which the steps that are still to come are followed
RENEWAL_CHANCE = 0.85  # the baseline's chance that an id comes when its renewal is due
MONTH = 30.436875 * DAY
TERMS = np.array([1, 2, 3, 6, 12])  # in months
MONTH_SLACK = 2.6 * DAY  # by which a term's length may differ from its mean
JITTERS = (1e-4, 0.3)  # the least and the most, as shares of a period
REGULAR = 0.12  # the change from one gap to the next that still counts as the same period


@dataclass(frozen=True)
class Renewals:
    """When each id would come again if it kept to its own period, as a subscriber does. Arrays are [ids, 1]."""

    lasts: np.ndarray
    periods: np.ndarray
    months: np.ndarray  # in a period that follows the calendar, and otherwise 0
    jitters: np.ndarray
    gaps: np.ndarray  # of its own that the period rests on, up to 3

    @classmethod
    def of(cls, log: EventLog, ids: np.ndarray, usual: np.ndarray) -> Renewals:
        """`usual` is [ids, 3] quartiles of waits, for an id with none of its own."""
        places = log.offsets[ids + 1, None] - 1 - np.arange(3)
        recent = np.where(
            places > log.offsets[ids, None], log.times[places.clip(0)] - log.times[(places - 1).clip(0)], 0.0
        )
        count, ordered = (recent > 0).sum(1, keepdims=True), -np.sort(-recent)
        latest = np.take_along_axis(recent, (recent > 0).argmax(1)[:, None], 1)
        periods = np.where(count == 3, ordered[:, 1:2], np.where(count > 0, latest, usual[:, 1:2]))
        periods = np.where(periods > 0, periods, np.inf)
        nearest = np.where(
            count == 3, np.abs(np.diff(ordered)).mean(1, keepdims=True), np.abs(ordered[:, :1] - ordered[:, 1:2])
        )
        of_type = (usual[:, 2:] - usual[:, :1]) / np.maximum(usual[:, 1:2], 1e-300)
        jitters = np.where(count > 1, nearest / periods, of_type)

        lasts, months = log.times[places[:, :1]], np.zeros_like(count)
        if log.axis.is_datetime and (is_near := np.abs(periods - TERMS * MONTH) < MONTH_SLACK).any():
            months = (is_near @ TERMS)[:, None]
            # It follows the calendar if its last gap kept the day of the month. With no gap, most such terms do.
            drift = np.abs(_in_months(lasts) - _in_months(lasts - latest) - months)
            months = months * (
                (count == 0) | (drift < 0.4 / 31) | ((count > 1) & (nearest > DAY / 3) & (drift < 3.1 / 31))
            )
            jitters = np.where((months > 0) & (count > 0), np.minimum(jitters, drift / np.maximum(months, 1)), jitters)
        return cls(lasts, periods, months, jitters.clip(*JITTERS), count)

    def until(self, times: np.ndarray) -> np.ndarray:
        """Returns how many renewals fall between each id's last event and each of `[ids, any]` times."""
        phases = (times - self.lasts) / self.periods
        if (monthly := np.flatnonzero(self.months)).size:
            phases[monthly] = (_in_months(times[monthly]) - _in_months(self.lasts[monthly])) / self.months[monthly]
        nearest = np.maximum(phases.round(), 1)
        return nearest - 1 + ndtr((phases - nearest) / np.minimum(self.jitters * np.sqrt(nearest), JITTERS[1]))


def _in_months(times: np.ndarray) -> np.ndarray:
    """Returns months since 1970, with each day a 31st of its month."""
    months = (times.clip(-1e12, 1e12) // DAY).astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64) + np.minimum((times / DAY - months.astype("datetime64[D]").astype(np.int64)) / 31, 1)


@dataclass(frozen=True)
class Timers:
    """What a whole log shows of its waits. The curves and tables have a row for each step."""

    span: float  # on the wall clock
    steps: np.ndarray  # from `fit_steps`
    next: WaitCurves  # of the wait for the id's next event
    ending: WaitCurves  # of the time to its last
    quartiles: np.ndarray  # [2, steps, 3] of those two
    effects: list[AttributeEffects]  # on those two
    chain: np.ndarray
    retention: np.ndarray
    regular_share: float  # of the gaps that follow another of their id, those that are about as long

    @classmethod
    def fit(cls, histories: ScaledHistories, silent_for_good: np.ndarray) -> tuple[Timers, np.ndarray]:
        """Returns them with each id's chance of having finished. `silent_for_good` is that by the `ReturnCurves`."""
        steps = fit_steps(histories.wall)
        log, size = _by_steps(histories.wall, steps), int(steps.max()) + 1
        span = float((histories.nows - log.times[log.offsets[:-1]]).max())
        lasts, silences = log.offsets[1:] - 1, (histories.nows[log.owners] - log.times) / span
        waits, goes_on = next_waits(log, silences[lasts], span)
        of_next = (waits, goes_on, np.ones(len(waits)))
        next_curves = WaitCurves.fit(log.codes, *of_next, size)
        levelled = next_curves.levelled()
        finished = silent_for_good * levelled[log.codes[lasts]]
        # An id that has probably finished ended at its last event. Otherwise its end is later than now.
        has_ended = finished[log.owners] > 0.5
        lefts = np.where(has_ended, silences - silences[lasts][log.owners], silences)
        of_ending = (lefts, has_ended * 1.0, np.where(has_ended, goes_on, 1.0))
        ending = WaitCurves.fit(log.codes, *of_ending, size)

        effects = [AttributeEffects([], [], 0.0)] * 2
        if binnings := binnings_of(log):
            effects = [
                AttributeEffects.fit(
                    log, binnings, curves.normal_scores(log.codes, lengths, ended), weights, histories.identities
                )
                for curves, (lengths, ended, weights) in ((next_curves, of_next), (ending, of_ending))
            ]
        quartiles = np.stack([curves.quantiles(QUARTILES) for curves in (next_curves, ending)])
        going = 1 - next_curves.survival(np.arange(size), np.ones(size)) * levelled
        chain = _chain(log, np.flatnonzero(goes_on), going, quartiles[0].mean(1))
        gaps = np.diff(log.times, append=0.0) * goes_on
        pairs = (gaps[1:] > 0) & (gaps[:-1] > 0)
        regular = float((np.abs(gaps[1:] - gaps[:-1]) < REGULAR * gaps[:-1])[pairs].sum() / (pairs.sum() + 3))
        retention = _retention(histories.log)
        return cls(span, steps, next_curves, ending, quartiles, effects, chain, retention, regular), finished

    def attribute_scores(self, histories: ScaledHistories, events: np.ndarray) -> np.ndarray:
        """Returns what the attributes at these events say of the next wait and of the time left, `[events, 2]`."""
        if not any(each.binnings for each in self.effects):
            return np.zeros((len(events), 2))
        log = _by_steps(histories.wall, self.steps)
        return np.stack([each.scores(log, histories.identities)[events] for each in self.effects], axis=1)

    def of(self, histories: ScaledHistories, ids: np.ndarray) -> IdTimers:
        lasts = histories.wall.offsets[ids + 1] - 1
        steps = steps_of(histories.wall, self.steps)[lasts]
        renewals = Renewals.of(histories.wall, ids, self.quartiles[0, steps] * self.span)
        scores = self.attribute_scores(histories, lasts)
        return IdTimers(self, histories, ids, steps[:, None], histories.nows[ids, None], scores, renewals)


def _by_steps(log: EventLog, steps: np.ndarray) -> EventLog:
    return replace(log, codes=steps_of(log, steps), labels=[str(step) for step in range(steps.max() + 1)])


def _chain(log: EventLog, followed: np.ndarray, going: np.ndarray, usual_waits: np.ndarray) -> np.ndarray:
    """Returns each step's mean position in its id, and the steps and time to come by a Markov chain, `[steps, 3]`."""
    size = len(going)
    stages = np.bincount(log.codes, np.log1p(positions_of(log)), size) / (np.bincount(log.codes, minlength=size) + 1e-9)
    pairs, counts = np.unique(log.codes[followed] * size + log.codes[followed + 1], return_counts=True)
    before, after = np.divmod(pairs, size)
    shares = counts / np.bincount(before, counts, size)[before]
    steps, times = np.zeros(size), np.zeros(size)
    for _ in range(CHAIN_STEPS):
        steps = going * (1 + np.bincount(before, shares * steps[after], size))
        times = usual_waits + np.bincount(before, shares * (going * times)[after], size)
    return np.c_[stages, steps, times]


def _retention(log: EventLog) -> np.ndarray:
    """Returns how earlier ids kept up, and new ids' share, in the last stretch of each segment's length."""
    times, births = np.sort(log.times), log.times[log.offsets[:-1]]
    order = np.argsort(births)
    lengths = np.minimum(ENDS * np.array([[1], [0.4]]), 0.5)
    earlier, since = np.searchsorted(times, -2 * lengths), np.searchsorted(times, -lengths)
    known = np.r_[0, log.lengths[order].cumsum()][np.searchsorted(births[order], -lengths)] - since
    kept = np.arcsinh(np.log((known + 2) / (since - earlier + 2)))
    return np.c_[kept.T, 2 * (len(times) - since[0] - known[0]) / (len(times) - since[0] + 2) - 0.5]


@dataclass(frozen=True)
class IdTimers:
    """The timers of some `ids` among `histories`, as they stand now. Arrays are [ids, 1] or [ids, any]."""

    timers: Timers
    histories: ScaledHistories
    ids: np.ndarray
    types: np.ndarray
    nows: np.ndarray
    scores: np.ndarray
    renewals: Renewals

    @cached_property
    def silences(self) -> np.ndarray:
        return (self.nows - self.renewals.lasts) / self.timers.span

    def _chances(self, column: int, waits: np.ndarray) -> np.ndarray:
        timers = self.timers
        explained = timers.effects[column].explained
        scores = self.scores[:, column, None] if explained else None
        waits = self.silences + np.pad(waits, ((0, 0), (1, 0))) / timers.span
        spread = np.sqrt(1 - min(explained, 0.9))
        survivals = (timers.next, timers.ending)[column].survival(self.types, waits, scores, spread) + 1e-12
        return 1 - survivals[:, 1:] / survivals[:, :1]

    def renewals_within(self, waits: np.ndarray) -> np.ndarray:
        renewals = self.renewals.until(self.nows + np.pad(waits, ((0, 0), (1, 0))))
        return renewals[:, 1:] - renewals[:, :1]

    def curves(self, waits: np.ndarray) -> np.ndarray:
        """Returns the `CURVES` at waits from now, `[ids, any, curves]`."""
        renewals = self.renewals_within(waits)
        return np.dstack(
            [self._chances(0, waits), np.minimum(renewals, 1), np.maximum(renewals - 1, 0), self._chances(1, waits)]
        )

    @cached_property
    def edge_waits(self) -> np.ndarray:
        """The wall-clock wait until each edge of a segment, `[ids, segments + 1]`."""
        is_shared = np.ptp(self.nows) == 0
        waits = self.histories.to_waits(self.ids[:1] if is_shared else self.ids, EDGES[None], for_timers=True)
        return np.broadcast_to(waits, (len(self.ids), len(EDGES)))

    @cached_property
    def at_edges(self) -> np.ndarray:
        return self.curves(self.edge_waits)

    def shares(self, segments: np.ndarray, waits: np.ndarray, even: np.ndarray) -> np.ndarray:
        """Returns each curve's share of its rise in the segment by each wait, and `even` where it is flat."""
        low, high = (np.take_along_axis(self.at_edges, segments[..., None] + step, 1) for step in (0, 1))
        return ((self.curves(waits) - low + 1e-4 * even[..., None]) / (high - low + 1e-4)).clip(0, 1)

    def inputs(self) -> Arrays:
        timers, types, renewals = self.timers, self.types[:, 0], self.renewals
        chances, first_renewal, later_renewals, endings = np.moveaxis(self.at_edges, 2, 0)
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
        missed, total = renewals.until(self.nows)[:, 0], first_renewal + later_renewals
        later, longer = np.diff(later_renewals).clip(0), timers.next.at_risk(self.types, self.silences)
        features = {
            "known_waits": np.log1p(np.c_[timers.next.counts[types], longer]) / 3 - 1,
            "sharpness_of_waits": np.c_[sharpness[0], 3 * np.diff(chances).max(1) - 1],
            "chance_of_next": np.c_[2 * chances[:, -1] - 1, np.log(chances[:, -1] + 0.003) / 3],
            "known_endings": np.log1p(timers.ending.counts[types]) / 3 - 1,
            "sharpness_of_endings": sharpness[1],
            "own_gaps": renewals.gaps[:, 0] - 1.5,
            "jitter": np.c_[np.log(renewals.jitters) / 3 + 1, renewals.months > 0],
            "missed_renewals": np.c_[2 * np.minimum(missed, 1) - 1, np.log1p(missed).clip(max=6) / 2],
            "regular_share_of_log": 3 * timers.regular_share - 0.5,
            "stage_of_type": np.c_[stages - 1, 2 * (stages + 0.1) / (timers.chain[:, 0].max() + 0.1) - 1],
            "steps_to_go": np.log(steps + 0.1),
            "time_to_go": np.c_[
                np.log(times + 1e-4) / 3 + 1, np.tanh(np.log((times + INSTANT) / (self.silences[:, 0] + INSTANT)) / 3)
            ],
            "attribute_scores": 2 * self.scores,
            "weight_of_attributes": 2 * np.sqrt([each.explained for each in timers.effects])[None],
        }
        by_segment = {
            "next_hazard": next_hazards / 4 + 1,
            "ending_hazard": ending_hazards / 4 + 1,
            "next_so_far": 2 * chances[:, 1:] - 1,
            "ending_so_far": 2 * endings[:, 1:] - 1,
            "renewals": np.dstack([2 * np.diff(first_renewal), np.log1p(later) / 3]),
            "renewals_so_far": np.tanh(total[:, 1:] - 1),
            "end_over_time_to_go": np.tanh(np.log(waits[:, 1:] / (times[:, None] + INSTANT) + 1e-9) / 2),
            "retention": timers.retention[None, :, :2],
            "new_share": timers.retention[None, :, 2],
        }
        first_hazards = np.diff(-np.log1p(-RENEWAL_CHANCE * first_renewal)).clip(0)
        baselines = {
            "first_by_next_wait": next_hazards,
            "first_by_renewal": np.log(first_hazards + 0.002 * growth + 1e-7),
            "rate_by_renewals": np.log((later + 0.002 * growth + 1e-7) / LENGTHS),
            "last_by_ending": ending_hazards,
            "last_by_next_wait": next_hazards,
        }
        return {
            "id_timer_features": side_by_side(features),
            "id_timer_segment_features": side_by_side(by_segment, 2),
            "id_timer_baselines": side_by_side(baselines, 2),
            "id_attribute_scores": self.scores.astype(np.float32),
        }
