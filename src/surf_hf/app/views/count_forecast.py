"""The forecast behind the view of counts: of a part of the log, from the period under way, with any what-if."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from surf_hf import InputError
from surf_hf.app.views.asked import Asked, Code
from surf_hf.app.views.parts import NEW, Part
from surf_hf.app.what_if import changes, with_change
from surf_hf.app.wording import day_span, typed_days
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.clock.options import CalendarOptions
from surf_hf.forecasting.count.observed import record_end
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.count_table import CountForecast
from surf_hf.reading import EventLog, ReadingWarning, read_rows
from surf_hf.sequences.timeline import Timeline


@dataclass(frozen=True)
class PartForecast:
    part: Part
    log: EventLog  # and its `events`: the whole log's, or each id's first
    events: Timeline
    period: Period
    edges: np.ndarray
    table: pd.DataFrame  # `predict_counts`'s rows for the part. A what-if adds columns that begin with "what_if_"
    python: str

    @classmethod
    def of(cls, asked: Asked, choice: str, options: dict[str, Any], change: str = "", days: str = "") -> PartForecast:
        """`options` has `freq` and `horizon`, if they were set."""
        part, log, events, calendar = Part.parse(choice), asked.opened.log, asked.opened.events, asked.calendar
        end, lines, source = record_end(log), [], None
        if choice == NEW or change:
            lines, source = [asked.python_reading("read_rows")], "log"
        if choice == NEW:
            log, calendar = _arrivals(asked)
            events = Timeline.of(log)
            lines.append("log = read_rows(pd.DataFrame({'time': log.axis.to_instants(log.first_times)}).dropna())")

        forecast = CountForecast.of(asked.model, log, calendar=calendar, **options)
        extra: dict[str, Any] = {"by": part.by} if part.by else {}
        if choice == NEW:  # the record goes on after the last arrival
            end = _after(end, asked.opened.events.times[-1], log)
            now = log.axis.to_instants(np.array([end]))[0]
            extra["now"] = str(now) if log.axis.is_datetime else float(now)
        more = extra | _from_the_period_under_way(forecast, end)
        if more:
            options = options | more
            forecast = CountForecast.of(asked.model, log, calendar=calendar, **options)
        table = forecast.table
        lines.append(asked.python_call("counts = model.predict_counts(", options, source))

        if change and asked.drivers:
            name, value = changes(asked.drivers.drivers)[change]
            spans = _coming(typed_days(days, "change_days"), end, forecast)
            changed = replace(calendar, drivers=with_change(calendar.drivers, name, value, spans))
            other = CountForecast.of(asked.model, log, calendar=changed, **options).table
            table = table.join(other.filter(regex="^(count|cumulative|value)_").add_prefix("what_if_"))
            lines += [
                f"plan = with_change(read_drivers({asked.drivers.upload.python}, log), {name!r}, {value!r}, {spans!r})",
                asked.python_call("what_if = model.predict_counts(", options | {"drivers": Code("plan")}, source),
                "counts = counts.join(what_if.filter(regex='^(count|cumulative|value)_').add_prefix('what_if_'))",
            ]
        if part.label is not None:
            table = table[table[part.by].astype(str) == part.label]
            lines.append(f"counts = counts[counts[{part.by!r}].astype(str) == {part.label!r}]")
        return cls(part, log, events, forecast.period, forecast.edges, table, "\n".join(lines))

    @property
    def observed(self) -> pd.Series:
        return self.table.get("observed", pd.Series(0, self.table.index))

    @property
    def has_what_if(self) -> bool:
        return "what_if_count_mean" in self.table

    @property
    def observed_value(self) -> float:
        events = self.part.among(self.events, self.log)
        return 0.0 if events.values is None else float(np.nansum(events.values[events.times >= self.edges[0]]))


def _arrivals(asked: Asked) -> tuple[EventLog, CalendarOptions]:
    """A log of each id's first event, with the drivers read for it."""
    whole, calendar = asked.opened.log, asked.calendar
    with warnings.catch_warnings(action="ignore", category=ReadingWarning):  # the file's own were shown
        log = read_rows(pd.DataFrame({"time": whole.axis.to_instants(whole.first_times)}).dropna())
        if asked.drivers:
            hints = {name: asked.opened.options.get(name) for name in ("dayfirst", "decimal")}
            calendar = replace(calendar, drivers=asked.drivers.upload.file()).read_for(log, **hints)
    return log, calendar


def _after(end: float, last: float, log: EventLog) -> float:
    """Only events before `now` are read."""
    if end > last:
        return end
    return float(np.floor(last) + 1 if log.axis.is_datetime else np.nextafter(last, np.inf))


def _from_the_period_under_way(whole_periods: CountForecast, end: float) -> dict[str, Any]:
    """The options that put the period in which the record ends before the whole ones, unless it is complete."""
    period, axis, number = whole_periods.period, whole_periods.log.axis, len(whole_periods.edges)
    if period.edge_before(end, axis) >= end:
        return {}
    # For dates, a whole number is one of periods if it is too small to be one of seconds.
    horizon = number if axis.is_datetime and number < period.length else number * period.length
    return {"horizon": horizon, "include_current": True}


def _coming(days: list[str], end: float, forecast: CountForecast) -> list[str]:
    """A change to past days would change what is learned."""
    now, last = to_local(np.array([end, forecast.edges[-1]]), forecast.log.axis.timezone)
    if not days:
        raise InputError("`change` needs some coming days under `change_days`.")
    for item in days:
        first, until = day_span(item)
        if first < now:
            earliest = pd.Timestamp(np.ceil(now / DAY) * DAY, unit="s")
            raise InputError(f"`change_days` must come after the end of the log: from {earliest:%Y-%m-%d} on.")
        if until > last:
            warnings.warn("Some of `change_days` are beyond the forecast. Lengthen `horizon`.", stacklevel=2)
    return days
