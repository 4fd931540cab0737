"""How many events each coming period will hold: split by columns, against a target, with a what-if, or as a backlog."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import InputError
from surf_hf.app.tables import rounded, wall_clock
from surf_hf.app.typed import AUTOMATIC, day_span, given, typed_days, typed_number
from surf_hf.app.uploads import OpenLog, with_warnings
from surf_hf.app.views import charts, effects
from surf_hf.app.views.answer import Answer, Prepared, Table, call
from surf_hf.app.what_if import what_if, with_change
from surf_hf.clock.local_time import DAY, to_local
from surf_hf.forecasting.backlog import Cases
from surf_hf.forecasting.count.periods import Period
from surf_hf.forecasting.observed import actuals, edges_before
from surf_hf.formatting import about, chance_text, label_text, time_writer
from surf_hf.reading.drivers import UnknownDriverWarning

if TYPE_CHECKING:
    from surf_hf import Forecaster
    from surf_hf.forecasting.count_table import CountForecast

ALL, NEW, BACKLOG = "all", "new", "backlog"
WHOLE_FORECAST = "count in all"
TARGET_PERIODS = {"week": "W", "month": "MS", "quarter": "QS", "year": "YS"}
TARGET_SAMPLES = 1000
MOST_PERIOD_COLUMNS = 32  # of a split table, whose rows are the series
MOST_NAMED = 3
PAST_PERIODS = (21, 400)  # the fewest and the most that are drawn
FEW_PERIODS = 60  # up to which each has room for a marker
LIKELY = "The likely range, from low to high, is meant to hold the real number 8 times in 10."


def show_choices(opened: OpenLog) -> list[tuple[str, str]]:
    """Returns the titles and values of the menu that says what is counted."""
    ids = opened.nouns.id.many
    found = [(f"All {opened.nouns.event.many}", ALL)]
    has_arrivals = opened.log.counts is None and len(opened.log) > 1 and opened.log.reading.id_column not in opened.keys
    found += [(f"New {ids}", NEW)] * has_arrivals + [(f"Open {ids} (the backlog)", BACKLOG)] * opened.are_cases
    return found + [(title, title) for title in effects.single_series(opened)]


def target_choices(opened: OpenLog) -> list[tuple[str, str]]:
    """Returns the titles and values of the menu that says what a target is for."""
    kinds = {"count": "the number"} | ({} if opened.log.values is None else {"value": f"the {opened.nouns.value}"})
    spans = ["in all", *(f"this {name}" for name in TARGET_PERIODS if opened.log.axis.is_datetime)]
    return [(f"{title} {span}", f"{kind} {span}") for kind, title in kinds.items() for span in spans]


def coming_days(opened: OpenLog) -> str:
    """Returns the first three days after the log, or a table's next week or month, as a start for a what-if."""
    first, row = _first_coming_day(opened), round((opened.end - opened.log.times.max()) / DAY)
    length = pd.DateOffset(months=round(row / 30.4)) if row >= 28 and first.day == 1 else pd.Timedelta(days=max(row, 3))
    return f"{first:%Y-%m-%d} to {first + length - pd.Timedelta(days=1):%Y-%m-%d}"


def _first_coming_day(opened: OpenLog) -> pd.Timestamp:
    return pd.Timestamp(np.ceil(to_local(np.array([opened.end]), opened.log.axis.timezone)[0] / DAY) * DAY, unit="s")


