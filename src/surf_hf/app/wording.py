"""Words between the visitor and the library: their names for things, what they type, and messages in their terms."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from surf_hf.errors import InputError, SurFError
from surf_hf.formatting import counted, label_text
from surf_hf.reading import EventLog, TimeAxis
from surf_hf.reading.names import ENTITIES, IDENTIFIER_WORDS, words_of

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
    r'Pass missing="zero" or missing="unknown"': "Set `missing`",
    r"(?<=Add the coming rows if you know them)": ", or try a `change`",
}
_QUOTED = r"""'[^']*'|"[^"]*\""""
# Quoted text comes first, so that the user's own names and values are passed over.
KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"
    r"|`(?P<marked>\w+)`"
    r"|(?<![\w/.-])(?P<verb>[Pp]ass )?(?!pass )(?P<name>[a-z_]+)(?![\w/]|\.\w)"
    rf"(?:=(?P<value>\[(?:{_QUOTED}|[^\]])*\]|{_QUOTED}|\w+|\.\.\.))?"
)
PLAIN_KEYWORD = re.compile(r"(?:[Pp]ass )?(?:dayfirst|timezone)|^\w+ must ")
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
PLAIN_WORDS = {"Pass": "Give", "pass": "give"}


def named(option: str) -> str:
    return f"“{LABELS[option]}”"


def with_labels(message: str) -> str:
    """Returns the message with controls for arguments: "Pass id_column='card'" becomes "Choose 'card' under “Id”"."""

    def reworded(match: re.Match[str]) -> str:
        name, value, verb = match["marked"] or match["name"], match["value"], match["verb"] or ""
        if name not in LABELS or not (
            match["marked"] or value or "_" in name or PLAIN_KEYWORD.match(match.string, match.start())
        ):
            return match[0].replace(verb, f"{PLAIN_WORDS[verb.strip()]} ", 1) if verb else match[0]
        action = "tick " if name in TICKED else "choose " if value else "set "
        return (action.capitalize() if verb.istitle() else action) * bool(verb) + _choice(name, value)

    for pattern, replacement in REWRITES.items():
        message = re.sub(pattern, replacement, message)
    return KEYWORD.sub(reworded, message)


def _choice(option: str, value: str | None) -> str:
    if value in (None, "...") or option in TICKED:
        return named(option)
    assert value is not None
    if option in MEANINGS:
        value = next(
            (f"“{title}”" for title, each in MEANINGS[option].items() if str(each) == value.strip("'\"")), value
        )
    elif value.startswith("["):
        first, *rest = re.findall(rf"{_QUOTED}|\w+", value) or ["nothing"]
        if option == "time_column" and rest:
            return f"{first} under {named(option)} and {', '.join(rest)} under {named('clock_column')}"
        value = ", ".join([first, *rest])
    return f"{'None' if value == 'False' else value} under {named(option)}"


def in_their_words(text: str, nouns: Nouns | None = None) -> str:
    """Returns one of the library's messages with the page's controls, and the user's nouns, in place of its terms."""
    words = dict(EVERYDAY_WORDS)
    for term, noun in (("id", nouns.id), ("event", nouns.event)) if nouns else ():
        words |= {f"an {term}": noun.any, term: noun.one, f"{term}s": noun.many}

    def reworded(match: re.Match[str]) -> str:
        word = words.get(match[0].lower(), match[0])
        return word[0].upper() + word[1:] if match[0][0].isupper() else word

    terms = "|".join(sorted(words, key=len, reverse=True))
    return re.sub(rf"(?<!\w)(?:{_QUOTED})|“[^”]*”|(?<![\w./])(?i:{terms})(?![\w/]|\.\w)", reworded, with_labels(text))


def paragraphs(lines: Iterable[str], kind: str = "detail") -> str:
    """Returns sentences as HTML. They quote the user's file, so all is escaped. A control's title links to it."""
    role = ' role="alert"' if kind == "failure" else ""
    options = {f"“{title}”": option for option, title in LABELS.items()}

    def linked(match: re.Match[str]) -> str:
        return f'<a href="#" data-control="{options[match[0]]}">{match[0]}</a>' if match[0] in options else match[0]

    return "".join(f'<p class="surf-{kind}"{role}>{re.sub("“[^“”]*”", linked, escape(line))}</p>' for line in lines)


