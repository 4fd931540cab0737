"""The dips, surges, silences and bursts that the model finds unlikely, marked on the log's counts."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError, find_anomalies
from surf_hf.app.tables import rounded, time_cells, wall_clock
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table, about
from surf_hf.app.views.asked import Asked
from surf_hf.app.views.count_charts import add_past, count_chart
from surf_hf.app.views.parts import Part
from surf_hf.clock.local_time import DAY, HOUR, MINUTE, WEEK, to_local
from surf_hf.forecasting.count.observed import clock_tick, long_step, record_end
from surf_hf.forecasting.count.periods import MONTH, Period
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.formatting import duration_text, label_text, time_writer

MOST_MARKED = 30
MOST_BARS = 400
AROUND = 4  # times a stretch's length, which a closer look shows on each side of it
PERIODS = (*map(Period, (1.0, MINUTE, 10 * MINUTE, HOUR, DAY, WEEK)), Period(MONTH, 1), Period(12 * MONTH, 12))
TOO_MANY = ("surge", "burst")


def answer(asked: Asked) -> Answer:
    opened, nouns = asked.opened, asked.opened.nouns
    table = find_anomalies(asked.model, opened.log, **asked.keywords, show_progress=True)
    python = asked.python_call("anomalies = find_anomalies(model, ", {})
    figure = _chart(opened, Part(), table.head(MOST_MARKED), opened.events.times[0], np.inf)
    if table.empty:
        return Answer("Nothing unusual: no stretch of the log is too unlikely to be chance.", python, figure=figure)
    headline = (
        f"{len(table):,} unusual {'stretch' if len(table) == 1 else 'stretches'}. {_sentence(table.iloc[0], opened)}"
    )
    details = [
        f"Chance alone would put about {about(table.attrs['expected_by_chance'])} on this list."
        + f" The chart marks the first {MOST_MARKED}." * (len(table) > MOST_MARKED)
    ]
    notes = [
        f"A surge or a dip is of all {nouns.event.many} or of a type, and a burst or a silence is of one "
        f"{nouns.id.one}. An ongoing silence lasts to the end of the log. "
        "Surprise counts the zeros in the odds against a stretch: 6 is one in a million."
    ]
    shown = {
        "No.": np.arange(1, len(table) + 1),
        "Kind": table["kind"],
        "Of": [_owner(row, opened) for _, row in table.iterrows()],
        "From": time_cells(table["start"], table["duration"].median()),
        "Lasting": rounded(table["duration"]),
        "Came": table["events"],
        "Expected": table["expected_events"].round(1),
        "Surprise": -np.log10(table["probability"].clip(lower=1e-300)).round(1),
    }
    listing = Table("anomalies", table, pd.DataFrame(shown))
    return Answer(headline, python, details, figure, listing, notes, partial(_closer, opened, table))


def _part(row: pd.Series, opened: OpenLog) -> Part:
    if pd.notna(row["id"]) and len(opened.log) > 1:
        return Part("id", str(row["id"]))
    return Part("type", str(row["type"])) if pd.notna(row.get("type")) else Part()


def _owner(row: pd.Series, opened: OpenLog) -> str:
    part, nouns = _part(row, opened), opened.nouns
    if part.label is None:
        return f"all {nouns.event.many}"
    return f"{nouns.id.one} {part.label}" if part.by == "id" else part.label


def _sentence(row: pd.Series, opened: OpenLog) -> str:
    start, things = time_writer([row["start"]], row["duration"])(row["start"]), opened.nouns.event
    came = things.counted(row["events"]) if row["events"] else f"no {things.many}"
    return (
        f"{row['kind'].capitalize()} of {label_text(_owner(row, opened), 60)} from {start}: {came} in "
        f"{duration_text(row['duration'], opened.log.axis.unit)}, against {about(row['expected_events'])} expected."
    )


def _closer(opened: OpenLog, table: pd.DataFrame, number: str) -> tuple[str, Figure]:
    if not (number.strip().isdecimal() and 0 < int(number) <= len(table)):
        raise InputError(f"The stretches have the numbers 1 to {len(table):,}.")
    rows = table.iloc[[int(number) - 1]]
    row = rows.iloc[0]
    start, end = (opened.log.axis.parse_instant(row[name]) for name in ("start", "end"))
    margin = AROUND * max(end - start, _finest(opened))
    return _sentence(row, opened), _chart(opened, _part(row, opened), rows, start - margin, end + margin)


def _finest(opened: OpenLog) -> float:
    """The shortest period that the log's times can tell apart."""
    times, axis = opened.events.times, opened.log.axis
    is_table = opened.log.counts is not None and axis.is_datetime
    return max(clock_tick(times, axis), 0.9 * long_step(to_local(times, axis.timezone)) if is_table else 0)


def _period(opened: OpenLog, span: float) -> Period:
    axis, least = opened.log.axis, max(span / MOST_BARS, _finest(opened))
    if axis.is_datetime:
        return next((period for period in PERIODS if period.length >= least), PERIODS[-1])
    return Period(max(round_duration(4 * span / MOST_BARS or 1.0, in_seconds=axis.unit == "s", at_most=np.inf), least))


def _chart(opened: OpenLog, part: Part, rows: pd.DataFrame, start: float, end: float) -> Figure:
    log, events, axis = opened.log, opened.events, opened.log.axis
    start, end = max(start, events.times[0]), min(end, record_end(log))
    period = _period(opened, end - start)
    first = period.edge_before(start, axis)
    edges = period.edges(first, np.arange(int((end - first) / period.length) + 3), axis)
    edges = edges[: max(int(np.searchsorted(edges, end)), 1) + 1]
    counts = part.counts(events, log, edges)
    things = opened.nouns.event.many.capitalize() if part.label is None else charts.chart_label(part.label)
    figure = count_chart(things, period, axis)
    add_past(figure, edges, counts, period, axis)
    # A bar covers its period, so that a stretch is drawn over its own bars.
    widths = np.diff(edges) * (1000 if axis.is_datetime else 1)
    figure.update_traces(offset=0, width=(0.88 * widths).tolist())

    starts, ends = wall_clock(rows["start"]), wall_clock(rows["end"])
    is_surplus, top = rows["kind"].isin(TOO_MANY).to_numpy(), 1.08 * max(counts.max(), 1)
    for name, chosen, colour in (("Too many", is_surplus, charts.ALERT), ("Too few", ~is_surplus, charts.FORECAST)):
        if not chosen.any():
            continue
        for begins, finishes in zip(starts[chosen], ends[chosen], strict=True):
            shade = {"fillcolor": colour, "opacity": 0.15, "line": {"color": colour, "width": 1}}
            figure.add_shape(type="rect", x0=begins, x1=finishes, y0=0, y1=1, yref="paper", **shade)
        texts = [charts.chart_label(_sentence(row, opened), 200) for _, row in rows[chosen].iterrows()]
        figure.add_scatter(
            x=(starts + (ends - starts) / 2)[chosen].tolist(),
            y=[top] * int(chosen.sum()),
            name=name,
            mode="markers",
            cliponaxis=False,
            marker={"color": colour, "size": 11, "symbol": "triangle-down"},
            **charts.on_hover([text.replace(": ", ":<br>") for text in texts]),
        )
    return figure.update_yaxes(range=[0, 1.06 * top])
