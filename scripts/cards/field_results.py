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
RELEASE = "b6cacc9"  # the commit of the first release, whose surf-glq-loo guards `next` against slipping back
CHRONOS = "chronos"
QUESTIONS = {
    "volume": "How many events in each coming hour or day?",
    "types": "How many of each type?",
    "far": "How many in each coming week or month?",
    "drivers": "How many, given promotions, prices or weather?",
    "groups": "How many of each item in each place, and in total?",
    "customers": "Who comes back, how often, and worth how much?",
    "returns": "Will this customer come back at all?",
    "cases": "How long until this case ends?",
    "new_cases": "How long will a new case take?",
    "backlog": "How many cases will be open on each coming day?",
    "next": "When is the next event, and what?",
}
METHODS = {
    OURS: "SurF",
    "same_slot": "Same slot",
    "recent_level": "Recent level",
    "ets": "statsforecast",
    "prophet": "Prophet",
    "fracast": "Fracast",
    CHRONOS: "Chronos-2",
    "no_change": "No change",
    "nothing": "Nothing",
    "own_rate": "Own rate",
    "pareto_nbd": "Pareto/NBD",
    "lightgbm": "LightGBM",
    "by_last_type": "By last step",
    "renewal": "Renewal",
    "semi_markov": "Semi-Markov",
    "blend": "Blend",
    RELEASE: "First release",
}
EXTRAS = {
    "covered": ("80% interval covers", ".0%"),
    "total": ("Forecast total over true", ".2f"),
    "over_release": ("SurF over its first release", ".3f"),
}
CLOSE_TOTAL = 0.25  # a forecast total within this share of what came is close
LEVEL_WITHIN = 0.01  # mean errors that are this close are called level
LEGEND = """\
Each question is asked of whole logs that the weights never trained on, at past times, and the answer is compared with
what came. SurF, Chronos-2 and Fracast are not fitted to the log, and the other peers are. A figure is SurF's error over
the error of the best peer on that log: below 1 beats every peer, and above 1 loses. The mean is geometric."""


def field_section(questions: Questions) -> str:
    if not questions:
        return ""
    commands = "\n".join(measured["command"] for measured in questions.values())
    return paragraphs(
        "## Results on whole logs", LEGEND, summary_table(questions), f"Measured with:\n\n```sh\n{commands}\n```"
    )


def measured_logs(questions: Questions) -> list[str]:
    return sorted({key.rpartition("/")[0] for measured in questions.values() for key in measured["rows"]})


def summary_table(questions: Questions) -> str:
    def cells(rows: Rows) -> list[str]:
        ratios = _column(rows, OURS, "ratio")
        answered = [ratio for ratio in ratios if ratio is not None]
        won, lost = (sum(sign * round(ratio - 1, 3) > 0 for ratio in answered) for sign in (-1, 1))
        unanswered = f", {len(ratios) - len(answered)} unanswered" * (len(answered) < len(ratios))
        worst = None if unanswered else max(answered)
        score = f"{won} won, {lost} lost of {len(ratios)}{unanswered}"
        figures = [_shown(_mean_ratio(ratios), ".2f"), _shown(worst, ".2f"), score, _shown(mean_coverage(rows), ".0%")]
        peers = [METHODS[peer] for peer in next(iter(rows.values())) if peer != OURS]
        return [", ".join(peers), *figures, against_chronos(rows)]

    header = ["Question", "Peers", "Error over the best peer's", "Worst case", "Comparisons", EXTRAS["covered"][0]]
    summary = table(
        [*header, "Against Chronos-2"],
        (
            [words, *(cells(questions[name]["rows"]) if name in questions else ["", "not measured", *[""] * 4])]
            for name, words in QUESTIONS.items()
        ),
    )
    return paragraphs(summary, close_totals(questions.get("customers", {}).get("rows", {})))


def over_chronos(rows: Rows) -> list[float | None]:
    """SurF's error over Chronos-2's, in each row."""
    pairs = zip(_column(rows, OURS, "ratio"), _column(rows, CHRONOS, "ratio"), strict=True)
    return [None if ours is None or not theirs else ours / theirs for ours, theirs in pairs]


