"""Silences and bursts of single ids, which the next-event network finds unlikely."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from surf_hf.caching import kept
from surf_hf.forecasting.anomalies.screen import Tail
from surf_hf.forecasting.anomalies.shifts import DIP, Shift
from surf_hf.forecasting.anomalies.volumes import on_holidays
from surf_hf.forecasting.count.counted_past import CountedPast
from surf_hf.forecasting.endings import MIN_ENDED_SHARE, have_closed, have_ended
from surf_hf.forecasting.histories import Histories, Snapshot
from surf_hf.forecasting.residuals import Residuals

SILENCE, ONGOING, BURST = "silence", "ongoing silence", "burst"
BURST_SIZES = (3, 6, 12, 24, 48)
BURST_PACE = 9.0  # times an id's usual pace, from which a burst's own gaps can be told from the rest
RUNNERS_UP = 20  # stretches are ranked down to where the model expects this many by chance
FEW, TOO_MANY = 2, 8  # if there are too many where the model expects few, the log's tails are heavier than the model's
MIN_LEAVERS, SAME_TIME = 5, 0.03  # that make leaving usual; ids that stop within this share of the log stop together
MAX_NAMED = 5  # ids in one dip or surge. If there are more, it stands for them all
WITHIN_SHIFT, ANY_ID = 0.01, 0.05  # the largest chance of a silence named as part of a dip: for its id, and for any
MIN_PACE_GAPS, PACE_REACH = 20, 4  # an id's pace is that of its last gaps, over at least so many times the stretch
CASE_SHARE = 0.3  # of the ids. If so many have closed they are cases, which have only so many steps to come
# A rounded time is the middle of its tick. A silence leaves out the ticks of the events around it.
TICKS_COVERED = {SILENCE: (0.5, -0.5), ONGOING: (0.5, 0.5), BURST: (-0.5, 0.5)}


@dataclass(frozen=True, eq=False)
class GapSearch:
    histories: Histories
    residuals: Residuals
    tested: dict[str, pd.DataFrame]  # by kind: the `first` residual, the number of `gaps`, and the `probability`

    @classmethod
    def of(cls, histories: Histories, *, show_progress: bool = False) -> GapSearch:
        if np.array_equal(histories.rows, histories.snapshot.rows):
            residuals = _residuals_of_all(histories.snapshot, show_progress)
        else:
            residuals = Residuals.of(histories, show_progress=show_progress)
        # A rounded gap counts as its shortest wait, so that a coarse clock raises no false alarm.
        silences = _stretches(np.arange(len(residuals)), 1, np.exp(-residuals.low))
        rows = pd.Index(histories.snapshot.past_rows).get_indexer(histories.rows)[residuals.rows]
        is_open = residuals.ongoing & ~have_closed(histories.snapshot.past)[rows]
        ongoing = np.maximum(silences.probability, _leaving_chances(histories.snapshot)[rows])
        tested = {
            SILENCE: silences[~residuals.ongoing],
            ONGOING: silences.assign(probability=ongoing)[is_open],
            BURST: pd.concat([_bursts(residuals, size) for size in BURST_SIZES]),
        }
        return cls(histories, residuals, {kind: stretches for kind, stretches in tested.items() if len(stretches)})

    def found(
        self, kind: str, limit: float, shifts: list[Shift], past: CountedPast | None, *, is_asked: bool
    ) -> tuple[pd.DataFrame, float]:
        """Returns the rows of one kind, and its threshold, which heavy tails lower unless the user asked for it."""
        tests, residuals = len(self.tested[kind]), self.residuals
        reach = max(limit, RUNNERS_UP / tests, WITHIN_SHIFT * (kind != BURST))
        found = _without_overlaps(self.tested[kind][self.tested[kind].probability <= reach], len(residuals))
        first = found["first"].to_numpy()
        found = found.assign(
            row=residuals.rows[first], start=residuals.starts[first], end=residuals.ends[first + found.gaps - 1]
        )
        if kind == BURST and past is not None and len(found):
            starts, ends = (on_holidays(past, past.on_wall_clock(found[end].to_numpy())) for end in ("start", "end"))
            found = found[~(starts & ends)]
        is_within, is_named = _places_in(found, [s for s in shifts if (s.kind == DIP) != (kind == BURST)], kind)
        is_named &= found.probability.to_numpy() <= min(WITHIN_SHIFT, ANY_ID / len(self.histories))
        chances, scores = found.probability.to_numpy() * tests, -special.ndtri(found.probability.clip(1e-300, 0.5))
        if (chances[~is_within] < FEW).sum() >= TOO_MANY:
            tail = Tail.of(scores.to_numpy()[~is_within], -special.ndtri(min(reach, 0.5)))
            chances = np.maximum(chances, tail.expected(scores.to_numpy()))
            limit = limit if is_asked else min(limit, float(special.ndtr(-tail.score_at(limit * tests))))
        is_unlikely = found.probability <= limit
        if not is_asked:
            is_unlikely = np.where(is_within, is_named & (is_unlikely | (kind != BURST)), is_unlikely)
        found = found.assign(expected_by_chance=chances)[is_unlikely]
        if kind == BURST:
            found = _whole_bursts(found, residuals)
        events = found.gaps * (kind == BURST)
        return found.assign(kind=kind, events=events, expected_events=self._expected(kind, found, past)), limit

    def _expected(self, kind: str, found: pd.DataFrame, past: CountedPast | None) -> np.ndarray:
        """Returns the events due at each id's earlier pace. The network would expect fewer as a silence went on."""
        log, snapshot = self.histories.sequences, self.histories.snapshot
        clock = None if past is None else past.in_zone(past.rates.clock)
        spreads = np.array(TICKS_COVERED[kind]) * (0 if past is None else past.tick)

        def waits_between(edges: np.ndarray) -> np.ndarray:
            waits = np.diff(edges).clip(0)
            return waits if clock is None or not len(waits) else clock.elapsed(edges[:-1], waits)

        usual_gap = snapshot.gaps.mean() if snapshot.gaps.any() else np.inf
        steps, expected = snapshot.past.lengths[have_closed(snapshot.past)], np.zeros(len(found))
        for place, (row, start, end) in enumerate(zip(found.row, found.start, found.end, strict=True)):
            times = log.times[log.offsets[row] : log.offsets[row + 1]]
            length = waits_between(np.array([start, end]) + spreads)[0]
            spans = waits_between(times[times <= start])[::-1].cumsum()
            gaps = min(max(int(np.searchsorted(spans, PACE_REACH * length)), MIN_PACE_GAPS), len(spans))
            expected[place] = length / (spans[gaps - 1] / gaps if gaps and spans[gaps - 1] else usual_gap)
            if len(steps) >= CASE_SHARE * len(snapshot.past):
                expected[place] = min(expected[place], max(steps.mean() - len(spans) - 1, 1))
        return expected


