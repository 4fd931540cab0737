"""A row for each id: which customers come back and which to win back, or which cases will miss a deadline."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError
from surf_hf.app.tables import NEVER, OVER, percent, rounded, time_cells, wall_clock
from surf_hf.app.typed import AUTOMATIC, given, typed_length
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Prepared, Table, call
from surf_hf.app.wording import named
from surf_hf.clock.local_time import DAY
from surf_hf.forecasting.backlog import CLOSED_BY_TYPE
from surf_hf.forecasting.decisions import AT_RISK, PROBABLY, are_open, done_curves, open_cases, win_back, with_deadline
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.formatting import about, duration_text, label_text, number_text, time_writer
from surf_hf.reading import EventLog
from surf_hf.reading.report import listed

LISTS = EVERYONE, WIN_BACK = "All", "Win-back list"
# Over a shorter time few regulars would come at all. The log must span a few of these.
MONTH_AHEAD, MIN_SPAN = 30 * DAY, 120 * DAY
MOST_DRAWN = 1000  # of those on the win-back list, and of the others
MOST_EVENTS = 100  # in the chart of one id
MOST_DETAILS = 4  # the columns shown beside open cases that the forecast does not use
LIKELY_ENDED = 0.1  # the chance of another event below which no time is shown for it

USUAL_LEVEL = 0.95  # of the ended cases' lengths: the deadline until one is set. At 0.9, every new case is at risk
COLOURS = {"already late": "#9c2f2f", "probably late": charts.ALERT, "at risk": "#e3b23c", "on time": charts.COMING}
MOST_GROUPS = 8  # of open cases, in their chart


def title(opened: OpenLog) -> str:
    if len(opened.log) > 1:
        return f"Which {opened.nouns.id.many} {'will be late' if opened.are_cases else 'come back'}?"
    return "When is the next one?" if opened.log.counts is None else "Who comes back?"


def answer(
    prepared: Prepared, horizon: str = AUTOMATIC, which: str = EVERYONE, deadline: str = "", with_quiet: bool = False
) -> Answer:
    return cases(prepared, deadline, with_quiet) if prepared.opened.are_cases else customers(prepared, horizon, which)


# Customers.


def customers(prepared: Prepared, horizon: str = AUTOMATIC, which: str = EVERYONE) -> Answer:
    opened, nouns, forecaster = prepared.opened, prepared.opened.nouns, prepared.forecaster
    if len(opened.log) == 1 and opened.log.counts is not None:
        advice = f"If a column names the customer, choose it under {named('id_column')}."
        return Answer("This file has totals, so it does not say who comes back.", [], [advice])
    options: dict[str, Any] = {"horizon": customer_horizon(prepared, horizon), "next_event": len(opened.log) == 1}
    python = [call("forecast = forecaster.predict_df", **options)]
    table = prepared.remembered(python[0], lambda: forecaster.predict_df(**options, show_progress=True))
    ahead = duration_text(table["horizon"].iloc[0], opened.log.axis.unit)
    events = nouns.event.about(table["count_mean"].sum())
    if len(table) == 1:
        row, shown = table.iloc[0], Table("forecast", table, pd.DataFrame(_customer_cells(table, opened)))
        headline = f"Expect {events} in the next {ahead}{_likely(about(row['count_q10']), about(row['count_q90']))}."
        advice = f"To forecast each customer or ticket, choose the column that names them under {named('id_column')}."
        return Answer(headline, python, [_next_text(row, "The next one"), advice], _customer_chart(opened, row), shown)

    past, coming = ("past_value", "value_mean") if "value_mean" in table else ("events", "count_mean")
    worth, drifting = nouns.value if "value_mean" in table else nouns.event.many, win_back(forecaster, table)
    if which == WIN_BACK:
        rows = drifting
        python.append("forecast = win_back(forecaster, forecast)")
        headline = f"{nouns.id.counted(len(rows))} to win back, with {about(rows[past].sum())} in past {worth}."
        details = [
            f"{'Each' if len(rows) else 'Nobody'} came at least three times, has been away for over twice their usual "
            f"gap, will probably not come in the next {ahead}, and still has at least one chance in four of ever "
            f"coming back. {'The best are first.' if len(rows) else 'Try a shorter ' + named('horizon') + '.'}"
        ]
    else:
        rows = table.sort_values(coming, ascending=False, kind="stable")
        python.append(f"forecast = forecast.sort_values({coming!r}, ascending=False, kind='stable')")
        value = f" and {about(table[coming].sum())} in {worth}" * (coming == "value_mean")
        headline = (
            f"About {table['event_probability'].sum():,.0f} of {nouns.id.counted(len(table))} will be back "
            f"in the next {ahead}, with {events}{value}."
        )
        details = [f"Drifting away: {len(drifting):,}. “{WIN_BACK}” names them."] * bool(len(drifting))
    notes = [
        f"Expected numbers are for the next {ahead}, and leave out {nouns.id.many} that are not yet in your file. The "
        "forecast supposes that you carry on as before: whether a voucher changes anything takes an experiment."
    ]
    shown = _with_details(_customer_cells(rows, opened), rows, opened.log, list(opened.log.attributes))
    figure, closer = _customers_chart(table, drifting, past, worth, ahead), partial(_one_customer, prepared, table)
    return Answer(headline, python, details, figure, Table("forecast", rows, shown), notes, closer)


def customer_horizon(prepared: Prepared, typed: str) -> str:
    """Returns the horizon that was typed, or else a month if the log suits that, or else "auto"."""
    log = prepared.opened.log
    if horizon := typed_length(typed, log.axis, "horizon"):
        return horizon
    if len(log) == 1 or not log.axis.is_datetime or np.ptp(log.times) < MIN_SPAN:
        return "auto"
    suited = prepared.remembered("horizon", lambda: prepared.forecaster.histories().horizon("auto"))
    return "auto" if suited is None or suited > MONTH_AHEAD else duration_text(MONTH_AHEAD, "s")


def _customer_cells(rows: pd.DataFrame, opened: OpenLog) -> dict[str, Any]:
    rows, nouns, unit = rows.reset_index(drop=True), opened.nouns, opened.log.axis.unit
    shown: dict[str, Any] = {nouns.id.one.capitalize(): rows["id"].astype(str)}
    if "value_mean" in rows:
        shown[f"Past {nouns.value}"] = rounded(rows["past_value"])
        shown[f"Expected {nouns.value}"] = rounded(rows["value_mean"])
    shown[f"Back in {duration_text(rows['horizon'].max(), unit)} (%)"] = percent(rows["event_probability"])
    shown["Ever back (%)"] = percent(rows["active_probability"])
    if "visits" in rows:  # what each row of the win-back list rests on
        shown |= {
            "Visits": rows["visits"],
            "Usual gap": rounded(rows["usual_gap"]),
            "Away for": rounded(rows["silence"]),
        }
    else:
        things = nouns.event.many if f"Past {nouns.event.many}" not in shown else "number"  # values may be "orders"
        shown[f"Past {things}"], shown[f"Expected {things}"] = rounded(rows["events"]), rows["count_mean"].round(1)
    horizon = rows["horizon"].max()
    return shown | {"Last seen": time_cells(_coarsely(rows["last_time"], horizon), horizon) if len(rows) else []}


def _coarsely(times: pd.Series, horizon: Any) -> pd.Series:
    """Returns dates without their time of day, if the horizon is a week or more."""
    return times.dt.normalize() if times.dtype.kind == "M" and horizon >= pd.Timedelta(weeks=1) else times


def _customers_chart(table: pd.DataFrame, drifting: pd.DataFrame, past: str, worth: str, ahead: str) -> Figure:
    figure = charts.new_chart(f"Past {charts.chart_label(worth)}", f"Chance of coming in the next {ahead}", height=260)
    groups = (("Others", table.drop(drifting.index), charts.PAST), (WIN_BACK, drifting, charts.ALERT))
    for name, rows, colour in groups:
        drawn = rows.nlargest(MOST_DRAWN, past)
        texts = [
            f"{charts.chart_label(who)}<br>Past: {number_text(size)}<br>Back in {ahead}: {chance:.0%}"
            for who, size, chance in zip(drawn["id"], drawn[past], drawn["event_probability"], strict=True)
        ]
        name += f" (top {MOST_DRAWN:,})" * (len(drawn) < len(rows))
        charts.draw(figure, "markers", name, drawn["event_probability"], drawn[past], colour, texts, opacity=0.75)
    sizes = table[past].to_numpy(float)
    is_spread = (sizes >= 0).all() and sizes.max() > 20 * np.median(sizes) > 0
    scale = {"type": "log", "dtick": 1} if is_spread else {"rangemode": "tozero"}
    return figure.update_xaxes(tickformat=".0%", range=[-0.02, 1.02]).update_yaxes(tickformat=",~r", **scale)


def _one_customer(prepared: Prepared, table: pd.DataFrame, name: str) -> tuple[str, Figure]:
    """Returns a sentence and a chart for one row of `table`, whose figures they repeat."""
    log, nouns = prepared.opened.log, prepared.opened.nouns
    row = _row_of(table, name, nouns.id.one)
    sentence = (
        f"The chance that {nouns.id.one} {label_text(name)} comes back is {row['event_probability']:.0%} in the next "
        f"{duration_text(row['horizon'], log.axis.unit)}, and {row['active_probability']:.0%} ever."
    )
    if row["active_probability"] >= LIKELY_ENDED and log.counts is None:
        # The table leaves out next events, which are slow for many ids.
        upcoming = pd.concat([prepared.forecaster.predict_df(ids=[name]).iloc[0], row[["horizon"]]])
        sentence += f" {_next_text(upcoming, f'If so, the next {nouns.event.one}')}"
    return sentence, _customer_chart(prepared.opened, row)


def _likely(low: Any, high: Any) -> str:
    return "" if low == high else f", likely between {low} and {high}"


def _next_text(row: pd.Series, subject: str) -> str:
    due = pd.Series([row[f"next_time_{level}"] for level in ("q10", "q50", "q90")])
    early, middle, late = time_cells(_coarsely(due, row["horizon"]), row["horizon"])
    kind = f" Its likeliest type is “{label_text(row['next_type'])}”." if "next_type" in row else ""
    return f"{subject} is due around {middle}{_likely(early, late)}.{kind}"


def _customer_chart(opened: OpenLog, row: pd.Series) -> Figure:
    (now, end), so_far, things = (
        wall_clock([row["now"], row["now"] + row["horizon"]]),
        row["events"],
        opened.nouns.event,
    )
    figure = charts.new_chart(f"{charts.chart_label(things.many.capitalize())} so far")
    times, texts, sizes = _past_of(opened.log, str(row["id"]), row["horizon"] / 100)
    totals = so_far - sizes.sum() + sizes.cumsum()
    charts.draw(figure, "lines", "", [*times, now], [*totals, so_far], charts.PAST, line_shape="hv")
    charts.draw(figure, "markers", "Past", times, totals, charts.PAST, texts)
    low, mean, high = row[["count_q10", "count_mean", "count_q90"]]
    corners, texts = so_far + np.array([0, low, high]), ["Now", f"{mean:,.1f} more{_likely(about(low), about(high))}"]
    charts.draw(figure, "none", "Likely range", [now, end, end], corners, None, fill="toself", fillcolor=charts.BAND)
    charts.draw(figure, "lines+markers", "Expected", [now, end], [so_far, so_far + mean], charts.FORECAST, texts)
    return figure


# Cases.


def has_quiet_cases(opened: OpenLog) -> bool:
    """Returns whether some cases close, but so many others just go silent that those are taken to have ended too."""
    closed, ended = (int((~are_open(opened.log, with_quiet=each)).sum()) for each in (True, False))
    return opened.log.closing_type is None and 0 < closed < CLOSED_BY_TYPE * ended


def cases(prepared: Prepared, deadline: str = "", with_quiet: bool = False) -> Answer:
    opened, noun, log = prepared.opened, prepared.opened.nouns.id, prepared.opened.log
    typed, details = typed_length(deadline, log.axis, "deadline"), []
    python = [call("cases = open_cases", "forecaster", **given(with_quiet=with_quiet))]
    table = prepared.remembered(
        python[0], lambda: open_cases(prepared.forecaster, with_quiet=with_quiet, show_progress=True)
    )
    if (quiet := are_open(log, with_quiet=True).sum() - len(table)) > 0 and has_quiet_cases(opened):
        details.append(f"Left out: {quiet:,} that never closed, but have long been silent. See {named('with_quiet')}.")
    if table.empty:
        return Answer(f"None of the {noun.counted(len(log))} is open.", python, details)

    length = log.axis.parse_duration(typed) if typed else _usual_length(log, ~are_open(log))
    limit = str(pd.Timedelta(seconds=length)) if log.axis.is_datetime else length
    rows = with_deadline(table, limit)
    python.append(f"cases = with_deadline(cases, {limit!r})")
    sizes = rows["outlook"].value_counts()
    headline = (
        f"{noun.counted(len(rows))} {'is' if len(rows) == 1 else 'are'} open. With a deadline of "
        f"{duration_text(length, log.axis.unit)}: {sizes['already late']:,} already late, "
        f"{sizes['probably late']:,} probably late, and {sizes['at risk']:,} at risk."
    )
    if not typed:
        details.insert(0, f"Nearly all that ended took less than that. Set your own under {named('deadline')}.")
    notes = [
        f"The deadline runs from the start of {noun.any}, nights and weekends included. Late (%) is the chance of "
        f"missing it: above {PROBABLY:.0%} is probably late, and above {AT_RISK:.0%} is at risk. Half of such "
        f"{noun.many} are done within the time under Likely needs, and 9 in 10 within that under At worst. "
        f"The backlog by day is on the first tab, under {named('show')}."
    ]
    if unused := [name for name in log.keys if name not in log.reading.used_columns][:MOST_DETAILS]:
        notes.append(
            f"The forecast does not use {listed(unused)}. Choose those that were known from the start under "
            f"{named('attribute_columns')}."
        )
    shown = _with_details(_case_cells(rows, opened), rows, log, [*log.attributes, *unused])
    # An export with a row for each ticket has only one open status, so its chart goes by a detail such as the team.
    varied = (
        shown[name] for name in ("Status", *log.attributes, *unused) if name in shown and shown[name].nunique() > 1
    )
    figure, closer = (
        _cases_chart(next(varied, pd.Series("open", rows.index)), rows["outlook"], noun.many),
        partial(_one_case, opened, rows),
    )
    return Answer(headline, python, details, figure, Table("cases", rows, shown), notes, closer)


def _usual_length(log: EventLog, have_ended: np.ndarray) -> float:
    lengths = log.last_times - log.first_times
    known = next((each for each in (lengths[have_ended & (lengths > 0)], lengths[lengths > 0]) if len(each)), [1.0])
    usual = float(np.quantile(known, USUAL_LEVEL))
    return float(round_duration(usual, in_seconds=log.axis.unit == "s", at_most=np.inf))


def _case_cells(rows: pd.DataFrame, opened: OpenLog) -> dict[str, Any]:
    left = rows["time_to_deadline"]
    needs = rows[["done_q50", "done_q90"]]
    if left.dtype.kind == "m":
        needs = needs.mask(needs == pd.Timedelta(0), OVER).fillna(NEVER)
    return {
        opened.nouns.id.one.capitalize(): rows["id"].astype(str),
        "Outlook": rows["outlook"].astype(str),
        "Late (%)": percent(rows["late_probability"]),
        **({"Status": rows["last_type"]} if "last_type" in rows else {}),
        "Deadline in": rounded(left.where(rows["outlook"] != "already late")),
        "Likely needs": rounded(needs["done_q50"]),
        "At worst": rounded(needs["done_q90"]),
        "Age": rounded(rows["now"] - rows["first_time"]),
    }


def _cases_chart(groups: pd.Series, outlooks: pd.Series, things: str) -> Figure:
    groups = groups.astype(str).fillna("(blank)")
    is_common = groups.isin(groups.value_counts().index[:MOST_GROUPS])
    sizes = pd.crosstab(groups.where(is_common, "(others)"), outlooks, dropna=False)
    sizes = sizes.loc[sizes.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    figure, places = charts.ranking_chart(sizes.index.tolist(), f"Open {things}"), range(len(sizes))
    for outlook, colour in COLOURS.items():
        texts = [f"{charts.chart_label(status)}: {size:,} {outlook}" for status, size in sizes[outlook].items()]
        charts.draw(figure, "bars", outlook.capitalize(), sizes[outlook], places, colour, texts, orientation="h")
    return figure.update_layout(barmode="stack")


def _one_case(opened: OpenLog, rows: pd.DataFrame, name: str) -> tuple[str, Figure]:
    """Returns a sentence and a chart of the chance that one case is done by each time, across its deadline."""
    axis, row = opened.log.axis, _row_of(rows, name, f"open {opened.nouns.id.one}")
    (waits,), (chances,) = done_curves(rows.loc[[row.name]])
    now, deadline = (axis.parse_instant(time) for time in (row["now"], row["now"] + row["time_to_deadline"]))
    allowed = deadline - axis.parse_instant(row["first_time"])
    shown = np.linspace(0, max(min(waits[-2], 3 * allowed), deadline - now + 0.2 * allowed), 100)
    coming, done = wall_clock(axis.to_instants(now + shown)), np.interp(shown, waits, chances)
    (due,) = wall_clock(axis.to_instants(np.array([deadline])))
    write = time_writer([due, *coming[:2]], allowed / 2)

    figure = charts.new_chart("Chance that it is done").update_yaxes(tickformat=".0%", range=[-0.05, 1.05])
    times, texts, _ = _past_of(opened.log, name, allowed / 100)
    charts.draw(figure, "markers", "Steps so far", times, [0] * len(times), charts.PAST, texts, marker_size=9)
    texts = [f"{write(time)}<br>Done: {chance:.0%}" for time, chance in zip(coming, done, strict=True)]
    charts.draw(figure, "lines", "Done by then", coming, done, charts.FORECAST, texts)
    charts.draw(figure, "lines", "Deadline", [due, due], [0, 1], charts.ALERT, line_dash="dash")

    sentence = f"{label_text(name)} has a {row['late_probability']:.0%} chance of missing its deadline, {write(due)}."
    if row["outlook"] == "already late":
        sentence = f"{label_text(name)} missed its deadline, {write(due)}."
    likely, worst = (duration_text(row[f"done_{level}"], axis.unit) for level in ("q50", "q90"))
    if pd.isna(row["done_q50"]):
        return f"{sentence} It seems stuck, and may never be done.", figure
    ending = "but it may get stuck" if pd.isna(row["done_q90"]) else f"and at worst {worst}"
    start = f"It likely needs {likely} more" if chances[0] < 0.5 else "It likely needs nothing more"
    return f"{sentence} {start}, {ending}.", figure


# Both.


def _row_of(table: pd.DataFrame, name: str, noun: str) -> pd.Series:
    rows = table[table["id"].astype(str) == name]
    if rows.empty:
        raise InputError(f"There is no {noun} {name!r}.")
    return rows.iloc[0]


def _past_of(log: EventLog, name: str, detail: Any) -> tuple[list[Any], list[str], np.ndarray]:
    """Returns the times of an id's latest events, a text for each, and how many events each stands for."""
    place = log.names.astype(str).get_loc(name) if len(log) > 1 else 0
    events = np.arange(*log.offsets[place : place + 2])[-MOST_EVENTS:]
    times = wall_clock(log.axis.to_instants(log.times[events])).tolist()
    write, texts = time_writer(times, detail), []
    for time, event in zip(times, events, strict=True):
        parts = [write(time)] + [charts.chart_label(log.labels[log.codes[event]])] * (len(log.labels) > 1)
        if log.values is not None and np.isfinite(log.values[event]):
            parts.append(f"Value: {log.values[event]:,.10g}")
        texts.append("<br>".join(parts))
    return times, texts, np.ones(len(events)) if log.counts is None else np.nan_to_num(log.counts[events])


def _with_details(shown: dict[str, Any], rows: pd.DataFrame, log: EventLog, names: list[str]) -> pd.DataFrame:
    """Returns the table `shown` with each id's latest value in these attributes or keys of the log."""
    table, places = pd.DataFrame(shown), log.names.get_indexer(rows["id"])
    for name in names:
        column = pd.Series(log.attributes[name] if name in log.attributes else log.keys[name])
        cells = column.groupby(log.owners).last().reindex(places).reset_index(drop=True)
        as_text = cells.map("{:.15g}".format, na_action="ignore") if cells.dtype.kind == "f" else cells
        table[f"{name} (in the file)" if name in table else name] = as_text  # so that a postcode has no separators
    return table