def against_chronos(rows: Rows) -> str:
    """In words, such as "Wins: 4% less error, ahead in 12 of 18"."""
    ratios = over_chronos(rows)
    if (mean := _mean_ratio(ratios)) is None:
        return "–"
    ahead = f"ahead in {sum(ratio is not None and ratio < 1 for ratio in ratios)} of {len(ratios)}"
    if abs(mean - 1) < LEVEL_WITHIN:
        return f"Level: {ahead}"
    return f"Wins: {1 - mean:.0%} less error, {ahead}" if mean < 1 else f"Loses: {mean - 1:.0%} more error, {ahead}"


def close_totals(rows: Rows) -> str:
    """A sentence on how often the ids' expected counts add up to about what came, if these rows have any."""
    totals = [row[OURS].get("total") for key, row in rows.items() if key.endswith("/counts")]
    if not totals:
        return ""
    close = sum(total is not None and abs(total - 1) <= CLOSE_TOTAL for total in totals)
    return (
        f"The customers' total count was within a quarter of what came on {close} of {len(totals)} logs "
        f"({close / len(totals):.0%})."
    )


def question_table(rows: Rows) -> str:
    """One row a log and part, with the least error of each in bold, whoever's it is."""
    first = next(iter(rows.values()))
    extras = _extras(rows) | {"seconds": ("Seconds", ".1f")}
    ratios = [_column(rows, method, "ratio") for method in first]
    others = [_column(rows, OURS, key) for key in extras]

    def line(label: str, found: Sequence[float | None], more: Sequence[float | None]) -> list[str]:
        least = min((ratio for ratio in found if ratio is not None), default=math.nan)
        marked = [f"**{ratio:.3f}**" if ratio == least else _shown(ratio, ".3f") for ratio in found]
        return [label, *marked, *(_shown(value, form) for value, (_, form) in zip(more, extras.values(), strict=True))]

    lines = [line(code(key), [c[n] for c in ratios], [c[n] for c in others]) for n, key in enumerate(rows)]
    means = [(_mean_ratio if key == "over_release" else _mean)(_column(rows, OURS, key)) for key in extras]
    mean = line("Mean", list(map(_mean_ratio, ratios)), means)
    header = ["Log", *(METHODS[method] for method in first), *(title for title, _ in extras.values())]
    return table(header, [*lines, mean])


def brief_table(rows: Rows) -> str:
    """Each row's best peer, and SurF's error over it. The peers' own means follow in a sentence."""
    first = next(iter(rows.values()))
    peers = [method for method in first if method != OURS]
    extras = {key: form for key, form in _extras(rows).items() if key != "over_release"}
    beside = dict(zip(rows, over_chronos(rows), strict=True)) if CHRONOS in first else {}

    def line(key: str) -> list[str]:
        ours, best = rows[key][OURS], min(peers, key=lambda peer: rows[key][peer].get("ratio") or math.inf)
        more = (_shown(ours.get(name), form) for name, (_, form) in extras.items())
        return [
            code(key),
            _shown(ours.get("ratio"), ".3f"),
            METHODS[best],
            *([_shown(beside[key], ".3f")] if beside else []),
            *more,
        ]

    means = {method: _shown(_mean_ratio(_column(rows, method, "ratio")), ".3f") for method in first}
    more = [_shown(_mean_ratio([*beside.values()]), ".3f")] if beside else []
    more += [_shown(_mean(_column(rows, OURS, name)), form) for name, (_, form) in extras.items()]
    header = ["Log", "SurF", "Best peer", *["Over Chronos-2"] * bool(beside), *(title for title, _ in extras.values())]
    theirs = ", ".join(f"{METHODS[peer]} {means[peer]}" for peer in peers)
    return paragraphs(
        table(header, [*map(line, rows), ["**Mean**", means[OURS], "", *more]]), f"Peers' means: {theirs}."
    )


def _extras(rows: Rows) -> dict[str, tuple[str, str]]:
    return {key: form for key, form in EXTRAS.items() if any(key in row[OURS] for row in rows.values())}


def _column(rows: Rows, method: str, figure: str) -> list[float | None]:
    return [row.get(method, {}).get(figure) for row in rows.values()]


def _mean_ratio(ratios: Sequence[Any]) -> float | None:
    """None if any is missing: a mean over the rest would hide the failure."""
    return None if None in ratios else geometric_mean(ratios) if all(ratios) else 0.0


def mean_coverage(rows: Rows) -> float | None:
    """The share of outcomes inside SurF's 80% intervals, averaged over the rows. None where it gave no intervals."""
    return _mean(_column(rows, OURS, "covered"))


def _mean(values: Sequence[Any]) -> float | None:
    return None if None in values else fmean(values)


def _shown(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)
