"""The outcome of a backtest, in tables and with a verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from surf_hf.evaluation.backtest.scores import NEGLIGIBLE_SKILL, NOTHING, Scores, is_beyond_chance
from surf_hf.forecasting.count.periods import MONTH
from surf_hf.formatting import counted, duration_text, label_text, number_text
from surf_hf.questions import COUNT, QUESTIONS, RETURN, VALUE, VOLUME, at_any_range

HELPS, LEVEL, UNCLEAR, WARY = "helps", "level", "too few to tell", "be wary"
COVERAGE_TOLERANCE = 0.1  # of the 80% interval, where sampling noise is less
FAR_TOO_WIDE = 0.97  # the 80% interval's coverage, which is then a fault unless the model wins all the same
BIAS_FACTOR, MIN_BIAS = 1.5, 20  # a total is called off only past both: a ratio, and a number of events or ids
REMARKED_BIAS = 1.25
LEANING_SHARE, SLIGHT_BIAS = 2 / 3, 1.1  # of forecasts on one side, which is only a remark if their total is this near
FEW_FORECASTS = 30
COMPARISONS = {
    "better": "better than",
    "worse": "worse than",
    "level": "level with",
    "unclear": "not clearly different from",
}


@dataclass(frozen=True)
class Note:
    text: str
    is_fault: bool  # or else a remark


@dataclass(frozen=True)
class Finding:
    question: str
    standing: str
    baseline: str  # the best one
    skill: float
    text: str

    @classmethod
    def of(cls, scores: Scores, period: str | None, unit: str | None) -> Finding:
        baseline = min(scores.baselines, key=lambda name: scores.baselines[name].mean())
        best, size = scores.against(baseline), len(scores.errors)
        result, skill = best["result"], best["skill"]
        notes = _coverage_notes(scores, wins=result == "better") + _lean_notes(scores) + _total_notes(scores)
        if result == "worse" or any(note.is_fault for note in notes):
            standing = WARY
        elif result == "better":
            standing = HELPS
        else:
            standing = LEVEL if result == "level" and size >= FEW_FORECASTS else UNCLEAR

        named = f'"{baseline}", which forecasts no events' if baseline == NOTHING else baseline
        line = f"{_subject(scores, period, unit)}: {COMPARISONS[result]} the best baseline ({named})"
        if result != "level" and np.isfinite(skill):
            line += f", with {abs(skill):.0%} {'less' if skill > 0 else 'more'} error"
        elif result == "worse":
            line += ", which made no error"
        line += "."
        if result == "worse" and not scores.is_beyond_chance(baseline):
            line += f" Over {counted(size, 'forecast')} that could be chance, but it is too much to pass."
        elif result in ("unclear", "level") and size < FEW_FORECASTS:
            line += f" That rests on only {counted(size, 'forecast')}."
        return cls(scores.question, standing, baseline, skill, " ".join([line, *(note.text for note in notes)]))

    @property
    def is_behind(self) -> bool:
        """Whether a baseline leads, by chance or not."""
        return self.standing != LEVEL and self.skill <= -NEGLIGIBLE_SKILL


def _subject(scores: Scores, period: str | None, unit: str | None) -> str:
    question, reach = QUESTIONS[scores.question], _horizon_text(scores.horizon, unit)
    if at_any_range(question.name) == VOLUME:
        return f"{question.title} ({question.asks}, per {period}, up to {reach} ahead)"
    return f"{question.title} ({question.asks}{f' within {reach}' if reach else ''})"


def _horizon_text(horizon: float | None, unit: str | None) -> str:
    if horizon is None:
        return ""
    months = round(horizon / MONTH)
    return (
        counted(months, "month")
        if unit == "s" and math.isclose(months * MONTH, horizon)
        else duration_text(horizon, unit)
    )


def _coverage_notes(scores: Scores, *, wins: bool) -> list[Note]:
    if scores.ranks is None:
        return []
    coverage, noise = scores.coverage(0.8), np.sqrt(0.8 * 0.2 / len(scores.errors))
    if abs(coverage - 0.8) <= max(COVERAGE_TOLERANCE, 2.5 * noise):
        return []
    held = f"held {coverage:.0%} of the outcomes."
    if coverage < 0.8:
        return [Note(f"Its 80% intervals {held}", True)]
    is_far = coverage > FAR_TOO_WIDE
    return [Note(f"Its 80% intervals were {'too' if is_far else 'a little'} wide: they {held}", is_far and not wins)]


def _lean_notes(scores: Scores) -> list[Note]:
    if scores.ranks is None:
        return []
    too_high = scores.below(0.5)
    if scores.means is not None:
        too_high = too_high[scores.means != 0]  # a closed day leans neither way
    if not is_beyond_chance(too_high - 0.5) or (share := max(too_high.mean(), 1 - too_high.mean())) < LEANING_SHARE:
        return []
    totals = scores.totals
    is_slight = totals is not None and not _differ(totals, SLIGHT_BIAS)
    side = "high" if too_high.mean() > 0.5 else "low"
    size = ", though not by much" if is_slight else ""
    return [Note(f"Its forecasts were too {side} {share:.0%} of the time{size}.", not is_slight)]


def _total_notes(scores: Scores) -> list[Note]:
    if (totals := scores.totals) is None or scores.means is None or scores.outcomes is None:
        return []
    (forecast, actual), misses, kind = totals, scores.means - scores.outcomes, at_any_range(scores.question)
    # Values have no natural unit, and a few large ones can make a total.
    if abs(forecast - actual) <= (3 * np.linalg.norm(misses) if kind == VALUE else MIN_BIAS):
        return []
    is_fault = _differ(totals, BIAS_FACTOR)
    if not is_fault and not (_differ(totals, REMARKED_BIAS) and is_beyond_chance(misses)):
        return []
    if kind == VALUE:
        return [Note(f"It forecast a total of {number_text(forecast)}, and {number_text(actual)} came.", is_fault)]
    things = "ids" if kind == RETURN else "events"
    return [Note(f"It forecast {forecast:,.0f} {things} in all, and {actual:,.0f} came.", is_fault)]


def _differ(totals: tuple[float, float], factor: float) -> bool:
    low, high = sorted(totals)
    return high - low > (factor - 1) * abs(low)


MIN_BEHIND = 3  # questions on which baselines lead, which is a warning if they are also most of those asked


def verdict_of(findings: list[Finding], giveaways: Mapping[str, str], *, is_fine_tuned: bool) -> str:
    headline = _headline(findings)
    if giveaways:
        names = _listed([repr(label_text(name)) for name in giveaways])
        headline = f"Be wary of these results: {names} may give away the outcome."
    lines = [headline, *(giveaway_text(*each) for each in giveaways.items()), *(each.text for each in findings)]
    if is_fine_tuned:
        lines.append("This model is fine-tuned: if it was trained on the held-back events, these results flatter it.")
    return "\n".join(lines)


def giveaway_text(name: str, what: str) -> str:
    return (
        f"The attribute {label_text(name)!r} seems to give away the outcome: at an id's first event, it already tells "
        f"{what}. If it was filled in later, the backtest flatters the model, so leave it out."
    )


def _headline(findings: list[Finding]) -> str:
    good, level, unclear, bad = (
        _listed([each.question for each in findings if each.standing == standing])
        for standing in (HELPS, LEVEL, UNCLEAR, WARY)
    )
    behind = sum(each.is_behind for each in findings)
    mostly_behind = behind >= MIN_BEHIND and 2 * behind > len(findings)
    lead = f"lead on {behind} of the {len(findings)} questions"
    rest = f" There are too few forecasts to tell for {unclear}." if unclear else ""
    if bad:
        helps = f"; it helps with {good}" if good else ""
        leading = f" Simple baselines {lead}." if mostly_behind else ""
        return f"Be wary of the model's forecasts of {bad} on this log{helps}.{leading}{rest}"
    if mostly_behind:
        helps = f" It helps with {good}." if good else ""
        return (
            f"Be wary of the model on this log: simple baselines {lead}, though each lead alone could be chance.{helps}"
        )
    if good:
        return f"The model helps with {good} on this log{'' if unclear else ', and no fault shows'}.{rest}"
    if not unclear:
        return "No fault shows on this log, but nor does a clear gain over simple baselines."
    if level:
        return f"The model is level with simple baselines for {level} on this log.{rest}"
    return "Too little is held back to tell whether the model can be trusted on this log."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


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
        scores: list[Scores],
        *,
        is_fine_tuned: bool,
        period: str | None = None,
        unit: str | None = None,
        **facts: Any,
    ) -> Backtest:
        scores = sorted(scores, key=lambda each: [*QUESTIONS].index(each.question))
        findings = [Finding.of(each, period, unit) for each in scores]
        ranked = [each for each in scores if each.ranks is not None]
        coverage = pd.DataFrame(
            [(each.question, len(each.errors), size, each.coverage(size)) for each in ranked for size in INTERVALS],
            columns=["question", "forecasts", "interval", "coverage"],
        )
        calibration = {each.question: each.share_below(CALIBRATION_LEVELS) for each in ranked}
        facts = {"forecast_events": None, "actual_events": None} | facts
        for each in scores:
            if each.question == COUNT and (totals := each.totals):
                facts |= {"forecast_events": totals[0], "actual_events": int(totals[1])}
        return cls(
            verdict_of(findings, facts.get("giveaways", {}), is_fine_tuned=is_fine_tuned),
            pd.DataFrame([each.against(baseline) for each in scores for baseline in each.baselines]),
            coverage,
            pd.DataFrame({"level": CALIBRATION_LEVELS} | calibration),
            reliability=_reliability(scores),
            period=period,
            findings=pd.DataFrame(findings),
            **facts,
        )

    def __repr__(self) -> str:
        return self.verdict


def _reliability(scores: list[Scores]) -> pd.DataFrame:
    chances, came = next(((each.means, each.outcomes) for each in scores if each.question == RETURN), ([], []))
    forecasts = pd.DataFrame({"chance": chances, "came_back": came}, dtype=float)
    groups = forecasts.groupby((forecasts.chance * CHANCE_GROUPS).astype(int).clip(upper=CHANCE_GROUPS - 1))
    return groups.mean().assign(forecasts=groups.size()).reset_index(drop=True)
