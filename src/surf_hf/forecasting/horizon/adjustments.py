"""Every rule that alters a network's answer about ids. docs/method.md says what each gains."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.count.past_counts import exposure
from surf_hf.forecasting.count.columns import value_sums
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.count.groups import CountDistributions, GroupForecast
from surf_hf.forecasting.count.hierarchy import Hierarchy
from surf_hf.forecasting.horizon.within import WithinHorizon
from surf_hf.forecasting.table_rows import RowSizes
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.modeling.quantile_knots import LAST_SCORE, NUM_KNOTS
from surf_hf.reading import EventLog

# The known ids' total is reconciled with the count network's, which sees the season or boom that they all share.

PULL = 0.45  # of the count network's figure for the known ids, against their own sum; more costs each id's accuracy
FEW_IDS = 8  # with so few, the horizon network has little to compare each with, and the pull is stronger
MIN_NEW_SHARE = 0.01  # that the known ids leave of the total, since new ones can always come
MAX_SCALE = 2.0


class NewIds:
    """The share of coming events that will be from unseen or blank ids: that of recent events from ids so young."""

    def __init__(self, past: EventLog, now: float) -> None:
        blank = np.zeros(0) if past.guests is None else past.guests.times
        self.span, times = now - float(np.nanmin(past.first_times)), np.r_[past.times, blank]
        ages = np.r_[past.times - past.first_times[past.owners], np.full(len(blank), -1.0)]
        self.ages = np.sort(ages[times >= min(now - self.span / 4, times.max())])

    def shares(self, waits: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.ages, np.minimum(waits, self.span / 2)) / len(self.ages)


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


# A lone stream has no other ids to be compared with, and a table's series have few periods without an event. So the
# count network says how many events these will have.

SURE_CHANCE = 0.9  # above this the next-event network has seen a timer, and the mean is at least its chance
MAX_BURST = 3.0  # by how much the count, given any event, may pass the count network's own figure for that
KNOT_SCORES = np.linspace(-LAST_SCORE, LAST_SCORE, NUM_KNOTS)


def lone_mean(counts: CountDistributions, chance: float) -> float:
    """Returns the count network's mean for one stream, within what the next-event network's `chance` of any allows."""
    mean, empty = float(counts.means[0, 0]), float(counts.empty_chances()[0, 0])
    mean = min(mean, MAX_BURST * chance * max(mean / max(1 - empty, 0.01), 1))
    return max(mean, chance) if chance > SURE_CHANCE else mean


def _with_counts(
    own: WithinHorizon, counts: CountDistributions, chances: np.ndarray, means: np.ndarray
) -> WithinHorizon:
    """Returns `own` with these chances and means, and the spreads of the count network's `[ids, 1]` distributions."""
    empty, least = counts.empty_chances()[..., None].clip(0, 1 - 1e-9), 0.51 if counts.is_whole else 1e-12
    knots = counts.amounts_at(ndtri(empty + (1 - empty) * ndtr(KNOT_SCORES)))[:, 0].clip(least)
    if_any = np.maximum(means / np.maximum(chances, 1e-300), float(counts.is_whole))
    return replace(own, chances=chances, counts_if_any=if_any, count_knots=np.log(knots), is_whole=counts.is_whole)


def lone_horizon(model: SurFPreTrainedModel, past: CountedPast, end: float, own: WithinHorizon) -> WithinHorizon:
    """`own` has the next-event network's chance of any event, and the horizon network's types."""
    found = GroupForecast.of_whole(model, past, np.array([past.until, max(end, past.until)]))
    mean = np.array([lone_mean(found.counts, own.chances[0])])
    within = _with_counts(own, found.counts, np.minimum(own.chances, mean), mean)
    if past.events.values is None:
        return within
    values, sums = value_sums(past, found)
    return replace(
        within, mean_values=sums[:, 0] / found.counts.means[:, 0].clip(1e-300), recent_values=[values.recent]
    )


def series_horizon(series: Hierarchy, places: np.ndarray, own: WithinHorizon) -> WithinHorizon:
    """Returns `own` with the counts and values of these `places` among a table's series, over one period."""
    counts = series.forecast.counts[places]
    means = counts.means[:, 0]
    within = _with_counts(own, counts, (1 - counts.empty_chances()[:, 0]) * (means > 0), means)
    if series.past.events.values is None:
        return within
    recent, sums = series.values
    return replace(within, mean_values=sums[places, 0] / means.clip(1e-300), recent_values=[recent[n] for n in places])


def in_row_sizes(own: WithinHorizon, sizes: RowSizes, *, is_whole: bool) -> WithinHorizon:
    """Returns the counts of ids whose events are a table's rows, in the units that those count."""
    middle, spread = own.count_knots[:, NUM_KNOTS // 2, None], np.log1p(sizes.variances / own.counts_if_any)[:, None]
    widened = np.sign(KNOT_SCORES) * np.sqrt((own.count_knots - middle) ** 2 + spread * KNOT_SCORES**2)
    knots = middle + widened - spread / 2 + np.log(sizes.means)[:, None]
    counts, values = own.counts_if_any * sizes.means, own.mean_values / sizes.means
    return replace(own, counts_if_any=counts, count_knots=knots, mean_values=values, is_whole=is_whole)
