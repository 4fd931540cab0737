"""The outcome of a backtest, in tables and in words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.evaluation.backtest.trials import COUNT, NEXT_TIME, NEXT_TYPE, Trials

INTERVALS = (0.5, 0.8, 0.95)
CALIBRATION_LEVELS = np.arange(1, 50) / 50
COVERAGE_TOLERANCE = 0.1  # of the 80% interval, where sampling noise is less
BIAS_FACTOR, MIN_BIAS = 1.5, 20  # a total is called off only past both: a ratio, and a number of events
SUBJECTS = {NEXT_TIME: "The next event's time", NEXT_TYPE: "The next event's type", COUNT: "Counts"}
COMPARISONS = {
    "better": "better than",
    "worse": "worse than",
    "level": "level with",
    "unclear": "not clearly different from",
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """
    Args:
        verdict: A few plain sentences, one a line.
        skill: One row for each question and baseline. Skill is the share of the baseline's error that the model
            removes, and `result` is "better", "worse", "level" or "unclear".
        coverage: One row for each question and central interval, with the share of outcomes that fell inside.
        calibration: The share of outcomes below each quantile `level`, with a column for each question.
        split: The time after which events were held back; None where each id has its own.
        held_back: How many events that was.
        horizon: The length of the count windows.
        forecast_events: The events expected in all count forecasts together.
        actual_events: The events that came in them.
        reliability: One row for each tenth of the range of chances that ids were given of an event within the horizon:
            their mean `chance`, the share that `came_back`, and how many `forecasts` that is of. Empty for one id.
    """

    verdict: str
    skill: pd.DataFrame
    coverage: pd.DataFrame
    calibration: pd.DataFrame
    split: Any
    held_back: int
    horizon: Any
    forecast_events: float | None
    actual_events: int | None
    reliability: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["chance", "came_back", "forecasts"])
    )

    @classmethod
    def of(cls, trials: list[Trials], *, is_fine_tuned: bool, **facts: Any) -> Backtest:
        ranked = [each for each in trials if each.ranks is not None]
        coverage = pd.DataFrame(
            [(each.question, len(each.errors), size, each.coverage(size)) for each in ranked for size in INTERVALS],
            columns=["question", "forecasts", "interval", "coverage"],
        )
        calibration = {each.question: each.share_below(CALIBRATION_LEVELS) for each in ranked}
        return cls(
            _verdict(trials, facts["forecast_events"], facts["actual_events"], is_fine_tuned),
            pd.DataFrame([each.against(baseline) for each in trials for baseline in each.baselines]),
            coverage,
            pd.DataFrame({"level": CALIBRATION_LEVELS} | calibration),
            **facts,
        )

    def __repr__(self) -> str:
        return self.verdict


def _verdict(trials: list[Trials], forecast: float | None, actual: int | None, is_fine_tuned: bool) -> str:
    lines, wins, doubts = [], [], []
    for each in trials:
        best = each.against(min(each.baselines, key=lambda name: each.baselines[name].mean()))
        skill = f", skill {best['skill']:+.0%}" if np.isfinite(best["skill"]) else ""
        line = (
            f"{SUBJECTS[each.question]}: {COMPARISONS[best['result']]} the best baseline ({best['baseline']}{skill})."
        )
        faults = _coverage_faults(each)
        if each.question == COUNT and forecast is not None and actual is not None:
            low, high = sorted((forecast, actual))
            if high > max(BIAS_FACTOR * low, low + MIN_BIAS):
                faults.append(f"It forecast {forecast:,.0f} events in all, and {actual:,} came.")
        lines.append(" ".join([line, *faults]))
        if faults or best["result"] == "worse":
            doubts.append(each.question)
        elif best["result"] == "better":
            wins.append(each.question)

    good, bad = _listed(wins), _listed(doubts)
    if doubts:
        headline = f"Be wary of the model's {bad} on this log" + (f"; it helps with {good}." if wins else ".")
    elif wins:
        headline = f"The model helps with {good} on this log, and no fault shows."
    else:
        headline = "No fault shows on this log, but nor does a clear gain over simple baselines."
    if is_fine_tuned:
        lines.append("This model is fine-tuned: if it was trained on the held-back events, these results flatter it.")
    return "\n".join([headline, *lines])


def _listed(questions: list[str]) -> str:
    return " and ".join(f"{question}s" for question in questions).replace(" and", ",", max(len(questions) - 2, 0))


def _coverage_faults(trials: Trials) -> list[str]:
    if trials.ranks is None:
        return []
    coverage, noise = trials.coverage(0.8), np.sqrt(0.8 * 0.2 / len(trials.errors))
    if abs(coverage - 0.8) <= max(COVERAGE_TOLERANCE, 2.5 * noise):
        return []
    return [f"Its 80% intervals held {coverage:.0%} of the outcomes."]
