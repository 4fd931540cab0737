"""Shares a log's ids among the processes of `accelerate launch`, and gathers their rows in the first."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import torch
from torch import distributed

STDOUT, STDERR = 1, 2
PATIENCE = timedelta(days=7)  # for a slower process; one that has died is noticed at once


@contextmanager
def process_group(rank: int, count: int) -> Iterator[None]:
    """Only finished tables travel, so gloo serves whatever device the model is on."""
    results = os.dup(STDOUT)
    os.dup2(STDERR, STDOUT)  # some releases of gloo greet their peers on standard output
    try:
        distributed.init_process_group("gloo", rank=rank, world_size=count, timeout=PATIENCE)
    finally:
        os.dup2(results, STDOUT)
        os.close(results)
    try:
        yield
        distributed.barrier()
    finally:
        distributed.destroy_process_group()


def own_places(num_ids: int) -> np.ndarray:
    """This process's places among the ids. They are dealt in rotation, since neighbours tend to cost alike."""
    return np.arange(distributed.get_rank(), num_ids, distributed.get_world_size())


def gather_rows(rows: pd.DataFrame | None, ids: pd.Index) -> pd.DataFrame | None:
    """In the first process, one row for each of `ids`. Each gives the rows of `own_places`, or None if it has none."""
    if distributed.get_rank() > 0:
        if rows is not None:
            _send(rows.drop(columns="id"))  # ids may be objects that Arrow cannot hold
        return None
    assert rows is not None
    count = min(distributed.get_world_size(), len(ids))
    shares = [rows.drop(columns="id"), *map(_receive, range(1, count))]
    placed = [share.set_axis(range(rank, len(ids), count)) for rank, share in enumerate(shares)]
    return pd.concat(placed).sort_index().assign(id=ids)[rows.columns]


def _send(rows: pd.DataFrame) -> None:
    """As Arrow, not as a pickle: it may cross a network."""
    content = bytearray(pa.ipc.serialize_pandas(rows))
    distributed.send(torch.tensor([len(content)]), dst=0)
    distributed.send(torch.frombuffer(content, dtype=torch.uint8), dst=0)


def _receive(rank: int) -> pd.DataFrame:
    size = torch.zeros(1, dtype=torch.int64)
    distributed.recv(size, src=rank)
    content = torch.empty(int(size), dtype=torch.uint8)
    distributed.recv(content, src=rank)
    return pa.ipc.deserialize_pandas(content.numpy().tobytes())
