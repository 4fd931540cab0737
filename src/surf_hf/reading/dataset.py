"""A log as a `datasets.Dataset` with one row a sequence. Its description holds the time axis and the attributes."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surf_hf.reading.axis import TimeAxis
from surf_hf.reading.cells import THREADS

if TYPE_CHECKING:
    from datasets import Dataset

_AXIS_TAG, _ATTRIBUTES_TAG = "surf_hf time axis: ", "surf_hf attributes: "
_OWN_COLUMNS = ("id", "time", "mark", "value", "start", "end")
_EVENTS_PER_BLOCK = 100_000


def blocks_of(offsets: np.ndarray) -> list[np.ndarray]:
    """Returns the offsets in runs of whole sequences, small enough for the cache and for Arrow's 32-bit offsets."""
    cuts = np.searchsorted(offsets[:-1], np.arange(_EVENTS_PER_BLOCK, offsets[-1], _EVENTS_PER_BLOCK))
    return [offsets[first : last + 1] for first, last in pairwise(np.unique([0, *cuts, len(offsets) - 1]))]


def sequence_table(
    events: Mapping[str, Any], labels: list[str], ids: list[Any], offsets: np.ndarray, **windows: np.ndarray | None
) -> pa.Table:
    """Returns one row a sequence. `events` are the `columns()` of a log."""

    def lists(column: np.ndarray | pd.Categorical) -> pa.ChunkedArray:
        is_text = isinstance(column, pd.Categorical)
        kind, cells = (pa.string() if is_text else pa.float64()), pa.array(column)

        def block(own: np.ndarray) -> pa.ListArray:
            return pa.ListArray.from_arrays(pa.array(own - own[0], pa.int32()), cells[own[0] : own[-1]].cast(kind))

        with ThreadPoolExecutor(THREADS) as workers:
            return pa.chunked_array(list(workers.map(block, blocks_of(offsets))), pa.list_(kind))

    marks = pd.Categorical.from_codes(events["codes"], pd.Index(labels, dtype="str"), validate=False)
    columns = {"id": pa.array(ids, pa.string()), "time": lists(events["times"]), "mark": lists(marks)}
    if events["values"] is not None:
        columns["value"] = lists(events["values"])
    columns |= {name: pa.array(edges, from_pandas=True) for name, edges in windows.items() if edges is not None}
    return pa.table(columns | {_column_for(name): lists(cells) for name, cells in events["attributes"].items()})


def to_dataset(tables: list[pa.Table], axis: TimeAxis, attributes: list[str]) -> Dataset:
    from datasets import Dataset, DatasetInfo

    description = _AXIS_TAG + json.dumps({name: value for name, value in asdict(axis).items() if value is not None})
    description += f"\n{_ATTRIBUTES_TAG}{json.dumps(attributes)}" if attributes else ""
    table = pa.concat_tables(tables, promote_options="default")
    # Without a fingerprint, datasets would pickle and hash the whole table.
    return Dataset(table, info=DatasetInfo(description=description), fingerprint=uuid.uuid4().hex)


def time_axis_of(dataset: Any) -> TimeAxis:
    """Returns the axis of a Dataset that `load_events` made, and that of plain numbers for anything else."""
    return stored_axis(dataset) or TimeAxis()


def stored_axis(dataset: Any) -> TimeAxis | None:
    description = getattr(getattr(dataset, "info", None), "description", None) or ""
    found = re.search(_AXIS_TAG + r"(\{.*?\})", description)
    return TimeAxis(**json.loads(found[1])) if found else None


def stored_attributes(dataset: Any) -> dict[str, str]:
    """Returns the attributes of a Dataset that `load_events` made, each with the name of its column."""
    found = re.search(_ATTRIBUTES_TAG + r"(\[.*\])", dataset.info.description or "")
    columns = {name: _column_for(name) for name in (json.loads(found[1]) if found else ())}
    return {name: column for name, column in columns.items() if column in (dataset.column_names or ())}


def _column_for(attribute: str) -> str:
    return f"attribute[{attribute}]" if attribute in _OWN_COLUMNS else attribute