@dataclass(frozen=True)
class Question:
    """A question about counts, of the whole log or of its new ids, as the controls put it."""

    prepared: Prepared
    show: str = ALL
    split: Sequence[str] = ()

    @classmethod
    def of(cls, prepared: Prepared, show: str, by: Sequence[str] | None) -> Question:
        return cls(prepared, show, [name for name in by or () if name not in cls(prepared, show).only])

    @property
    def name(self) -> str:
        return "forecaster.arrivals" if self.show == NEW else "forecaster"

    @property
    def forecaster(self) -> Forecaster:
        return self.prepared.forecaster.arrivals if self.show == NEW else self.prepared.forecaster

    @property
    def only(self) -> dict[str, str]:
        """The column and value of the one series that is shown, if any."""
        return effects.single_series(self.prepared.opened).get(self.show, {})

    @property
    def things(self) -> str:
        nouns = self.prepared.opened.nouns
        whose = "".join(f" of “{label_text(label)}”" for label in self.only.values())
        return f"new {nouns.id.many}" if self.show == NEW else nouns.event.many + whose

    @property
    def keys(self) -> dict[str, Any]:
        """The arguments `by` and `totals`."""
        only, split = list(self.only), list(self.split)
        levels = [only, *([*only, name] for name in split if len(split) > 1)] if only else True
        return given(by=only + split, totals=levels if split else False)

    def periods(self, **options: Any) -> dict[str, Any]:
        """Returns `freq` and `horizon` with the period under way put before the whole ones, unless it is complete."""
        whole = self.whole_periods(options)
        period, axis, number = whole.period, self.forecaster.axis, len(whole.edges)
        if whole.edges[0] <= whole.past.until:
            return options
        # For dates, a whole number is one of periods if it is too small to be one of seconds.
        horizon = number if axis.is_datetime and number < period.length else number * period.length
        return options | {"horizon": horizon, "include_current": True}

    def spelled_out(self, freq: str, horizon: str) -> dict[str, Any]:
        """Returns `freq` and `horizon` as they were typed, or as they were chosen if they were left automatic."""
        whole = self.whole_periods(typed := given(freq=freq, horizon=horizon))

        def written(number: int) -> str | float:
            if not self.forecaster.axis.is_datetime:
                return number * whole.period.length
            months, seconds = number * whole.period.months, number * whole.period.length
            return f"{months}M" if months else f"{seconds:g}s" if seconds % DAY else f"{seconds / DAY:g}d"

        return {"freq": written(1), "horizon": written(len(whole.edges) - 1)} | typed

    def whole_periods(self, options: dict[str, Any]) -> CountForecast:
        """Returns the question's periods, and forecasts nothing. Its warnings come with the answer."""
        return with_warnings(lambda: self.forecaster.count_forecast(**options))[0]

    def chosen(self, table: pd.DataFrame) -> pd.DataFrame:
        for name, label in self.only.items():
            table = table[table[name].astype(str) == label]
        return table

    def python(self, variable: str, method: str, **options: Any) -> list[str]:
        filters = (f"[{variable}[{name!r}].astype(str) == {label!r}]" for name, label in self.only.items())
        lines = [call(f"{variable} = {self.name}.{method}", **options)]
        return lines + [f"{variable} = {variable}{each}" for each in filters]


@dataclass(frozen=True)
class Forecast:
    question: Question
    period: Period
    edges: np.ndarray
    table: pd.DataFrame  # from `predict_counts`. A what-if adds columns that begin with "what_if_"

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Each row's value in the columns that split it, as text. It is missing in a total."""
        return self.table[list(self.question.split)].astype(str)

    def level(self, *names: str) -> pd.DataFrame:
        """Returns the rows that are split by these columns and summed over the others. With none, the total."""
        return self.table[(self.labels.notna() == [name in names for name in self.labels]).all(axis=1)]

    @property
    def starts(self) -> pd.Index:
        return wall_clock(self.question.forecaster.axis.to_instants(self.edges[:-1]))

    @property
    def value(self) -> str:
        """What the values add up to, such as "spend"."""
        return self.question.prepared.opened.nouns.value

    @property
    def has_what_if(self) -> bool:
        return "what_if_count_mean" in self.table


