"""Which open cases will miss a deadline."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.deadlines import LEVELS, are_open, late_chances
from surf_hf.app.tables import percent, rounded
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts, one_id
from surf_hf.app.views.answer import Answer, Table
from surf_hf.app.views.asked import Asked, Code
from surf_hf.app.views.attributes import with_attributes
from surf_hf.app.wording import AUTOMATIC, named, typed_length
from surf_hf.forecasting.next_event.sampling.defaults import round_duration
from surf_hf.formatting import duration_text
from surf_hf.reading import EventLog

QUIET_LABEL = "Count those gone quiet as open"
PROBABLY, AT_RISK = 0.5, 0.1  # the chances of being late from which a case is called so
USUAL_LEVEL = 0.95  # of the ended cases' lengths: the deadline until one is set. At 0.9, every new case is at risk
# In the table's order: first those that can still be saved.
OUTLOOKS = {"probably late": charts.ALERT, "at risk": "#e3b23c", "already late": "#9c2f2f", "on time": charts.COMING}
MOST_STATUSES = 8
NEARLY_ALL = 0.9  # of the ended cases. If so many closed, closing is the rule, and the quiet ones are stuck


def title(opened: OpenLog) -> str:
    return f"Which {opened.nouns.id.many} will be late?"


def quiet_setting(opened: OpenLog) -> dict[str, bool]:
    """How its checkbox starts. Where no type closes a case, going quiet is the only way to end."""
    closed, ended = (int((~are_open(opened.log, with_quiet=each)).sum()) for each in (True, False))
    return {"visible": closed > 0, "value": closed > 0 and closed >= NEARLY_ALL * ended}


def answer(asked: Asked, deadline: str = AUTOMATIC, with_quiet: bool = False) -> Answer:
    opened, noun, log = asked.opened, asked.opened.nouns.id, asked.opened.log.expanded()
    typed = typed_length(deadline, log.axis, "deadline")
    moving, unclosed = are_open(log), are_open(log, with_quiet=True)
    is_open, quiet = unclosed if with_quiet else moving, int((unclosed & ~moving).sum())
    details = []
    if quiet and not with_quiet and not unclosed.all():
        details.append(f"Left out: {quiet:,} that never closed, but have gone quiet for too long to be expected back.")
    keyword = ", with_quiet=True" * with_quiet
    python = f"{asked.python_reading('read_log')}\nopen_ids = log.names[are_open(log{keyword})]"
    if not is_open.any():
        return Answer(f"None of the {noun.counted(len(log))} is open.", python, details)

    options: dict[str, Any] = {"remaining": True, "next_event": False}
    forecast = partial(asked.model.predict_df, log, ids=log.names[is_open], quantiles=LEVELS, show_progress=True)
    table = asked.remembered("ids", (options, with_quiet), lambda: forecast(**options, **asked.keywords))
    length = log.axis.parse_duration(typed) if typed else _usual_length(log, ~moving)
    limit = pd.Timedelta(seconds=length) if log.axis.is_datetime else length
    table = table.assign(late_probability=late_chances(table, limit, with_quiet=with_quiet))
    arguments = {"ids": Code("open_ids"), "quantiles": Code("LEVELS"), **options}
    written = f"pd.Timedelta({str(limit)!r})" if log.axis.is_datetime else repr(limit)
    python += f"\n{asked.python_call('cases = model.predict_df(', arguments, 'log')}"
    python += f"\ncases['late_probability'] = late_chances(cases, {written}{keyword})"

    rows = _by_outlook(table, limit)
    sizes, allowed = rows["outlook"].value_counts(), duration_text(length, log.axis.unit)
    headline = (
        f"{noun.counted(len(rows))} {'is' if len(rows) == 1 else 'are'} open. With a deadline of {allowed}: "
        f"{sizes['already late']:,} already late, {sizes['probably late']:,} probably late, "
        f"and {sizes['at risk']:,} at risk."
    )
    if not typed:
        details.insert(
            0, f"That deadline is a guess from how long {noun.many} have taken. Set yours under {named('deadline')}."
        )
    stuck = ", or has gone quiet without closing" * with_quiet
    notes = [
        f"The deadline and the age run from {noun.any}'s first event, nights and weekends included. Late is the chance "
        f"that it is still going on at its deadline{stuck}. Probably late is from {PROBABLY:.0%}, and at risk "
        f"from {AT_RISK:.0%}. Half should end within the time left, and 9 in 10 within the longest."
    ]
    shown, remarks = with_attributes(_shown(rows, opened), rows, opened, with_unused=True)
    closer = partial(one_id.closer, asked, {"horizon": limit, "remaining": True})
    figure = _chart(rows, noun.many)
    return Answer(headline, python, [" ".join(details)], figure, Table("cases", table, shown), notes + remarks, closer)


def _usual_length(log: EventLog, have_ended: np.ndarray) -> float:
    lengths = log.last_times - log.first_times
    known = next(
        (each for each in (lengths[have_ended & (lengths > 0)], lengths[lengths > 0]) if len(each)), np.ones(1)
    )
    return float(
        round_duration(float(np.quantile(known, USUAL_LEVEL)), in_seconds=log.axis.unit == "s", at_most=np.inf)
    )


def _by_outlook(table: pd.DataFrame, limit: pd.Timedelta | float) -> pd.DataFrame:
    age, chance = table["now"] - table["first_time"], table["late_probability"]
    names = np.select(
        [age > limit, chance >= PROBABLY, chance >= AT_RISK], ["already late", "probably late", "at risk"], "on time"
    )
    rows = table.assign(age=age, outlook=pd.Categorical(names, list(OUTLOOKS)))
    return rows.sort_values(["outlook", "late_probability", "age"], ascending=[True, False, False], ignore_index=True)


def _shown(rows: pd.DataFrame, opened: OpenLog) -> dict[str, Any]:
    goes_on = rows["active_probability"] >= one_id.LIKELY_ENDED
    return {
        opened.nouns.id.title: rows["id"].astype(str),
        **({"Status": rows["last_type"]} if "last_type" in rows else {}),
        "Outlook": rows["outlook"].astype(str),
        "Late (%)": percent(rows["late_probability"]),
        "Age": rounded(rows["age"]),
        "Time left": rounded(rows["remaining_q50"].where(goes_on)),
        "Longest": rounded(rows["remaining_q90"].where(goes_on)),
    }


def _chart(rows: pd.DataFrame, things: str) -> Figure:
    statuses = rows.get("last_type", pd.Series("open", rows.index)).astype(str)
    commonest = statuses.value_counts().index[:MOST_STATUSES]
    sizes = pd.crosstab(statuses.where(statuses.isin(commonest), "(others)"), rows["outlook"], dropna=False)
    sizes = sizes.loc[sizes.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    figure = charts.ranking_chart(sizes.index.tolist(), f"Open {things}")
    for outlook in ("already late", "probably late", "at risk", "on time"):
        texts = [f"{charts.chart_label(status)}: {size:,} {outlook}" for status, size in sizes[outlook].items()]
        figure.add_bar(
            y=list(range(len(sizes))),
            x=sizes[outlook].tolist(),
            orientation="h",
            name=outlook.capitalize(),
            marker_color=OUTLOOKS[outlook],
            **charts.on_hover(texts),
        )
    return figure.update_layout(barmode="stack")
