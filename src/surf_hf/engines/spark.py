"""Spark frames. Their timestamps are read as `toPandas` shows them, on the clock of the session's time zone."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark import cloudpickle as cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema


def head(frame: DataFrame, rows: int) -> pd.DataFrame:
    """Returns the first `rows` rows, with the types that the workers will see."""
    parts = list(collect(frame.limit(rows), lambda part: part))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=frame.columns)


def collect(frame: DataFrame, function: Callable[[pd.DataFrame], Any], by: list[str] | None = None) -> Iterator[Any]:
    """Yields the function's result for each partition. With `by`, rows that agree in those columns are in one."""
    results = _map(frame, lambda part: pd.DataFrame({"result": [pickle.dumps(function(part))]}), by, "result binary")
    return (pickle.loads(row.result) for row in results.collect())


def map_parts(
    frame: DataFrame,
    function: Callable[[pd.DataFrame, bytes], pd.DataFrame],
    shared: bytes,
    by: list[str],
    columns: pd.DataFrame,
) -> DataFrame:
    """Returns a lazy frame of `function(partition, shared)`, where rows that agree in `by` are in one partition."""
    # Spark's times have microseconds. It broadcasts a large closure by itself.
    types = {name: column.dt.as_unit("us").dtype for name, column in columns.items() if column.dtype.kind in "mM"}
    schema = from_arrow_schema(pa.Schema.from_pandas(columns.astype(types), preserve_index=False))
    return _map(frame, lambda part: function(part, shared).astype(types), by, schema)


def _map(frame: DataFrame, function: Callable[[pd.DataFrame], pd.DataFrame], by: list[str] | None, schema: Any) -> Any:
    def of_whole_partition(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        if parts := list(batches):
            yield function(pd.concat(parts, ignore_index=True))

    if by:
        frame = frame.repartition(*(frame["`" + name.replace("`", "``") + "`"] for name in by))
    return frame.mapInPandas(of_whole_partition, schema)
