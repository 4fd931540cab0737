"""Counts by period: the past ones, the forecast's bands, and what came."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.observed import period_sums, period_text, record_end
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import label_text
from surf_hf.plots.canvas import (
    BAND_LEVELS,
    GREY,
    INK,
    ORANGE,
    draw_bands,
    finish,
    label_amounts,
    label_time_axis,
    panels,
)
from surf_hf.sequences.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HORIZONS_OF_HISTORY, MIN_PAST_PERIODS = 3, 24
MAX_PANELS = 4
MAX_MARKED = 120  # periods, beyond which each no longer gets a dot


def draw_periods(ax: Axes, forecast: CountForecast, *, by: str | None = None, values: bool = False) -> None:
    """Of a forecast at `BAND_LEVELS`. With `by`, the axes are split among the busiest types or ids."""
    log, table, stem = forecast.log, forecast.table, "value" if values else "count"
    if f"{stem}_mean" not in table:
        raise InputError("`values` needs a log with values. Name their column with value_column.")
    events, subject = Timeline.of(log), "Value" if values else "Events"
    per = f"{subject} per {period_text(forecast.period, log.axis.unit)}"
    if by is None:
        _draw_panel(ax, forecast, table, events, events, stem)
        finish(ax, f"{per}, with a forecast", subject)
        last = ax
    else:
        names = pd.Index(log.labels) if by == "type" else log.names
        sizes = table[f"{stem}_mean"].abs().groupby(table[by], sort=False).sum()
        sizes = sizes.drop(NEW_IDS) if by == "id" else sizes
        shown = sizes.nlargest(MAX_PANELS).index
        for place, (last, name) in enumerate(zip(panels(ax, len(shown)), shown, strict=True)):
            own = events.take((events.codes if by == "type" else events.owners) == names.get_loc(name))
            _draw_panel(last, forecast, table[table[by] == name], own, events, stem)
            rank = f" ({by} {place + 1} of {len(sizes):,})" if len(sizes) > len(shown) else ""
            finish(last, f"{per}: {label_text(name)}{rank}", subject)
            if place < len(shown) - 1:
                last.tick_params(labelbottom=False)
                last.xaxis.get_offset_text().set_visible(False)
                last.set_xlabel("")
    last.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.8,
        frameon=False,
        ncols=7,
        fontsize=8.5,
        columnspacing=1,
        handlelength=1.4,
    )


def _draw_panel(ax: Axes, forecast: CountForecast, rows: pd.DataFrame, own: Timeline, log: Timeline, stem: str) -> None:
    """A period's figure is drawn at its start, where the axis names it."""
    axis, coming = forecast.log.axis, forecast.edges
    number = max(HORIZONS_OF_HISTORY * (len(coming) - 1), MIN_PAST_PERIODS)
    number = min(number, int((coming[0] - log.times[0]) / forecast.period.length) + 1)
    edges = np.r_[forecast.period.edges(coming[0], np.arange(-number, 0), axis), coming]
    sums, end = (
        period_sums(own.times, edges, own.values if stem == "value" else None),
        record_end(forecast.log),
    )
    starts, is_past = axis.to_instants(edges[:-1]), np.arange(len(sums)) < number
    # The log may begin or stop within a period, whose figure is then no slump.
    is_whole = (edges[:-1] >= log.times[0]) & (edges[1:] <= end)
    is_whole |= is_past & (edges[:-1] > end)
    marker = "o" if len(sums) <= MAX_MARKED else ""
    ax.plot(starts[is_past & is_whole], sums[is_past & is_whole], INK, lw=1.2, marker=marker, ms=2.5, label="History")

    quantiles, moments = rows[[f"{stem}_{quantile_name(level)}" for level in BAND_LEVELS]].to_numpy().T, coming[:-1]
    if len(moments) == 1:
        quantiles, moments = quantiles.repeat(2, axis=1), moments + np.array([-0.4, 0.4]) * forecast.period.length
    draw_bands(ax, axis.to_instants(moments), quantiles)
    if (came := ~is_past & is_whole).any():
        ax.plot(starts[came], sums[came], ORANGE, lw=1.2, marker=marker, ms=3.5, label="What came")
    if (unfinished := (edges[:-1] <= log.times[-1]) & (edges[1:] > end)).any():
        ax.plot(starts[unfinished], sums[unfinished], "o", color=GREY, mfc="white", ms=5, label="Unfinished")
    ax.axvline(axis.to_instants(edges[number - 1 : number + 1].mean(keepdims=True))[0], color=GREY, lw=0.8, ls="--")
    ax.margins(x=0.01)
    ax.axhline(0, color=GREY, lw=0.6)
    label_amounts(ax, whole=stem == "count")
    label_time_axis(ax, axis)
