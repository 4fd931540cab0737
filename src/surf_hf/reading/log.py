"""Events as flat arrays, and the log that holds them id by id."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.limits import UNMARKED
from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import THREADS
from surf_hf.reading.report import Reading

if TYPE_CHECKING:
    from datasets import Dataset

_EVENTS_PER_BLOCK = 100_000


def blocks_of(offsets: np.ndarray) -> list[tuple[int, int]]:
    """Ranges of whole sequences, small enough to stay in the processor's cache and within Arrow's 32-bit offsets."""
    cuts = np.searchsorted(offsets[:-1], np.arange(_EVENTS_PER_BLOCK, offsets[-1], _EVENTS_PER_BLOCK))
    return list(pairwise(np.unique([0, *cuts, len(offsets) - 1]).tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Events:
    """The columns that have one entry an event. Both kinds of log extend this, so a new column is added here alone."""

    times: np.ndarray  # float64
    codes: np.ndarray  # of the types, in order of first appearance and never of name
    values: np.ndarray | None = None  # float64, NaN where missing
    counts: np.ndarray | None = None  # of the events that each entry stands for; its value is their sum
    attributes: Mapping[str, Any] = field(default_factory=dict)  # float64 with NaN, or a pandas Categorical

    def columns(self, change: Callable[[Any], Any] = lambda column: column) -> dict[str, Any]:
        """Each column, changed, as keywords for a constructor."""
        arrays = {name: getattr(self, name) for name in ("times", "codes", "values", "counts")}
        changed = {name: None if array is None else change(array) for name, array in arrays.items()}
        return changed | {"attributes": {name: change(column) for name, column in self.attributes.items()}}

    def columns_at(self, places: np.ndarray | slice) -> dict[str, Any]:
        return self.columns(lambda column: column[places])


@dataclass(frozen=True, eq=False, kw_only=True)
class EventLog(Events):
    """Events by id: sequence `i` is `ids[i]`, and its events are `offsets[i]:offsets[i + 1]`, in order of time."""

    offsets: np.ndarray  # int64
    labels: list[str]  # what the `codes` stand for
    ids: list[Any] = field(default_factory=list)  # in order of first appearance; empty if the sequences have no names
    id_values: pd.Index | None = None  # the ids in the source's own dtype, if it has an id column
    starts: np.ndarray | None = None  # of each observation window, NaN if unknown
    ends: np.ndarray | None = None
    axis: TimeAxis = field(default_factory=TimeAxis)
    reading: Reading = field(default_factory=Reading)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def watched_from(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.starts is None else self.starts

    @property
    def watched_until(self) -> np.ndarray:
        return np.full(len(self), np.nan) if self.ends is None else self.ends

    @property
    def names(self) -> pd.Index:
        """The ids as the user wrote them."""
        return pd.Index(self.ids) if self.id_values is None else self.id_values

    @property
    def is_marked(self) -> bool:
        return self.labels not in ([], [UNMARKED])

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def token_counts(self) -> np.ndarray:
        return self.lengths + ~np.isnan(self.watched_from)

    @cached_property
    def owners(self) -> np.ndarray:
        """The sequence of each event."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def first_times(self) -> np.ndarray:
        """When each sequence's record begins: its start, or else its first event."""
        firsts = np.where(self.lengths > 0, np.r_[self.times, np.nan][self.offsets[:-1]], np.nan)
        return np.fmin(self.watched_from, firsts)

    @cached_property
    def last_times(self) -> np.ndarray:
        """Each sequence's last event, or its start if it has none."""
        return np.where(self.lengths > 0, np.r_[np.nan, self.times][self.offsets[1:]], self.watched_from)

    def unmarked(self) -> Self:
        return replace(self, codes=np.zeros_like(self.codes), labels=[UNMARKED])

    def to_dataset(self) -> Dataset:
        """One row a sequence: `id`, `time`, `mark`, and `value`, `start` and `end` if known."""
        from datasets import Dataset, DatasetInfo

        labels = pa.array(self.labels, pa.string())
        blocks = blocks_of(self.offsets)

        def lists_of(items: Callable[[slice], pa.Array], kind: pa.DataType) -> pa.ChunkedArray:
            def block(ends: tuple[int, int]) -> pa.ListArray:
                offsets = self.offsets[ends[0] : ends[1] + 1]
                events = slice(offsets[0], offsets[-1])
                return pa.ListArray.from_arrays(pa.array(offsets - offsets[0], pa.int32()), items(events))

            with ThreadPoolExecutor(THREADS) as workers:
                return pa.chunked_array(list(workers.map(block, blocks)), pa.list_(kind))

        columns = {
            "id": pa.array(self.ids, pa.string()),
            "time": lists_of(lambda events: pa.array(self.times[events], pa.float64()), pa.float64()),
            "mark": lists_of(lambda events: labels.take(self.codes[events]), pa.string()),
        }
        if (values := self.values) is not None:
            columns["value"] = lists_of(lambda events: pa.array(values[events], pa.float64()), pa.float64())
        for name, edges in (("start", self.starts), ("end", self.ends)):
            if edges is not None:
                columns[name] = pa.array(edges, pa.float64(), from_pandas=True)
        # Without a fingerprint, datasets would pickle and hash the whole table.
        info = DatasetInfo(description=self.axis.to_description())
        return Dataset(pa.table(columns), info=info, fingerprint=uuid.uuid4().hex)
