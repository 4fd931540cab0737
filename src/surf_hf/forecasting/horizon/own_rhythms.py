"""The busy ids that have a rhythm or drivers of their own, whose horizons hold more or less than the others'."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.count.past_counts import exposure
from surf_hf.features.horizon.scaled_log import ScaledLog
from surf_hf.forecasting.count.counted_past import CountedPast

RECENT_SHARE = 0.25  # of the log, which an id's rate mostly rests on


@dataclass(frozen=True)
class OwnRhythms:
    """Each clock comes with the spans that one of its seconds is worth."""

    clocks: dict[int, tuple[CalendarClock | None, float]] = field(default_factory=dict)
    now: float = 0.0

    @classmethod
    def of(cls, past: CountedPast, scaled: ScaledLog) -> OwnRhythms:
        now, found = float(scaled.nows.max()), {}
        recent = np.array(now - RECENT_SHARE * (past.known - past.start)), np.array(now)
        shared = exposure(scaled.clock, *recent, now)
        for number, own in past.rates.own_clocks("id").items():
            clock = past.in_zone(own)
            found[number] = (
                clock,
                float(shared / np.maximum(exposure(clock, *recent, now), 1e-9 * shared) / scaled.span),
            )
        return cls(found, now)

    def spans(self, ids: np.ndarray, waits: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """The [ids, any] `shared` spans of these waits, with those of its own for each id that has a clock."""
        for place in np.flatnonzero(np.isin(ids, list(self.clocks))):
            (clock, worth), own = self.clocks[int(ids[place])], np.broadcast_to(waits, shared.shape)[place]
            shared[place] = worth * (own if clock is None else clock.readings(self.now + own, self.now))
        return shared
