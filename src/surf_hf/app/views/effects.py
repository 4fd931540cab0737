"""What the model learned from the log's calendar and drivers."""

from __future__ import annotations

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure

from surf_hf.app.tables import percent
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table
from surf_hf.app.views.asked import Asked
from surf_hf.app.views.parts import ALL, Part
from surf_hf.app.wording import named
from surf_hf.clock.contrasts import REFERENCE
from surf_hf.clock.effects import Estimate
from surf_hf.forecasting.effect_text import NEXT_TO_NONE, factor_text, is_clear, level_text
from surf_hf.forecasting.explanation import Explanation
from surf_hf.formatting import label_text

MOST_DRAWN, MOST_NAMED = 16, 3
MAX_LEVEL = 60  # characters
NOTE = (
    "Each is compared with the usual: a flag that is off, the commonest label, the middle number, or the average day "
    "or hour. In brackets, and from low to high, is the range that the log leaves open, 8 times in 10. "
    "These are associations in the log, and need not be causes."
)


def answer(asked: Asked, part: str = ALL) -> Answer:
    chosen, things = Part.parse(part), asked.opened.nouns.event.many
    explanation, estimates = _explained(asked, chosen)
    python = asked.python_call("effects = model.explain(", {"by": chosen.by} if chosen.by else {})
    details = []
    if chosen.label is not None and chosen.label not in map(str, explanation.groups):
        details.append(f"“{label_text(chosen.label)}” has no effects of its own, so it follows the whole log.")
    if not asked.drivers:
        details.append(f"To learn what promotions or the weather do, send a file under {named('drivers')}.")
    clear = _largest(estimates)
    if clear:
        headline = f"{things.capitalize()} move with {'; '.join(map(_line, _one_of_each(clear)))}."
    else:
        headline = f"Nothing clearly moves the {things}. It takes a week or so, and some dozens of them, to tell."
    rows = [each for each in estimates if each.factor != REFERENCE]
    changes = pd.DataFrame([each.factor for each in rows], columns=["Change (%)", "Low (%)", "High (%)"], dtype=float)
    shown = {
        "What": [each.effect for each in rows],
        "When": [level_text(each) for each in rows],
        **{title: percent(column - 1) for title, column in changes.items()},
        "In words": [factor_text(each.factor) for each in rows],
    }
    drawn = _a_few_of_each(clear)[:MOST_DRAWN]
    figure = _chart([each for each in estimates if each in drawn], things) if clear else None
    return Answer(headline, python, details, figure, Table("effects", explanation.table, pd.DataFrame(shown)), [NOTE])


def of_drivers(asked: Asked, part: Part) -> list[str]:
    """A line for beside the forecast."""
    estimates = _explained(asked, Part() if part.is_split else part)[1]
    clear = _one_of_each([each for each in _largest(estimates) if each.is_driver])
    return [f"Learned from {'; '.join(map(_line, clear))}." if clear else "No driver has a clear effect."]


def _explained(asked: Asked, part: Part) -> tuple[Explanation, list[Estimate]]:
    explanation = asked.remembered(
        "effects", part.by, lambda: Explanation.of(asked.model, asked.opened.log, calendar=asked.calendar, by=part.by)
    )
    own = (each for label, each in explanation.groups.items() if label is not None and str(label) == part.label)
    return explanation, next(own, explanation.groups.get(None, []))


def _largest(estimates: list[Estimate]) -> list[Estimate]:
    """The clear ones: flags, other drivers, days, and then hours. That a shop is empty at night is no news."""
    clear = [each for each in estimates if is_clear(each.factor)]
    clear = [each for each in clear if each.is_driver or each.effect != "hour" or each.factor.value > 1]

    def rank(each: Estimate) -> tuple[bool, bool, bool, bool, float]:
        value = each.factor.value
        return not each.is_flag, not each.is_driver, each.effect == "hour", value < NEXT_TO_NONE, -abs(value - 1)

    return sorted(clear, key=rank)


def _one_of_each(estimates: list[Estimate]) -> list[Estimate]:
    firsts: dict[str, Estimate] = {}
    for each in estimates:
        firsts.setdefault(each.effect, each)
    return list(firsts.values())[:MOST_NAMED]


def _a_few_of_each(estimates: list[Estimate]) -> list[Estimate]:
    """So that a dozen holidays leave room for the weekdays."""
    by_effect: dict[str, list[Estimate]] = {}
    for each in estimates:
        by_effect.setdefault(each.effect, []).append(each)
    return [each for effect, own in by_effect.items() for each in own[: 7 if effect == "weekday" else MOST_NAMED]]


def _title(estimate: Estimate) -> str:
    lead = "" if estimate.is_driver else {"trend": "the trend ", "hour": "the hour from "}.get(estimate.effect, "")
    return label_text(lead + level_text(estimate), MAX_LEVEL)


def _line(estimate: Estimate) -> str:
    return f"{_title(estimate)}: {factor_text(estimate.factor)}"


def _chart(estimates: list[Estimate], things: str) -> Figure:
    changes = np.array([each.factor.value - 1 for each in estimates])
    figure = charts.ranking_chart([_title(each) for each in estimates], f"Change in {things}")
    figure.add_bar(
        y=list(range(len(estimates))),
        x=changes.tolist(),
        orientation="h",
        marker_color=[charts.FORECAST if change > 0 else charts.ALERT for change in changes],
        **charts.on_hover([charts.chart_label(_line(each), 2 * MAX_LEVEL) for each in estimates]),
    )
    return figure.update_xaxes(tickformat=",.0%")
