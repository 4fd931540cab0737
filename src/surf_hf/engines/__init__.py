"""Runs pandas functions on the partitions of a Dask or Spark frame. The engine does all the scheduling.

`dask.py` and `spark.py` each offer `head`, `collect`, `map_parts` and the engine's `cloudpickle`. Each is imported only
for its own frames.
"""

from __future__ import annotations

import pickle
from dataclasses import replace
from functools import lru_cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from surf_hf.errors import InputError
from surf_hf.reading import read_batch

ENGINES = {"dask": "dask", "dask_expr": "dask", "pyspark": "spark"}  # by the package that a frame's class is from


def is_distributed(source: Any) -> bool:
    """Returns whether this is a Dask or Spark data frame."""
    return type(source).__module__.partition(".")[0] in ENGINES and hasattr(source, "columns")


def engine_of(frame: Any) -> ModuleType:
    return import_module(f"{__name__}.{ENGINES[type(frame).__module__.partition('.')[0]]}")


def predict_df(forecaster: Any, frame: Any, *, ids: Any = None, **question: Any) -> Any:
    """Returns `forecaster.predict_df(events=frame)` as the engine's own lazy frame, with its rows in any order.

    The engine brings each id's rows together, and each worker gets the forecaster once.
    """
    id_column = forecaster.log.reading.id_column
    if id_column not in frame.columns:
        raise InputError(
            "The work is split by id, but "
            + (f"the frame has no column {id_column!r}." if id_column else "no id column was found. Pass id_column.")
        )
    forecaster = replace(forecaster, frame_type="pandas")
    everyone = forecaster.histories()
    question |= {"horizon": everyone.horizon(question.get("horizon")), "show_progress": False}
    # One answer here checks the question now, gives the columns, and fits whatever the workers would each fit.
    columns = _with_plain_types(forecaster.predict_df(ids=everyone.take(slice(1)).ids, **question)).iloc[:0]
    if ids is not None:
        ids = [str(each) for each in ([ids] if isinstance(ids, str) or not hasattr(ids, "__iter__") else ids)]
    forecast = partial(_forecast_part, question=question, ids=ids, columns=columns)
    engine = engine_of(frame)
    return engine.map_parts(frame, forecast, engine.cloudpickle.dumps(forecaster), [id_column], columns)


def _forecast_part(
    part: pd.DataFrame, pickled: bytes, *, question: dict[str, Any], ids: list[str] | None, columns: pd.DataFrame
) -> pd.DataFrame:
    forecaster = _unpickled(pickled)
    owners = part[forecaster.log.reading.id_column]
    log = read_batch(
        part[owners.notna() if ids is None else owners.astype(str).isin(ids)], forecaster.log.reading.resolved
    )
    if not (log.first_times <= forecaster.snapshot.latest).any():
        return columns
    return forecaster.predict_df(events=log, **question).reindex(columns=columns.columns).astype(columns.dtypes)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> Any:
    """Returns the forecaster that this program's own driver sent, through the engine that also sends its code."""
    return pickle.loads(pickled)


def _with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Returns the table with types that hold for every partition, each of which has its own categories."""
    table = table.astype({name: table[name].dtype.categories.dtype for name in table.select_dtypes("category")})
    return table.astype({name: "string" for name, kind in table.dtypes.items() if kind == "object"})
