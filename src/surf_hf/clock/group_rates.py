"""Each type's or id's own rate: the whole log's, changed as far as its own events bear that out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import MAX_SPAN, CalendarClock
from surf_hf.clock.rate_fit import RateFit, fit_rate
from surf_hf.clock.rate_model import RateModel
from surf_hf.sequences.timeline import Timeline

# The least events for a rhythm of one's own, and the most groups that get one unless a driver names them.
OWN_RHYTHM = {"type": (40, 40), "id": (400, 12)}


@dataclass(frozen=True, eq=False)
class MixedRate(RateModel):
    """The whole log's, where drivers move only some of its parts: their rates, by their shares of the events."""

    parts: tuple[tuple[float, RateModel], ...] = ()

    @property
    def is_flat(self) -> bool:
        return all(model.is_flat for _, model in self.parts)

    def has(self, effect: str) -> bool:
        return any(model.has(effect) for _, model in self.parts)

    def without(self, *effects: str) -> RateModel:
        return replace(self, parts=tuple((share, model.without(*effects)) for share, model in self.parts))

    def factors(self, numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
        return sum((share * model.factors(numbers, calendar) for share, model in self.parts), np.zeros((1, 1)))


class LogRates:
    """Of the events up to `end`. `names` has the labels of the log's types and of its ids, by their numbers."""

    def __init__(
        self, events: Timeline, names: dict[str, Sequence[Any]], calendar: Calendar | None, end: float
    ) -> None:
        self.events, self.names, self.end = events, names, end
        self.calendar = None if np.ptp(events.times) > MAX_SPAN else calendar
        self._fits: dict[str, dict[int, RateFit]] = {}

    @cached_property
    def shared(self) -> RateModel:
        """Without the drivers that are limited to a type or an id."""
        assert self.calendar is not None
        return self.calendar.format.choose(fit_rate)(self.events.times, self.calendar, self.end, self.events.counts)

    @cached_property
    def clock(self) -> CalendarClock | None:
        if self.calendar is None:
            return None
        if not (kinds := sorted({driver.scope[0] for driver in self.calendar.drivers if driver.scope})):
            return CalendarClock.of(self.shared, self.calendar)
        recent = self.events.take(slice(len(self.events) // 2, None))
        sizes = np.bincount(self._groups(recent, kinds[0]), recent.counts, len(self.names[kinds[0]]) + 1) + 1e-9
        parts = [(sizes[group] / sizes.sum(), fit.model) for group, fit in self.fits(kinds[0]).items()]
        parts.append((max(1 - sum(share for share, _ in parts), 0.0), self.shared))
        return CalendarClock.of(MixedRate(self.shared.tick, base=self.shared, parts=tuple(parts)), self.calendar)

    def own_clocks(self, kind: str) -> dict[int, CalendarClock | None]:
        """Of the types or ids that differ from the rest, who have `shared_clock`."""
        if self.calendar is None:
            return {}
        differing = {group: fit.model for group, fit in self.fits(kind).items() if fit.model.differs_from_base}
        return {group: CalendarClock.of(model, self.calendar) for group, model in differing.items()}

    def shared_clock(self, kind: str) -> CalendarClock | None:
        is_scoped = self.calendar is not None and any(d.scope and d.scope[0] == kind for d in self.calendar.drivers)
        return CalendarClock.of(self.shared, self.calendar) if self.calendar and is_scoped else self.clock

    def fits(self, kind: str) -> dict[int, RateFit]:
        assert self.calendar is not None
        if kind not in self._fits:
            groups, names, (least, most) = self._groups(self.events, kind), self.names[kind], OWN_RHYTHM[kind]
            sizes = np.bincount(groups, self.events.counts, len(names))[: len(names)]
            # By size alone, so that names and order decide nothing between equals.
            bar = max(least - 1, np.sort(sizes)[-most - 1] if len(sizes) > most else 0)
            named = {driver.scope[1] for driver in self.calendar.drivers if driver.scope and driver.scope[0] == kind}
            chosen = (sizes > bar) & (sizes < sizes.sum())
            chosen |= np.isin(np.asarray(names, str), list(named)) & (sizes > 0) if named else False
            self._fits[kind] = {
                int(g): self._fit(groups == g, (kind, str(names[int(g)]))) for g in np.flatnonzero(chosen)
            }
        return self._fits[kind]

    def _fit(self, is_own: np.ndarray, scope: tuple[str, str]) -> RateFit:
        assert self.calendar is not None
        drivers = tuple(replace(d, scope=None) for d in self.calendar.drivers if d.scope in (None, scope))
        own = self.events.take(is_own)
        return RateFit.of(own.times, replace(self.calendar, drivers=drivers), self.end, own.counts, self.shared)

    @staticmethod
    def _groups(events: Timeline, kind: str) -> np.ndarray:
        return events.codes if kind == "type" else events.owners
