"""Counts and open cases by period: the past ones, the forecast's bands, and what came."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import to_local
from surf_hf.errors import InputError
from surf_hf.forecasting.backlog import Cases
from surf_hf.forecasting.count.columns import NEW_IDS
from surf_hf.forecasting.count.periods import period_text
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.forecasting.forecaster import Forecaster, PrepareKeywords
from surf_hf.forecasting.observed import actuals, current_forecast, edges_before, later_actuals, series_of
from surf_hf.forecasting.quantile_columns import quantile_name
from surf_hf.formatting import label_text
from surf_hf.plots import canvas
from surf_hf.plots.canvas import BAND_LEVELS, BLUE, GREEN, GREY, INK, ORANGE, PURPLE, TALL, WIDE, Axes, Figure
from surf_hf.reading import TimeAxis
from surf_hf.reading.drivers.driver import StepFunction
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import passes_on

HORIZONS_OF_HISTORY, MIN_PAST_PERIODS = 3, 24
MAX_PANELS = 4
MAX_MARKED = 120  # periods, beyond which each no longer gets a dot
FLAG_COLOURS = (GREEN, PURPLE)  # of as many flags among the drivers as are marked


@passes_on(Forecaster.prepare)
def plot_counts(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    freq: Any = None,
    horizon: Any = None,
    by: Any = None,
    totals: Any = False,
    values: bool = False,
    include_current: bool = False,
    seed: int | None = None,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the whole log's events in each past period, and the bands of `predict_counts` for the coming ones.

    If the log goes on after `now`, what came is drawn over the bands. The period under way is drawn as what came
    plus what is still to come. Periods in which a flag among the drivers is on are marked.

    Args:
        by: Gives a panel to each of the four series with the largest forecast. With `totals`, the first is the total.
        values: Draw the sum of each period's values instead. The other arguments are as in `predict_counts`.
    """
    forecaster, stem = Forecaster.prepare(model, source, by, **options), "value" if values else "count"
    question = {"freq": freq, "by": by, "totals": totals, "seed": seed, "quantiles": BAND_LEVELS}
    forecast = forecaster.count_forecast(horizon=horizon, include_current=include_current, **question)
    if f"{stem}_mean" not in forecast.table:
        raise InputError("`values` needs a log with values. Name their column with value_column.")
    edges, number = _with_history(forecast), len(forecast.edges) - 1
    sums, quantiles = actuals(forecast, forecast.past, edges, values=values), _bands(forecast.table, stem, number)
    current = forecast if include_current else None
    if forecast.past.origin is not None:
        sums[:, -number:] = later_actuals(forecaster, forecast, values=values)
    elif current is None and forecast.edges[0] > forecast.past.until:
        current = current_forecast(forecaster, horizon=float(forecast.period.length), **question)
        current = current if np.isclose(current.edges[1], forecast.edges[0], rtol=1e-14) else None

    subject = "Value" if values else "Events" if quantiles.dtype.kind == "i" else "Amount"
    titles, per = _titles(forecast, stem), period_text(forecast.period, forecaster.axis.unit)
    *upper, lowest = panels = canvas.panels(ax, TALL if len(titles) > 1 else WIDE, len(titles))
    for panel, (row, title) in zip(panels, titles.items(), strict=True):
        _draw_series(panel, forecaster.axis, edges, sums[row], quantiles[:, row])
        if current is not None and current.past.until > current.edges[0]:
            _draw_current(panel, current, row, stem)
        _mark_flags(panel, forecast, edges, _keys(forecast, row))
        canvas.finish(panel, f"{subject} per {per}{title}", subject)
    for panel in upper:
        panel.tick_params(labelbottom=False)
        panel.xaxis.get_offset_text().set_visible(False)
        panel.set_xlabel("")
    canvas.legend_below(lowest, *upper)
    return canvas.figure_of(lowest)


@passes_on(Forecaster.prepare)
def plot_backlog(
    model: SurFCheckpointModel | Forecaster,
    source: Any = None,
    *,
    freq: Any = None,
    horizon: Any = None,
    seed: int | None = None,
    ax: Axes | None = None,
    **options: Unpack[PrepareKeywords],
) -> Figure:
    """Draws the cases that were open at the end of each past period, and the bands of `predict_backlog`."""
    forecaster = replace(Forecaster.prepare(model, source, **options), frame_type="pandas")
    table = forecaster.predict_backlog(freq=freq, horizon=horizon, seed=seed, quantiles=BAND_LEVELS)
    arrivals, snapshot = forecaster.arrivals.count_forecast(freq=freq, horizon=horizon, warn=False), forecaster.snapshot
    edges = _with_history(arrivals)
    came = np.full(len(edges) - 1, np.nan)
    # The log may go on after `now`, but the history shows what was known then.
    for known in [snapshot] if snapshot.origin is None else [replace(snapshot, origin=None), snapshot]:
        came = np.where(edges[1:] <= known.counts.until, Cases.of(known).open_at(edges[1:]), came)
    ax = canvas.axes_or_new(ax)
    _draw_series(ax, forecaster.axis, edges, came, _bands(table, "open", len(table))[:, 0])
    canvas.legend_below(ax)
    per = period_text(arrivals.period, forecaster.axis.unit)
    return canvas.finish(ax, f"Open cases at the end of each {per}, with a forecast", "Open cases")


