"""Tables of the field test: `field_headline`, and two for each question, such as `cases` and `cases_headline`."""

from functools import partial
from statistics import geometric_mean
from typing import Any

from cards.field_results import (
    METHODS,
    OURS,
    QUESTIONS,
    Rows,
    close_totals,
    mean_coverage,
    question_table,
    summary_table,
)

from tables.markdown import MAIN, NOT_MEASURED, ROOT, TABLES, is_current, number, registered, results, table


def questions() -> dict[str, Any]:
    found = results("fieldtest").get(MAIN, {}) if (ROOT / "results" / "fieldtest.json").exists() else {}
    return found["questions"] if is_current(found) else {}


def by_log(question: str) -> str:
    return question_table(questions()[question]["rows"]) if question in questions() else NOT_MEASURED


def beside_peers(question: str) -> str:
    return headline_of(questions()[question]["rows"]) if question in questions() else NOT_MEASURED


def headline_of(rows: Rows) -> str:
    """Each method's mean and worst error, with the least in bold, and a few sentences on SurF's."""
    ratios = {method: [row[method].get("ratio") for row in rows.values()] for method in next(iter(rows.values()))}

    def line(label: str, summarise: Any) -> list[str]:
        # A mean over the comparisons that a method answered would hide its failures.
        figures = [None if None in found else round(summarise(found), 2) for found in ratios.values()]
        least = min((figure for figure in figures if figure is not None), default=None)
        return [label, *(f"**{number(x, 2)}**" if x is not None and x == least else number(x, 2) for x in figures)]

    header = ["Error; lower is better", *(METHODS[method] for method in ratios)]
    covered = mean_coverage(rows)
    coverage = "" if covered is None else f"Its 80% intervals held {covered:.0%} of the outcomes."
    text = " ".join(filter(None, [wins_and_losses(rows), coverage, close_totals(rows)]))
    return f"{table(header, [line('Mean', geometric_mean), line('Worst case', max)])}\n\n{text}"


def wins_and_losses(rows: Rows) -> str:
    answered = {key: round(ratio, 3) for key, row in rows.items() if (ratio := row[OURS].get("ratio")) is not None}
    won, lost = sum(ratio < 1 for ratio in answered.values()), sum(ratio > 1 for ratio in answered.values())
    text = f"Of {len(rows)} comparisons with the best peer, SurF won {won} and lost {lost or 'none'}."
    if len(answered) < len(rows):
        text += f" It gave no answer in {len(rows) - len(answered)}."
    if lost:
        worst = max(answered, key=answered.__getitem__)
        peers = {method: found["ratio"] for method, found in rows[worst].items() if found.get("ratio") is not None}
        winner = METHODS[min(peers, key=peers.__getitem__)]
        text += f' Its worst was `{worst}`, with {answered[worst] - 1:.1%} more error than "{winner}".'
    return text


@registered
def field_headline() -> str:
    return summary_table(questions())


TABLES |= {question: partial(by_log, question) for question in QUESTIONS}
TABLES |= {f"{question}_headline": partial(beside_peers, question) for question in QUESTIONS}
