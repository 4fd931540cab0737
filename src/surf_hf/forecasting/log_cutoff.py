"""What was known of a log at one moment. Every answer is made from this alone, so none can look ahead."""

from __future__ import annotations

import numbers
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
from surf_hf.sequences.cutting import joined, select


@dataclass(frozen=True)
class LogCutoff:
    """Of every id that had begun. The `chosen` ones are asked about, and the properties speak of them."""

    model: SurFPreTrainedModel
    axis: TimeAxis
    past: EventLog
    past_rows: np.ndarray  # in the whole log
    past_ids: pd.Index
    past_nows: np.ndarray
    outside: EventLog | None  # the context that the user gave
    chosen: np.ndarray  # rows of `past`
    calendar: CalendarOptions
    step_candidates: list[str]  # time columns of a file that has one row a case, and was not read with them

    def __len__(self) -> int:
        return len(self.chosen)

    def only(self, chosen: np.ndarray) -> LogCutoff:
        return replace(self, chosen=chosen)

    @cached_property
    def rows(self) -> np.ndarray:
        return self.past_rows[self.chosen]

    @cached_property
    def ids(self) -> pd.Index:
        return self.past_ids[self.chosen]

    @cached_property
    def nows(self) -> np.ndarray:
        return self.past_nows[self.chosen]

    @cached_property
    def sequences(self) -> EventLog:
        return select(self.past, self.chosen)

    @cached_property
    def context(self) -> EventLog | None:
        if len(self.past) == 1:
            return self.outside
        # The model attends to the context's end. The file's own order could depend on later rows.
        order = np.lexsort((self.past.token_counts, self.past.first_times, self.past.last_times))
        return joined(self.outside, select(self.past, order))

    @cached_property
    def prepared(self) -> PreparedInputs:
        return PreparedInputs(
            self.model, self.sequences, self.context, calendar=self.calendar, is_in_context=len(self.past) > 1
        )

    @property
    def has_silences(self) -> bool:
        """Whether the log can tell an id that has ended from one that is slow: it has several, and some are silent."""
        return len(self.past) > 1 and bool((self.past_nows > self.past.last_times).any())

    @cached_property
    def sampling_defaults(self) -> SamplingDefaults:
        return SamplingDefaults(self.sequences, self.nows)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Between the events of each id, chosen or not."""
        return np.diff(self.past.times)[np.diff(self.past.owners) == 0]

    def horizon(self, horizon: Any, *, at_most: float = np.inf) -> float | None:
        """The user's horizon on the log's axis. "auto" is one that suits the pace, up to `at_most`."""
        if horizon is None:
            return None
        if isinstance(horizon, str) and horizon == "auto":
            self.prepared.silence(self.nows)  # which says what to supply if there is no time scale
            moving = self.gaps[self.gaps > 0]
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


def check_whole_numbers(**values: Any) -> None:
    """Each must be None or at least 1; a seed may be 0."""
    for name, value in values.items():
        least = 0 if name == "seed" else 1
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
            raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