def answer(
    prepared: Prepared,
    show: str = ALL,
    by: Sequence[str] = (),
    freq: str = AUTOMATIC,
    horizon: str = AUTOMATIC,
    target: str = "",
    target_of: str = WHOLE_FORECAST,
    change: str = "",
    change_value: str = "",
    change_days: str = "",
) -> Answer:
    if show == BACKLOG:
        if by or target or change:
            warnings.warn("`by`, `target` and `change` do not apply to the backlog.", stacklevel=2)
        return _backlog(prepared, given(freq=freq, horizon=horizon))
    question, opened = Question.of(prepared, show, by), prepared.opened
    options = question.periods(**given(freq=freq, horizon=horizon)) | question.keys
    python, forecaster = question.python("counts", "predict_counts", **options), question.forecaster
    found = prepared.remembered(python[0], lambda: forecaster.count_forecast(**options, show_progress=True))
    table = question.chosen(found.table)
    plans: list[dict[str, Any]] = [{}]  # the arguments of the plan, and of any what-if

    if change:
        days = _checked_days(typed_days(change_days, "change_days"), opened, found.edges[-1])
        plans.append({"drivers": with_change(forecaster.calendar.drivers, change, change_value, days)})
        table = what_if(forecaster, table, (change, change_value, days), **options)
        python.append(call("counts = what_if", question.name, "counts", repr((change, change_value, days)), **options))

    forecast = Forecast(question, found.period, found.edges, table)
    headline, details = _outlook(forecast), _details(forecast)
    if change:
        condition = f"{label_text(change)} is {label_text(change_value)}"
        headline, details = _difference(forecast, condition), [f"As planned, e{headline[1:]}"]
    details = [" ".join(details)]
    if forecaster.calendar.drivers is not None and show != NEW:
        details.append(effects.of_drivers(prepared, question.only, first=change))
    if target.strip():
        sentence, lines = _target(question, options, typed_number(target, "target"), target_of, plans)
        headline, details, python = sentence, [f"{headline} {details[0]}".strip(), *details[1:]], python + lines
    notes = [LIKELY]
    if question.split:
        notes.append(
            "Expected numbers add up to their totals, but ranges do not. Each row is forecast by itself, so the total "
            "can differ a little from that with no split. The full table has every period."
        )
    shown = _by_series(forecast) if question.split else _by_period(forecast)
    figure = _chart(forecast, found)
    return Answer(headline, python, [*filter(None, details)], figure, Table("counts", table, shown), notes)


def _checked_days(days: list[str], opened: OpenLog, last_edge: float) -> list[str]:
    """A change to past days would change what is learned."""
    now, last = to_local(np.array([opened.end, last_edge]), opened.log.axis.timezone)
    if not days:
        raise InputError("`change` needs some coming days under `change_days`.")
    for first, until in map(day_span, days):
        if first < now:
            earliest = _first_coming_day(opened)
            raise InputError(f"`change_days` must come after the end of the log: from {earliest:%Y-%m-%d} on.")
        if until > last:
            warnings.warn("Some of `change_days` are beyond the forecast. Lengthen `horizon`.", stacklevel=2)
    return days


def _target(
    question: Question, options: dict[str, Any], target: float, target_of: str, plans: list[dict[str, Any]]
) -> tuple[str, list[str]]:
    """Returns the chance of the target as a sentence, under the plan and any what-if, and the Python for it."""
    column, *_, span = target_of.split()
    question, opened = replace(question, split=()), question.prepared.opened
    options = {name: value for name, value in options.items() if name not in ("by", "totals")}
    if span in TARGET_PERIODS:
        options = question.periods(freq=TARGET_PERIODS[span], horizon=1) | {"horizon": 1}
    options |= question.keys
    forecast = question.forecaster.count_forecast(**options)
    table, options = question.chosen(forecast.table), options | {"num_samples": TARGET_SAMPLES, "seed": 0}
    if column == "value" and "value_mean" not in table:
        raise InputError(f"There is no {opened.nouns.value} of {question.things}. Change `target_of`.")
    chances = []
    for plan in plans:
        with warnings.catch_warnings(action="ignore", category=UnknownDriverWarning):
            futures = question.chosen(question.forecaster.sample_counts(**options, **plan))
        chances.append(chance_text((futures.groupby("sample")[column].sum() >= target).mean()))
    what = question.things if column == "count" else f"in {opened.nouns.value}"
    when = _span_text(wall_clock(question.forecaster.axis.to_instants(forecast.edges[[0, -1]])), forecast.period)
    sentence = f"The chance of reaching {target:,.12g} {what} {when} is {' as planned, and '.join(chances)}"
    sentence += " with the what-if" * (len(plans) > 1)
    if span in TARGET_PERIODS:
        sentence += f", against about {about(table[f'{column}_mean'].sum())} expected" * (len(plans) == 1)
    python = question.python("futures", "sample_counts", **options)
    return f"{sentence}.", [*python, f"print((futures.groupby('sample')[{column!r}].sum() >= {target!r}).mean())"]


