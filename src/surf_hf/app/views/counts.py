"""How many events each coming period will hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table, given, python_call, rounded, time_cells, wall_clock
from surf_hf.formatting import counted, number_text
from surf_hf.reading import EventLog

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

PERIOD_NAMES = {"1h": "hour", "1D": "day", "7D": "week"}
PAST_PERIODS = (28, 400)  # the fewest and the most that are drawn


def answer(model: SurFForEventForecasting, opened: OpenLog, freq: str, horizon: str, holidays: str) -> Answer:
    options = given(freq=freq, horizon=horizon, holidays=holidays)
    table = model.predict_counts(opened.log, **options)
    # One period alone does not show how long it is.
    spaced = table if len(table) > 1 else model.predict_counts(opened.log, **(options | {"horizon": None}))
    step = _step(wall_clock(spaced["time"]))
    period = _period_name(step)

    total, last = table["count_mean"].sum(), table.iloc[-1]
    ahead = period if len(table) == 1 else counted(len(table), period)
    headline = (
        f"Expect about {number_text(round(total, 0 if total >= 10 else 1))} events in the next {ahead}, "
        f"likely between {last['cumulative_q10']:,.0f} and {last['cumulative_q90']:,.0f}."
    )
    shown = {
        "From": _period_labels(table["time"], step),
        "Expected events": rounded(table["count_mean"]),
        "Low": table["count_q10"],
        "High": table["count_q90"],
    }
    details = ["The likely range, from low to high, is meant to hold the real number 8 times in 10."]
    if "value_mean" in table:
        name = opened.log.reading.value_column or "value"
        headline += f" Their {name} adds up to about {number_text(table['value_mean'].sum())}."
        titles = {"value_mean": "Expected value", "value_q10": "Low value", "value_q90": "High value"}
        shown |= {title: rounded(table[column]) for column, title in titles.items()}
    return Answer(
        headline,
        details,
        _chart(table, opened.log, step, period),
        {"counts": Table(table, pd.DataFrame(shown))},
        python_call("counts = model.predict_counts(", opened, options),
    )


def past_counts(log: EventLog, first: Any, step: Any, periods: int) -> pd.Series:
    """The events in each period before `first`, by its start on the wall clock, back to the log's first event."""
    times = wall_clock(log.axis.to_instants(log.times)).sort_values()
    edges = [first]
    while len(edges) <= periods and edges[-1] > times[0]:
        edges.append(first - len(edges) * step)
    bounds = pd.Index(edges[::-1])
    return pd.Series(np.diff(times.to_numpy().searchsorted(bounds.to_numpy())), bounds[:-1])


def _step(starts: pd.Index) -> Any:
    """From one period to the next, if there are two."""
    if len(starts) < 2:
        return None
    step = pd.Series(starts[1:] - starts[:-1]).mode().iloc[0]
    if isinstance(starts, pd.DatetimeIndex) and step.days >= 28 and starts.is_month_start.all():
        return pd.DateOffset(months=round(step.days / 30.4))
    return step


def _period_name(step: Any) -> str:
    if isinstance(step, pd.Timedelta):
        return next((name for length, name in PERIOD_NAMES.items() if step == pd.Timedelta(length)), "period")
    return "month" if isinstance(step, pd.DateOffset) and step.kwds == {"months": 1} else "period"


def _period_labels(starts: pd.Series, step: Any) -> list[Any]:
    if starts.dtype.kind != "M":
        return [float(f"{start:.12g}") for start in starts]
    cells = time_cells(starts, step if isinstance(step, pd.Timedelta) else pd.Timedelta(days=1))
    return [f"{cell} {start.day_name()[:3]}" for cell, start in zip(cells, starts, strict=True)]


def _chart(table: pd.DataFrame, log: EventLog, step: Any, period: str) -> Figure:
    figure, starts = charts.new_chart(f"Events per {period}"), wall_clock(table["time"])
    if step is not None:
        past = past_counts(log, starts[0], step, int(np.clip(3 * len(table), *PAST_PERIODS)))
        labels = _period_labels(past.index.to_series(), step)
        texts = [f"{label}<br>{counted(count, 'event')}" for label, count in zip(labels, past, strict=True)]
        texts[-1:] = [f"{text} up to the end of the log" for text in texts[-1:]]
        figure.add_bar(
            x=past.index.tolist(), y=past.tolist(), name="Past", marker_color=charts.PAST, **charts.on_hover(texts)
        )
    low, high, mean = (table[f"count_{name}"] for name in ("q10", "q90", "mean"))
    # Side by side, the bars make a band that keeps to the periods' edges.
    band = {"name": "Likely range", "marker_color": charts.BAND, "hoverinfo": "skip"}
    figure.add_bar(x=starts.tolist(), y=(high - low).tolist(), base=low.tolist(), **band)
    texts = [
        f"{label}<br>Expected: {number_text(round(middle, 2))}<br>Likely: {least:,.0f} to {most:,.0f}"
        for label, middle, least, most in zip(_period_labels(table["time"], step), mean, low, high, strict=True)
    ]
    figure.add_scatter(
        x=starts.tolist(),
        y=mean.tolist(),
        name="Expected",
        mode="lines+markers" if len(table) <= 60 else "lines",
        line_color=charts.FORECAST,
        **charts.on_hover(texts),
    )
    hover = {"hovermode": "x", "hoverdistance": 1}
    return figure.update_layout(barmode="overlay", bargap=0.08, yaxis_rangemode="tozero", **hover)
