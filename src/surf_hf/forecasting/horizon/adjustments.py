"""Every rule that alters a network's answer about ids. docs/method.md says what each gains."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.special import ndtr

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.count.past_counts import exposure
from surf_hf.forecasting.count.columns import value_sums
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import GroupForecast
from surf_hf.forecasting.count.value_sums import DRAW_LEVELS, value_quantiles
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.modeling.quantile_knots import knot_scores, quantiles_at
from surf_hf.reading import EventLog

# The known ids' total is reconciled with the count network's, which sees the season or boom that they all share.

PULL = 0.45  # of the count network's figure for the known ids, against their own sum; more costs each id's accuracy
FEW_IDS = 8  # with so few, the horizon network has little to compare each with, and the pull is stronger
MIN_NEW_SHARE = 0.01  # that the known ids leave of the total, since new ones can always come
MAX_SCALE = 2.0


def new_id_shares(past: CountedPast, waits: np.ndarray) -> np.ndarray:
    """Returns the share of events from unseen or blank ids after each wait: that of recent events from ids so young."""
    events, span = past.events, past.known - past.start
    births = np.full(len(past.log) + 1, np.inf)
    np.minimum.at(births, events.owners, events.times)
    recent = events.take(slice(min(int(np.searchsorted(events.times, past.known - span / 4)), len(events) - 1), None))
    ages = np.where(recent.owners == len(past.log), -1, recent.times - births[recent.owners])
    return np.searchsorted(np.sort(ages), np.minimum(waits, span / 2)) / len(ages)


def segment_scales(
    own: np.ndarray, whole: np.ndarray, new_shares: np.ndarray, regular_share: float, num_ids: int
) -> np.ndarray:
    """Returns a factor for each segment's events, from the sum of the ids' `own` means and the `whole` log's mean."""
    owns, wholes, news = own.cumsum(), whole.cumsum(), (whole * new_shares).cumsum()
    pull = PULL + (1 - PULL) * np.exp(-num_ids / FEW_IDS)
    pull *= (1 - regular_share) ** 2  # ids that renew regularly know their own total best
    wanted = owns ** (1 - pull) * (wholes - news) ** pull
    wanted = np.minimum(wanted, wholes - np.maximum(news / 4, MIN_NEW_SHARE * wholes))
    return np.clip(np.diff(np.maximum.accumulate(wanted), prepend=0) / np.maximum(own, 1e-300), 0, MAX_SCALE)


# A busy id with a weekly pattern or drivers of its own has its horizon measured on its own clock.

RECENT_SHARE = 0.25  # of the log, which an id's rate mostly rests on


