"""Tables of the field test: `field_headline`, and one for each question, such as `cases`."""

from functools import cache, partial
from statistics import fmean
from typing import Any

from cards.field_results import QUESTIONS, brief_table, summary_table

from surf_hf.checkpoints import FOLDER
from surf_hf.serialization.cards.digest import question_digest, weights_digest
from tables.markdown import MAIN, NOT_MEASURED, ROOT, TABLES, is_current, registered, results, table


@cache
def questions() -> dict[str, Any]:
    """Those that were measured with the weights that ship now."""
    found = results("fieldtest").get(MAIN, {}) if (ROOT / "results" / "fieldtest.json").exists() else {}
    return {
        name: measured
        for name, measured in found.get("questions", {}).items()
        if measured.get("weights", found.get("weights"))
        in (weights_digest(FOLDER / MAIN), question_digest(FOLDER / MAIN, name))
    }


def by_log(question: str) -> str:
    return brief_table(questions()[question]["rows"]) if question in questions() else NOT_MEASURED


@registered
def field_headline() -> str:
    return summary_table(questions())


@registered
def sampled_sums() -> str:
    saved = results("sampled_sums")
    sums = {"whole_log": "A whole log, by `sample_counts`", "third_of_ids": "A random third of its ids, by `sample_df`"}
    rows = [[words, str(len(saved[name])), f"{fmean(saved[name].values()):.0%}"] for name, words in sums.items()]
    return table(["Sum", "Logs", "80% interval covers"], rows) if is_current(saved) else NOT_MEASURED


TABLES |= {question: partial(by_log, question) for question in QUESTIONS}