@kept
def _residuals_of_all(snapshot: Snapshot, show_progress: bool) -> Residuals:
    """They are most of the work, which a plot or another threshold then need not repeat."""
    return Residuals.of(Histories(snapshot, snapshot, snapshot.rows, snapshot.calendar), show_progress=show_progress)


def _leaving_chances(snapshot: Snapshot) -> np.ndarray:
    """Returns, for each id, the share of the others that left at other times, or 0 where leaving is unusual."""
    past = snapshot.past
    is_open, lasts = ~have_closed(past), past.last_times
    left, near = np.sort(lasts[is_open & have_ended(past, snapshot.past_nows)]), SAME_TIME * np.ptp(past.times)
    others = len(left) - np.searchsorted(left, lasts + near, "right") + np.searchsorted(left, lasts - near)
    is_usual = others >= max(MIN_LEAVERS, MIN_ENDED_SHARE * (past.lengths > 1).sum())
    return is_usual * others / max(is_open.sum(), 1)


def _places_in(found: pd.DataFrame, shifts: list[Shift], kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Whether each is part of a dip or a surge, and whether it is one of few there and so says whose that was."""
    is_within, is_named = np.zeros((2, len(found)), bool)
    for shift in shifts:
        (first, last), lengths = shift.span, (found.end - found.start).to_numpy()
        shared = (np.minimum(found.end, last) - np.maximum(found.start, first)).to_numpy()
        # A silence takes in the nights on either side of a dip.
        most = 4 * (last - first) + 3 * shift.volume.long_step
        own = shared >= lengths / 2 if kind == BURST else (shared >= (last - first) / 2) & (lengths <= most)
        is_within |= own
        is_named |= own & (own.sum() <= MAX_NAMED)
    return is_within, is_named


def _stretches(first: np.ndarray, gaps: int, probability: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"first": first, "gaps": gaps, "probability": probability})


def _bursts(residuals: Residuals, size: int) -> pd.DataFrame:
    """Tests every run of `size` gaps by the lower tail of their residuals' sum, which is a Gamma(size) variable."""
    first = np.arange(max(len(residuals) - size + 1, 0))
    last = first + size - 1
    first = first[(residuals.rows[first] == residuals.rows[last]) & ~residuals.ongoing[last]]
    totals = np.r_[0, residuals.typical.cumsum()]
    return _stretches(first, size, special.gammainc(size, totals[first + size] - totals[first]))


def _whole_bursts(found: pd.DataFrame, residuals: Residuals) -> pd.DataFrame:
    """Extends each burst for as long as its pace lasts. Only its start surprises the network."""
    lengths = residuals.ends - residuals.starts
    firsts, sizes = found["first"].to_numpy().copy(), found.gaps.to_numpy().copy()
    for place, (first, size, row) in enumerate(zip(found["first"], found.gaps, found.row, strict=True)):
        own = np.flatnonzero((residuals.rows == row) & ~residuals.ongoing)
        pace, usual = np.median(lengths[first : first + size]), lengths[own].mean()
        if 0 < pace * BURST_PACE < usual:
            is_quick = np.r_[lengths[first : own[-1] + 1] <= np.sqrt(pace * usual), False]
            start, last = np.flatnonzero(is_quick[:size])[[0, -1]]
            firsts[place], sizes[place] = first + start, last + np.argmin(is_quick[last:]) - start
    starts, ends = residuals.starts[firsts], residuals.ends[firsts + sizes - 1]
    found = found.assign(first=firsts, gaps=sizes, start=starts, end=ends)
    return _without_overlaps(found, len(residuals))


def _without_overlaps(stretches: pd.DataFrame, num_gaps: int) -> pd.DataFrame:
    """Keeps only the least likely of the stretches that share a gap."""
    stretches = stretches.sort_values("probability", kind="stable")
    taken, places = np.zeros(num_gaps, bool), []
    for place, (first, gaps) in enumerate(zip(stretches["first"], stretches.gaps, strict=True)):
        if not taken[first : first + gaps].any():
            taken[first : first + gaps] = True
            places.append(place)
    return stretches.iloc[places]
