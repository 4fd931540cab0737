"""Each type's or id's own rate: the whole log's, changed as far as its own events bear that out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import MAX_SPAN, CalendarClock
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.rate_model import MixedRate, RateModel
from surf_hf.sequences.spans import Spans
from surf_hf.sequences.timeline import Timeline

# The least events for a rhythm of one's own, and the most groups that get one unless a driver names them.
OWN_RHYTHM = {"type": (40, 40), "id": (400, 12)}


class LogRates:
    """The rate models of a log and of its large types and ids, each fitted when it is first needed.

    Args:
        events: Those before `end`, on the wall clock.
        names: The labels of the log's types and of its ids, by their numbers, under "type" and "id".
        spans: The periods of a table of counts, to which the models are then fitted.
        models: The `models` of an earlier object for the same log, which are used in place of new fits.
    """

    def __init__(
        self,
        events: Timeline,
        names: dict[str, Sequence[Any]],
        calendar: Calendar | None,
        end: float,
        spans: Spans | None = None,
        models: Mapping[str, Any] | None = None,
    ) -> None:
        self.events, self.names, self.end, self.spans = events, names, end, spans
        self.calendar = None if np.ptp(events.times) > MAX_SPAN else calendar
        self._models = dict(models or {})  # "shared" and "whole"; and "type" and "id", each a dict by label
        self._fits: dict[str, dict[int, RateFit]] = {}

    @property
    def models(self) -> dict[str, Any]:
        """All that has been fitted, which holds no events and no rows of drivers."""
        return {} if self.calendar is None else {"shared": self.shared, "whole": self.whole, **self._models}

    def with_calendar(self, calendar: Calendar | None) -> LogRates:
        """Returns the same models under other coming drivers. The two objects share their fits."""
        other = copy(self)
        other.calendar = self.calendar and calendar
        vars(other).pop("clock", None)
        return other

    def fit_shared(self) -> RateFit:
        assert self.calendar is not None
        if self.spans is not None:
            return RateFit.of_spans(self.spans, self.calendar)
        return RateFit.of(self.events.times, self.calendar, self.end, self.events.counts)

    @property
    def shared(self) -> RateModel:
        """The whole log's model, without the drivers that are limited to a type or an id."""
        assert self.calendar is not None
        if "shared" not in self._models:
            self._models["shared"] = self.fit_shared().model
        return self._models["shared"]

    @property
    def whole(self) -> RateModel:
        """The whole log's model, with all the drivers."""
        assert self.calendar is not None
        if not (kinds := sorted({driver.scope[0] for driver in self.calendar.drivers if driver.scope})):
            return self.shared
        if "whole" not in self._models:
            recent = self.events.take(slice(len(self.events) // 2, None))
            sizes = np.bincount(self.groups(recent, kinds[0]), recent.counts, len(self.names[kinds[0]]) + 1) + 1e-9
            parts = [(float(sizes[group] / sizes.sum()), model) for group, model in self.own_models(kinds[0]).items()]
            parts.append((max(1 - sum(share for share, _ in parts), 0.0), self.shared))
            shared = self.shared
            self._models["whole"] = MixedRate(shared.tick, shared.last_seen, base=shared, parts=tuple(parts))
        return self._models["whole"]

    @cached_property
    def clock(self) -> CalendarClock | None:
        return None if self.calendar is None else CalendarClock.of(self.whole, self.calendar)

    def own_clocks(self, kind: str) -> dict[int, CalendarClock | None]:
        """Returns the clocks of the types or ids that differ from the rest, which have `shared_clock`."""
        if self.calendar is None:
            return {}
        differing = {group: model for group, model in self.own_models(kind).items() if model.differs_from_base}
        return {group: CalendarClock.of(model, self.calendar) for group, model in differing.items()}

    def shared_clock(self, kind: str) -> CalendarClock | None:
        is_scoped = self.calendar is not None and any(d.scope and d.scope[0] == kind for d in self.calendar.drivers)
        return CalendarClock.of(self.shared, self.calendar) if self.calendar and is_scoped else self.clock

    def own_models(self, kind: str) -> dict[int, RateModel]:
        """Returns the models of the large types or ids, by their numbers."""
        if kind not in self._models:
            self._models[kind] = {str(self.names[kind][group]): fit.model for group, fit in self.fits(kind).items()}
        models = self._models[kind]
        labels = np.asarray(self.names[kind], str) if models else np.zeros(0, str)
        return {int(group): models[labels[group]] for group in np.flatnonzero(np.isin(labels, list(models)))}

    def fits(self, kind: str) -> dict[int, RateFit]:
        assert self.calendar is not None
        if kind not in self._fits:
            groups, names, (least, most) = self.groups(self.events, kind), self.names[kind], OWN_RHYTHM[kind]
            counts = None if self.events.counts is None else np.nan_to_num(self.events.counts)
            sizes = np.bincount(groups, counts, len(names))[: len(names)]
            # By size alone, so that names and order decide nothing between equals.
            bar = max(least - 1, np.sort(sizes)[-most - 1] if len(sizes) > most else 0)
            named = {driver.scope[1] for driver in self.calendar.drivers if driver.scope and driver.scope[0] == kind}
            chosen = (sizes > bar) & (np.count_nonzero(sizes) > 1 or bool((groups >= len(names)).any()))
            chosen |= np.isin(np.asarray(names, str), list(named)) & (sizes > 0) if named else False
            self._fits[kind] = {
                int(g): self._fit(groups == g, (kind, str(names[int(g)]))) for g in np.flatnonzero(chosen)
            }
        return self._fits[kind]

    def _fit(self, is_own: np.ndarray, scope: Any) -> RateFit:
        assert self.calendar is not None
        own = self.events.take(is_own)
        if self.spans is None:
            fit = partial(RateFit.of, own.times, self.calendar, self.end, own.counts, scope=scope)
        else:
            edges = self.spans.edges
            amounts = np.bincount(np.searchsorted(edges, own.times, "right"), own.counts, len(edges) + 1)[1:-1] * 1.0
            amounts[np.isnan(self.spans.amounts).all(0) | (np.nancumsum(amounts) == 0)] = np.nan
            fit = partial(RateFit.of_spans, Spans(edges, amounts[None]), self.calendar, scope=scope)
        found = fit(base=self.shared)
        if self.shared.has("season") and _has_own_season(found.model):
            # Its own season may only undo the whole log's, which it cannot do exactly.
            steady = fit(base=self.shared.without("season"))
            return found if _has_own_season(steady.model) else steady
        return found

    @staticmethod
    def groups(events: Timeline, kind: str) -> np.ndarray:
        return events.codes if kind == "type" else events.owners


def _has_own_season(model: RateModel) -> bool:
    return replace(model, base=None).has("season")
