"""Puts a log on the horizon network's axis: the calendar's clock if it has one, in spans from now."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.horizon.id_sums import IdSums
from surf_hf.reading import EventLog


@dataclass(frozen=True)
class ScaledLog:
    histories: IdSums  # of the events up to now
    wall: EventLog  # the same events, as they were recorded
    nows: np.ndarray  # [ids]
    clock: CalendarClock | None
    span: float
    value_unit: float
    identities: np.ndarray  # [ids] equal for ids that nothing but their names tells apart

    @classmethod
    def of(
        cls,
        log: EventLog,
        nows: np.ndarray,
        clock: CalendarClock | None,
    ) -> ScaledLog | None:
        """Each id is lined up at its own entry in `nows`. None if no time has passed since any first event."""
        relative = _since(log.times, nows[log.owners], clock)
        if not len(relative) or not (span := -float(relative.min())) > 0:
            return None
        values = None if log.values is None or not np.nan_to_num(log.values).any() else np.nan_to_num(log.values)
        unit = 1.0 if values is None else float(np.abs(values).mean())
        scaled = replace(log, times=relative / span, values=None if values is None else values / unit)
        return cls(IdSums(scaled), log, nows, clock, span, unit, np.arange(len(log)))

    @cached_property
    def value_signs(self) -> tuple[bool, bool]:
        """Whether any value is negative, and whether any is positive."""
        values = np.zeros(1) if self.histories.log.values is None else self.histories.log.values
        return bool(values.min() < 0), bool(values.max() > 0)

    def to_spans(self, ids: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """From each id's now to its moment."""
        return _since(moments, self.nows[ids], self.clock) / self.span

    def to_waits(self, ids: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """[ids, any] times from now, on the wall clock."""
        return spans * self.span if self.clock is None else self.clock.wait_for(self.nows[ids, None], spans * self.span)


def _since(moments: np.ndarray, nows: np.ndarray, clock: CalendarClock | None) -> np.ndarray:
    if clock is None or not len(moments):
        return moments - nows
    latest = float(nows.max())
    return clock.readings(moments, latest) - (clock.readings(nows, latest) if nows.min() < latest else 0)