def cautions(lines: Iterable[str], nouns: Nouns | None = None) -> str:
    return paragraphs(dict.fromkeys(in_their_words(line, nouns) for line in lines), "warning")


def failure(error: Exception, nouns: Nouns | None = None) -> str:
    if isinstance(error, SurFError):
        return paragraphs([in_their_words(str(error), nouns)], "failure")
    logger.error("The page met an unexpected error.", exc_info=error)
    return paragraphs([f"Unexpected {type(error).__name__}. The server's log has the details."], "failure")


def _all(text: str) -> frozenset[str]:
    return frozenset(text.split())


CASES = _all("ticket incident issue request claim application complaint problem task job permit bug invoice shipment")
OWNERS = frozenset(ENTITIES) | _all(
    "buyer shopper guest donor subscriber student employee driver author sender caller owner holder person company "
    "supplier store shop branch site station product item card host server"
)
EVENTS = _all("order sale purchase visit booking payment transaction donation call alarm alert trip delivery message")
BUYERS = _all("customer client buyer shopper")
MONEY = _all("amount total price value revenue sales spend spent paid")
QUANTITIES, COUNTS = _all("qty quantity unit units sold"), _all("count counts cnt n num number total value y")
ABBREVIATIONS = {"cust": "customer", "usr": "user", "acct": "account"}
VAGUE = ("case", "sequence", "entity", "subject")  # for which the file's name may have a better word
LABEL_WORDS = IDENTIFIER_WORDS | _all("name code ref num hash idx concept unique email")
JOINED_LABEL = re.compile(r"(?:id|no|nr|num|number|name|key|code)$")
IRREGULAR = {"person": "people", "series": "series"}


@dataclass(frozen=True)
class Noun:
    one: str
    is_amount: bool = False  # such as "revenue" or "kg", which has no plural

    @property
    def many(self) -> str:
        if self.is_amount or self.one in IRREGULAR:
            return IRREGULAR.get(self.one, self.one)
        if re.search(r"[^aeiou]y$", self.one):
            return f"{self.one[:-1]}ies"
        return self.one + ("es" if re.search(r"(?:s|x|ch|sh)$", self.one) else "s")

    @property
    def title(self) -> str:
        return self.one.capitalize()

    @property
    def any(self) -> str:
        return f"{'an' if re.match(r'[aeio]|u(?!s|ni)', self.one) else 'a'} {self.one}"

    def counted(self, number: int) -> str:
        return counted(number, self.one, self.many)


@dataclass(frozen=True)
class Nouns:
    """What the user calls their things, from the names of their columns and of their file."""

    id: Noun
    event: Noun
    value: str  # what an id's values add up to

    @classmethod
    def of(cls, log: EventLog, file_name: str, *, are_cases: bool) -> Nouns:
        reading = log.reading
        owner = _of_column(reading.id_column or "")
        if owner is None or owner in VAGUE:
            owner = (
                _named([file_name], CASES | EVENTS if are_cases else OWNERS) or owner or ("case" if are_cases else "id")
            )
        # A case's events are its steps, whatever the file is called.
        names = [] if are_cases else [reading.count_column or "", *reading.time_columns, file_name]
        is_spending = owner in BUYERS and bool(MONEY & {*words_of(reading.value_column or "")})
        event = Noun(_named(names, EVENTS - {owner}) or ("purchase" if is_spending and log.counts is None else "event"))
        counted_words = words_of(reading.count_column or "")
        if {*counted_words} & QUANTITIES:
            event = Noun("unit")
        elif 0 < len(counted_words) <= 2 and not {*counted_words} & COUNTS and not _named(counted_words, EVENTS):
            event = Noun(label_text(" ".join(counted_words)), is_amount=True)
        return cls(Noun(owner), event, "spend" if is_spending else label_text(reading.value_column or "value"))


