"""How many events each coming period will hold, and what a change of a driver would do."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from surf_hf.app.tables import rounded, wall_clock
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts, effects
from surf_hf.app.views.answer import Answer, Table, about
from surf_hf.app.views.asked import Asked
from surf_hf.app.views.count_charts import forecast_chart, period_labels
from surf_hf.app.views.count_forecast import PartForecast
from surf_hf.app.views.parts import ALL, NEW, kind_title
from surf_hf.app.wording import AUTOMATIC, given
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.forecasting.count.observed import period_text, record_end
from surf_hf.formatting import label_text, time_writer

MOST_PERIOD_COLUMNS = 32  # of a split table, whose rows are the types
MOST_NAMED = 3
LIKELY = "The likely range, from low to high, is meant to hold the real number 8 times in 10."


def answer(
    asked: Asked, part: str = ALL, freq: str = AUTOMATIC, horizon: str = AUTOMATIC, change: str = "", days: str = ""
) -> Answer:
    forecast = PartForecast.of(asked, part, given(freq=freq, horizon=horizon), change, days)
    nouns, label, is_split = asked.opened.nouns, forecast.part.label, forecast.part.is_split
    things = f"new {nouns.id.many}" if part == NEW else nouns.event.many
    which = "" if label is None else f" of “{label_text(label)}”"
    headline, details = _outlook(forecast, things + which), _under_way(forecast) + _worth(forecast, asked.opened)
    if is_split:
        totals = _to_come(forecast).nlargest(MOST_NAMED)
        leaders = ", ".join(f"{label_text(name)} ({about(total)})" for name, total in totals.items())
        details = [f"The most are of {leaders}. Pale bars are still to come.", *details]
    if forecast.has_what_if:
        headline, details = _difference(forecast, things + which, change), [f"As planned, e{headline[1:]}"]
    notes = [LIKELY]
    if asked.drivers and part != NEW:
        details = [" ".join(details), *effects.of_drivers(asked, forecast.part)]
    else:
        details = [" ".join(details)]
    if is_split and len(forecast.edges) - 1 > MOST_PERIOD_COLUMNS:
        notes.append(f"The table has the first {MOST_PERIOD_COLUMNS} periods. The full table has all.")
    shown = _by_group(forecast, asked.opened) if is_split else _by_period(forecast, asked.opened)
    figure = forecast_chart(forecast, things.capitalize() if label is None else charts.chart_label(label))
    table = Table("counts", forecast.table, pd.DataFrame(shown))
    return Answer(headline, forecast.python, [*filter(None, details)], figure, table, notes)


def coming_days(opened: OpenLog) -> str:
    """The first three after the log, as a start for a what-if."""
    end = to_local(np.array([record_end(opened.log)]), opened.log.axis.timezone)[0]
    first = pd.Timestamp(np.ceil(end / DAY) * DAY, unit="s")
    return f"{first:%Y-%m-%d} to {first + pd.Timedelta(days=2):%Y-%m-%d}"


def _to_come(forecast: PartForecast) -> pd.Series:
    """Of each type or id."""
    table = forecast.table
    return (table["count_mean"] - forecast.observed).groupby(table[forecast.part.by].astype(str), sort=False).sum()


def _by_when(forecast: PartForecast) -> str:
    (end,) = wall_clock(forecast.log.axis.to_instants(forecast.edges[-1:]))
    if not isinstance(end, pd.Timestamp):
        return f"by time {end:,.12g}"
    if end != end.normalize():
        return f"by {time_writer([end], forecast.period.length)(end)}"
    last = end - pd.Timedelta(days=1)
    return (
        f"by the end of {last:%B %Y}" if forecast.period.months else f"by the end of {last:%a} {last.day} {last:%b %Y}"
    )


def _outlook(forecast: PartForecast, things: str) -> str:
    table, came = forecast.table, forecast.observed.sum()
    more = "more " * bool(came and not things.startswith("new "))
    sentence = f"Expect about {about(table['count_mean'].sum() - came)} {more}{things} {_by_when(forecast)}"
    if forecast.part.is_split:  # the parts' ranges do not add up
        return f"{sentence}."
    low, high = (table[f"cumulative_{level}"].iloc[-1] - came for level in ("q10", "q90"))
    return f"{sentence}, likely between {low:,.0f} and {high:,.0f}."


def _under_way(forecast: PartForecast) -> list[str]:
    if "observed" not in forecast.table:
        return []
    table, per = forecast.table, period_text(forecast.period, forecast.log.axis.unit)
    current = table[table["time"] == table["time"].iloc[0]]
    came, total = current["observed"].sum(), current["count_mean"].sum()
    if total - came < 0.5:
        return []
    name = per if per.isalpha() else "period"
    return [
        f"The {name} under way has had {came:,}, and with about {about(total - came)} to come makes {about(total)}."
    ]


def _worth(forecast: PartForecast, opened: OpenLog) -> list[str]:
    if "value_mean" not in forecast.table:
        return []
    total = forecast.table["value_mean"].sum() - forecast.observed_value
    return [f"The {opened.nouns.value} to come adds up to about {about(total)}."]


def _difference(forecast: PartForecast, things: str, change: str) -> str:
    table, came = forecast.table, forecast.observed.sum()
    planned, changed = (table[name].sum() - came for name in ("count_mean", "what_if_count_mean"))
    if abs(changed - planned) < 0.05:
        return f"If {change}, nothing changes: it is so already, or the log shows no effect of it."
    sentence = (
        f"If {change}, expect about {about(abs(changed - planned))} "
        f"{'more' if changed > planned else 'fewer'} {things}: {about(changed)} against {about(planned)}."
    )
    if "value_mean" not in table:
        return sentence
    gain = table["what_if_value_mean"].sum() - table["value_mean"].sum()
    return f"{sentence} At usual values, that is worth about {about(abs(gain))}."


def _by_period(forecast: PartForecast, opened: OpenLog) -> dict[str, Any]:
    table = forecast.table.reset_index(drop=True)
    shown: dict[str, Any] = {"From": period_labels(table["time"], forecast.period)}
    if "observed" in table:
        shown["Came so far"] = table["observed"].where(table.index == 0)
    shown |= {"Expected": rounded(table["count_mean"]), "Low": table["count_q10"], "High": table["count_q90"]}
    if forecast.has_what_if:
        shown["What if"] = rounded(table["what_if_count_mean"])
        shown["Change"] = (shown["What if"] - shown["Expected"]).round(9)
    if "value_mean" in table:
        titles = {"value_mean": "Expected", "value_q10": "Low", "value_q90": "High"}
        shown |= {f"{title} {opened.nouns.value}": rounded(table[column]) for column, title in titles.items()}
    return shown


def _by_group(forecast: PartForecast, opened: OpenLog) -> dict[str, Any]:
    """A row for each type or id, the largest first, and a column for each period."""
    by, totals = forecast.part.by or "", _to_come(forecast).sort_values(ascending=False, kind="stable")
    table = forecast.table.assign(label=forecast.table[by].astype(str), observed=forecast.observed)
    groups = table.groupby("label")
    came = groups["observed"].sum()
    columns = {"To come": rounded(totals)}
    columns |= {title: groups[f"cumulative_{q}"].last() - came for title, q in (("Low", "q10"), ("High", "q90"))}
    if forecast.has_what_if:
        columns["What if"] = rounded(groups["what_if_count_mean"].sum() - came)
    periods = table.assign(size=rounded(table["count_mean"])).pivot_table("size", "label", "time", "sum")
    titles = map(str, period_labels(periods.columns, forecast.period))
    columns |= {
        title: periods[time] for title, time in zip(titles, periods.columns[:MOST_PERIOD_COLUMNS], strict=False)
    }
    title = kind_title(opened, by).capitalize()
    first = {f"{title} name" if title in columns else title: totals.index.tolist()}
    return first | {name: column.reindex(totals.index).to_numpy() for name, column in columns.items()}
