"""A table's long rows are shared among shorter ones: months where a calendar can follow them, and days where not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surf_hf.clock.local_time import DAY, from_local, to_local
from surf_hf.forecasting.count.observed import months_a_row
from surf_hf.reading import TimeAxis
from surf_hf.sequences.timeline import Timeline


def shared_out(rows: Timeline, axis: TimeAxis, *, has_calendar: bool) -> Timeline:
    """Evenly. A row of months may be dated at their first day or their last."""
    if rows.counts is None or not axis.is_datetime:
        return rows
    local = to_local(rows.times, axis.timezone)
    if (months := months_a_row(local)) < 1 + has_calendar:
        return rows
    dated, next_day = ((local + shift).astype("datetime64[s]").astype("datetime64[M]") for shift in (0, DAY))
    firsts = next_day - months if (next_day > dated).all() else dated
    starts, ends = (
        edge.astype("datetime64[M]" if has_calendar else "datetime64[D]") for edge in (firsts, firsts + months)
    )
    sizes = (ends - starts).astype(np.int64)
    sources = np.repeat(np.arange(len(rows)), sizes)
    dates = starts[sources] + (np.arange(len(sources)) - (sizes.cumsum() - sizes)[sources])
    order = np.argsort(dates, kind="stable")
    sources, times = sources[order], from_local(dates[order].astype("datetime64[s]"), axis.timezone)
    counts, values = (None if part is None else (part / sizes)[sources] for part in (rows.counts, rows.values))
    return replace(rows.take(sources), times=times, counts=counts, values=values)
