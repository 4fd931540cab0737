"""Whether the model can be trusted on this log."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import backtest
from surf_hf.app.uploads import OpenLog
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table, percent, python_call
from surf_hf.questions import QUESTIONS, at_any_range

if TYPE_CHECKING:
    from surf_hf import SurFForEventForecasting

COLOURS = (charts.FORECAST, charts.ALERT, "#2a9d78", "#9b6bd3", "#c9a227", "#d6568f")


def answer(model: SurFForEventForecasting, opened: OpenLog) -> Answer:
    report = backtest(model, opened.log, show_progress=True)
    headline, *findings = report.verdict.splitlines()
    method = (
        f"The last {report.held_back:,} events were hidden and forecast from the rest. A baseline is a simple rule "
        "that needs no model, and skill is the share of its error that the model removes. "
        "In the chart, honest forecasts follow the diagonal."
    )
    skill, coverage = report.skill, report.coverage
    shown_skill = {
        "Question": skill["question"],
        "The model is": skill["result"],
        "Skill (%)": percent(skill["skill"]),
        "Baseline": skill["baseline"],
        "Forecasts": skill["forecasts"],
    }
    shown_coverage = {
        "Question": coverage["question"],
        "Range meant to hold (%)": percent(coverage["interval"]),
        "It held (%)": percent(coverage["coverage"]),
        "Forecasts": coverage["forecasts"],
    }
    return Answer(
        headline,
        [*findings, method],
        _chart(report.calibration),
        {"skill": Table(skill, pd.DataFrame(shown_skill)), "coverage": Table(coverage, pd.DataFrame(shown_coverage))},
        python_call("report = backtest(model, ", opened, {})
        + "\nprint(report.verdict)\nskill, coverage = report.skill, report.coverage",
        ("backtest",),
    )


def _chart(calibration: pd.DataFrame) -> Figure:
    figure = charts.new_chart("How often it was", "Forecast chance of being below", height=380)
    diagonal = {"mode": "lines", "line": {"color": charts.PAST, "dash": "dot"}, "hoverinfo": "skip"}
    figure.add_scatter(x=[0, 1], y=[0, 1], showlegend=False, **diagonal)
    questions = calibration.columns.drop("level")
    colours = dict(zip(dict.fromkeys(map(at_any_range, questions)), COLOURS, strict=False))
    for question in questions:
        figure.add_scatter(
            x=calibration["level"].tolist(),
            y=calibration[question].tolist(),
            name=QUESTIONS[question].title,
            mode="lines",
            line_color=colours[at_any_range(question)],
            line_dash="solid" if question in colours else "dash",
            hovertemplate="%{fullData.name}<br>Forecast: %{x:.0%}<br>Happened: %{y:.0%}<extra></extra>",
        )
    return figure.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")
