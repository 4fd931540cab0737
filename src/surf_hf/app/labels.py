"""The title of each control, by the Python argument that it sets, and messages reworded to name the control."""

from __future__ import annotations

import re

LABELS = {
    "time_column": "Time",
    "id_column": "Id",
    "type_column": "Type",
    "value_column": "Value",
    "count_column": "Events in a row",
    "remaining": "Each id is",
    "attribute_columns": "What describes an id",
    "step_columns": "Steps of one row",
    "timezone": "Time zone",
    "dayfirst": "Date order",
    "clock_column": "Rest of the time",
    "time_unit": "Unit of plain numbers",
    "skip_bad_rows": "Skip bad rows",
    "merge_ties": "Merge rows of one moment",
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
    "drivers": "Drivers",
    "by": "Show",
    "freq": "Period",
    "horizon": "How far ahead",
    "holdout": "Held back",
    "deadline": "Deadline",
    "change": "What if",
    "change_days": "On these days",
}
TICKED = ("skip_bad_rows", "merge_ties")
DATE_ORDERS = {"Day first": True, "Month first": False}
# Advice that only Python can follow.
PYTHON_ONLY = re.compile(
    r",? or (?:`context`|use predict_df[^.]*|forecast with now=.*?(?=\.(?:\s|$)))|load_events, (?=time_unit)"
)
_QUOTED = r"""'[^']*'|"[^"]*\""""
# Quoted text comes first, so that the user's own names and values are passed over.
KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"
    r"|`(?P<marked>\w+)`"
    r"|(?<![\w/.-])(?P<verb>[Pp]ass )?(?!pass )(?P<name>[a-z_]+)(?![\w/]|\.\w)"
    rf"(?:=(?P<value>\[(?:{_QUOTED}|[^\]])*\]|{_QUOTED}|\w+|\.\.\.))?"
)
PLAIN_KEYWORD = re.compile(r"(?:[Pp]ass )?(?:dayfirst|timezone)|^\w+ must ")
PLAIN_WORDS = {"Pass": "Give", "pass": "give"}


def named(option: str) -> str:
    return f"“{LABELS[option]}”"


def with_labels(message: str) -> str:
    """ "Pass id_column='card'" becomes "Choose 'card' under “Id”"."""

    def reworded(match: re.Match[str]) -> str:
        name, value, verb = match["marked"] or match["name"], match["value"], match["verb"] or ""
        if name not in LABELS or not (
            match["marked"] or value or "_" in name or PLAIN_KEYWORD.match(match.string, match.start())
        ):
            return match[0].replace(verb, f"{PLAIN_WORDS[verb.strip()]} ", 1) if verb else match[0]
        action = "tick " if name in TICKED else "choose " if value else "set "
        return (action.capitalize() if verb.istitle() else action) * bool(verb) + _choice(name, value)

    return KEYWORD.sub(reworded, PYTHON_ONLY.sub("", message))


def _choice(option: str, value: str | None) -> str:
    if value in (None, "...") or option in TICKED:
        return named(option)
    assert value is not None
    if option == "dayfirst":
        value = next((title for title, is_day in DATE_ORDERS.items() if str(is_day) == value), value)
    elif value.startswith("["):
        first, *rest = re.findall(rf"{_QUOTED}|\w+", value) or ["nothing"]
        if option == "time_column" and rest:
            return f"{first} under {named(option)} and {', '.join(rest)} under {named('clock_column')}"
        value = ", ".join([first, *rest])
    return f"{'None' if value == 'False' else value} under {named(option)}"
