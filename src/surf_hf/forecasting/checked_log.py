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

from surf_hf.errors import InputError
from surf_hf.forecasting.log_cutoff import LogCutoff
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog, TimeAxis, read_log
from surf_hf.sequences.cutting import first_times, last_times, until
from surf_hf.sequences.labelled import Sequences, as_sequences

OWN_LAST = "last"
CALENDAR_OPTIONS = ("calendar", "holidays", "closed")


class TimeUnitWarning(UserWarning):
    """The log's times may not be in the unit of the fine-tuning data or of the context."""


@dataclass(frozen=True)
class CheckedLog:
    model: SurFPreTrainedModel
    log: EventLog
    sequences: Sequences
    context: Sequences | None
    is_context_dated: bool
    calendar: dict[str, Any]  # the user's `calendar`, `holidays` and `closed`

    @classmethod
    def read(cls, model: SurFPreTrainedModel, source: Any, context: Any = None, **reading: Any) -> CheckedLog:
        """`reading` has the options of `load_events`, and may have those of the calendar."""
        calendar = {name: reading.pop(name, None) for name in CALENDAR_OPTIONS}
        log = source if isinstance(source, EventLog) else read_log(source, **reading)
        sequences = replace(as_sequences(log), ids=None)
        if model.memory is not None:
            _check_units(log.axis.unit, model.config.time_unit, "the model's fine-tuning data")
        if context is None:
            return cls(model, log, sequences, None, False, calendar)
        # Sequences, as in a Dataset from load_events, have none of the log's columns.
        options = reading if isinstance(context, str | os.PathLike | pd.DataFrame) else {}
        other = context if isinstance(context, EventLog) else read_log(context, **options)
        _check_units(log.axis.unit, other.axis.unit, "the context")
        others = as_sequences(other)
        if sequences.is_marked and not others.is_marked:
            raise InputError("The log has types but its `context` has none. Give both types, or type_column=False.")
        return cls(
            model,
            log,
            sequences,
            others if sequences.is_marked else others.unmarked(),
            other.axis.is_datetime,
            calendar,
        )

    @property
    def axis(self) -> TimeAxis:
        return self.log.axis

    @cached_property
    def shares_clock(self) -> bool:
        """Ids that all start at time 0 each have a clock of their own."""
        return (
            self.axis.is_datetime or len(self.sequences) == 1 or bool(np.nan_to_num(first_times(self.sequences)).any())
        )

    @cached_property
    def ends(self) -> np.ndarray:
        """Until when each id was watched."""
        lasts, stated = last_times(self.sequences), self.sequences.ends
        return np.where(np.isnan(stated), np.nanmax(lasts) if self.shares_clock else lasts, stated)

    def cutoff(self, now: Any = None, ids: Iterable[Any] | None = None) -> LogCutoff:
        """By the user's own `now` and `ids`."""
        is_own_last = isinstance(now, str) and now == OWN_LAST
        if now is None or is_own_last:
            nows = last_times(self.sequences) if is_own_last else self.ends
            cut_context = self.axis.is_datetime and self.is_context_dated
        else:
            nows, cut_context = np.full(len(self.sequences), self.axis.parse_instant(now)), True
        rows = None if ids is None else self._rows(ids)
        begun = first_times(self.sequences) <= nows
        if not begun.any():
            first = self.axis.to_instants(np.nanmin(first_times(self.sequences), keepdims=True))[0]
            raise InputError(f"`now` ({now}) is before the log's first event ({first}).")
        if rows is not None and not begun[rows].all():
            raise InputError(f"The id {self.log.ids[rows[~begun[rows]][0]]!r} has no event up to `now`.")
        return self.at(nows, rows, cut_context=cut_context)

    def at(self, nows: np.ndarray, rows: np.ndarray | None = None, *, cut_context: bool) -> LogCutoff:
        """With a time for each id. `rows`, all of which have begun by then, are the ids to answer for."""
        (past, begun), outside = until(self.sequences, nows), self.context
        if outside is not None and cut_context:
            outside, kept = until(outside, np.full(len(outside), np.nanmax(nows)))
            if not len(kept):
                raise InputError("All of `context` comes after `now`, and nothing after that is read.")
            if self.model.config.input_spec.reads_whole_logs:
                # A log that stopped long before now is no sign that its ids have ended.
                outside = replace(outside, ends=np.minimum(outside.ends, np.nanmax(last_times(outside))))
        chosen = np.arange(len(past)) if rows is None else np.searchsorted(begun, rows)
        names = pd.Index(self.log.ids) if self.log.id_values is None else self.log.id_values
        return LogCutoff(self.model, self.axis, past, begun, names[begun], nows[begun], outside, chosen, self.calendar)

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
