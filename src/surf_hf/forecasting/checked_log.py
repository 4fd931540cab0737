"""A user's log with its context, checked against the model and ready to be cut at any moment."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.clock.options import DEFAULT_CALENDAR, CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.forecasting.log_reading import read_with_calendar
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog, TimeAxis
from surf_hf.sequences.canonical_order import in_canonical_order
from surf_hf.sequences.cutting import until
from surf_hf.sequences.labelled import as_log

OWN_LAST = "last"


class TimeUnitWarning(UserWarning):
    """The log's times may not be in the unit of the fine-tuning data or of the context."""


@dataclass(frozen=True)
class CheckedLog:
    model: SurFPreTrainedModel
    log: EventLog
    context: EventLog | None
    calendar: CalendarOptions

    @classmethod
    def read(
        cls,
        model: SurFPreTrainedModel,
        source: Any,
        context: Any = None,
        calendar: CalendarOptions = DEFAULT_CALENDAR,
        **reading: Any,
    ) -> CheckedLog:
        """`reading` has the options of `load_events`."""
        log, calendar = read_with_calendar(source, calendar, reading)
        if log.attributes:
            model.config.format.require("attribute_columns")
        if model.memory is not None:
            _check_units(log.axis.unit, model.config.time_unit, "the model's fine-tuning data")
        if context is None:
            return cls(model, log, None, calendar)
        # Sequences, as in a Dataset from load_events, have none of the log's columns.
        options = reading if isinstance(context, str | os.PathLike | pd.DataFrame) else {}
        other = as_log(context, **options)
        _check_units(log.axis.unit, other.axis.unit, "the context")
        if log.is_marked and not other.is_marked:
            raise InputError("The log has types but its `context` has none. Give both types, or type_column=False.")
        return cls(model, log, other if log.is_marked else other.unmarked(), calendar)

    @property
    def axis(self) -> TimeAxis:
        return self.log.axis

    @cached_property
    def shares_clock(self) -> bool:
        """Ids that all start at time 0 each have a clock of their own."""
        return self.axis.is_datetime or len(self.log) == 1 or bool(np.nan_to_num(self.log.first_times).any())

    @cached_property
    def ends(self) -> np.ndarray:
        """Until when each id was watched."""
        lasts, stated = self.log.last_times, self.log.watched_until
        return np.where(np.isnan(stated), np.nanmax(lasts) if self.shares_clock else lasts, stated)

    def cutoff(self, now: Any = None, ids: Iterable[Any] | None = None, horizon: Any = None) -> LogCutoff:
        """By the user's own `now` and `ids`. The drivers should cover any `horizon`."""
        is_own_last = isinstance(now, str) and now == OWN_LAST
        if now is None or is_own_last:
            nows = self.log.last_times if is_own_last else self.ends
            cut_context = self.axis.is_datetime and self.context is not None and self.context.axis.is_datetime
        else:
            nows, cut_context = np.full(len(self.log), self.axis.parse_instant(now)), True
        rows = None if ids is None else self._rows(ids)
        begun = self.log.first_times <= nows
        if not begun.any():
            first = self.axis.to_instants(np.nanmin(self.log.first_times, keepdims=True))[0]
            raise InputError(f"`now` ({now}) is before the log's first event ({first}).")
        if rows is not None and not begun[rows].all():
            raise InputError(f"The id {self.log.ids[rows[~begun[rows]][0]]!r} has no event up to `now`.")
        cutoff, latest = self.at(nows, rows, cut_context=cut_context), float(np.nanmax(nows))
        if self.calendar.drivers is not None:
            self.calendar.review_drivers(self.log, latest, latest + (cutoff.horizon(horizon) or 0))
        return cutoff

    def at(self, nows: np.ndarray, rows: np.ndarray | None = None, *, cut_context: bool) -> LogCutoff:
        """With a time for each id. `rows`, all of which have begun by then, are the ids to answer for."""
        (past, begun), outside = until(self.log, nows), self.context
        if outside is not None and cut_context:
            outside, kept = until(outside, np.full(len(outside), np.nanmax(nows)))
            if not len(kept):
                raise InputError("All of `context` comes after `now`, and nothing after that is read.")
            if self.model.config.format.reads_silences:
                # A log that stopped long before now is no sign that its ids have ended.
                outside = replace(outside, ends=np.minimum(outside.watched_until, np.nanmax(outside.last_times)))
        steps = self.log.reading.step_candidates if self.log.lengths.max() == 1 or len(self.log) == 1 else []
        ordered = self.model.config.format.choose(in_canonical_order)
        (past, order), outside = ordered(past), None if outside is None else ordered(outside)[0]
        chosen, begun = np.argsort(order)[slice(None) if rows is None else np.searchsorted(begun, rows)], begun[order]
        return LogCutoff(
            self.model,
            self.axis,
            past,
            begun,
            self.log.names[begun],
            nows[begun],
            outside,
            chosen,
            self.calendar,
            steps,
        )

    def _rows(self, ids: Iterable[Any]) -> np.ndarray:
        wanted = list(dict.fromkeys(map(str, [ids] if isinstance(ids, str) or not np.iterable(ids) else ids)))
        rows = {name: row for row, name in enumerate(self.log.ids)}
        if self.log.id_values is not None:
            rows |= {str(value): row for row, value in enumerate(self.log.id_values)}
        if not wanted:
            raise InputError("`ids` is empty.")
        for name in wanted:
            if name not in rows:
                raise InputError(f"The log has no id {name!r}. Its first are {', '.join(map(repr, self.log.ids[:5]))}.")
        return np.array([rows[name] for name in wanted])


def _check_units(unit: str | None, other: str | None, name: str) -> None:
    if unit and other and unit != other:
        raise InputError(f"The log's times are read in {unit!r}, but those of {name} are in {other!r}.")
    if unit != other:
        known, unknown = ("the log", name) if unit else (name, "the log")
        warnings.warn(
            f"The times of {known} are in {unit or other!r}, but those of {unknown} are plain numbers. The answers are "
            "wrong unless the unit is the same. To be sure, read plain numbers with time_unit.",
            TimeUnitWarning,
            stacklevel=4,
        )
