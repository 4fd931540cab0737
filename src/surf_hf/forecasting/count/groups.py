"""The counts of the whole log or of each of its types, period by period, with means that all agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import to_local
from surf_hf.forecasting.count.counted_past import CountedPast, next_tick
from surf_hf.forecasting.count.group_counts import CountDistributions
from surf_hf.forecasting.count.mean_curve import Ladder, period_totals
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel


@dataclass(frozen=True)
class GroupForecast:
    edges: np.ndarray  # of the periods, on the log's axis and on whole ticks
    pieces: np.ndarray  # finer edges, between which the expected rate is known
    expected: np.ndarray  # [groups, pieces]
    counts: CountDistributions
    totals: CountDistributions  # from the first period's start to each one's end

    @classmethod
    def of_whole(cls, model: SurFPreTrainedModel, past: CountedPast, edges: np.ndarray) -> GroupForecast:
        return cls.of_groups(model, past, edges, past.rates.clock, None, 1)

    def split(self, model: SurFPreTrainedModel, past: CountedPast, kind: str, seen: np.ndarray) -> GroupForecast:
        """Of the types or ids `seen`, scaled so that they add up to this forecast of the whole."""
        own = past.rates.own_clocks(kind)
        sets = [(np.array([code]), own[code]) for code in seen if code in own]
        sets += [(rest, past.rates.shared_clock(kind))] if len(rest := seen[~np.isin(seen, list(own))]) else []
        parts, owners = [], past.events.codes if kind == "type" else past.events.owners
        for codes, clock in sets:
            numbers = np.full(owners.max() + 1, -1)
            numbers[codes] = np.arange(len(codes))
            parts.append(self.of_groups(model, past, self.edges, clock, numbers[owners], len(codes)))
        order = np.argsort(np.concatenate([codes for codes, _ in sets]))[np.argsort(np.argsort(seen))]
        expected = np.concatenate([part.expected for part in parts])[order]
        expected *= self.expected / np.maximum(expected.sum(0), 1e-300)
        counts, totals = (
            CountDistributions.of_groups([getattr(part, name) for part in parts]).groups(order)
            for name in ("counts", "totals")
        )
        return self._scaled(self.edges, self.pieces, expected, counts, totals)

    @classmethod
    def of_groups(
        cls,
        model: SurFPreTrainedModel,
        past: CountedPast,
        edges: np.ndarray,
        clock: CalendarClock | None,
        groups: np.ndarray | None,
        size: int,
    ) -> GroupForecast:
        local, number = np.maximum(past.on_wall_clock(edges), past.known), len(edges) - 1
        # An hour that the clocks repeat has no length on them, and a period that has passed has none left.
        ends = np.maximum(local[1:], local[:-1] + np.maximum(next_tick(np.diff(edges) / 2, past.tick), past.tick))
        ends = np.maximum(ends, past.known + 1e-9 * (past.known - past.start))
        ladder, starts = Ladder.of(past, np.r_[local, ends.max()]), np.full(number, local[0])
        asked = np.c_[[np.r_[local[:-1], starts], np.r_[ends, ends]], ladder.periods]
        distinct, places = np.unique(asked, axis=1, return_inverse=True)
        found = CountDistributions.predict(model, past.counts(clock, groups), size, *distinct).periods(places.ravel())
        pieces = ladder.pieces(past, edges)
        expected = ladder.spread(past, clock, found.means[:, 2 * number :], pieces)
        return cls._scaled(
            edges, pieces, expected, found.periods(slice(number)), found.periods(slice(number, 2 * number))
        )

    @classmethod
    def _scaled(
        cls,
        edges: np.ndarray,
        pieces: np.ndarray,
        expected: np.ndarray,
        counts: CountDistributions,
        totals: CountDistributions,
    ) -> GroupForecast:
        means = period_totals(expected, pieces, edges)
        return cls(edges, pieces, expected, counts.with_means(means), totals.with_means(means.cumsum(1)))


def expected_counts(model: SurFPreTrainedModel, past: CountedPast, edges: np.ndarray) -> np.ndarray:
    """The whole log's means alone, between any edges on its axis."""
    edges, clock = np.maximum(edges, past.until), past.rates.clock
    ladder = Ladder.of(past, np.maximum(to_local(edges, past.log.axis.timezone), past.known))
    means, pieces = (
        CountDistributions.predict(model, past.counts(clock), 1, *ladder.periods).means,
        ladder.pieces(past, edges),
    )
    return period_totals(ladder.spread(past, clock, means, pieces), pieces, edges)[0]
