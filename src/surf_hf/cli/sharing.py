"""Shares a log's ids among the processes of `accelerate launch`, and gathers their rows in the first."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import pandas as pd
import pyarrow as pa
import torch
from torch import distributed

from surf_hf.forecasting.forecaster import Forecaster
from surf_hf.training.launching import launched_processes

STDOUT, STDERR = 1, 2
PATIENCE = timedelta(days=7)  # for a slower process; one that has died is noticed at once


def shared_forecast(forecaster: Forecaster, question: dict[str, Any]) -> pd.DataFrame | None:
    """Has each process forecast some ids. Returns `predict_df`'s whole table in the first, and None in the others."""
    rank, count = launched_processes()
    everyone = forecaster.histories(question.get("ids"))
    # Ids are dealt in rotation, since neighbours tend to cost alike. An automatic horizon must suit all of them.
    ids, own = everyone.ids, {"horizon": everyone.horizon(question["horizon"]), "seed": question["seed"] + rank}
    with _process_group(rank, count):
        if rank >= len(ids):
            return None
        # The ids do not travel, as they may be objects that Arrow cannot hold.
        shares = [forecaster.predict_df(**question | own | {"ids": ids[rank::count]}).drop(columns="id")]
        if rank > 0:
            _send(shares[0])
            return None
        shares += map(_receive, range(1, min(count, len(ids))))
    if forecaster.model.horizon_network is None:
        warnings.warn(
            "This model samples its counts, so they differ from one process's as they would with another seed.",
            stacklevel=1,
        )
    table = pd.concat(share.set_axis(range(first, len(ids), count)) for first, share in enumerate(shares)).sort_index()
    table.insert(0, "id", ids)
    return table


@contextmanager
def _process_group(rank: int, count: int) -> Iterator[None]:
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
