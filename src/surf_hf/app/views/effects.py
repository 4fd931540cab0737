"""What the model learned from the log's calendar and drivers."""

from __future__ import annotations

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.tables import percent
from surf_hf.app.typed import given
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Prepared, Table, call
from surf_hf.app.wording import named
from surf_hf.clock.effects import REFERENCE, Estimate
from surf_hf.forecasting.effect_text import NEXT_TO_NONE, factor_text, is_clear, level_text
from surf_hf.forecasting.explanation import Explanation
from surf_hf.formatting import label_text

MOST_DRAWN, MOST_NAMED = 16, 3
MOST_OFFERED = 100  # of a column's values, the largest first
MAX_LEVEL = 60  # characters
NOTE = (
    "Each is compared with the usual: no promotion, the commonest label, the middle number, or the average day "
    "or hour. In brackets is the range that your file leaves open, 8 times in 10. "
    "These went together in the past, which does not prove that one caused the other."
)


def single_series(opened: OpenLog) -> dict[str, dict[str, str]]:
    """Returns the series that a menu offers one by one: each title, with its column and value."""
    return {
        f"Only {label_text(label)}" + f" ({label_text(name)})" * (len(opened.keys) > 1): {name: label}
        for name, labels in opened.keys.items()
        for label in labels[:MOST_OFFERED]
    }


def answer(prepared: Prepared, show: str = "") -> Answer:
    only, things = single_series(prepared.opened).get(show, {}), prepared.opened.nouns.event.many
    explanation, estimates = _explained(prepared, only)
    python = [call("effects = forecaster.explain", **given(by=list(only)))]
    details = [
        f"“{label_text(label)}” has no effects of its own, so it follows the whole file."
        for label in only.values()
        if estimates is explanation.groups.get(None)
    ]
    if prepared.forecaster.calendar.drivers is None:
        details.append(f"To learn what promotions or the weather do, add them under {named('drivers')}.")
    clear = _largest(estimates)
    if clear:
        headline = " ".join(f"{line[0].upper()}{line[1:]}." for line in _lines(clear))
    else:
        headline = f"Nothing clearly moves the {things}. It takes a week or so, and some dozens of them, to tell."
    rows = sorted((each for each in estimates if each.factor != REFERENCE), key=lambda each: not is_clear(each.factor))
    shown = {
        "When": [_title(each) for each in rows],
        "Change (%)": percent(pd.Series([each.factor.value - 1 for each in rows], dtype=float)),
        "In words": [factor_text(each.factor) for each in rows],
    }
    drawn = _few_of_each(clear, MOST_NAMED, 7)[:MOST_DRAWN]
    figure = _chart([each for each in estimates if each in drawn], things) if clear else None
    return Answer(headline, python, details, figure, Table("effects", explanation.table, pd.DataFrame(shown)), [NOTE])


def of_drivers(prepared: Prepared, only: dict[str, str], first: str = "") -> str:
    """Returns the drivers' largest effects as a line for beside the forecast, with the driver called `first` first."""
    clear = [each for each in _largest(_explained(prepared, only)[1]) if each.is_driver]
    if not clear:
        return f"Nothing under {named('drivers')} has a clear effect."
    return f"Learned from {'; '.join(_lines(sorted(clear, key=lambda each: each.effect != first)))}."


def _explained(prepared: Prepared, only: dict[str, str]) -> tuple[Explanation, list[Estimate]]:
    by = list(only) or None
    explanation = prepared.remembered(f"explain {by}", lambda: prepared.forecaster.explanation(by=by))
    own = (each for label, each in explanation.groups.items() if label is not None and str(label[0]) in only.values())
    return explanation, next(own, explanation.groups.get(None, []))


def _largest(estimates: list[Estimate]) -> list[Estimate]:
    """Returns the clear ones: flags, other drivers, days, and then hours. That a shop is empty at night is no news."""
    clear = [each for each in estimates if is_clear(each.factor)]
    clear = [each for each in clear if each.is_driver or each.effect != "hour" or each.factor.value > 1]

    def rank(each: Estimate) -> tuple[bool, bool, bool, bool, float]:
        value = each.factor.value
        return not each.is_flag, not each.is_driver, each.effect == "hour", value < NEXT_TO_NONE, -abs(value - 1)

    return sorted(clear, key=rank)


def _few_of_each(estimates: list[Estimate], most: int, weekdays: int) -> list[Estimate]:
    """Returns the first levels of each effect, so that a dozen holidays leave room for the weekdays."""
    by_effect: dict[str, list[Estimate]] = {}
    for each in estimates:
        by_effect.setdefault(each.effect, []).append(each)
    return [each for effect, own in by_effect.items() for each in own[: weekdays if effect == "weekday" else most]]


def _lines(estimates: list[Estimate]) -> list[str]:
    return [_line(each) for each in _few_of_each(estimates, 1, 1)[:MOST_NAMED]]


def _title(estimate: Estimate) -> str:
    lead = "" if estimate.is_driver else {"trend": "the trend ", "hour": "the hour from "}.get(estimate.effect, "")
    return label_text(lead + level_text(estimate), MAX_LEVEL)


def _line(estimate: Estimate) -> str:
    return f"{_title(estimate)}: {factor_text(estimate.factor)}"


def _chart(estimates: list[Estimate], things: str) -> Figure:
    changes = [each.factor.value - 1 for each in estimates]
    figure = charts.ranking_chart([_title(each) for each in estimates], f"Change in {things}")
    colours = [charts.FORECAST if change > 0 else charts.ALERT for change in changes]
    texts = [charts.chart_label(_line(each), 2 * MAX_LEVEL) for each in estimates]
    charts.draw(figure, "bars", "", changes, range(len(changes)), colours, texts, orientation="h")
    return figure.update_xaxes(tickformat=",.0%")
