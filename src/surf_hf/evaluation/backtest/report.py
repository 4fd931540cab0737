"""The outcome of a backtest, in tables and with a verdict."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.evaluation.backtest.findings import Finding
from surf_hf.evaluation.backtest.trials import Trials
from surf_hf.evaluation.backtest.verdict import verdict_of
from surf_hf.questions import COUNT, QUESTIONS, RETURN

INTERVALS = (0.5, 0.8, 0.95)
CALIBRATION_LEVELS = np.arange(1, 50) / 50
CHANCE_GROUPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """
    Args:
        verdict: A few plain sentences, one a line.
        skill: One row for each question and baseline. Skill is the share of the baseline's error that the model
            removes, and `result` is "better", "worse", "level" or "unclear". Over 20% more error than the baseline
            is always "worse". The questions are those of `surf_hf.questions.QUESTIONS`, as far as the log allows.
        coverage: One row for each question and central interval, with the share of outcomes that fell inside.
        calibration: The share of outcomes below each quantile `level`, with a column for each question.
        split: The time after which events were held back; None where each id has its own.
        held_back: How many events that was.
        horizon: The length of the count windows.
        forecast_events: The events expected in all count forecasts together.
        actual_events: The events that came in them.
        reliability: One row for each tenth of the range of chances that ids were given of an event within the horizon:
            their mean `chance`, the share that `came_back`, and how many `forecasts` that is of. Empty for one id.
        period: What volume was counted per, such as "day"; None if it was not asked.
        findings: One row for each question: the model's `standing` ("helps", "level", "too few to tell" or "be wary"),
            the best `baseline`, the `skill` against it, and the verdict's line as `text`.
        long_horizon: That of the long-range return, count and value; None if they were not asked.
        giveaways: The attributes that seem to give away the outcome, each with what it tells.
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
    reliability: pd.DataFrame = field(default_factory=lambda: _reliability([]))
    period: str | None = None
    findings: pd.DataFrame = field(default_factory=pd.DataFrame)
    long_horizon: Any = None
    giveaways: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        trials: list[Trials],
        *,
        is_fine_tuned: bool,
        period: str | None = None,
        unit: str | None = None,
        **facts: Any,
    ) -> Backtest:
        trials = sorted(trials, key=lambda each: [*QUESTIONS].index(each.question))
        findings = [Finding.of(each, period, unit) for each in trials]
        ranked = [each for each in trials if each.ranks is not None]
        coverage = pd.DataFrame(
            [(each.question, len(each.errors), size, each.coverage(size)) for each in ranked for size in INTERVALS],
            columns=["question", "forecasts", "interval", "coverage"],
        )
        calibration = {each.question: each.share_below(CALIBRATION_LEVELS) for each in ranked}
        facts = {"forecast_events": None, "actual_events": None} | facts
        for each in trials:
            if each.question == COUNT and (totals := each.totals):
                facts |= {"forecast_events": totals[0], "actual_events": int(totals[1])}
        return cls(
            verdict_of(findings, facts.get("giveaways", {}), is_fine_tuned=is_fine_tuned),
            pd.DataFrame([each.against(baseline) for each in trials for baseline in each.baselines]),
            coverage,
            pd.DataFrame({"level": CALIBRATION_LEVELS} | calibration),
            reliability=_reliability(trials),
            period=period,
            findings=pd.DataFrame(findings),
            **facts,
        )

    def __repr__(self) -> str:
        return self.verdict


def _reliability(trials: list[Trials]) -> pd.DataFrame:
    chances, came = next(((each.means, each.outcomes) for each in trials if each.question == RETURN), ([], []))
    forecasts = pd.DataFrame({"chance": chances, "came_back": came}, dtype=float)
    groups = forecasts.groupby((forecasts.chance * CHANCE_GROUPS).astype(int).clip(upper=CHANCE_GROUPS - 1))
    return groups.mean().assign(forecasts=groups.size()).reset_index(drop=True)