def _of_column(name: str) -> str | None:
    """A word that is not known counts only before "id" or the like, since it may not be an English noun."""
    words = words_of(name)
    kept = [word for word in words if word not in LABEL_WORDS]
    if not 0 < len(kept) <= 2 or not all(re.fullmatch(r"[a-z]{2,20}", word) for word in kept):
        return None
    if known := _singular(kept[-1], OWNERS | CASES | EVENTS):
        return " ".join([*kept[:-1], known])
    if kept[-1] in IRREGULAR or (words[-1] in LABEL_WORDS and len(kept[-1]) > 3 and not kept[-1].endswith("s")):
        return " ".join(kept)
    return None


def _named(names: Iterable[str], known: Collection[str]) -> str | None:
    return next((noun for name in names for word in words_of(name) if (noun := _singular(word, known))), None)


def _singular(word: str, known: Collection[str]) -> str | None:
    forms = (word, JOINED_LABEL.sub("", word), word.removesuffix("s"), word.removesuffix("es"), word[:-3] + "y")
    nouns = (ABBREVIATIONS.get(form, form) for form in forms[: 5 if word.endswith("ies") else 4])
    return next((noun for noun in nouns if noun in known), None)


AUTOMATIC = "automatic"
INSTANT = r"\d{4}-\d\d?-\d\d?(?: \d\d?:\d\d)?"
DAYS = re.compile(rf"({INSTANT})(?:\s*(?:to|\.\.|–|-)\s*({INSTANT}))?")


def given(**settings: Any) -> dict[str, Any]:
    """Returns the settings that the visitor did not leave empty or automatic."""
    stripped = {name: value.strip() if isinstance(value, str) else value for name, value in settings.items()}
    return {name: value for name, value in stripped.items() if value not in (None, "", AUTOMATIC, False, [])}


def typed_length(text: str | None, axis: TimeAxis, option: str) -> str | None:
    """Returns a duration, or None for automatic. Python would take a bare number for seconds, which nobody means."""
    if (text := given(text=text).get("text")) is None:
        return None
    if axis.is_datetime and re.fullmatch(r"[\d.]+", text):
        raise InputError(f"`{option}` needs a unit, such as {text}d for days or {text}h for hours.")
    try:
        length = axis.parse_duration(text)
    except InputError as error:
        raise InputError(f"`{option}` is {text!r}. {error}") from None
    if not length:
        raise InputError(f"`{option}` must be longer than zero.")
    return text


def typed_days(text: str | None, option: str) -> list[str]:
    """Returns "2025-12-25, 2025-12-31 to 2026-01-02" as the list that `closed` takes."""
    days = []
    for item in filter(None, map(str.strip, re.split(r"[,;\n]", text or ""))):
        ends = list(filter(None, found.groups())) if (found := DAYS.fullmatch(item)) else []
        try:
            first, last = day_span("..".join(ends))
        except (ValueError, OverflowError):
            raise InputError(
                f"`{option}` has {item!r}. Write days like 2025-12-25, or 2025-12-24 to 2025-12-26, "
                "with commas between them."
            ) from None
        if last <= first:
            raise InputError(f"`{option}` has {item!r}, which ends before it starts.")
        days.append("..".join(ends))
    return days


def day_span(item: str) -> tuple[float, float]:
    """Returns [start, end) in seconds on the wall clock. A last day with no time of day is included whole."""
    ends = [pd.Timestamp(end) for end in item.split("..")]
    if pd.isna(ends[0]):
        raise ValueError(item)
    first, last = ends if len(ends) == 2 else [ends[0].normalize()] * 2
    return first.timestamp(), (last + pd.Timedelta(days=int(last == last.normalize()))).timestamp()


def typed_number(text: str, option: str) -> float:
    """Returns "12,000", "$1.5k" or "-3" as a number."""
    found = re.fullmatch(
        r"[^\w.,-]*(-?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?)([km]?)[^\w%]*", text.replace(" ", ""), re.I
    )
    if not found or not re.search(r"\d", found[1]):
        raise InputError(f"`{option}` is {text!r}. Write a number, such as 12000 or 2.5.")
    return float(found[1].replace(",", "")) * {"k": 1e3, "m": 1e6, "": 1}[found[2].lower()]
