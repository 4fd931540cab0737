"""A log that has been read, as flat arrays."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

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


@dataclass(frozen=True, eq=False)
class EventLog:
    """Sequence `i` is `ids[i]`, and its events are `offsets[i]:offsets[i + 1]` of `times` and `codes`."""

    ids: list[str]  # in order of first appearance
    offsets: np.ndarray  # int64
    times: np.ndarray  # float64, sorted within each sequence
    codes: np.ndarray  # int32, into `labels`
    labels: list[str]
    starts: np.ndarray | None = None  # of each observation window, NaN if unknown
    ends: np.ndarray | None = None
    axis: TimeAxis = field(default_factory=TimeAxis)
    id_values: pd.Index | None = None  # the ids in the source's own dtype, if it has an id column
    reading: Reading = field(default_factory=Reading)
    values: np.ndarray | None = None  # float64, beside `times`, NaN where missing

    def __len__(self) -> int:
        return len(self.ids)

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
