"""Counts by period: the past ones, the forecast's bands, and what came."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.observed import period_counts, period_sums, period_text, record_end
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import label_text
from surf_hf.plots.canvas import (
    BAND_LEVELS,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    draw_bands,
    finish,
    label_amounts,
    label_time_axis,
    panels,
)
from surf_hf.sequences.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from surf_hf.forecasting.forecaster import Forecaster

HORIZONS_OF_HISTORY, MIN_PAST_PERIODS = 3, 24
MAX_PANELS = 4
MAX_MARKED = 120  # periods, beyond which each no longer gets a dot
FLAG_COLOURS = (GREEN, PURPLE)  # of as many flags among the drivers as are marked


def forecasts_to_draw(forecaster: Forecaster, **options: Any) -> tuple[CountForecast, CountForecast | None]:
    """Returns the forecast that was asked for, and one of the period under way if that was skipped."""
    forecast = forecaster.count_forecast(quantiles=BAND_LEVELS, **options)
    if forecaster.snapshot.origin is not None or forecast.edges[0] <= record_end(forecaster.log):
        return forecast, None
    options |= {"horizon": float(forecast.period.length), "include_current": True}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they have just been given
        skipped = forecaster.count_forecast(quantiles=BAND_LEVELS, **options)
    return forecast, skipped if np.isclose(skipped.edges[1], forecast.edges[0], rtol=1e-14) else None


def draw_periods(
    ax: Axes,
    forecast: CountForecast,
    skipped: CountForecast | None = None,
    *,
    by: str | None = None,
    values: bool = False,
) -> None:
    """Of `forecasts_to_draw`. With `by`, the axes are split among the busiest types or ids."""
    log, table, stem = forecast.log, forecast.table, "value" if values else "count"
    if f"{stem}_mean" not in table:
        raise InputError("`values` needs a log with values. Name their column with value_column.")
    events, subject = Timeline.of(log), "Value" if values else "Events"
    per = f"{subject} per {period_text(forecast.period, log.axis.unit)}"
    current = forecast if "observed" in table else skipped
    keys: dict[str, Any] = {}

    def draw(panel: Axes, own: Timeline, name: Any = None) -> None:
        def rows(of: CountForecast) -> pd.DataFrame:
            return of.table if by is None else of.table[of.table[by] == name]

        edges = _draw_panel(panel, forecast, rows(forecast), own, events, stem)
        if current is not None:
            _draw_current(panel, current, rows(current).iloc[0], own, stem)
        _mark_flags(panel, forecast, edges, (by, str(name)))
        keys.update(zip(*panel.get_legend_handles_labels()[::-1], strict=True))

    if by is None:
        draw(ax, events)
        finish(ax, f"{per}, with a forecast", subject)
        last = ax
    else:
        names = pd.Index(log.labels) if by == "type" else log.names
        sizes = table[f"{stem}_mean"].abs().groupby(table[by], sort=False).sum()
        sizes = sizes.drop(NEW_IDS) if by == "id" else sizes
        shown = sizes.nlargest(MAX_PANELS).index
        for place, (last, name) in enumerate(zip(panels(ax, len(shown)), shown, strict=True)):
            own = events.take((events.codes if by == "type" else events.owners) == names.get_loc(name))
            draw(last, own, name)
            rank = f" ({by} {place + 1} of {len(sizes):,})" if len(sizes) > len(shown) else ""
            finish(last, f"{per}: {label_text(name)}{rank}", subject)
            if place < len(shown) - 1:
                last.tick_params(labelbottom=False)
                last.xaxis.get_offset_text().set_visible(False)
                last.set_xlabel("")
    last.legend(
        keys.values(),
        keys.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.8,
        frameon=False,
        ncols=7 if len(keys) <= 7 else 5,
        fontsize=8.5,
        columnspacing=1,
        handlelength=1.4,
    )


def _draw_panel(
    ax: Axes, forecast: CountForecast, rows: pd.DataFrame, own: Timeline, log: Timeline, stem: str
) -> np.ndarray:
    """A period's figure is drawn at its start, where the axis names it. Returns the edges of all that are shown."""
    axis, coming = forecast.log.axis, forecast.edges
    number = max(HORIZONS_OF_HISTORY * (len(coming) - 1), MIN_PAST_PERIODS)
    number = min(number, int((coming[0] - log.times[0]) / forecast.period.length) + 1)
    edges = np.r_[forecast.period.edges(coming[0], np.arange(-number, 0), axis), coming]
    sums, end = _sums(own, edges, stem), record_end(forecast.log)
    starts, is_past = axis.to_instants(edges[:-1]), np.arange(len(sums)) < number
    # The log may begin or stop within a period, whose figure is then no slump.
    is_whole = (edges[:-1] >= log.times[0]) & (edges[1:] <= end)
    is_whole |= is_past & (edges[:-1] >= end) & (edges[1:] <= forecast.past.until)
    marker = "o" if len(sums) <= MAX_MARKED else ""
    ax.plot(starts[is_past & is_whole], sums[is_past & is_whole], INK, lw=1.2, marker=marker, ms=2.5, label="History")

    quantiles, moments = rows[[f"{stem}_{quantile_name(level)}" for level in BAND_LEVELS]].to_numpy().T, coming[:-1]
    if len(moments) == 1:
        quantiles, moments = quantiles.repeat(2, axis=1), moments + np.array([-0.4, 0.4]) * forecast.period.length
    draw_bands(ax, axis.to_instants(moments), quantiles)
    if (came := ~is_past & is_whole).any():
        ax.plot(starts[came], sums[came], ORANGE, lw=1.2, marker=marker, ms=3.5, label="What came")
    ax.axvline(axis.to_instants(edges[number - 1 : number + 1].mean(keepdims=True))[0], color=GREY, lw=0.8, ls="--")
    ax.margins(x=0.01)
    ax.axhline(0, color=GREY, lw=0.6)
    label_amounts(ax, whole=stem == "count")
    label_time_axis(ax, axis)
    return edges