# Sentences.


def _span_text(ends: pd.Index, period: Period) -> str:
    """Returns the time between two edges, such as "in June 2025" or "from Wed 18 Jun to Tue 1 Jul 2025"."""
    start, end = ends
    if not isinstance(end, pd.Timestamp):
        return f"from time {start:,.12g} to {end:,.12g}"
    if any(each != each.normalize() for each in ends):
        write = time_writer(ends, period.length)
        return f"from {write(start)} to {write(end)}"
    last = end - pd.Timedelta(days=1)
    first, final = (f"{day:%B}" if period.months else f"{day:%a} {day.day} {day:%b}" for day in (start, last))
    if (first, start.year) == (final, last.year):
        return f"{'in' if period.months else 'on'} {final} {last.year}"
    return f"from {first}{f' {start.year}' * (start.year != last.year)} to {final} {last.year}"


def _outlook(forecast: Forecast) -> str:
    total, axis = forecast.level(), forecast.question.forecaster.axis
    when = _span_text(wall_clock(axis.to_instants(forecast.edges[[0, -1]])), forecast.period)
    low, high = (about(total[f"cumulative_{level}"].iloc[-1]) for level in ("q10", "q90"))
    expected = about(total["count_mean"].sum())
    return f"Expect about {expected} {forecast.question.things} {when}, likely between {low} and {high}."


def _details(forecast: Forecast) -> list[str]:
    total, split, found = forecast.level(), forecast.question.split, []
    if "observed" in total and (came := total["observed"].sum()):
        found.append(f"Of these, {came:,.10g} came already.")
    if "value_mean" in total:
        found.append(f"The {forecast.value} adds up to about {about(total['value_mean'].sum())}.")
    if split:
        largest = forecast.level(split[0])["count_mean"].groupby(forecast.labels[split[0]]).sum().nlargest(MOST_NAMED)
        leaders = ", ".join(f"{label_text(name)} ({about(size)})" for name, size in largest.items())
        found.append(f"The most are of {leaders}. Pale bars are still to come.")
    return found


def _difference(forecast: Forecast, condition: str) -> str:
    total = forecast.level()
    planned, changed = (total[name].sum() for name in ("count_mean", "what_if_count_mean"))
    if abs(changed - planned) < 0.05:
        return f"If {condition}, nothing changes: it is so already, or your file shows no effect of it."
    sentence = (
        f"If {condition}, expect about {about(abs(changed - planned))} {'more' if changed > planned else 'fewer'} "
        f"{forecast.question.things}: {about(changed)} against {about(planned)}."
    )
    if "value_mean" not in total:
        return sentence
    gain = total["what_if_value_mean"].sum() - total["value_mean"].sum()
    return f"{sentence} The {forecast.value} {'rises' if gain > 0 else 'falls'} by about {about(abs(gain))}."


# Tables.


def _by_period(forecast: Forecast) -> pd.DataFrame:
    table, value = forecast.table.reset_index(drop=True), forecast.value
    titles = {"mean": "Expected", "q10": "Low", "q90": "High"}
    shown: dict[str, Any] = {"From": charts.period_labels(forecast.starts, forecast.period)}
    shown |= {title: rounded(table[f"count_{name}"], table["count_mean"]) for name, title in titles.items()}
    if forecast.has_what_if:
        shown["What if"] = rounded(table["what_if_count_mean"], table["count_mean"])
        shown["Change"] = (shown["What if"] - shown["Expected"]).round(9)
    if "value_mean" in table:
        shown |= {
            f"{title} {value}": rounded(table[f"value_{name}"], table["value_mean"]) for name, title in titles.items()
        }
    if "observed" in table:
        shown["Came so far"] = table["observed"].where(table.index == 0)
    return pd.DataFrame(shown)


