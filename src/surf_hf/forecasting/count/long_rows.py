"""A table of quarters or years is read as one of months, the longest step that the calendar can follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.clock.local_time import DAY, from_local, to_local
from surf_hf.forecasting.count.observed import months_a_row
from surf_hf.reading import TimeAxis
from surf_hf.sequences.timeline import Timeline


def in_months(rows: Timeline, axis: TimeAxis) -> Timeline:
    """Each row is shared evenly among its months. It may be dated at their first day or their last."""
    if rows.counts is None or not axis.is_datetime:
        return rows
    local = to_local(rows.times, axis.timezone)
    if (months := months_a_row(local)) < 2:
        return rows
    dated, next_day = ((local + shift).astype("datetime64[s]").astype("datetime64[M]") for shift in (0, DAY))
    firsts = next_day - months if (next_day > dated).all() else dated
    times = from_local((firsts[:, None] + np.arange(months)).ravel().astype("datetime64[s]"), axis.timezone)
    order = np.argsort(times, kind="stable")
    parts = rows.take(order // months)
    assert parts.counts is not None
    values = None if parts.values is None else parts.values / months
    return replace(parts, times=times[order], counts=parts.counts / months, values=values)
