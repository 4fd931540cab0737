"""How many events each coming period will hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table, given, python_call, rounded, time_cells, wall_clock
from surf_hf.clock.options import CalendarOptions
from surf_hf.forecasting.count.observed import period_sums, period_text
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.formatting import counted, number_text

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

PAST_PERIODS = (28, 400)  # the fewest and the most that are drawn


def answer(model: SurFForEventForecasting, opened: OpenLog, freq: str, horizon: str, holidays: str) -> Answer:
    options = given(freq=freq, horizon=horizon, holidays=holidays)
    calendar = CalendarOptions(holidays=options.get("holidays"))
    forecast = CountForecast.of(model, opened.log, calendar=calendar, **given(freq=freq, horizon=horizon))
    table, per = forecast.table, period_text(forecast.period, opened.log.axis.unit)
    period = per if per.isalpha() else "period"

    total, last = table["count_mean"].sum(), table.iloc[-1]
    ahead = period if len(table) == 1 else counted(len(table), period)
    headline = (
        f"Expect about {number_text(round(total, 0 if total >= 10 else 1))} events in the next {ahead}, "
        f"likely between {last['cumulative_q10']:,.0f} and {last['cumulative_q90']:,.0f}."
    )
    shown = {
        "From": _period_labels(table["time"], forecast.period),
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
        _chart(forecast, per),
        {"counts": Table(table, pd.DataFrame(shown))},
        python_call("counts = model.predict_counts(", opened, options),
    )


def _period_labels(starts: pd.Series, period: Period) -> list[Any]:
    if starts.dtype.kind != "M":
        return [float(f"{start:.12g}") for start in starts]
    cells = time_cells(starts, pd.Timedelta(seconds=period.length))
    return [f"{cell} {start.day_name()[:3]}" for cell, start in zip(cells, starts, strict=True)]


def _draw_past(figure: Figure, forecast: CountForecast) -> None:
    """The periods before the forecast, as far back as the log's first event."""
    times, axis = np.sort(forecast.log.times), forecast.log.axis
    places = np.arange(-np.clip(3 * len(forecast.table), *PAST_PERIODS), 1)
    edges = forecast.period.edges(forecast.edges[0], places, axis)
    edges = edges[max(int(np.searchsorted(edges, times[0], "right")) - 1, 0) :]
    starts, counts = wall_clock(axis.to_instants(edges[:-1])), period_sums(times, edges).tolist()
    labels = _period_labels(starts.to_series(), forecast.period)
    texts = [f"{label}<br>{counted(count, 'event')}" for label, count in zip(labels, counts, strict=True)]
    texts[-1:] = [f"{text} up to the end of the log" for text in texts[-1:]]
    figure.add_bar(x=starts.tolist(), y=counts, name="Past", marker_color=charts.PAST, **charts.on_hover(texts))


def _chart(forecast: CountForecast, per: str) -> Figure:
    table = forecast.table
    figure, starts = charts.new_chart(f"Events per {per}"), wall_clock(table["time"])
    _draw_past(figure, forecast)
    low, high, mean = (table[f"count_{name}"] for name in ("q10", "q90", "mean"))
    # Side by side, the bars make a band that keeps to the periods' edges.
    band = {"name": "Likely range", "marker_color": charts.BAND, "hoverinfo": "skip"}
    figure.add_bar(x=starts.tolist(), y=(high - low).tolist(), base=low.tolist(), **band)
    labels = _period_labels(table["time"], forecast.period)
    texts = [
        f"{label}<br>Expected: {number_text(round(middle, 2))}<br>Likely: {least:,.0f} to {most:,.0f}"
        for label, middle, least, most in zip(labels, mean, low, high, strict=True)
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
