"""Tables of the field test: `field_headline`, and one for each question, such as `cases`."""

from functools import partial
from typing import Any

from cards.field_results import QUESTIONS, brief_table, summary_table

from tables.markdown import MAIN, NOT_MEASURED, ROOT, TABLES, is_current, registered, results


def questions() -> dict[str, Any]:
    found = results("fieldtest").get(MAIN, {}) if (ROOT / "results" / "fieldtest.json").exists() else {}
    return found["questions"] if is_current(found) else {}


def by_log(question: str) -> str:
    return brief_table(questions()[question]["rows"]) if question in questions() else NOT_MEASURED


@registered
def field_headline() -> str:
    return summary_table(questions())


TABLES |= {question: partial(by_log, question) for question in QUESTIONS}
