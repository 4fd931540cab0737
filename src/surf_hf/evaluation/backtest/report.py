"""The outcome of a backtest, in tables and with a verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surf_hf.clock.local_time import DAY
from surf_hf.evaluation.backtest.scores import NOTHING, Scores, is_beyond_chance
from surf_hf.forecasting.count.periods import MONTH
from surf_hf.formatting import chance_text, counted, duration_text, label_text, number_text
from surf_hf.questions import COUNT, NEXT_TIME, NEXT_TYPE, QUESTIONS, REMAINING, RETURN, VALUE, VOLUME, at_any_range
from surf_hf.reading import TimeAxis

HELPS, LEVEL, UNCLEAR, WARY = "helps", "level", "too few to tell", "be wary"
ANSWERS = {HELPS: "Yes.", LEVEL: "Only as much as a simple rule.", UNCLEAR: "Too early to tell.", WARY: "Be wary."}
COMPARISONS = {
    "better": "better than",
    "worse": "worse than",
    "level": "level with",
    "unclear": "not clearly different from",
}
RULES = {
    "past gaps": "the log's past gaps",
    "constant rate": "the past rate carried on",
    "Markov chain": "the type that most often followed the last one",
    "commonest type": "always the commonest type",
    "same slot": "the same hour, weekday or season as before",
    "recent average": "the average of the latest periods",
    NOTHING: "forecasting no events",
    "similar ids": "what similar ids did earlier",
    "similar windows": "what followed similar stretches earlier",
    "overall share": "the same chance for all ids",
    "last window": "a repeat of the stretch before",
    "earlier cases": "how long earlier ids had left",
    "same last type": "how long earlier ids had left at the same step",
}
COVERAGE_TOLERANCE = 0.1  # of the 80% interval, where sampling noise is less
FAR_TOO_WIDE = 0.97  # the 80% interval's coverage, which is then a fault unless the model wins all the same
BIAS_FACTOR, MIN_BIAS = 1.5, 20  # a total is called off only past both: a ratio, and a number of events or ids
REMARKED_BIAS = 1.25
LEANING_SHARE, SLIGHT_BIAS = 2 / 3, 1.1  # of forecasts on one side, which is only a remark if their total is this near
FEW_FORECASTS = 30
MIN_BEHIND = 3  # questions on which baselines lead, which is a warning if they are also most of those asked
INTERVALS, CALIBRATION_LEVELS, CHANCE_GROUPS = (0.5, 0.8, 0.95), np.arange(1, 50) / 50, 10


class Note(NamedTuple):
    text: str
    is_fault: bool  # or else a remark


def _finding(scores: Scores, period: str | None, unit: str | None, keys: Sequence[str]) -> dict[str, Any]:
    """Returns how the model stands on one question, against its best baseline: a row of `Backtest.findings`."""
    question, size = scores.question, len(scores.errors)
    best = scores.against(baseline := min(scores.baselines, key=lambda name: scores.baselines[name].mean()))
    result, skill = best["result"], best["skill"]
    notes = [] if scores.ranks is None else [_coverage_note(scores, wins=result == "better"), *_lean_notes(scores)]
    notes += _total_notes(scores)
    if result == "worse" or any(note.is_fault for note in notes):
        standing = WARY
    else:
        standing = HELPS if result == "better" else LEVEL if size >= FEW_FORECASTS else UNCLEAR

    margin = ", which made no error." if result == "worse" else "."
    if result != "level" and np.isfinite(skill):
        margin = f", with {abs(skill):.0%} {'less' if skill > 0 else 'more'} error."
    if result == "worse" and not is_beyond_chance(scores.baselines[baseline] - scores.errors):
        margin += f" Over {counted(size, 'forecast')} that could be chance, but it is too much to pass."
    elif result in ("unclear", "level") and size < FEW_FORECASTS:
        margin += f" That rests on only {counted(size, 'forecast')}."
    (error, usual), remarks = _usual_error(scores, unit), "".join(f" {note.text}" for note in notes)
    asks = QUESTIONS[question].replace("in all", f"for each {_listed(map(label_text, keys))}" if keys else "in all")
    if scores.horizon is not None:
        reach = horizon_text(scores.horizon, unit)
        asks += f", per {period}, up to {reach} ahead" if at_any_range(question) == VOLUME else f" within {reach}"
    rule, against = f'"{baseline}", which forecasts no events' if baseline == NOTHING else baseline, COMPARISONS[result]
    return {
        "question": question,
        "standing": standing,
        "baseline": baseline,
        "skill": skill,
        "text": f"{question.capitalize()} ({asks}): {against} the best baseline ({rule}){margin} It {usual}.{remarks}",
        "answer": f"{ANSWERS[standing]} Asked {asks}, the model {usual}. "
        f"That is {against} the best simple rule ({RULES[baseline]}){margin}{remarks}",
        "result": result,
        "error": error,
        "coverage": np.nan if scores.ranks is None else scores.coverage(0.8),
        "forecasts": size,
    }


def _usual_error(scores: Scores, unit: str | None) -> tuple[float, str]:
    """Returns the point forecasts' error in the outcome's own unit, and the words for it."""
    kind, misses = at_any_range(scores.question), scores.errors if scores.misses is None else scores.misses
    misses = misses[~np.isnan(misses)]
    if not len(misses):
        return np.nan, "was judged only on waits that have not ended"
    if kind in (NEXT_TIME, REMAINING):  # a few very long waits would make the mean
        return float(np.median(misses)), f"was usually off by {duration_text(float(np.median(misses)), unit)}"
    error = float(misses.mean())
    if kind in (NEXT_TYPE, RETURN):
        return error, f"picked the wrong outcome {chance_text(error)} of the time"
    size = "" if scores.outcomes is None else f", where the average outcome was {number_text(scores.outcomes.mean())}"
    return error, f"was usually off by {number_text(error)}{size}"


def horizon_text(horizon: float, unit: str | None) -> str:
    for name, length in (("month", MONTH), ("day", DAY)):
        if unit == "s" and math.isclose(round(horizon / length) * length, horizon):
            return counted(round(horizon / length), name)
    return duration_text(horizon, unit)


def _coverage_note(scores: Scores, *, wins: bool) -> Note:
    coverage, noise = scores.coverage(0.8), np.sqrt(0.8 * 0.2 / len(scores.errors))
    held = f"held {coverage:.0%} of the outcomes"
    if abs(coverage - 0.8) <= COVERAGE_TOLERANCE:
        return Note(f"Its 80% intervals {held}, about as they should.", False)
    if abs(coverage - 0.8) <= 2.5 * noise:
        return Note(f"Its 80% intervals {held}, which could be chance.", False)
    if coverage < 0.8:
        return Note(f"Its 80% intervals {held}, so they were too narrow.", True)
    is_far = coverage > FAR_TOO_WIDE
    return Note(f"Its 80% intervals were {'too' if is_far else 'a little'} wide: they {held}.", is_far and not wins)


def _lean_notes(scores: Scores) -> list[Note]:
    too_high = scores.below(0.5)
    if scores.means is not None:
        too_high = too_high[scores.means != 0]  # a closed day leans neither way
    if not is_beyond_chance(too_high - 0.5) or (share := max(too_high.mean(), 1 - too_high.mean())) < LEANING_SHARE:
        return []
    is_slight = scores.totals is not None and not _differ(scores.totals, SLIGHT_BIAS)
    side, size = "high" if too_high.mean() > 0.5 else "low", ", though not by much" * is_slight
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
    things = {RETURN: " ids", COUNT: " events"}.get(kind, "")
    return [Note(f"It forecast {number_text(forecast)}{things} in all, and {number_text(actual)} came.", is_fault)]


def _differ(totals: tuple[float, float], factor: float) -> bool:
    low, high = sorted(totals)
    return high - low > (factor - 1) * abs(low)


def giveaway_text(name: str, what: str) -> str:
    return (
        f"The attribute {label_text(name)!r} seems to give away the outcome: at an id's first event, it already tells "
        f"{what}. If it was filled in later, the backtest flatters the model, so leave it out."
    )


def _headline(findings: pd.DataFrame) -> str:
    good, level, unclear, bad = (_listed(findings.question[findings.standing == standing]) for standing in ANSWERS)
    behind = ((findings.result != "level") & (findings.skill < 0)).sum()  # by chance or not
    mostly_behind = behind >= MIN_BEHIND and 2 * behind > len(findings)
    lead = f"baselines lead on {behind} of the {len(findings)} questions"
    rest = f" There are too few forecasts to tell for {unclear}." if unclear else ""
    if bad:
        helps, leading = f"; it helps with {good}" if good else "", f" Simple {lead}." if mostly_behind else ""
        return f"Be wary of the model's forecasts of {bad} on this log{helps}.{leading}{rest}"
    if mostly_behind:
        helps = f" It helps with {good}." if good else ""
        return f"Be wary of the model on this log: simple {lead}, though each lead alone could be chance.{helps}"
    if good:
        return f"The model helps with {good} on this log{'' if unclear else ', and no fault shows'}.{rest}"
    if not unclear:
        return "No fault shows on this log, but nor does a clear gain over simple baselines."
    if level:
        return f"The model is level with simple baselines for {level} on this log.{rest}"
    return "Too little is held back to tell whether the model can be trusted on this log."


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` found.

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
            the best `baseline`, the `skill` and `result` against it, and the verdict's line as `text`. `answer` replies
            to "Can I trust it?" in plain words. `error` is the usual error in the outcome's own unit, `coverage` that
            of the 80% intervals, and `forecasts` how many were scored.
        long_horizon: That of the long-range return, count and value; None if they were not asked.
        giveaways: The attributes that seem to give away the outcome, each with what it tells.
        notes: The lines of the verdict that bear on every question, such as that the horizon was shortened.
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
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        scores: list[Scores],
        axis: TimeAxis,
        split: Any,
        held_back: int,
        period: str | None = None,
        keys: Sequence[str] = (),
        giveaways: dict[str, str] | None = None,
        notes: Sequence[str] = (),
        *,
        is_fine_tuned: bool,
    ) -> Backtest:
        """Returns the report of these scores. `keys` are those of the series whose volume was scored."""
        scores, giveaways = sorted(scores, key=lambda each: [*QUESTIONS].index(each.question)), giveaways or {}
        findings = pd.DataFrame(_finding(each, period, axis.unit, keys) for each in scores)
        headline, notes = _headline(findings), [*(giveaway_text(*each) for each in giveaways.items()), *notes]
        if is_fine_tuned:
            notes += ["This model is fine-tuned: if it was trained on the held-back events, these results flatter it."]
        if names := _listed(repr(label_text(name)) for name in giveaways):
            headline = f"Be wary of these results: {names} may give away the outcome."
        ranked = [each for each in scores if each.ranks is not None]
        coverage = [
            (each.question, len(each.errors), size, each.coverage(size)) for each in ranked for size in INTERVALS
        ]
        shares = {each.question: [each.below(level).mean() for level in CALIBRATION_LEVELS] for each in ranked}
        totals = next((each.totals for each in scores if each.question == COUNT), None)
        horizons = {each.question: axis.to_durations([each.horizon])[0] for each in scores if each.horizon}
        return cls(
            verdict="\n".join([headline, *notes, *findings.text]),
            skill=pd.DataFrame([each.against(baseline) for each in scores for baseline in each.baselines]),
            coverage=pd.DataFrame(coverage, columns=["question", "forecasts", "interval", "coverage"]),
            calibration=pd.DataFrame({"level": CALIBRATION_LEVELS, **shares}),
            split=split,
            held_back=held_back,
            horizon=next((horizons[name] for name in (COUNT, RETURN, VALUE, VOLUME) if name in horizons), None),
            forecast_events=None if totals is None else totals[0],
            actual_events=None if totals is None else int(totals[1]),
            reliability=_reliability(scores),
            period=period,
            findings=findings,
            long_horizon=next((far for name, far in horizons.items() if name != at_any_range(name) != VOLUME), None),
            giveaways=giveaways,
            notes=notes,
        )

    def __repr__(self) -> str:
        return self.verdict


def _reliability(scores: list[Scores]) -> pd.DataFrame:
    chances, came = next(((each.means, each.outcomes) for each in scores if each.question == RETURN), ([], []))
    forecasts = pd.DataFrame({"chance": chances, "came_back": came}, dtype=float)
    groups = forecasts.groupby((forecasts.chance * CHANCE_GROUPS).astype(int).clip(upper=CHANCE_GROUPS - 1))
    return groups.mean().assign(forecasts=groups.size()).reset_index(drop=True)
