"""A log as of a forecast origin, and the histories of the ids that a question is about.

Every answer about ids is made from these alone, so none can look ahead.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.sampling.defaults import SamplingDefaults
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel
from surf_hf.reading import EventLog, TimeAxis
from surf_hf.sequences.canonical_order import in_canonical_order
from surf_hf.sequences.cutting import joined, select, until, with_labels


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What was known of every id of a log at the forecast origin. Each part is worked out when first needed.

    Args:
        nows: The forecast origin of each id of `log`.
        outside: The `context` that the user gave, up to the origin.
        earlier: After a plain update, the snapshot whose fitted parts are kept. Its ids are the first of `log`.
    """

    model: SurFPreTrainedModel
    log: EventLog
    nows: np.ndarray
    outside: EventLog | None
    calendar: CalendarOptions
    earlier: Snapshot | None = None

    @property
    def fitted(self) -> Snapshot:
        """The snapshot that the calendar and the comparisons between ids are learned from."""
        return self.earlier or self

    @cached_property
    def rows(self) -> np.ndarray:
        """The ids of `log` that had begun."""
        return np.flatnonzero(self.log.first_times <= self.nows)

    @cached_property
    def latest(self) -> float:
        return float(np.nanmax(self.nows))

    @cached_property
    def _ordered(self) -> tuple[EventLog, np.ndarray]:
        past, order = in_canonical_order(until(self.log, self.nows)[0])
        return past, self.rows[order]

    @property
    def past(self) -> EventLog:
        """The events up to the origin, with the ids in an order that depends on neither their names nor the rows'."""
        return self._ordered[0]

    @property
    def past_rows(self) -> np.ndarray:
        """Where each id of `past` is in `log`."""
        return self._ordered[1]

    @cached_property
    def past_nows(self) -> np.ndarray:
        return self.nows[self.past_rows]

    @cached_property
    def has_silences(self) -> bool:
        """Whether the log can tell an id that has ended from a slow one: it has several, and some are silent."""
        return len(self.past) > 1 and bool((self.past_nows > self.past.last_times).any())

    @cached_property
    def gaps(self) -> np.ndarray:
        """The times between the events of each id."""
        return np.diff(self.past.times)[np.diff(self.past.owners) == 0]

    @cached_property
    def commonest_types(self) -> list[str]:
        return [self.past.labels[code] for code in np.argsort(-np.bincount(self.past.codes), kind="stable")]

    @cached_property
    def context(self) -> EventLog | None:
        """What the next-event network reads beside a history: the user's context, and then all the ids."""
        if len(self.past) == 1:
            return self.outside
        return joined(self.outside, replace(self.past, guests=None))

    @cached_property
    def prepared(self) -> PreparedInputs:
        """The next-event network's inputs for all of `past`."""
        is_in_context = len(self.past) > 1
        return PreparedInputs(self.model, self.past, self.context, calendar=self.calendar, is_in_context=is_in_context)

    @cached_property
    def _rows_by_name(self) -> dict[str, int]:
        rows = dict(zip(self.log.ids, range(len(self.log)), strict=False))
        if self.log.id_values is not None and not pd.api.types.is_string_dtype(self.log.id_values):
            rows |= {str(value): row for row, value in enumerate(self.log.id_values)}
        return rows

    def rows_of(self, names: Iterable[Any]) -> np.ndarray:
        """Returns where each of these ids is in `log`, or -1."""
        return np.array([self._rows_by_name.get(str(name), -1) for name in names], np.int64)

    def chosen_rows(self, ids: Iterable[Any] | None) -> np.ndarray:
        """Returns the rows of the `ids` that a user asks about, which by default are all that had begun."""
        if ids is None:
            return self.rows
        wanted = list(dict.fromkeys(map(str, [ids] if isinstance(ids, str) or not np.iterable(ids) else ids)))
        if not wanted:
            raise InputError("`ids` is empty.")
        rows = self.rows_of(wanted)
        for place in np.flatnonzero(rows < 0)[:1]:
            first = ", ".join(map(repr, self.log.ids[:5]))
            raise InputError(f"The log has no id {wanted[place]!r}. Its first are {first}.")
        for row in rows[~(self.log.first_times[rows] <= self.nows[rows])][:1]:
            raise InputError(f"The id {self.log.ids[row]!r} has no event up to `now`.")
        return rows


@dataclass(frozen=True, eq=False)
class Histories:
    """The ids that a question is about, each with its events up to its forecast origin.

    Args:
        snapshot: The whole log, with which they are compared.
        source: The snapshot that holds their events. It is another only if the question brought its own `events`.
        rows: Where they are in `source.log`.
        calendar: With the question's own coming drivers, if it has any.
    """

    snapshot: Snapshot
    source: Snapshot
    rows: np.ndarray
    calendar: CalendarOptions

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: np.ndarray | slice) -> Histories:
        return replace(self, rows=self.rows[places])

    @property
    def model(self) -> SurFPreTrainedModel:
        return self.snapshot.model

    @property
    def axis(self) -> TimeAxis:
        return self.snapshot.log.axis

    @cached_property
    def ids(self) -> pd.Index:
        return self.source.log.names[self.rows]

    @cached_property
    def nows(self) -> np.ndarray:
        return self.source.nows[self.rows]

    @cached_property
    def sequences(self) -> EventLog:
        """Their events. The types of the fitted log come first, in its order."""
        return with_labels(until(select(self.source.log, self.rows), self.nows)[0], self.snapshot.fitted.past.labels)

    @cached_property
    def prepared(self) -> PreparedInputs:
        """The next-event network's inputs."""
        return self.snapshot.fitted.prepared.for_sequences(self.sequences, self.calendar)

    @cached_property
    def sampling_defaults(self) -> SamplingDefaults:
        return SamplingDefaults(self.sequences, self.nows)

    def horizon(self, horizon: Any, *, at_most: float = np.inf) -> float | None:
        """Returns the user's horizon as a length on the log's axis. "auto" is one that suits the pace."""
        if horizon is None:
            return None
        if isinstance(horizon, str) and horizon == "auto":
            self.prepared.silence(self.nows)  # which says what to supply if there is no time scale
            moving = self.snapshot.gaps[self.snapshot.gaps > 0]
            typical_gap = (
                float(np.median(moving))
                if len(moving)
                else self.prepared.statistics.longest or self.sampling_defaults.spans.max()
            )
            return self.sampling_defaults.horizon(typical_gap, in_seconds=self.axis.unit == "s", at_most=at_most)
        length = self.axis.parse_duration(horizon)
        if not length:
            raise InputError(f"`horizon` must be longer than zero, not {horizon!r}.")
        return length

    # MOVED: all from here on is on `snapshot` now.
    def __getattr__(self, name: str) -> Any:
        if name in ("past", "past_rows", "past_nows", "outside", "context", "gaps", "has_silences"):
            return getattr(self.snapshot, name)
        if name == "past_ids":
            return self.snapshot.log.names[self.snapshot.past_rows]
        if name == "chosen":
            return pd.Index(self.snapshot.past_rows).get_indexer(self.rows)
        raise AttributeError(name)

    def only(self, chosen: np.ndarray) -> Histories:
        return replace(self, rows=self.snapshot.past_rows[chosen])
