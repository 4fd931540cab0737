"""Whether the model can be trusted on this log."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from surf_hf import backtest
from surf_hf.app.tables import percent
from surf_hf.app.views import charts
from surf_hf.app.views.answer import Answer, Table
from surf_hf.app.views.asked import Asked
from surf_hf.app.wording import AUTOMATIC, Noun, given, typed_length
from surf_hf.evaluation.backtest.findings import HELPS, LEVEL, UNTOLD, WARY
from surf_hf.questions import QUESTIONS

HOLDOUT, HOLDOUTS = 0.2, (0.1, 0.2, 0.3, 0.4, 0.5)
COLOURS = {HELPS: charts.FORECAST, LEVEL: charts.COMING, UNTOLD: charts.PAST, WARY: charts.ALERT}
LIKELY = 0.8  # the range that the page calls likely
ID_WORDS = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")|\b(?:an id|ids?)\b""")  # quoted text is the user's own


def answer(asked: Asked, horizon: str = AUTOMATIC, holdout: float = HOLDOUT) -> Answer:
    opened, nouns = asked.opened, asked.opened.nouns
    options: dict[str, Any] = given(horizon=typed_length(horizon, opened.log.axis, "horizon"))
    options |= {} if holdout == HOLDOUT else {"holdout": holdout}
    options |= {} if opened.says_cases is None else {"remaining": opened.are_cases}
    report = backtest(asked.model, opened.log, **options, **asked.keywords, show_progress=True)
    headline, *lines = (_in_their_words(line, nouns.id) for line in report.verdict.splitlines())
    method = (
        f"The last {nouns.event.counted(report.held_back)} were hidden and forecast from the rest, by the model and by "
        "baselines: simple rules that need no model."
    )
    findings, coverage = report.findings, report.coverage
    held = coverage[coverage["interval"] == LIKELY].set_index("question")["coverage"].astype(float)
    shown = {
        "Question": [QUESTIONS[name].title for name in findings["question"]],
        "Asks": [_in_their_words(QUESTIONS[name].asks, nouns.id) for name in findings["question"]],
        "Verdict": findings["standing"],
        "Less error (%)": percent(findings["skill"]),
        "Range held (%)": percent(findings["question"].map(held).astype(float)),
        "Best baseline": [_in_their_words(name, nouns.id) for name in findings["baseline"]],
    }
    columns = (
        "Less error is against the best baseline. Range held is how often the likely range held the real number, "
        f"which should be about {LIKELY:.0%}."
    )
    python = asked.python_call("report = backtest(model, ", options)
    python += "\nprint(report.verdict)\nbacktested = report.skill"
    table, leaks = Table("backtested", report.skill, pd.DataFrame(shown)), len(report.giveaways)
    return Answer(headline, python, [*lines[:leaks], method], _chart(findings), table, [columns, *lines[leaks:]])


def _in_their_words(text: str, noun: Noun) -> str:
    words = {"an id": noun.any, "id": noun.one, "ids": noun.many}
    return ID_WORDS.sub(lambda match: words.get(match[0], match[0]), text)


def _chart(findings: pd.DataFrame) -> Figure:
    titles = [QUESTIONS[name].title for name in findings["question"]]
    figure = charts.ranking_chart(titles, "Less error")
    for standing, colour in COLOURS.items():
        if len(rows := findings[findings["standing"] == standing]):
            figure.add_bar(
                y=rows.index.tolist(),
                x=rows["skill"].clip(lower=-1).tolist(),
                orientation="h",
                name=standing.capitalize(),
                marker_color=colour,
                showlegend=True,
                **charts.on_hover([f"{skill:+.0%}" for skill in rows["skill"]]),
            )
    return figure.update_layout(barmode="overlay").update_xaxes(tickformat=".0%")
