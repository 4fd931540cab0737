"""What is known of a log's days, beside its events."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surf_hf.checkpoints.formats import Format
from surf_hf.clock.holidays import Holidays
from surf_hf.clock.local_time import DAY, HOUR, to_local
from surf_hf.reading.drivers.driver import Driver, Scope
from surf_hf.reading.drivers.keys import KeyedDriver

MAX_CLOSED_IN_A_DAY = 2 * HOUR  # a day that lost more says nothing of the usual


@dataclass(frozen=True, eq=False)
class Calendar:
    timezone: str | None = None
    holidays: Holidays = field(default_factory=Holidays)
    closed: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # sorted, apart: [start, end) in Unix seconds
    drivers: tuple[Driver, ...] = ()
    format: Format = field(default_factory=Format)  # of the checkpoint that will read the clock
    keyed: tuple[KeyedDriver, ...] = ()  # the drivers that name series, of which `drivers` has only summaries

    def on_wall_clock(self) -> Calendar:
        """For times as the zone's clocks showed them."""
        return replace(self, timezone=None, closed=to_local(self.closed, self.timezone))

    def closed_seconds(self, times: np.ndarray) -> np.ndarray:
        """Returns how much closed time lies before each of these Unix seconds."""
        if not len(self.closed):
            return np.zeros(np.shape(times))
        totals = np.cumsum(np.diff(self.closed)[:, 0])
        return np.interp(times, self.closed.ravel(), np.c_[np.r_[0, totals[:-1]], totals].ravel())

    def closed_shares(self, days: np.ndarray) -> np.ndarray:
        """Returns the share of each of some consecutive days that is closed."""
        if not len(self.closed):
            return np.zeros(len(days))
        midnights = np.r_[days, days[-1] + 1] * DAY
        midnights = 2 * midnights - to_local(midnights, self.timezone)
        return np.diff(self.closed_seconds(midnights)) / np.maximum(np.diff(midnights), HOUR)

    def is_open(self, days: np.ndarray) -> np.ndarray:
        """Returns whether each of some consecutive days was open for long enough to show what is usual."""
        return self.closed_shares(days) < MAX_CLOSED_IN_A_DAY / DAY

    def driver(self, name: str, scope: Scope) -> Driver | None:
        return self._drivers_by_name.get((name, scope))

    @cached_property
    def _drivers_by_name(self) -> dict[tuple[str, Scope], Driver]:
        return {(driver.name, driver.scope): driver for driver in self.drivers}
