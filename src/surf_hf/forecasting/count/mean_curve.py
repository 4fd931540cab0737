"""The expected count as a curve over time. It does not depend on the periods asked for, so their totals always agree.

The count network gives a mean for each of a fixed ladder of cells, and the clock spreads that within the cell.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.features.count.past_counts import exposure
from surf_hf.forecasting.count.counted_past import CountedPast, next_tick

DAY_CELLS, WEEK_CELLS, GROWTH = 35, 100, 1.15  # after the weeks, each cell is longer than the last by this factor
FINE_DAYS = 2  # in which hours are told apart too
FIRST_HOUR = 4.0 ** np.arange(-3, 0)  # its parts
MIN_DAYS = 7  # in a log whose cells are true days; a shorter one has a fourteenth of its span in their place
LUMPY_SHARE = 0.3  # of days with events, below which a cell reaches from one such day to the next


@dataclass(frozen=True)
class Ladder:
    """Edges on the wall clock. The `fine` cells share out the means of the first few, and are empty if not needed."""

    cells: np.ndarray
    fine: np.ndarray

    @classmethod
    def of(cls, past: CountedPast, edges: np.ndarray) -> Ladder:
        """Far enough for periods with these edges, on the wall clock."""
        known, span, clock = past.known, past.known - past.start, past.rates.clock
        has_days = past.calendar is not None and span >= MIN_DAYS * DAY
        day = DAY if has_days else max(next_tick(span / (2 * MIN_DAYS), past.tick), past.tick)
        midnight = np.floor(known / DAY) * DAY if has_days else known
        steps = np.r_[np.arange(1, DAY_CELLS), DAY_CELLS + WEEK / DAY * np.arange(WEEK_CELLS)]
        if clock is not None and (share := clock.model.open_share) < LUMPY_SHARE:
            # Edges fall midway between those days, so that no cell holds two of them or none.
            midnight = np.floor(past.events.times[-1] / DAY) * DAY
            steps = np.round((np.arange(WEEK_CELLS) + 0.5 + (known - midnight) / DAY * share // 1) / share)
            steps = steps[midnight + DAY * steps > known]
        beyond = np.log(max((edges[-1] - midnight) / day / steps[-1], 1)) / np.log(GROWTH)
        steps = np.r_[steps, np.ceil(steps[-1] * GROWTH ** np.arange(1, beyond + 2))]
        cells = np.r_[known, midnight + day * steps]
        cells = cells[: max(np.searchsorted(cells, edges[-1] - 1e-9 * day), 1) + 1]
        near = cells[: FINE_DAYS + 1]
        if past.tick >= day or np.isin(edges[(edges > known) & (edges < near[-1])], near).all():
            return cls(cells, np.zeros(0))
        hours = midnight + day / 24 * np.arange(24 * FINE_DAYS)
        fine = next_tick(np.r_[known + day / 24 * FIRST_HOUR, hours[hours > known]], past.tick)
        return cls(cells, np.union1d(near, fine[fine < near[-1]]))

    @property
    def periods(self) -> np.ndarray:
        """[2, cells and then fine cells] where each begins and ends."""
        return np.array([np.r_[self.cells[:-1], self.fine[:-1]], np.r_[self.cells[1:], self.fine[1:]]])

    def spread(
        self, past: CountedPast, clock: CalendarClock | None, means: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """[groups, pieces] from the [groups, periods] means of `periods`. `edges` are from `pieces`."""
        steps, (coarse, fine) = self.cells, np.split(means, [len(self.cells) - 1], 1)
        if len(self.fine):
            days = np.searchsorted(self.cells, self.fine[:-1], side="right") - 1
            totals = np.add.reduceat(fine, np.searchsorted(days, np.arange(days[-1] + 1)), 1)
            coarse = np.c_[fine * (coarse[:, days] / np.maximum(totals[:, days], 1e-300)), coarse[:, days[-1] + 1 :]]
            steps = np.r_[self.fine, self.cells[days[-1] + 2 :]]
        rates = coarse / np.maximum(exposure(clock, steps[:-1], steps[1:], past.known), 1e-300)
        places = np.searchsorted(past.on_axis(steps), (edges[:-1] + edges[1:]) / 2) - 1
        return rates[:, places.clip(0, len(steps) - 2)] * past.exposures(clock, edges)

    def pieces(self, past: CountedPast, edges: np.ndarray) -> np.ndarray:
        """On the log's axis: the periods' `edges`, and those of the cells between them."""
        steps = past.on_axis(np.union1d(self.cells, self.fine))
        return np.union1d(edges, steps[(steps > edges[0]) & (steps < edges[-1])])


def period_totals(amounts: np.ndarray, pieces: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[groups, periods] from [groups, pieces]. A period of no length has nothing."""
    places = np.searchsorted(pieces, edges)
    return np.add.reduceat(np.pad(amounts, ((0, 0), (0, 1))), places[:-1], 1) * (np.diff(places) > 0)
