"""Results of benchmarks/fieldtest as Markdown tables, for the cards and the docs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, geometric_mean
from typing import Any

from surf_hf.serialization.cards.markdown import code, paragraphs, table

Rows = Mapping[str, Mapping[str, Mapping[str, float | None]]]  # "log/part", method, figure
Questions = Mapping[str, Mapping[str, Any]]  # each has its "command" and "rows"
OURS = "surf"
QUESTIONS = {
    "volume": ("How many events in each coming hour or day?", "Prophet, statsforecast, same slot"),
    "customers": ("Who comes back, how often, and worth how much?", "Pareto/NBD, LightGBM, own rate, nothing"),
    "cases": ("How long until this case ends?", "LightGBM, by last step"),
    "next": ("When is the next event, and what?", "SurF's first release"),
}
METHODS = {
    OURS: "SurF",
    "same_slot": "Same slot",
    "ets": "statsforecast",
    "prophet": "Prophet",
    "nothing": "Nothing",
    "own_rate": "Own rate",
    "pareto_nbd": "Pareto/NBD",
    "lightgbm": "LightGBM",
    "by_last_type": "By last step",
    "b6cacc9": "First release",
}
EXTRAS = {"covered": ("80% interval covers", ".0%"), "total": ("Forecast total over true", ".2f")}
LEGEND = """\
Each question is asked of whole logs that the weights never trained on, at past moments, and the answer is compared
with what came. The peers are fitted to each log, and SurF is not. A figure is SurF's error over the error of the best
peer on that log: below 1 beats every peer, and above 1 loses. The mean is geometric."""


def field_section(questions: Questions) -> str:
    if not questions:
        return ""
    commands = "\n".join(measured["command"] for measured in questions.values())
    return paragraphs(
        "## Results on whole logs", LEGEND, summary_table(questions), f"Measured with:\n\n```sh\n{commands}\n```"
    )


def measured_logs(questions: Questions) -> list[str]:
    return sorted({key.partition("/")[0] for measured in questions.values() for key in measured["rows"]})


def summary_table(questions: Questions) -> str:
    def cells(rows: Rows) -> list[str]:
        ratios = _column(rows, OURS, "ratio")
        answered = [ratio for ratio in ratios if ratio is not None]
        won, lost = (sum(sign * round(ratio - 1, 3) > 0 for ratio in answered) for sign in (-1, 1))
        unanswered = f", {len(ratios) - len(answered)} unanswered" * (len(answered) < len(ratios))
        worst = None if unanswered else max(answered)
        covered = _mean(_column(rows, OURS, "covered"))
        score = f"{won} won, {lost} lost of {len(ratios)}{unanswered}"
        return [_shown(_mean_ratio(ratios), ".2f"), _shown(worst, ".2f"), score, _shown(covered, ".0%")]

    return table(
        ["Question", "Peers", "Error over the best peer's", "Worst case", "Comparisons", EXTRAS["covered"][0]],
        (
            [*words, *(cells(questions[name]["rows"]) if name in questions else ["not measured", "", "", ""])]
            for name, words in QUESTIONS.items()
        ),
    )


def question_table(rows: Rows) -> str:
    """One row a log and part, with the least error of each in bold, whoever's it is."""
    first = next(iter(rows.values()))
    extras = {key: form for key, form in EXTRAS.items() if key in first[OURS]} | {"seconds": ("Seconds", ".1f")}
    ratios = [_column(rows, method, "ratio") for method in first]
    others = [_column(rows, OURS, key) for key in extras]

    def line(label: str, found: Sequence[float | None], more: Sequence[float | None]) -> list[str]:
        least = min((ratio for ratio in found if ratio is not None), default=math.nan)
        marked = [f"**{ratio:.3f}**" if ratio == least else _shown(ratio, ".3f") for ratio in found]
        return [label, *marked, *(_shown(value, form) for value, (_, form) in zip(more, extras.values(), strict=True))]

    lines = [line(code(key), [c[n] for c in ratios], [c[n] for c in others]) for n, key in enumerate(rows)]
    mean = line("Mean", list(map(_mean_ratio, ratios)), list(map(_mean, others)))
    header = ["Log", *(METHODS[method] for method in first), *(title for title, _ in extras.values())]
    return table(header, [*lines, mean])


def _column(rows: Rows, method: str, figure: str) -> list[float | None]:
    return [row[method].get(figure) for row in rows.values()]


def _mean_ratio(ratios: Sequence[Any]) -> float | None:
    """None if any is missing: a mean over the rest would hide the failure."""
    return None if None in ratios else geometric_mean(ratios) if all(ratios) else 0.0


def _mean(values: Sequence[Any]) -> float | None:
    return None if None in values else fmean(values)


def _shown(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)
