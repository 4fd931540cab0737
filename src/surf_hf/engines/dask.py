"""Dask frames, and the local cluster of `surf ... --engine dask`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging import ERROR
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from surf_hf.errors import InputError, MissingExtraError

try:
    import cloudpickle as cloudpickle
    import dask
    import dask.dataframe as dd
except ImportError as error:
    raise MissingExtraError("Dask", "dask") from error

PARTS_AT_ONCE = 32  # whose results the driver holds


def head(frame: dd.DataFrame, rows: int) -> pd.DataFrame:
    """Returns the first `rows` rows, from as few partitions as hold them."""
    found: list[pd.DataFrame] = []
    for number in range(frame.npartitions):
        found.append(frame.partitions[number].map_partitions(pd.DataFrame.head, rows).compute())
        if (rows := rows - len(found[-1])) <= 0:
            break
    return pd.concat(found, ignore_index=True)


def collect(frame: dd.DataFrame, function: Callable[[pd.DataFrame], Any], by: list[str] | None = None) -> Iterator[Any]:
    """Yields the function's result for each partition. With `by`, rows that agree in those columns are in one."""
    task = dask.delayed(function)
    results = [task(part) for part in (frame.shuffle(by, ignore_index=True) if by else frame).to_delayed()]
    size = len(results) if by else PARTS_AT_ONCE  # each call would shuffle again
    for first in range(0, len(results), size):
        yield from dask.compute(*results[first : first + size])


def map_parts(
    frame: dd.DataFrame,
    function: Callable[[pd.DataFrame, bytes], pd.DataFrame],
    shared: bytes,
    by: list[str],
    columns: pd.DataFrame,
) -> dd.DataFrame:
    """Returns a lazy frame of `function(partition, shared)`, where rows that agree in `by` are in one partition."""
    # As one task of the graph it reaches each worker once, and unlike scattered data it outlives a worker's death.
    return frame.shuffle(by, ignore_index=True).map_partitions(function, dask.delayed(shared), meta=columns)


def fetch_parts(frame: dd.DataFrame, *, show_progress: bool) -> Iterator[pd.DataFrame]:
    """Computes a frame on the cluster, and yields its partitions one at a time."""
    kept = frame.persist()
    for number in tqdm(range(kept.npartitions), unit="part", desc="Forecasting", disable=not show_progress):
        yield kept.partitions[number].compute()


@contextmanager
def parquet_on_workers(source: str | list[Path], workers: int | None) -> Iterator[dd.DataFrame]:
    """Gives the frame of these Parquet files, with worker processes running on loopback.

    Dask's own setting DASK_SCHEDULER_ADDRESS names another cluster to use instead.
    """
    from dask.distributed import Client

    try:
        frame = dd.read_parquet(source if isinstance(source, str) else [str(path) for path in source])
    except (OSError, ValueError) as error:
        raise InputError(f"--engine dask reads a folder of Parquet files, but {source} is none: {error}") from None
    if not len(frame.columns):
        raise InputError(f"--engine dask reads a folder of Parquet files, but {source} holds none.")
    local = {"n_workers": workers, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    local["silence_logs"] = ERROR
    settings = {"distributed.admin.large-graph-warning-threshold": "2GB"}  # the graph holds the forecaster
    with dask.config.set(settings), Client(**({} if dask.config.get("scheduler-address", None) else local)):
        yield frame
