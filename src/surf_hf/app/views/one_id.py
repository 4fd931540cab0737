"""One id's events so far, and its row of the forecast as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError
from surf_hf.app.tables import wall_clock
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.asked import Asked
from surf_hf.app.views.parts import labels_of
from surf_hf.formatting import chance_text, duration_text, label_text, number_text, time_writer
from surf_hf.reading import EventLog

MOST_EVENTS = 100
LEVELS = ("q10", "q50", "q90")
LIKELY_ENDED = 0.1  # the chance of another event below which no time is shown for it


def closer(asked: Asked, options: dict[str, Any], name: str) -> tuple[str, Figure]:
    """The tables leave out next events, which are slow for many ids. `options` are those of `predict_df`."""
    opened = asked.opened
    if name not in labels_of(opened.log, "id"):
        raise InputError(f"The log has no {opened.nouns.id.one} {name!r}.")
    return picture(opened, asked.model.predict_df(opened.log, ids=[name], **options, **asked.keywords).iloc[0])


def picture(opened: OpenLog, row: pd.Series) -> tuple[str, Figure]:
    """A sentence and a chart for a row of `predict_df`."""
    log, name, things = opened.log.expanded(), str(row["id"]), opened.nouns.event
    names = labels_of(log, "id")
    write = time_writer([row["now"], row["next_time_q50"]], row["horizon"])
    ahead, so_far = duration_text(row["horizon"], log.axis.unit), row["events"]

    figure = charts.new_chart(f"{things.many.capitalize()} so far")
    _draw_past(figure, log, names.index(name) if len(log) > 1 else 0, row)
    expected = f"{number_text(round(row['count_mean'], 2))} more {things.many} expected in {ahead}"
    now, end = wall_clock([row["now"], row["now"] + row["horizon"]])
    low, high = row["count_q10"], row["count_q90"]
    band = {"mode": "none", "fill": "toself", "fillcolor": charts.BAND, "hoverinfo": "skip"}
    figure.add_scatter(x=[now, end, end], y=[so_far, so_far + low, so_far + high], name="Likely range", **band)
    figure.add_scatter(
        x=[now, end],
        y=[so_far, so_far + row["count_mean"]],
        name="Expected",
        mode="lines+markers",
        line={"color": charts.FORECAST, "dash": "dot"},
        **charts.on_hover([f"Now: {write(row['now'])}", f"{expected}<br>Likely: {low:,.0f} to {high:,.0f}"]),
    )

    whose = f" of {label_text(name)}" * (len(log) > 1)
    sentence = f"The chance of another {things.one}{whose} is {chance_text(row['active_probability'])}."
    if row["active_probability"] >= LIKELY_ENDED and not pd.isna(row["next_time_q50"]):
        early, middle, late = (write(row[f"next_time_{level}"]) for level in LEVELS)
        sentence += f" If it comes, it is due around {middle}, likely between {early} and {late}."
        if "next_type" in row:
            sentence += f" It is most likely “{label_text(row['next_type'])}”."
        figure.add_scatter(
            x=wall_clock([row["next_time_q50"]]).tolist(),
            y=[so_far + 1],
            name="Next event",
            mode="markers",
            marker={"color": charts.ALERT, "symbol": "diamond", "size": 11},
            **charts.on_hover([f"Next event: around {middle}<br>Likely: {early} to {late}"]),
        )
        if "remaining_q50" in row:
            least, usual, most = (duration_text(row[f"remaining_{level}"], log.axis.unit) for level in LEVELS)
            sentence += f" It should end in about {usual}, likely between {least} and {most}."
    return sentence, figure


def _draw_past(figure: Figure, log: EventLog, place: int, row: Any) -> None:
    first, last = log.offsets[place : place + 2]
    events = np.arange(max(first, last - MOST_EVENTS), last)
    if not len(events):
        return
    times = wall_clock(log.axis.to_instants(log.times[events])).tolist()
    write, texts = time_writer(times, row["horizon"] / 100), []
    for time, event in zip(times, events, strict=True):
        parts = [write(time)] + [charts.chart_label(log.labels[log.codes[event]])] * (len(log.labels) > 1)
        if log.values is not None and np.isfinite(log.values[event]):
            parts.append(f"Value: {log.values[event]:,.10g}")
        texts.append("<br>".join(parts))
    totals = (events - first + 1).tolist()
    line = {"mode": "lines", "line": {"color": charts.PAST, "shape": "hv"}, "hoverinfo": "skip", "showlegend": False}
    figure.add_scatter(x=[*times, *wall_clock([row["now"]])], y=[*totals, totals[-1]], **line)
    figure.add_scatter(
        x=times, y=totals, name="Past", mode="markers", marker_color=charts.PAST, **charts.on_hover(texts)
    )
