"""What a backtest found, in plain words."""

from __future__ import annotations

from collections.abc import Mapping

from surf_hf.evaluation.backtest.findings import HELPS, LEVEL, UNTOLD, WARY, Finding
from surf_hf.formatting import label_text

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
    good, level, untold, bad = (
        _listed([each.question for each in findings if each.standing == standing])
        for standing in (HELPS, LEVEL, UNTOLD, WARY)
    )
    behind = sum(each.is_behind for each in findings)
    mostly_behind = behind >= MIN_BEHIND and 2 * behind > len(findings)
    lead = f"lead on {behind} of the {len(findings)} questions"
    rest = f" There are too few forecasts to tell for {untold}." if untold else ""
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
        return f"The model helps with {good} on this log{'' if untold else ', and no fault shows'}.{rest}"
    if not untold:
        return "No fault shows on this log, but nor does a clear gain over simple baselines."
    if level:
        return f"The model is level with simple baselines for {level} on this log.{rest}"
    return "Too little is held back to tell whether the model can be trusted on this log."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
