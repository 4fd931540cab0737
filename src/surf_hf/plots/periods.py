"""Counts and open cases by period: the past ones, the forecast's bands, and what came."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import to_local
from surf_hf.errors import InputError
from surf_hf.evaluation.backtest.cross_validation import actuals, current_forecast, edges_before, series_of
from surf_hf.forecasting.backlog import Cases
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.periods import period_text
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
    TALL,
    WIDE,
    axes_or_new,
    draw_bands,
    finish,
    label_amounts,
    label_time_axis,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from surf_hf.forecasting.forecaster import Forecaster
    from surf_hf.reading import TimeAxis

HORIZONS_OF_HISTORY, MIN_PAST_PERIODS = 3, 24
MAX_PANELS = 4
MAX_MARKED = 120  # periods, beyond which each no longer gets a dot
FLAG_COLOURS = (GREEN, PURPLE)  # of as many flags among the drivers as are marked


def draw_counts(ax: Axes | None, forecaster: Forecaster, *, values: bool, **question: Any) -> Axes:
    """Draws `plot_counts`, and returns the axes. With `by`, they are split among the total and the busiest series."""
    forecast, stem = forecaster.count_forecast(quantiles=BAND_LEVELS, **question), "value" if values else "count"
    if f"{stem}_mean" not in forecast.table:
        raise InputError("`values` needs a log with values. Name their column with value_column.")
    snapshot, series, number = forecaster.snapshot, series_of(forecast), len(forecast.edges) - 1
    edges = np.r_[edges_before(forecast, max(HORIZONS_OF_HISTORY * number, MIN_PAST_PERIODS))[:-1], forecast.edges]
    sums = actuals(forecast, forecast.past, edges, values=values)
    if snapshot.origin is not None:  # the log may go on
        sums[:, -number:] = actuals(forecast, replace(snapshot, origin=None).counts, forecast.edges, values=values)
    quantiles, current = _bands(forecast.table, stem, number), forecast if question["include_current"] else None
    if current is None and snapshot.origin is None and forecast.edges[0] > forecast.past.until:
        asked = {name: question[name] for name in ("freq", "by", "totals", "seed")}
        current = current_forecast(forecaster, horizon=float(forecast.period.length), quantiles=BAND_LEVELS, **asked)
        current = current if np.isclose(current.edges[1], forecast.edges[0], rtol=1e-14) else None

    # The total of all comes first, and no other total has a panel.
    sizes = np.abs(forecast.table[f"{stem}_mean"].to_numpy()).reshape(number, -1).sum(0)
    is_blank, is_new = series.isna().to_numpy(), (series.astype(object) == NEW_IDS).any(axis=1).to_numpy()
    ranked = [row for row in np.argsort(-sizes, kind="stable") if not is_new[row] and not is_blank[row].any()]
    shown = [*np.flatnonzero(is_blank.all(1) & bool(forecast.totals)), *ranked][:MAX_PANELS] or [0]
    subject = "Value" if values else "Events" if quantiles.dtype.kind == "i" else "Amount"
    ax = axes_or_new(ax, TALL if len(shown) > 1 else WIDE)
    handles: dict[str, Any] = {}
    per = f"{subject} per {period_text(forecast.period, forecaster.axis.unit)}"
    for panel, row in zip(panels(ax, len(shown)), shown, strict=True):
        _draw_series(panel, forecaster.axis, edges, sums[row], quantiles[:, row])
        if current is not None and current.past.until > current.edges[0]:
            _draw_current(panel, current, row, stem)
        keys = series.iloc[row : row + 1].astype(object).iloc[0].dropna()
        _mark_flags(panel, forecast, edges, keys)
        names = [label_text(label if isinstance(label, str) else f"{name} {label}", 28) for name, label in keys.items()]
        rank = f" ({ranked.index(row) + 1} of {len(ranked):,})" if names and shown[-1] != ranked[-1] else ""
        finish(
            panel,
            f"{per}: {', '.join(names) or 'total'}{rank}" if series.shape[1] else f"{per}, with a forecast",
            subject,
        )
        handles.update(zip(*panel.get_legend_handles_labels()[::-1], strict=True))
        if row != shown[-1]:
            panel.tick_params(labelbottom=False)
            panel.xaxis.get_offset_text().set_visible(False)
            panel.set_xlabel("")
    _add_legend(panel, handles)
    return ax


def draw_backlog(ax: Axes | None, forecaster: Forecaster, **question: Any) -> Axes:
    """Draws `plot_backlog`, and returns the axes."""
    table, snapshot = forecaster.predict_backlog(quantiles=BAND_LEVELS, **question), forecaster.snapshot
    arrivals = forecaster.arrivals.count_forecast(warn=False, **question)
    edges = np.r_[edges_before(arrivals, max(HORIZONS_OF_HISTORY * len(table), MIN_PAST_PERIODS))[:-1], arrivals.edges]
    came = np.full(len(edges) - 1, np.nan)
    # The log may go on after `now`, but the history shows what was known then.
    for known in [snapshot] if snapshot.origin is None else [replace(snapshot, origin=None), snapshot]:
        came = np.where(edges[1:] <= known.counts.until, Cases.of(known).open_at(edges[1:]), came)
    ax = axes_or_new(ax)
    _draw_series(ax, forecaster.axis, edges, came, _bands(table, "open", len(table))[:, 0])
    per = period_text(arrivals.period, forecaster.axis.unit)
    finish(ax, f"Open cases at the end of each {per}, with a forecast", "Open cases")
    _add_legend(ax, dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)))
    return ax


def _bands(table: pd.DataFrame, stem: str, number: int) -> np.ndarray:
    """Returns `[BAND_LEVELS, series, periods]` from a forecast of `number` periods."""
    return (
        table[[f"{stem}_{quantile_name(level)}" for level in BAND_LEVELS]]
        .to_numpy()
        .reshape(number, -1, len(BAND_LEVELS))
        .T
    )


def _add_legend(ax: Axes, handles: dict[str, Any]) -> None:
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.8}
    style: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "columnspacing": 1, "handlelength": 1.4}
    ax.legend(handles.values(), handles.keys(), ncols=7 if len(handles) <= 7 else 5, **place, **style)


def _draw_series(ax: Axes, axis: TimeAxis, edges: np.ndarray, came: np.ndarray, quantiles: np.ndarray) -> None:
    """Draws each period at its start. The last ones have `[levels, periods]` quantiles, and an unknown one is a gap."""
    starts, first = edges[:-1], len(came) - quantiles.shape[1]
    marker, known = "o" if len(came) <= MAX_MARKED else "", np.flatnonzero(~np.isnan(came))

    def draw(places: np.ndarray, colour: str, size: float, label: str) -> None:
        if len(places):
            part = slice(places[0], places[-1] + 1)
            ax.plot(axis.to_instants(starts[part]), came[part], colour, lw=1.2, marker=marker, ms=size, label=label)

    draw(known[known < first], INK, 2.5, "History")
    coming, length = starts[first:], edges[first + 1] - edges[first]
    if len(coming) == 1:
        quantiles, coming = quantiles.repeat(2, axis=1), coming + np.array([-0.4, 0.4]) * length
    draw_bands(ax, axis.to_instants(coming), quantiles)
    draw(known[known >= first], ORANGE, 3.5, "What came")
    ax.axvline(axis.to_instants(np.array([edges[first] - length / 2]))[0], color=GREY, lw=0.8, ls="--")
    ax.margins(x=0.01)
    ax.axhline(0, color=GREY, lw=0.6)
    label_amounts(ax, whole=quantiles.dtype.kind == "i")
    label_time_axis(ax, axis)


def _draw_current(ax: Axes, current: CountForecast, row: int, stem: str) -> None:
    """Draws the period under way as a column of what came, and on it what is still to come."""
    edges, answer = np.array([current.edges[0], current.past.until]), current.table.iloc[row]
    so_far = answer["observed"] if stem == "count" else actuals(current, current.past, edges, values=True)[row, 0]
    times = current.log.axis.to_instants(edges[[0, 0]])
    ax.plot(times, [0, so_far], INK, lw=4, alpha=0.75, solid_capstyle="butt", label="So far")
    ax.plot(
        times, [so_far, answer[f"{stem}_q50"]], BLUE, lw=4, alpha=0.75, solid_capstyle="butt", label="Still to come"
    )


def _mark_flags(ax: Axes, forecast: CountForecast, edges: np.ndarray, keys: pd.Series) -> None:
    """Marks along the top the periods for most of which a flag such as a promotion is on."""
    axis, calendar = forecast.log.axis, forecast.past.calendar
    flags = [driver for driver in (() if calendar is None else calendar.drivers) if driver.kind == "flag"]
    scopes = [(name, str(label)) for name, label in keys.items()]
    local, names = to_local(edges, axis.timezone), [*dict.fromkeys(flag.name for flag in flags)][: len(FLAG_COLOURS)]
    for driver in (flag for flag in flags if flag.name in names and flag.scope in (None, *scopes)):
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