def _by_series(forecast: Forecast) -> pd.DataFrame:
    """Returns a row for the whole, for each other total and for each series, and a column for each period."""
    table, split = forecast.table, list(forecast.question.split)
    series = forecast.labels.groupby(split, dropna=False, sort=False).ngroup()
    groups, keys = table.groupby(series), forecast.labels.groupby(series).first()
    sums = {"Expected": "count_mean", "What if": "what_if_count_mean"}
    sums[f"Expected {forecast.value}"] = "value_mean"
    columns = {title: rounded(groups[name].sum()) for title, name in sums.items() if name in table}
    columns = {"Expected": None, "Low": None, "High": None} | columns
    columns |= {title: rounded(groups[f"cumulative_{q}"].last()) for title, q in (("Low", "q10"), ("High", "q90"))}
    periods = rounded(table["count_mean"]).set_axis([series, groups.cumcount()]).unstack()
    for place, label in enumerate(charts.period_labels(forecast.starts[:MOST_PERIOD_COLUMNS], forecast.period)):
        columns[str(label)] = periods[place]
    names = {
        name.capitalize() + " name" * (name.capitalize() in columns): key.fillna("All") for name, key in keys.items()
    }
    order = keys.notna().set_axis(range(len(split)), axis=1).assign(size=-groups["count_mean"].sum())
    return pd.DataFrame(names | columns).loc[order.sort_values([*reversed(range(len(split))), "size"]).index]


# Charts.


def _chart(forecast: Forecast, found: CountForecast) -> Figure:
    """What is to come stands on what came, so the period under way has its whole height."""
    question, period, total, starts = forecast.question, forecast.period, forecast.level(), forecast.starts
    log, labels = question.forecaster.log, charts.period_labels(starts, period)
    figure = charts.count_chart(next(iter(question.only.values()), question.things.capitalize()), period, log.axis)
    edges = _past_edges(found)
    history = actuals(found, found.past, edges)  # a row for each of the table's rows of one period
    if "observed" in total:
        edges, history = np.r_[edges, found.edges[1]], np.c_[history, found.table["observed"][: len(history)]]
    if question.split:
        _add_stacks(figure, forecast, wall_clock(log.axis.to_instants(edges[:-1])), history)
    else:
        charts.add_past(figure, edges, history[total.index[0]], period, log.axis)
        _add_to_come(figure, starts, labels, total, "count")
    if forecast.has_what_if:
        means = total["what_if_count_mean"]
        texts = [f"{at}<br>What if: {about(mean)}" for at, mean in zip(labels, means, strict=True)]
        kind = "lines+markers" if len(starts) <= FEW_PERIODS else "lines"
        charts.draw(figure, kind, "What if", starts, means, charts.ALERT, texts, line_width=1.5)
    return figure


def _past_edges(found: CountForecast) -> np.ndarray:
    """Returns the edges of the periods to draw before a forecast: twice as many as it has, within limits."""
    return edges_before(found, int(np.clip(2 * (len(found.edges) - 1), *PAST_PERIODS)))


