"""The titles of the controls, and the library's messages in those terms and the visitor's own, as HTML."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from html import escape
from typing import Any

from surf_hf.app.nouns import Nouns
from surf_hf.errors import SurFError
from surf_hf.formatting import QUOTED, reword_keywords

logger = logging.getLogger("surf_hf")

# The title of each control, by the Python argument that it sets.
LABELS = {
    "time_column": "Time",
    "id_column": "Id",
    "type_column": "Type",
    "value_column": "Value",
    "count_column": "Count",
    "remaining": "Each id is",
    "attribute_columns": "Details to learn from",
    "step_columns": "Dates of the steps",
    "timezone": "Time zone",
    "dayfirst": "Date order",
    "clock_column": "Rest of the time",
    "time_unit": "Unit of plain numbers",
    "skip_bad_rows": "Skip bad rows",
    "merge_ties": "Rows at one time are one order",
    "time_format": "Date pattern",
    "year": "Year, if dates have none",
    "sheet": "Sheet of a workbook",
    "table": "Table of a database",
    "split": "Split of a data set",
    "separator": "Separator",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "holidays": "Public holidays",
    "closed": "Closed days",
    "drivers": "Promotions, prices, weather",
    "missing": "Days with no data",
    "period_label": "A week or month is dated by",
    "show": "Show",
    "by": "Split by",
    "freq": "Period",
    "horizon": "How far ahead",
    "question": "The answer to",
    "holdout": "Test on",
    "deadline": "Deadline",
    "with_quiet": "Count those gone quiet as open",
    "target": "Target",
    "target_of": "The target is for",
    "change": "What if",
    "change_value": "Is",
    "change_days": "On these days",
}
TICKED = ("skip_bad_rows", "merge_ties")
# The choices of menus, each with the argument's value.
MEANINGS: dict[str, dict[str, Any]] = {
    "dayfirst": {"Day first": True, "Month first": False},
    "remaining": {"Someone who comes back": False, "A case that ends": True},
    "missing": {"Nothing happened": "zero", "Not recorded": "unknown"},
    "period_label": {"Its first day": "start", "Its last day": "end"},
}
# Advice that only Python can follow, or that the page has a shorter way to give.
REWRITES = {
    r",? or (?:`context`|use predict_df[^.]*|forecast with now=.*?(?=\.(?:\s|$)))|load_events, (?=time_unit)": "",
    r"\bthe (?=`\w+`)": "",
    r"\bPass (?=(?:an?|the|its?|them|only) )": "Give ",
    r"\bpass (?=(?:an?|the|its?|them|only) )": "give ",
    r'Pass missing="zero" or missing="unknown"': "Set `missing`",
    r"(?<=Add the coming rows if you know them)": ", or try a `change`",
}
EVERYDAY_WORDS = {
    "an interval": "a range",
    "log": "file",
    "horizon": "forecast",
    "driver": "factor",
    "drivers": "factors",
    "interval": "range",
    "intervals": "ranges",
    "baseline": "simple rule",
    "baselines": "simple rules",
}
QUOTES = "'\""


def named(option: str) -> str:
    return f"“{LABELS[option]}”"


def _as_control(option: str, values: list[str], verb: str) -> str:
    """Returns "Choose 'card' under “Id”" for "Pass id_column='card'", and the like."""
    action, choice = "tick " if option in TICKED else "choose " if values else "set ", named(option)
    titles = {"False": "None"} | {str(each): f"“{title}”" for title, each in MEANINGS.get(option, {}).items()}
    if option == "time_column" and len(values) > 1:
        choice = f"{values[0]} under {choice} and {', '.join(values[1:])} under {named('clock_column')}"
    elif values not in ([], ["..."]) and option not in TICKED:
        choice = f"{', '.join(titles.get(each.strip(QUOTES), each) for each in values)} under {choice}"
    return (action.capitalize() if verb.istitle() else action) * bool(verb) + choice


def in_their_words(text: str, nouns: Nouns | None = None) -> str:
    """Returns one of the library's messages with the page's controls, and the user's nouns, in place of its terms."""
    words = dict(EVERYDAY_WORDS)
    for term, noun in (("id", nouns.id), ("event", nouns.event)) if nouns else ():
        words |= {f"an {term}": noun.any, term: noun.one, f"{term}s": noun.many}
        words |= {f"many {term}s there are": f"much {noun.one} there is"} if noun.is_amount else {}

    def reworded(match: re.Match[str]) -> str:
        word = words.get(match[0].lower(), match[0])
        return word[0].upper() + word[1:] if match[0][0].isupper() else word

    for pattern, replacement in REWRITES.items():
        text = re.sub(pattern, replacement, text)
    text = reword_keywords(text, LABELS, _as_control)
    text = re.sub(r"( under “[^”]*”)( or “[^”]*”)\1", r"\2\1", text)  # two choices of one menu
    terms = "|".join(sorted(words, key=len, reverse=True))
    return re.sub(rf"{QUOTED}|“[^”]*”|(?<![\w./])(?i:{terms})(?![\w/]|\.\w)", reworded, text)


def paragraphs(lines: Iterable[str], kind: str = "detail") -> str:
    """Returns sentences as HTML. They quote the user's file, so all is escaped. A control's title links to it."""
    role = ' role="alert"' if kind == "failure" else ""
    options = {f"“{title}”": option for option, title in LABELS.items()}

    def linked(match: re.Match[str]) -> str:
        return f'<a href="#" data-control="{options[match[0]]}">{match[0]}</a>' if match[0] in options else match[0]

    texts = (
        re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", re.sub("“[^“”]*”", linked, escape(line))) for line in lines
    )
    return "".join(f'<p class="surf-{kind}"{role}>{text}</p>' for text in texts)


def cautions(lines: Iterable[str], nouns: Nouns | None = None) -> str:
    return paragraphs(dict.fromkeys(in_their_words(line, nouns) for line in lines), "warning")


def failure(error: Exception, nouns: Nouns | None = None) -> str:
    if isinstance(error, SurFError):
        return paragraphs([in_their_words(str(error), nouns)], "failure")
    logger.error("The page met an unexpected error.", exc_info=error)
    return paragraphs([f"Unexpected {type(error).__name__}. The server's log has the details."], "failure")
