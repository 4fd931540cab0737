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

from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import THREADS

if TYPE_CHECKING:
    from datasets import Dataset

_TAG = "surf_hf attributes: "
_OWN_COLUMNS = ("id", "time", "mark", "value", "start", "end")


def to_dataset(tables: list[pa.Table], axis: TimeAxis, attributes: list[str]) -> Dataset:
    from datasets import Dataset, DatasetInfo

    table = pa.concat_tables(tables, promote_options="default")
    described = f"\n{_TAG}{json.dumps(attributes)}" if attributes else ""
    # Without a fingerprint, datasets would pickle and hash the whole table.
    return Dataset(table, info=DatasetInfo(description=axis.to_description() + described), fingerprint=uuid.uuid4().hex)


def stored_attributes(dataset: Any) -> dict[str, str]:
    """The attributes of a Dataset that `load_events` made, each with its column."""
    found = re.search(_TAG + r"(\[.*\])", dataset.info.description or "")
    columns = {name: _column_for(name) for name in (json.loads(found[1]) if found else ())}
    return {name: column for name, column in columns.items() if column in (dataset.column_names or ())}


def _column_for(attribute: str) -> str:
    return f"attribute[{attribute}]" if attribute in _OWN_COLUMNS else attribute


def sequence_table(
    events: dict[str, Any],
    labels: list[str],
    ids: list[Any],
    offsets: np.ndarray,
    blocks: list[tuple[int, int]],
    windows: dict[str, np.ndarray | None],
) -> pa.Table:
    """`events` are the `columns()` of a log."""
    marks = pa.array(labels, pa.string())

    def lists_of(items: Callable[[slice], pa.Array]) -> pa.ChunkedArray:
        def block(ends: tuple[int, int]) -> pa.ListArray:
            own = offsets[ends[0] : ends[1] + 1]
            return pa.ListArray.from_arrays(pa.array(own - own[0], pa.int32()), items(slice(own[0], own[-1])))

        with ThreadPoolExecutor(THREADS) as workers:
            return pa.chunked_array(list(workers.map(block, blocks)), pa.list_(items(slice(0)).type))

    columns = {
        "id": pa.array(ids, pa.string()),
        "time": lists_of(partial(_cells, events["times"])),
        "mark": lists_of(lambda part: marks.take(events["codes"][part])),
    }
    if events["values"] is not None:
        columns["value"] = lists_of(partial(_cells, events["values"]))
    for name, edges in windows.items():
        if edges is not None:
            columns[name] = pa.array(edges, pa.float64(), from_pandas=True)
    columns |= {_column_for(name): lists_of(partial(_cells, cells)) for name, cells in events["attributes"].items()}
    return pa.table(columns)


def _cells(column: np.ndarray | pd.Categorical, events: slice) -> pa.Array:
    if isinstance(column, pd.Categorical):
        return pa.array(np.asarray(column[events], object), pa.string(), from_pandas=True)
    return pa.array(column[events], pa.float64())
