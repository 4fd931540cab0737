"""How the model stands on one question, and the sentences that say why."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from surf_hf.evaluation.backtest.trials import NEGLIGIBLE_SKILL, NOTHING, Trials, is_beyond_chance
from surf_hf.forecasting.count.periods import MONTH
from surf_hf.formatting import counted, duration_text, number_text
from surf_hf.questions import QUESTIONS, RETURN, VALUE, VOLUME, at_any_range

HELPS, LEVEL, UNTOLD, WARY = "helps", "level", "too few to tell", "be wary"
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
    def of(cls, trials: Trials, period: str | None, unit: str | None) -> Finding:
        baseline = min(trials.baselines, key=lambda name: trials.baselines[name].mean())
        best, size = trials.against(baseline), len(trials.errors)
        result, skill = best["result"], best["skill"]
        notes = _coverage_notes(trials, wins=result == "better") + _lean_notes(trials) + _total_notes(trials)
        if result == "worse" or any(note.is_fault for note in notes):
            standing = WARY
        elif result == "better":
            standing = HELPS
        else:
            standing = LEVEL if result == "level" and size >= FEW_FORECASTS else UNTOLD

        named = f'"{baseline}", which forecasts no events' if baseline == NOTHING else baseline
        line = f"{_subject(trials, period, unit)}: {COMPARISONS[result]} the best baseline ({named})"
        if result != "level" and np.isfinite(skill):
            line += f", with {abs(skill):.0%} {'less' if skill > 0 else 'more'} error"
        elif result == "worse":
            line += ", which made no error"
        line += "."
        if result == "worse" and not trials.is_beyond_chance(baseline):
            line += f" Over {counted(size, 'forecast')} that could be chance, but it is too much to pass."
        elif result in ("unclear", "level") and size < FEW_FORECASTS:
            line += f" That rests on only {counted(size, 'forecast')}."
        return cls(trials.question, standing, baseline, skill, " ".join([line, *(note.text for note in notes)]))

    @property
    def is_behind(self) -> bool:
        """Whether a baseline leads, by chance or not."""
        return self.standing != LEVEL and self.skill <= -NEGLIGIBLE_SKILL


def _subject(trials: Trials, period: str | None, unit: str | None) -> str:
    question, reach = QUESTIONS[trials.question], _horizon_text(trials.horizon, unit)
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


def _coverage_notes(trials: Trials, *, wins: bool) -> list[Note]:
    if trials.ranks is None:
        return []
    coverage, noise = trials.coverage(0.8), np.sqrt(0.8 * 0.2 / len(trials.errors))
    if abs(coverage - 0.8) <= max(COVERAGE_TOLERANCE, 2.5 * noise):
        return []
    held = f"held {coverage:.0%} of the outcomes."
    if coverage < 0.8:
        return [Note(f"Its 80% intervals {held}", True)]
    is_far = coverage > FAR_TOO_WIDE
    return [Note(f"Its 80% intervals were {'too' if is_far else 'a little'} wide: they {held}", is_far and not wins)]


def _lean_notes(trials: Trials) -> list[Note]:
    if trials.ranks is None:
        return []
    too_high = trials.below(0.5)
    if trials.means is not None:
        too_high = too_high[trials.means != 0]  # a closed day leans neither way
    if not is_beyond_chance(too_high - 0.5) or (share := max(too_high.mean(), 1 - too_high.mean())) < LEANING_SHARE:
        return []
    totals = trials.totals
    is_slight = totals is not None and not _differ(totals, SLIGHT_BIAS)
    side = "high" if too_high.mean() > 0.5 else "low"
    size = ", though not by much" if is_slight else ""
    return [Note(f"Its forecasts were too {side} {share:.0%} of the time{size}.", not is_slight)]


def _total_notes(trials: Trials) -> list[Note]:
    if (totals := trials.totals) is None or trials.means is None or trials.outcomes is None:
        return []
    (forecast, actual), misses, kind = totals, trials.means - trials.outcomes, at_any_range(trials.question)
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
