"""What a backtest found, in plain words."""

from __future__ import annotations

import numpy as np

from surf_hf.evaluation.backtest.trials import COUNT, NEXT_TIME, NEXT_TYPE, REMAINING, RETURN, VALUE, VOLUME, Trials
from surf_hf.formatting import number_text

COVERAGE_TOLERANCE = 0.1  # of the 80% interval, where sampling noise is less
BIAS_FACTOR, MIN_BIAS = 1.5, 20  # a total is called off only past both: a ratio, and a number of events or ids
FEW_FORECASTS = 30
SUBJECTS = {  # in the headline, and opening the question's own line
    NEXT_TIME: ("next times", "The next event's time"),
    NEXT_TYPE: ("next types", "The next event's type"),
    VOLUME: ("volume", "Volume, all events per {period}"),
    RETURN: ("returning ids", "Which ids come back"),
    COUNT: ("counts", "Counts"),
    VALUE: ("values", "Values"),
    REMAINING: ("remaining times", "The time until an id ends"),
}
COMPARISONS = {
    "better": "better than",
    "worse": "worse than",
    "level": "level with",
    "unclear": "not clearly different from",
}


def verdict_of(trials: list[Trials], period: str | None, *, is_fine_tuned: bool) -> str:
    lines, wins, doubts = [], [], []
    for each in trials:
        name, subject = SUBJECTS[each.question]
        baseline = min(each.baselines, key=lambda name: each.baselines[name].mean())
        best, faults = each.against(baseline), _coverage_faults(each) + _total_faults(each)
        line = f"{subject.format(period=period)}: {COMPARISONS[best['result']]} the best baseline ({baseline})"
        if best["result"] != "level" and np.isfinite(best["skill"]):
            line += f", with {abs(best['skill']):.0%} {'less' if best['skill'] > 0 else 'more'} error"
        elif best["result"] == "worse":
            line += ", which made no error"
        line += "."
        if best["result"] == "worse" and not each.is_beyond_chance(baseline):
            line += f" Over {_forecasts(each)} that could be chance, but it is too much to pass."
        elif best["result"] == "unclear" and len(each.errors) < FEW_FORECASTS:
            line += f" That rests on only {_forecasts(each)}."
        lines.append(" ".join([line, *faults]))
        if faults or best["result"] == "worse":
            doubts.append(name)
        elif best["result"] == "better":
            wins.append(name)

    good, bad = _listed(wins), _listed(doubts)
    if doubts:
        headline = f"Be wary of the model's {bad} on this log" + (f"; it helps with {good}." if wins else ".")
    elif wins:
        headline = f"The model helps with {good} on this log, and no fault shows."
    elif max(len(each.errors) for each in trials) < FEW_FORECASTS:
        headline = "Too little is held back to tell whether the model can be trusted on this log."
    else:
        headline = "No fault shows on this log, but nor does a clear gain over simple baselines."
    if is_fine_tuned:
        lines.append("This model is fine-tuned: if it was trained on the held-back events, these results flatter it.")
    return "\n".join([headline, *lines])


def _forecasts(trials: Trials) -> str:
    return "1 forecast" if len(trials.errors) == 1 else f"{len(trials.errors):,} forecasts"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _coverage_faults(trials: Trials) -> list[str]:
    if trials.ranks is None:
        return []
    coverage, noise = trials.coverage(0.8), np.sqrt(0.8 * 0.2 / len(trials.errors))
    if abs(coverage - 0.8) <= max(COVERAGE_TOLERANCE, 2.5 * noise):
        return []
    return [f"Its 80% intervals held {coverage:.0%} of the outcomes."]


def _total_faults(trials: Trials) -> list[str]:
    if trials.means is None or trials.outcomes is None:
        return []
    forecast, actual = float(trials.means.sum()), float(trials.outcomes.sum())
    low, high = sorted((forecast, actual))
    # Values have no natural unit, and a few large ones can make a total.
    least = 3 * np.linalg.norm(trials.means - trials.outcomes) if trials.question == VALUE else MIN_BIAS
    if high - low <= max((BIAS_FACTOR - 1) * abs(low), least):
        return []
    if trials.question == VALUE:
        return [f"It forecast a total of {number_text(forecast)}, and {number_text(actual)} came."]
    things = "ids" if trials.question == RETURN else "events"
    return [f"It forecast {forecast:,.0f} {things} in all, and {actual:,.0f} came."]
