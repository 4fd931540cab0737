"""Looking back: the stretches of the log that were unusual, and how past forecasts of it would have done."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError, backtest, find_anomalies
from surf_hf.app.nouns import Noun
from surf_hf.app.tables import percent, rounded, time_cells, wall_clock
from surf_hf.app.typed import AUTOMATIC, given
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts, counts, ids
from surf_hf.app.views.answer import Answer, Prepared, Table, call
from surf_hf.app.wording import in_their_words, named
from surf_hf.forecasting.anomalies import finding_sentence, mark_text
from surf_hf.forecasting.anomalies.gaps import ONGOING
from surf_hf.forecasting.count.periods import Period
from surf_hf.formatting import counted, label_text
from surf_hf.questions import COUNT, NEXT_TIME, QUESTIONS, REMAINING, RETURN, VALUE, VOLUME
from surf_hf.reading import EventLog

MOST_MARKED = 30
MOST_BARS = 400  # for dates
AROUND = 4  # times a stretch's length, which a closer look shows on each side of it
HOLDOUT, HOLDOUTS = 0.2, (0.1, 0.2, 0.3, 0.4, 0.5)
TOO_MANY = ("surge", "burst")


def unusual(prepared: Prepared) -> Answer:
    opened, nouns = prepared.opened, prepared.opened.nouns
    table = prepared.remembered("anomalies", lambda: find_anomalies(prepared.forecaster, show_progress=True))
    python = ["anomalies = find_anomalies(forecaster)"]
    figure = _chart(prepared, {}, table.head(MOST_MARKED), -np.inf, np.inf)
    if table.empty:
        return Answer("Nothing unusual: every rise and fall could be chance.", python, figure=figure)
    headline = f"{counted(len(table), 'unusual stretch', 'unusual stretches')}. {_sentence(table.iloc[0], opened)}"
    details = [f"The chart marks the first {MOST_MARKED}."] * (len(table) > MOST_MARKED)
    notes = [
        f"Dips and surges of all {nouns.event.many}, or of one kind, come first, with the largest loss at the top. "
        f"Any silences and bursts of one {nouns.id.one} follow. What falls on a holiday or comes every year is last. "
        "A file like yours gets up to about one false alarm."
    ]
    shown = {
        "No.": np.arange(1, len(table) + 1),
        "Kind": table["kind"],
        "Of": [_owner(row, opened) for _, row in table.iterrows()],
        "From": time_cells(table["start"], table["duration"].median()),
        "Lasting": rounded(table["duration"]),
        "Came": rounded(table["events"]),
        "Expected": rounded(table["expected_events"]),
        "Difference": rounded(table["excess"]),
        **({"Note": marks} if any(marks := [mark_text(row) for _, row in table.iterrows()]) else {}),
    }
    listing = Table("anomalies", table, pd.DataFrame(shown))
    return Answer(headline, python, details, figure, listing, notes, partial(_closer, prepared, table))


def _only(row: pd.Series, opened: OpenLog) -> dict[str, str]:
    """Returns the id or the type that a row is about, if any."""
    if pd.notna(row["id"]) and len(opened.log) > 1:
        return {"id": str(row["id"])}
    return {"type": str(row["type"])} if pd.notna(row.get("type")) else {}


def _owner(row: pd.Series, opened: OpenLog) -> str:
    only, nouns = _only(row, opened), opened.nouns
    return f"{nouns.id.one} {only['id']}" if "id" in only else only.get("type", f"all {nouns.event.many}")


def _sentence(row: pd.Series, opened: OpenLog) -> str:
    whose, things = label_text(_owner(row, opened), 60), opened.nouns.event
    came = things.counted(round(row["events"])) if row["events"] else f"no {things.many}"
    return finding_sentence(row, opened.log.axis.unit, is_ongoing=row["kind"] == ONGOING, whose=whose, came=came)


def _closer(prepared: Prepared, table: pd.DataFrame, number: str) -> tuple[str, Figure]:
    if not (number.strip().isdecimal() and 0 < int(number) <= len(table)):
        raise InputError(f"The stretches have the numbers 1 to {len(table):,}.")
    opened, rows = prepared.opened, table.iloc[[int(number) - 1]]
    start, end = (opened.log.axis.parse_instant(rows[name].iloc[0]) for name in ("start", "end"))
    return _sentence(rows.iloc[0], opened), _chart(prepared, _only(rows.iloc[0], opened), rows, start, end)


def _chart(prepared: Prepared, only: dict[str, str], rows: pd.DataFrame, start: float, end: float) -> Figure:
    """Returns the counts around the time from `start` to `end`, with these rows of the findings marked."""
    opened, past = prepared.opened, prepared.forecaster.snapshot.counts
    log, axis = opened.log, opened.log.axis
    finest = max(past.tick, 0.9 * past.spans.step if past.spans else 0)
    margin = AROUND * max(end - start, finest)
    start, end = max(start - margin, log.times.min()), min(end + margin, opened.end)
    period = Period.suiting(end - start, MOST_BARS / 2, finest, axis)
    first = period.edge_before(start, axis)
    edges = period.edges(first, np.arange(int((end - first) / period.length) + 3), axis)
    edges = edges[: max(int(np.searchsorted(edges, end)), 1) + 1]
    came = _came(log, edges, only)
    figure = charts.count_chart(next(iter(only.values()), opened.nouns.event.many.capitalize()), period, axis)
    charts.add_past(figure, edges, came, period, axis)
    # A bar covers its period, so that a stretch is drawn over its own bars.
    widths = np.diff(edges) * (1000 if axis.is_datetime else 1)
    figure.update_traces(offset=0, width=(0.88 * widths).tolist())

    starts, ends = wall_clock(rows["start"]), wall_clock(rows["end"])
    is_surplus, top = rows["kind"].isin(TOO_MANY).to_numpy(), 1.08 * max(came.max(), 1)
    for name, chosen, colour in (("Too many", is_surplus, charts.ALERT), ("Too few", ~is_surplus, charts.FORECAST)):
        if not chosen.any():
            continue
        for begins, finishes in zip(starts[chosen], ends[chosen], strict=True):
            shade = {"fillcolor": colour, "opacity": 0.15, "line": {"color": colour, "width": 1}}
            figure.add_shape(type="rect", x0=begins, x1=finishes, y0=0, y1=1, yref="paper", **shade)
        texts = [
            charts.chart_label(_sentence(row, opened), 200).replace(": ", ":<br>") for _, row in rows[chosen].iterrows()
        ]
        middles, marker = (starts + (ends - starts) / 2)[chosen], {"marker_size": 11, "marker_symbol": "triangle-down"}
        charts.draw(figure, "markers", name, middles, [top] * len(middles), colour, texts, cliponaxis=False, **marker)
    return figure.update_yaxes(range=[0, 1.06 * top])


def _came(log: EventLog, edges: np.ndarray, only: dict[str, str]) -> np.ndarray:
    """Returns what came between the edges, in the rows whose keys have the values in `only`: `[periods]`."""
    keyed, total = log.with_keys(list(only)), np.zeros(len(edges) - 1)
    for events in (keyed, keyed.guests) if keyed.guests else (keyed,):
        places = np.searchsorted(edges, events.times, "right") - 1
        chosen = (places >= 0) & (places < len(total))
        for name, key in events.keys.items():
            chosen &= np.append(key.categories.astype(str) == only[name], False)[key.codes]
        weights = None if events.counts is None else np.nan_to_num(events.counts[chosen])
        total += np.bincount(places[chosen], weights, len(total))
    return total


def trust(
    prepared: Prepared,
    question: str = "counts",
    holdout: float = HOLDOUT,
    show: str = counts.ALL,
    by: Sequence[str] = (),
    freq: str = AUTOMATIC,
    horizon: str = AUTOMATIC,
    ids_horizon: str = AUTOMATIC,
) -> Answer:
    """Backtests the `question` of the tab "counts" or "ids", as the controls of that tab put it."""
    opened, nouns = prepared.opened, prepared.opened.nouns
    asked = counts.Question.of(prepared, show, by) if question == "counts" else counts.Question(prepared)
    options: dict[str, Any]
    if question == "counts" and show != counts.BACKLOG:
        options = {"questions": [VOLUME], **asked.spelled_out(freq, horizon), **given(by=asked.keys.get("by"))}
        nouns = replace(nouns, event=Noun(f"new {nouns.id.one}")) if show == counts.NEW else nouns
    elif opened.are_cases:
        options = {"questions": [REMAINING], "remaining": True}
    elif len(opened.log) == 1 and opened.log.counts is not None:
        return ids.customers(prepared)  # which says that there is no such answer
    elif len(opened.log) == 1:
        options = {"questions": [NEXT_TIME]}
    else:
        questions = [RETURN, COUNT] + [VALUE] * (opened.log.values is not None)
        options = {"questions": questions, "horizon": ids.customer_horizon(prepared, ids_horizon)}
    options |= {} if holdout == HOLDOUT else {"holdout": holdout}
    python = [call("report = backtest", asked.name, **options), "findings = report.findings"]
    report = prepared.remembered(python[0], lambda: backtest(asked.forecaster, **options, show_progress=True))
    findings = report.findings
    first, *others = (in_their_words(line, nouns) for line in [*findings["answer"], *report.notes])
    verdict, _, reasons = first.partition(". ")
    shown = {
        "Question": [in_their_words(QUESTIONS[name], nouns).capitalize() for name in findings["question"]],
        "Less error (%)": percent(findings["skill"]),
        "Range held (%)": percent(findings["coverage"].astype(float)),
        "Forecasts": findings["forecasts"],
    }
    if question == "counts" and show == counts.BACKLOG:
        others.append(f"The backlog rests on that, and on the new ones. Choose those under {named('show')}.")
    table = Table("findings", findings, pd.DataFrame(shown))
    notes = [
        f"The last {holdout:.0%} of your file was hidden and forecast from the rest, by SurF and by simple rules. Less "
        "error is against the best of those. The likely range should hold the real number about 80% of the time."
    ]
    return Answer(f"{verdict}.", python, [reasons, *others], None, table, notes)
