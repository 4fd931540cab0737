"""A log as a Dataset with one row a sequence, and how such a Dataset names its attributes."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.reading.cells import THREADS
from surf_hf.reading.log import EventLog, blocks_of

if TYPE_CHECKING:
    from datasets import Dataset

_TAG = "surf_hf attributes: "
_OWN_COLUMNS = ("id", "time", "mark", "value", "start", "end")


def to_dataset(log: EventLog) -> Dataset:
    from datasets import Dataset, DatasetInfo

    table = _table_of(log)
    if log.guests is not None:
        offsets = np.array([0, len(log.guests.times)])
        guests = EventLog(**log.guests.columns(), offsets=offsets, labels=log.labels, ids=[None])
        table = pa.concat_tables([table, _table_of(guests)], promote_options="default")
    attributes = f"\n{_TAG}{json.dumps([*log.attributes])}" if log.attributes else ""
    info = DatasetInfo(description=log.axis.to_description() + attributes)
    # Without a fingerprint, datasets would pickle and hash the whole table.
    return Dataset(table, info=info, fingerprint=uuid.uuid4().hex)


def stored_attributes(dataset: Any) -> dict[str, str]:
    """The attributes of a Dataset that `load_events` made, each with its column."""
    found = re.search(_TAG + r"(\[.*\])", dataset.info.description or "")
    columns = {name: _column_for(name) for name in (json.loads(found[1]) if found else ())}
    return {name: column for name, column in columns.items() if column in (dataset.column_names or ())}


def _column_for(attribute: str) -> str:
    return f"attribute[{attribute}]" if attribute in _OWN_COLUMNS else attribute


def _table_of(log: EventLog) -> pa.Table:
    labels = pa.array(log.labels, pa.string())
    blocks = blocks_of(log.offsets)

    def lists_of(items: Callable[[slice], pa.Array]) -> pa.ChunkedArray:
        def block(ends: tuple[int, int]) -> pa.ListArray:
            offsets = log.offsets[ends[0] : ends[1] + 1]
            events = slice(offsets[0], offsets[-1])
            return pa.ListArray.from_arrays(pa.array(offsets - offsets[0], pa.int32()), items(events))

        with ThreadPoolExecutor(THREADS) as workers:
            return pa.chunked_array(list(workers.map(block, blocks)), pa.list_(items(slice(0)).type))

    columns = {
        "id": pa.array(log.ids, pa.string()),
        "time": lists_of(partial(_cells, log.times)),
        "mark": lists_of(lambda events: labels.take(log.codes[events])),
    }
    if log.values is not None:
        columns["value"] = lists_of(partial(_cells, log.values))
    for name, edges in (("start", log.starts), ("end", log.ends)):
        if edges is not None:
            columns[name] = pa.array(edges, pa.float64(), from_pandas=True)
    columns |= {_column_for(name): lists_of(partial(_cells, cells)) for name, cells in log.attributes.items()}
    return pa.table(columns)


def _cells(column: np.ndarray | pd.Categorical, events: slice) -> pa.Array:
    if isinstance(column, pd.Categorical):
        return pa.array(np.asarray(column[events], object), pa.string(), from_pandas=True)
    return pa.array(column[events], pa.float64())
