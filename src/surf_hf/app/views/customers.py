"""Who comes back, how often and worth how much, and who is drifting away."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError
from surf_hf.app.tables import percent, rounded, time_cells
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts, one_id
from surf_hf.app.views.answer import Answer, Table, about
from surf_hf.app.views.asked import Asked
from surf_hf.app.views.attributes import with_attributes
from surf_hf.app.wording import AUTOMATIC, named, typed_length
from surf_hf.clock.local_time import DAY
from surf_hf.forecasting.checked_log import CheckedLog
from surf_hf.formatting import chance_text, duration_text, number_text

LISTS = EVERYONE, WIN_BACK = "All", "Win-back list"
# Silent for longer than their own mean gap, or every slow but steady customer would be on the list.
DRIFTING = (
    "(now - last_time) * (events - 1) > last_time - first_time and now - last_time > horizon / 4"
    " and event_probability < 0.5 and active_probability > 0.5"
)
SINGLE_TITLES = {True: "When is the next one?", False: "Who comes back?"}  # by whether each row is one event
# Over a shorter time many regulars would seem to be drifting. The log must span a few of these.
MONTH_AHEAD, MIN_SPAN = 30 * DAY, 120 * DAY
MOST_DRAWN = 1000  # of those on the win-back list, and of the others


def title(opened: OpenLog) -> str:
    return (
        f"Which {opened.nouns.id.many} come back?" if len(opened.log) > 1 else SINGLE_TITLES[opened.log.counts is None]
    )


def answer(asked: Asked, horizon: str = AUTOMATIC, listed: str = EVERYONE) -> Answer:
    opened, nouns = asked.opened, asked.opened.nouns
    if len(opened.log) == 1 and opened.log.counts is not None:
        raise InputError(
            "This table has counts, but does not say whose. If a column does, choose it under `id_column`."
        )
    options: dict[str, Any] = {"horizon": typed_length(horizon, opened.log.axis, "horizon") or _usual_horizon(asked)}
    options |= {"next_event": False} if len(opened.log) > 1 else {}
    table = asked.remembered(
        "ids", options, lambda: asked.model.predict_df(opened.log, **options, **asked.keywords, show_progress=True)
    )
    python = asked.python_call("forecast = model.predict_df(", options)
    ahead = duration_text(table["horizon"].iloc[0], opened.log.axis.unit)
    events = f"about {about(table['count_mean'].sum())} {nouns.event.many}"
    if len(table) == 1:
        sentence, figure = one_id.picture(opened, table.iloc[0])
        advice = f"The log is read as one sequence. To forecast each customer or case, set {named('id_column')}."
        shown = Table("forecast", table, pd.DataFrame(_shown(table, opened)))
        return Answer(f"Expect {events} in the next {ahead}.", python, [sentence, advice], figure, shown)

    past, coming = ("past_value", "value_mean") if "value_mean" in table else ("events", "count_mean")
    worth = opened.nouns.value if past == "past_value" else nouns.event.many
    drifting = table.query(DRIFTING).sort_values(past, ascending=False, kind="stable")
    if listed == WIN_BACK:
        rows = drifting
        python += f"\nforecast = forecast.query({DRIFTING!r}).sort_values({past!r}, ascending=False, kind='stable')"
        headline = f"{nouns.id.counted(len(rows))} to win back, with {about(rows[past].sum())} in past {worth}."
        details = [
            f"They are overdue, and will probably not come in the next {ahead}, but have probably not left for good."
            " The best are first."
            if len(rows)
            else f"All who are overdue will probably come within {ahead}, or never. Try a shorter {named('horizon')}."
        ]
    else:
        rows = table.sort_values(coming, ascending=False, kind="stable")
        value = f" and {about(table[coming].sum())} in {worth}" * (coming == "value_mean")
        headline = (
            f"About {table['event_probability'].sum():,.0f} of {nouns.id.counted(len(table))} will be back "
            f"in the next {ahead}, with {events}{value}."
        )
        details = [f"Drifting away: {len(drifting):,}. “{WIN_BACK}” names them."] * bool(len(drifting))
    notes = [
        f"Back is the chance of coming in the next {ahead}, and ever back that of coming at all. Expected numbers are "
        f"for the next {ahead}, and leave out {nouns.id.many} that are not yet in the log. The forecast supposes that "
        "you carry on as before: whether a voucher changes anything takes an experiment."
    ]
    shown, remarks = with_attributes(_shown(rows, opened), rows, opened, with_unused=False)
    return Answer(
        headline,
        python,
        details,
        _chart(table, drifting, past, worth, ahead),
        Table("forecast", drifting if listed == WIN_BACK else table, shown),
        notes + remarks,
        partial(one_id.closer, asked, {"horizon": table["horizon"].iloc[0]}),
    )


def _usual_horizon(asked: Asked) -> str:
    log = asked.opened.log
    if len(log) == 1 or not log.axis.is_datetime or np.ptp(log.times) < MIN_SPAN:
        return "auto"
    suited = asked.remembered("horizon", None, lambda: CheckedLog.read(asked.model, log).cutoff().horizon("auto"))
    return "auto" if suited is None or suited > MONTH_AHEAD else duration_text(MONTH_AHEAD, "s")


def _shown(table: pd.DataFrame, opened: OpenLog) -> dict[str, Any]:
    table, nouns = table.reset_index(drop=True), opened.nouns
    shown: dict[str, Any] = {nouns.id.title: table["id"].astype(str)}
    if "value_mean" in table:
        shown[f"Past {opened.nouns.value}"] = rounded(table["past_value"])
        shown[f"Expected {opened.nouns.value}"] = rounded(table["value_mean"])
    shown["Back (%)"], shown["Ever back (%)"] = (
        percent(table["event_probability"]),
        percent(table["active_probability"]),
    )
    # A value column may itself be called "orders".
    things = nouns.event.many if f"Past {nouns.event.many}" not in shown else "number"
    shown[f"Past {things}"], shown[f"Expected {things}"] = table["events"], table["count_mean"].round(1)
    return shown | {"Last seen": time_cells(table["last_time"], table["horizon"].max()) if len(table) else []}


def _chart(table: pd.DataFrame, drifting: pd.DataFrame, past: str, worth: str, ahead: str) -> Figure:
    figure = charts.new_chart(f"Past {charts.chart_label(worth)}", f"Chance of coming in the next {ahead}", height=260)
    groups = (("Others", table.drop(drifting.index), charts.PAST), (WIN_BACK, drifting, charts.ALERT))
    for name, rows, colour in groups:
        drawn = rows.nlargest(MOST_DRAWN, past)
        texts = [
            f"{charts.chart_label(who)}<br>Past: {number_text(size)}<br>Back: {charts.chart_label(chance_text(chance))}"
            for who, size, chance in zip(drawn["id"], drawn[past], drawn["event_probability"], strict=True)
        ]
        figure.add_scatter(
            x=drawn["event_probability"].tolist(),
            y=drawn[past].tolist(),
            name=name if len(drawn) == len(rows) else f"{name} (top {MOST_DRAWN:,})",
            mode="markers",
            marker={"color": colour, "size": 7, "opacity": 0.75},
            **charts.on_hover(texts),
        )
    sizes = table[past].to_numpy(float)
    is_spread = (sizes >= 0).all() and sizes.max() > 20 * np.median(sizes) > 0
    scale = {"type": "log", "dtick": 1} if is_spread else {"rangemode": "tozero"}
    return figure.update_xaxes(tickformat=".0%", range=[-0.02, 1.02]).update_yaxes(tickformat=",~r", **scale)