def _sums(own: Timeline, edges: np.ndarray, stem: str) -> np.ndarray:
    return period_sums(own.times, edges, own.values) if stem == "value" else period_counts(own, edges)


def _draw_current(ax: Axes, current: CountForecast, row: pd.Series, own: Timeline, stem: str) -> None:
    """The period under way: a column of what came, and on it what is still to come."""
    start, until = current.edges[0], current.past.until
    if until > start:
        so_far, whole = _sums(own, np.array([start, until]), stem)[0], row[f"{stem}_q50"]
        moments = current.log.axis.to_instants(np.array([start, start]))
        ax.plot(moments, [0, so_far], INK, lw=4, alpha=0.75, solid_capstyle="butt", label="So far")
        ax.plot(moments, [so_far, whole], BLUE, lw=4, alpha=0.75, solid_capstyle="butt", label="Still to come")


def _mark_flags(ax: Axes, forecast: CountForecast, edges: np.ndarray, scope: tuple[str | None, str]) -> None:
    """Along the top, the periods for most of which a flag such as a promotion is on."""
    axis, calendar = forecast.log.axis, forecast.past.calendar
    flags = [driver for driver in (() if calendar is None else calendar.drivers) if driver.kind == "flag"]
    local, names = to_local(edges, axis.timezone), [*dict.fromkeys(flag.name for flag in flags)][: len(FLAG_COLOURS)]
    for driver in (flag for flag in flags if flag.name in names and flag.scope in (None, scope)):
        marked = names.index(driver.name)
        totals = np.cumsum((driver.ends - driver.starts) * driver.values)
        time_on = np.interp(
            local, np.c_[driver.starts, driver.ends].ravel(), np.c_[np.r_[0, totals[:-1]], totals].ravel()
        )
        if (is_on := np.diff(time_on) > np.diff(local) / 2).any():
            # Matplotlib takes a pair of dollar signs for mathematics, and leaves out a label that starts with _.
            label = label_text(driver.name, 20).replace("$", r"\$").lstrip("_")
            style: dict[str, Any] = {"color": FLAG_COLOURS[marked], "ms": 3.5, "transform": ax.get_xaxis_transform()}
            heights = np.full(is_on.sum(), 0.97 - 0.045 * marked)
            ax.plot(axis.to_instants(edges[:-1][is_on]), heights, "s", label=label, **style)
            ax.margins(y=0.15)
