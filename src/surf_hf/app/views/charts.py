"""The look that the charts share, which suits a light page and a dark one, and bars of past counts."""

from __future__ import annotations

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.tables import time_cells, wall_clock
from surf_hf.forecasting.count.periods import Period, period_text
from surf_hf.formatting import MAX_LABEL, label_text
from surf_hf.reading import TimeAxis

PAST, FORECAST, BAND, ALERT = "#8b95a5", "#2f7ed8", "rgba(47, 126, 216, 0.25)", "#e0682f"
INK, GRID, CLEAR = "#737d8c", "rgba(139, 149, 165, 0.2)", "rgba(0, 0, 0, 0)"
COMING = "#8dbbea"
SERIES = (FORECAST, "#2a9d78", "#9b6bd3", "#c9a227", "#d6568f", "#3bb3c3")
HEIGHT, ROW_HEIGHT = 300, 20  # pixels, so that an answer and its chart fit a small laptop's screen
AXIS_LABEL = 24  # characters, which leaves a phone room for the bars


def new_chart(y_title: str, x_title: str = "", height: int = HEIGHT) -> Figure:
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True}
    layout = {
        "template": "none",
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "paper_bgcolor": CLEAR,
        "plot_bgcolor": CLEAR,
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "hoverlabel": {"bgcolor": "white", "font": {"color": "#1f2937"}, "align": "left"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "dragmode": False,  # or a finger on the chart could not scroll the page
        "xaxis": axis | {"title": {"text": x_title, "standoff": 6}},
        "yaxis": axis | {"title": {"text": y_title, "standoff": 8}},
    }
    return Figure(layout=layout)


def draw(figure: Figure, kind: str, name: str, x: Any, y: Any, colour: Any, texts: Any = None, **style: Any) -> None:
    """Adds "bars", or a trace of the mode `kind`, such as "lines" or "markers". `texts` show under the pointer."""
    trace = {"name": name, "x": list(x), "y": list(y), "marker_color": colour, "showlegend": bool(name), **style}
    trace |= {"hoverinfo": "skip"} if texts is None else {"hoverinfo": "text", "hovertext": list(texts)}
    if kind == "bars":
        figure.add_bar(**trace)
    else:
        figure.add_scatter(mode=kind, line_color=colour, **trace)


def ranking_chart(titles: list[str], x_title: str) -> Figure:
    """Returns a chart for horizontal bars at y = 0, 1, 2…, from the top."""
    ticks = {"tickvals": list(range(len(titles))), "ticktext": [chart_label(title, AXIS_LABEL) for title in titles]}
    figure = new_chart("", x_title, height=100 + ROW_HEIGHT * max(len(titles), 7))
    return figure.update_yaxes(range=[len(titles) - 0.5, -0.5], showgrid=False, ticklabelstandoff=6, **ticks)


def chart_label(label: Any, limit: int = MAX_LABEL) -> str:
    """Returns a user's label as text: Plotly would read its tags and links."""
    return escape(label_text(label, limit), quote=False)


def period_labels(starts: Any, period: Period) -> list[Any]:
    starts = pd.Series(starts)
    if starts.dtype.kind != "M":
        return [float(f"{start:.12g}") for start in starts]
    if period.months:
        return [f"{start:%Y-%m}" for start in starts]
    cells = time_cells(starts, pd.Timedelta(seconds=period.length))
    return [f"{cell} {start.day_name()[:3]}" for cell, start in zip(cells, starts, strict=True)]


def count_chart(things: str, period: Period, axis: TimeAxis) -> Figure:
    """Returns a chart for bars by period. `things` are what is counted."""
    figure = new_chart(f"{chart_label(things)} per {period_text(period, axis.unit)}")
    return figure.update_layout(barmode="overlay", bargap=0.12, yaxis={"rangemode": "tozero", "tickformat": ",~r"})


def add_past(
    figure: Figure, edges: np.ndarray, counts: np.ndarray, period: Period, axis: TimeAxis, name: str = "Came"
) -> None:
    starts = wall_clock(axis.to_instants(edges[:-1]))
    texts = [f"{at}<br>{name}: {count:,.10g}" for at, count in zip(period_labels(starts, period), counts, strict=True)]
    draw(figure, "bars", name, starts, counts, PAST, texts)
