"""The look that the charts share. It suits a light page and a dark one."""

from __future__ import annotations

from html import escape
from typing import Any

from plotly.graph_objects import Figure

from surf_hf.formatting import label_text

PAST, FORECAST, BAND, ALERT = "#8b95a5", "#2f7ed8", "rgba(47, 126, 216, 0.25)", "#e0682f"
INK, GRID, CLEAR = "#737d8c", "rgba(139, 149, 165, 0.2)", "rgba(0, 0, 0, 0)"


def new_chart(y_title: str, x_title: str = "", height: int = 340) -> Figure:
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True}
    return Figure(
        layout={
            "template": "none",
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
            "paper_bgcolor": CLEAR,
            "plot_bgcolor": CLEAR,
            "font": {"family": "system-ui, sans-serif", "color": INK},
            "hoverlabel": {"bgcolor": "white", "font": {"color": "#1f2937"}, "align": "left"},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
            "dragmode": False,  # or a finger on the chart could not scroll the page
            "xaxis": axis | {"title": {"text": x_title}},
            "yaxis": axis | {"title": {"text": y_title, "standoff": 8}},
        }
    )


def chart_label(label: Any) -> str:
    """Plotly reads tags and links in text."""
    return escape(label_text(label), quote=False)


def on_hover(texts: list[str]) -> dict[str, Any]:
    return {"hovertext": texts, "hoverinfo": "text"}
