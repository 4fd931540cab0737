"""Bars of counts by period: past ones, and a forecast after them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.tables import time_cells, wall_clock
from surf_hf.app.views import charts
from surf_hf.app.views.answer import about
from surf_hf.app.views.count_forecast import PartForecast
from surf_hf.app.views.parts import Part, labels_of
from surf_hf.forecasting.count.observed import period_text
from surf_hf.forecasting.count.periods import Period
from surf_hf.reading import TimeAxis

PAST_PERIODS = (21, 400)  # the fewest and the most that are drawn
LATE_START = 0.25  # of its first period, which is left out if the log missed more, as it would look like a slump
FEW_PERIODS = 60  # up to which each has room for a marker


def period_labels(starts: Any, period: Period) -> list[Any]:
    starts = pd.Series(starts)
    if starts.dtype.kind != "M":
        return [float(f"{start:.12g}") for start in starts]
    if period.months:
        return [f"{start:%Y-%m}" for start in starts]
    cells = time_cells(starts, pd.Timedelta(seconds=period.length))
    return [f"{cell} {start.day_name()[:3]}" for cell, start in zip(cells, starts, strict=True)]


def count_chart(things: str, period: Period, axis: TimeAxis, height: int = charts.HEIGHT) -> Figure:
    """`things` are what is counted, as Plotly may be given it."""
    figure = charts.new_chart(f"{things} per {period_text(period, axis.unit)}", height=height)
    return figure.update_layout(barmode="overlay", bargap=0.12, yaxis={"rangemode": "tozero", "tickformat": ",~r"})


def add_past(figure: Figure, edges: np.ndarray, counts: np.ndarray, period: Period, axis: TimeAxis) -> None:
    starts = wall_clock(axis.to_instants(edges[:-1]))
    texts = [f"{label}<br>Came: {count:,}" for label, count in zip(period_labels(starts, period), counts, strict=True)]
    figure.add_bar(
        x=starts.tolist(), y=counts.tolist(), name="Came", marker_color=charts.PAST, **charts.on_hover(texts)
    )


def forecast_chart(forecast: PartForecast, things: str) -> Figure:
    """What is to come stands on what came, so the period under way has its whole height."""
    axis, period = forecast.log.axis, forecast.period
    figure, edges = count_chart(things, period, axis), _past_edges(forecast)
    starts = wall_clock(axis.to_instants(forecast.edges[:-1]))
    labels = period_labels(starts, period)
    if forecast.part.is_split:
        _add_stacks(figure, forecast, edges, starts)
    else:
        add_past(figure, edges, forecast.part.counts(forecast.events, forecast.log, edges), period, axis)
        _add_to_come(figure, forecast, starts, labels)
    if forecast.has_what_if:
        means = forecast.table.groupby("time", sort=False)["what_if_count_mean"].sum()
        figure.add_scatter(
            x=starts.tolist(),
            y=means.tolist(),
            name="What if",
            mode="lines+markers" if len(starts) <= FEW_PERIODS else "lines",
            line={"color": charts.ALERT, "width": 1.5},
            **charts.on_hover(
                [f"{label}<br>What if: {about(mean)}" for label, mean in zip(labels, means, strict=True)]
            ),
        )
    return figure


def _past_edges(forecast: PartForecast) -> np.ndarray:
    """As far back as the log's first event, and through the period under way."""
    places = np.arange(-np.clip(2 * (len(forecast.edges) - 1), *PAST_PERIODS), 1 + ("observed" in forecast.table))
    edges, first = forecast.period.edges(forecast.edges[0], places, forecast.log.axis), forecast.events.times[0]
    edges = edges[max(int(np.searchsorted(edges, first, "right")) - 1, 0) :]
    return edges[1:] if len(edges) > 3 and first - edges[0] > LATE_START * (edges[1] - edges[0]) else edges


def _add_to_come(figure: Figure, forecast: PartForecast, starts: pd.Index, labels: list[Any]) -> None:
    came = forecast.observed
    low, high, mean = (forecast.table[f"count_{name}"] for name in ("q10", "q90", "mean"))
    texts = [
        f"{label}<br>Expected: {about(middle)}{f', of which {so_far:,} came' * bool(so_far)}"
        f"<br>Likely: {least:,.0f} to {most:,.0f}"
        for label, middle, so_far, least, most in zip(labels, mean, came, low, high, strict=True)
    ]
    bars = {"name": "To come", "marker_color": charts.COMING, **charts.on_hover(texts)}
    figure.add_bar(x=starts.tolist(), y=(mean - came).tolist(), base=came.tolist(), **bars)
    is_roomy = len(starts) <= FEW_PERIODS
    figure.add_scatter(
        x=[each for start in starts for each in (start, start, None)],
        y=[each for ends in zip(low, high, strict=True) for each in (*ends, None)],
        name="Likely range",
        mode="lines",
        line={"color": charts.FORECAST if is_roomy else charts.BAND, "width": 2 if is_roomy else 1},
        hoverinfo="skip",
    )


def _add_stacks(figure: Figure, forecast: PartForecast, edges: np.ndarray, starts: pd.Index) -> None:
    """The largest types or ids each have a colour, which is paler for what is to come."""
    by, log, events = forecast.part.by or "", forecast.log, forecast.events
    rows = forecast.table.assign(
        label=forecast.table[by].astype(str), rest=forecast.table.count_mean - forecast.observed
    )
    coming = rows.pivot_table("rest", "time", "label", "sum")
    largest = coming.sum().sort_values(ascending=False).index.intersection(labels_of(log, by), sort=False)
    layers = [
        (charts.chart_label(label), colour, Part(by, label).counts(events, log, edges), coming[label].to_numpy())
        for label, colour in zip(largest, charts.SERIES, strict=False)
    ]
    if len(layers) < coming.shape[1]:
        came = Part().counts(events, log, edges) - sum(layer[2] for layer in layers)
        layers.append(("Others", charts.PAST, came, coming.sum(axis=1).to_numpy() - sum(layer[3] for layer in layers)))
    past = wall_clock(log.axis.to_instants(edges[:-1]))
    for title, times, place, opacity in (("came", past, 2, 1.0), ("to come", starts, 3, 0.5)):
        labels = period_labels(times, forecast.period)
        for number, layer in enumerate(layers):
            name, colour, sizes = layer[0], layer[1], np.asarray(layer[place])
            figure.add_bar(
                x=times.tolist(),
                y=sizes.tolist(),
                name=name,
                legendgroup=str(number),
                showlegend=opacity == 1,
                marker={"color": colour, "opacity": opacity},
                **charts.on_hover([f"{at}<br>{name}: {about(n)} {title}" for at, n in zip(labels, sizes, strict=True)]),
            )
    figure.update_layout(barmode="stack")