def _add_to_come(figure: Figure, starts: pd.Index, labels: list[Any], rows: pd.DataFrame, column: str) -> None:
    came = rows.get("observed", pd.Series(0, rows.index))
    low, high, mean = (rows[f"{column}_{name}"] for name in ("q10", "q90", "mean"))
    texts = [
        f"{label}<br>Expected: {about(middle)}{f', of which {so_far:,.10g} came' * bool(so_far)}"
        f"<br>Likely: {about(least)} to {about(most)}"
        for label, middle, so_far, least, most in zip(labels, mean, came, low, high, strict=True)
    ]
    name, is_roomy = "To come" if column == "count" else "Expected", len(starts) <= FEW_PERIODS
    charts.draw(figure, "bars", name, starts, mean - came, charts.COMING, texts, base=came.tolist())
    times = [each for start in starts for each in (start, start, None)]
    ends = [each for pair in zip(low, high, strict=True) for each in (*pair, None)]
    colour = charts.FORECAST if is_roomy else charts.BAND
    charts.draw(figure, "lines", "Likely range", times, ends, colour, line_width=1 + is_roomy)


def _add_stacks(figure: Figure, forecast: Forecast, past: pd.Index, history: np.ndarray) -> None:
    """The largest values of the first column each have a colour, which is paler for what is to come."""
    rows = forecast.level(name := forecast.question.split[0])
    labels, to_come = forecast.labels[name][rows.index].to_numpy(), rows["count_mean"] - rows.get("observed", 0)
    size = len(rows) // len(forecast.starts)  # of each period's rows
    came, to_come = history[rows.index[:size]], to_come.to_numpy().reshape(-1, size).T
    order, shown = np.argsort(-to_come.sum(1), kind="stable").tolist(), len(charts.SERIES)
    layers = [(charts.chart_label(labels[row]), [row]) for row in order[:shown]]
    layers += [("Others", order[shown:])] * (size > shown)
    for title, times, sizes in (("came", past, came), ("to come", forecast.starts, to_come)):
        periods, is_past = charts.period_labels(times, forecast.period), title == "came"
        for (label, members), colour in zip(layers, (*charts.SERIES, charts.PAST), strict=False):
            sums = np.nansum(sizes[members], 0)
            texts = [f"{at}<br>{label}: {about(each)} {title}" for at, each in zip(periods, sums, strict=True)]
            style = {"legendgroup": colour, "showlegend": is_past, "opacity": 1 if is_past else 0.5}
            charts.draw(figure, "bars", label, times, sums, colour, texts, **style)
    figure.update_layout(barmode="stack")


def _backlog(prepared: Prepared, options: dict[str, Any]) -> Answer:
    """Returns the cases that will be open at the end of each period, after those that were."""
    opened, forecaster, log = prepared.opened, prepared.forecaster, prepared.opened.log
    python, things = [call("backlog = forecaster.predict_backlog", **options)], f"open {opened.nouns.id.many}"
    table = prepared.remembered(python[0], lambda: forecaster.predict_backlog(**options))
    arrivals = Question(prepared, NEW).whole_periods(options)
    period, edges, last = arrivals.period, arrivals.edges, table.iloc[-1]
    starts, past = wall_clock(table["time"]), _past_edges(arrivals)
    labels, were_open = charts.period_labels(starts, period), Cases.of(forecaster.snapshot).open_at(past[1:])
    figure = charts.count_chart(things, period, log.axis).update_yaxes(title_text=things.capitalize())
    charts.add_past(figure, past, were_open, period, log.axis, "Were open")
    _add_to_come(figure, starts, labels, table, "open")
    when = _span_text(wall_clock(log.axis.to_instants(edges[-2:])), period).removeprefix("in ").removeprefix("on ")
    headline = (
        f"The backlog goes from {len(forecaster.open_ids):,} now to about {about(last['open_mean'])} {things} "
        f"by the end of {when.rpartition(' to ')[2]}, likely between {last['open_q10']:,} and {last['open_q90']:,}."
    )
    flows = f"About {about(table['opened_mean'].sum())} will be opened, and {about(table['closed_mean'].sum())} closed."
    titles = {"open_mean": "Open at its end", "open_q10": "Low", "open_q90": "High"}
    titles |= {"opened_mean": "Opened", "closed_mean": "Closed"}
    shown = pd.DataFrame({"From": labels} | {title: rounded(table[name]) for name, title in titles.items()})
    return Answer(headline, python, [flows], figure, Table("backlog", table, shown), [LIKELY])
