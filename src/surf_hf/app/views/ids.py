"""Who comes back, how often and worth how much, or how long each case has left."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surf_hf.app.uploads import OpenLog
from surf_hf.app.views.answer import Answer, Table, duration_cells, given, percent, python_call, rounded, time_cells
from surf_hf.forecasting import endings
from surf_hf.formatting import duration_text, number_text
from surf_hf.reading import EventLog

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

LIKELY_ENDED = 0.1  # the chance of another event below which no time is shown for it


def ids_end(log: EventLog) -> bool:
    return endings.ids_end(log, np.fmax(log.watched_until, np.nanmax(log.last_times)))


def answer(model: SurFForEventForecasting, opened: OpenLog, horizon: str, holidays: str, remaining: bool) -> Answer:
    options = {"horizon": "auto"} | given(horizon=horizon, holidays=holidays, remaining=remaining)
    table = model.predict_df(opened.log, **options, show_progress=True)
    ahead = duration_text(table["horizon"].iloc[0], opened.log.axis.unit)
    events = f"about {number_text(round(table['count_mean'].sum(), 1))} events"
    if len(table) == 1:
        headline = f"Expect {events} in the next {ahead}."
        details = ["The log is read as one sequence. To forecast each customer or case, choose an id column above."]
    else:
        active, returning = table["active_probability"].sum(), table["event_probability"].sum()
        headline = f"About {returning:,.0f} of {len(table):,} ids will be back in the next {ahead}, with {events}."
        if remaining:
            headline = f"About {active:,.0f} of {len(table):,} ids have not yet ended."
        back = "" if remaining else f", and back is that of having one in the next {ahead}"
        details = [
            f"Active is the chance of ever having another event{back}. "
            f"Expected numbers are for the next {ahead}, and leave out ids that are not yet in the log."
        ]
    if remaining:
        details.append("Time left runs to an id's last event: half should end sooner, and 9 in 10 by the high figure.")
    return Answer(
        headline,
        details,
        None,
        {"ids": Table(table, _shown(table))},
        python_call("ids = model.predict_df(", opened, options),
    )


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """The most active first, or the most valuable."""
    has_end = "remaining_q50" in table
    order = "active_probability" if has_end else "value_mean" if "value_mean" in table else "count_mean"
    table = table.sort_values(order, ascending=False, kind="stable", ignore_index=True)
    goes_on, detail = table["active_probability"] >= LIKELY_ENDED, table["horizon"].iloc[0]
    shown: dict[str, Any] = {"Id": table["id"].astype(str), "Active (%)": percent(table["active_probability"])}
    if has_end:
        shown |= duration_cells("Time left", table["remaining_q50"].where(goes_on))
        shown |= duration_cells("High", table["remaining_q90"].where(goes_on))
    else:
        shown["Back (%)"] = percent(table["event_probability"])
    shown["Expected events"] = table["count_mean"].round(2)
    if "value_mean" in table:
        shown["Expected value"] = rounded(table["value_mean"])
    shown |= duration_cells("Next in", table["wait_q50"].where(goes_on))
    if "next_type" in table:
        shown["Next type"] = table["next_type"].where(goes_on, "")
    return pd.DataFrame(shown | {"Past events": table["events"], "Last event": time_cells(table["last_time"], detail)})