@dataclass(frozen=True)
class OwnClocks:
    """By the id's row. Each clock comes with the spans that one of its seconds is worth."""

    clocks: dict[int, tuple[CalendarClock | None, float]] = field(default_factory=dict)
    now: float = 0.0

    @classmethod
    def of(cls, past: CountedPast, now: float, span: float) -> OwnClocks:
        recent, found = (np.array(now - RECENT_SHARE * (past.known - past.start)), np.array(now)), {}
        shared = exposure(past.in_zone(past.rates.clock), *recent, now)
        for row, own in past.rates.own_clocks("id").items():
            clock = past.in_zone(own)
            found[row] = (clock, float(shared / np.maximum(exposure(clock, *recent, now), 1e-9 * shared) / span))
        return cls(found, now)

    def spans(self, rows: np.ndarray, waits: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Returns the `shared` spans of `[ids, any]` waits, with its own for each id that has a clock."""
        for place in np.flatnonzero(np.isin(rows, list(self.clocks))):
            (clock, worth), own = self.clocks[int(rows[place])], np.broadcast_to(waits, shared.shape)[place]
            shared[place] = worth * (own if clock is None else clock.readings(self.now + own, self.now))
        return shared


# A second event within a short horizon is about as rare as the log's gaps that are so short.

SHORT_GAP_SLACK = 4  # an id with no short gap yet has one at most this many times as readily as the whole log


class RepeatLimit:
    def __init__(self, gaps: np.ndarray) -> None:
        self.gaps = np.sort(gaps)
        self.sums = np.r_[0, self.gaps.cumsum()]

    def most_if_any(self, log: EventLog, waits: np.ndarray, renewals: np.ndarray) -> np.ndarray:
        """Returns a ceiling on the mean count within each of `[ids, any]` waits, given any event.

        Beyond an id's `renewals`, a second event takes a gap that fits in what the first has left of the wait.
        """
        own = np.diff(log.times, prepend=0.0)
        own[log.offsets[:-1]] = np.inf
        fitting = np.searchsorted(self.gaps, waits, "right")
        chances = SHORT_GAP_SLACK * (fitting - self.sums[fitting] / np.maximum(waits, 1e-300) + 1) / len(self.sums)
        is_bound = (chances < 1) & (waits < 2 * np.minimum.reduceat(own, log.offsets[:-1])[:, None])
        return np.where(is_bound, np.maximum(renewals, 1) / (1 - chances.clip(max=0.999)), np.inf)


# A lone stream has no other ids to be compared with, so the count network says how many events it will have.

SURE_CHANCE = 0.9  # above this the next-event network has seen a timer, and the mean is at least its chance
MAX_BURST = 3.0  # by how much the count, given any event, may pass the count network's own figure for that


@dataclass(frozen=True)
class LoneHorizon(WithinHorizon):
    """Its sums are drawn from its recent values, which suits gains and losses of very different sizes."""

    recent_values: np.ndarray

    def values_if_any(self, levels: np.ndarray) -> np.ndarray:
        counts = self.counts_given_any(DRAW_LEVELS).astype(np.int64)
        return value_quantiles(counts, self.recent_values, self.mean_values * self.value_unit, levels, 0)

    def value_quantiles(self, levels: np.ndarray) -> np.ndarray:
        means = self.mean_values * self.value_unit
        return value_quantiles(self.count_quantiles(DRAW_LEVELS), self.recent_values, means, levels, 0)


@dataclass(frozen=True)
class LoneCount:
    """The count network's forecast from the end of the past to a later time."""

    found: GroupForecast
    empty: float  # its own chance of no event

    @classmethod
    def of(cls, model: SurFPreTrainedModel, past: CountedPast, end: float) -> LoneCount:
        found = GroupForecast.of_whole(model, past, np.array([past.until, max(end, past.until)]))
        roots = torch.from_numpy(found.counts.roots[0]).double()
        # The count is 0 where its root is below this.
        least = np.sqrt(0.5 + 0.5 / max(float(found.counts.scales[0, 0]), 1e-9))
        return cls(found, float(ndtr(np.interp(least, roots[0], knot_scores(roots), left=-9))))

    def mean(self, chance: float) -> float:
        """Given the next-event network's `chance` of any event."""
        mean = float(self.found.counts.means[0, 0])
        mean = min(mean, MAX_BURST * chance * max(mean / max(1 - self.empty, 0.01), 1))
        return max(mean, chance) if chance > SURE_CHANCE else mean


def lone_horizon(model: SurFPreTrainedModel, past: CountedPast, end: float, own: WithinHorizon) -> WithinHorizon:
    """`own` has the next-event network's chance of any event, and the horizon network's types."""
    count = LoneCount.of(model, past, end)
    found, empty = count.found, count.empty
    roots, scale = torch.from_numpy(found.counts.roots[0]).double(), float(found.counts.scales[0, 0])
    scores = knot_scores(roots)
    counts = ((quantiles_at(roots, empty + (1 - empty) * torch.special.ndtr(scores)) ** 2 - 0.5) * scale).clamp(
        min=0.51
    )
    mean = np.array([count.mean(own.chances[0])])
    chance = np.minimum(own.chances, mean)
    within = replace(
        own, chances=chance, counts_if_any=np.maximum(mean / np.maximum(chance, 1e-300), 1), count_knots=counts.log()
    )
    if past.events.values is None:
        return within
    values, sums = value_sums(past, found)
    mean_values = sums[:, 0] / np.maximum(found.counts.means[:, 0], 1e-300)
    return LoneHorizon(**vars(within) | {"mean_values": mean_values, "value_unit": 1.0}, recent_values=values.recent)