def _with_history(forecast: CountForecast) -> np.ndarray:
    """Returns the edges of some past periods, and then the forecast's."""
    number = max(HORIZONS_OF_HISTORY * (len(forecast.edges) - 1), MIN_PAST_PERIODS)
    return np.r_[edges_before(forecast, number)[:-1], forecast.edges]


def _bands(table: pd.DataFrame, stem: str, number: int) -> np.ndarray:
    """Returns `[BAND_LEVELS, series, periods]` from a forecast of `number` periods."""
    quantiles = table[[f"{stem}_{quantile_name(level)}" for level in BAND_LEVELS]].to_numpy()
    return quantiles.reshape(number, -1, len(BAND_LEVELS)).T


def _keys(forecast: CountForecast, row: int) -> pd.Series:
    return series_of(forecast).iloc[[row]].astype(object).iloc[0].dropna()


def _titles(forecast: CountForecast, stem: str) -> dict[int, str]:
    """Returns the end of each panel's title, by its series. The total of all comes first, and no other has a panel."""
    if (series := series_of(forecast)).columns.empty:
        return {0: ", with a forecast"}
    sizes = np.abs(forecast.table[f"{stem}_mean"].to_numpy()).reshape(-1, len(series)).sum(0)
    is_blank, is_new = series.isna().to_numpy(), (series.astype(object) == NEW_IDS).any(axis=1).to_numpy()
    ranked = [row for row in np.argsort(-sizes, kind="stable") if not is_new[row] and not is_blank[row].any()]
    titles = dict.fromkeys(np.flatnonzero(is_blank.all(1) & bool(forecast.totals)).tolist(), ": total")
    room = MAX_PANELS - len(titles)
    for rank, row in enumerate(ranked[:room], 1):
        labels = (
            label if isinstance(label, str) else f"{name} {label}" for name, label in _keys(forecast, row).items()
        )
        titles[row] = f": {', '.join(label_text(label, 28) for label in labels)}"
        titles[row] += f" ({rank} of {len(ranked):,})" * (len(ranked) > room)
    return titles or {0: ": total"}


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
    canvas.draw_bands(ax, axis.to_instants(coming), quantiles)
    draw(known[known >= first], ORANGE, 3.5, "What came")
    ax.axvline(axis.to_instants(np.array([edges[first] - length / 2]))[0], color=GREY, lw=0.8, ls="--")
    ax.margins(x=0.01)
    ax.axhline(0, color=GREY, lw=0.6)
    canvas.label_amounts(ax, whole=quantiles.dtype.kind == "i")
    canvas.label_time_axis(ax, axis)


def _draw_current(ax: Axes, current: CountForecast, row: int, stem: str) -> None:
    """Draws the period under way as a column of what came, and on it what is still to come."""
    edges, answer = np.array([current.edges[0], current.past.until]), current.table.iloc[row]
    so_far = answer["observed"] if stem == "count" else actuals(current, current.past, edges, values=True)[row, 0]
    times = current.log.axis.to_instants(edges[[0, 0]])
    style: dict[str, Any] = {"lw": 4, "alpha": 0.75, "solid_capstyle": "butt"}
    ax.plot(times, [0, so_far], INK, label="So far", **style)
    ax.plot(times, [so_far, answer[f"{stem}_q50"]], BLUE, label="Still to come", **style)


def _mark_flags(ax: Axes, forecast: CountForecast, edges: np.ndarray, keys: pd.Series) -> None:
    """Marks along the top the periods for most of which a flag such as a promotion is on."""
    axis, calendar = forecast.log.axis, forecast.past.calendar
    flags = [driver for driver in (() if calendar is None else calendar.drivers) if driver.kind == "flag"]
    scopes = [(name, str(label)) for name, label in keys.items()]
    local, names = to_local(edges, axis.timezone), [*dict.fromkeys(flag.name for flag in flags)][: len(FLAG_COLOURS)]
    for driver in (flag for flag in flags if flag.name in names and flag.scope in (None, *scopes)):
        marked = names.index(driver.name)
        time_on = StepFunction(driver.starts, driver.ends, driver.values).integrals(local)
        if (is_on := time_on > np.diff(local) / 2).any():
            # Matplotlib takes a pair of dollar signs for mathematics, and leaves out a label that starts with _.
            label = label_text(driver.name, 20).replace("$", r"\$").lstrip("_")
            style: dict[str, Any] = {"color": FLAG_COLOURS[marked], "ms": 3.5, "transform": ax.get_xaxis_transform()}
            heights = np.full(is_on.sum(), 0.97 - 0.045 * marked)
            ax.plot(axis.to_instants(edges[:-1][is_on]), heights, "s", label=label, **style)
            ax.set_ylim(top=1.07 * ax.get_ylim()[1])  # room for the marks
