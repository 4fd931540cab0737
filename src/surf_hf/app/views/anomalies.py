"""The dips, surges, silences and bursts that the model finds unlikely."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import find_anomalies
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table, duration_cells, python_call, time_cells, wall_clock
from surf_hf.forecasting.anomalies.words import owner_text
from surf_hf.formatting import duration_text, label_text, number_text, time_writer

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

MOST_DRAWN = 12
COLOURS = {"surge": charts.ALERT, "burst": charts.ALERT, "silence": charts.PAST, "ongoing silence": charts.FORECAST}


def answer(model: SurFForEventForecasting, opened: OpenLog) -> Answer:
    table = find_anomalies(model, opened.log, show_progress=True)
    python = python_call("anomalies = find_anomalies(model, ", opened, {})
    if table.empty:
        headline = "Nothing unusual: no dip, surge, silence or burst is too unlikely to be chance."
        return Answer(headline, [], None, {}, python, ("find_anomalies",))
    top, unit = table.iloc[0], opened.log.axis.unit
    start = time_writer([top["start"]], top["duration"])(top["start"])
    whose = f" of {label_text(owner_text(top))}" * (len(opened.log) > 1 or pd.notna(top["type"]))
    headline = (
        f"{len(table):,} unusual {'stretch' if len(table) == 1 else 'stretches'}. "
        f"The first is the {top['kind']}{whose} from {start}: {_what_happened(top, unit)}."
    )
    details = [
        "A dip or a surge is of all events or of a type, and a silence or a burst of one id. "
        "An ongoing silence lasts to the end of the log. "
        f"Chance alone would put about {number_text(round(table.attrs['expected_by_chance'], 1))} on this list. "
        "Surprise counts the zeros in the odds against a stretch: 6 is one in a million."
        + f" The chart has the first {MOST_DRAWN}."
        * (len(table) > MOST_DRAWN)
    ]
    detail = table["duration"].median()
    shown = {
        "Id": table.apply(owner_text, axis=1),
        "Kind": table["kind"],
        "Surprise": -table["probability"].clip(lower=1e-300).transform("log10").round(1),
        "From": time_cells(table["start"], detail),
        **duration_cells("Lasting", table["duration"]),
        "Events": table["events"],
        "Expected events": table["expected_events"].round(2),
    }
    tables = {"anomalies": Table(table, pd.DataFrame(shown))}
    return Answer(headline, details, _chart(table.head(MOST_DRAWN), unit), tables, python, ("find_anomalies",))


def _what_happened(row: pd.Series, unit: str | None) -> str:
    lasting, expected = duration_text(row["duration"], unit), number_text(row["expected_events"])
    return f"{row['events'] or 'no'} events in {lasting}, against {expected} expected"


def _chart(table: pd.DataFrame, unit: str | None) -> Figure:
    """A line for each stretch, on a row for its id."""
    table = table.assign(id=table.apply(owner_text, axis=1))
    lanes = {name: lane for lane, name in enumerate(table["id"].unique())}
    figure, named = charts.new_chart("", height=130 + 26 * len(lanes)), set()
    for _, row in table.iterrows():
        write = time_writer([row["start"], row["end"]], row["duration"])
        text = (
            f"{charts.chart_label(row['id'])}: {row['kind']}<br>{write(row['start'])} to {write(row['end'])}<br>"
            f"{_what_happened(row, unit)}"
        )
        figure.add_scatter(
            x=wall_clock([row["start"], row["end"]]).tolist(),
            y=[lanes[row["id"]]] * 2,
            name=row["kind"].capitalize(),
            legendgroup=row["kind"],
            showlegend=row["kind"] not in named,
            mode="lines+markers",
            line={"color": COLOURS.get(row["kind"], charts.PAST), "width": 5},
            marker_size=10,
            **charts.on_hover([text] * 2),
        )
        named.add(row["kind"])
    ticks = {"tickvals": list(lanes.values()), "ticktext": [charts.chart_label(name) for name in lanes]}
    return figure.update_yaxes(range=[len(lanes) - 0.5, -0.5], **ticks)
