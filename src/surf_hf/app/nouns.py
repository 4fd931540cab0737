"""What the user calls their ids, events and values, from the names of their columns and of their file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from surf_hf.formatting import about, counted, label_text
from surf_hf.reading import EventLog
from surf_hf.reading.names import ENTITIES, IDENTIFIER_WORDS, words_of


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
    def any(self) -> str:
        return f"{'an' if re.match(r'[aeio]|u(?!s|ni)', self.one) else 'a'} {self.one}"

    def counted(self, number: int) -> str:
        return counted(number, self.one, self.many)

    def about(self, number: float) -> str:
        return f"about {about(number)} {self.one if about(number) == '1' else self.many}"


@dataclass(frozen=True)
class Nouns:
    id: Noun
    event: Noun
    value: str  # what an id's values add up to

    @classmethod
    def of(cls, log: EventLog, file_name: str, *, are_cases: bool) -> Nouns:
        reading = log.reading
        owner = _of_column(reading.id_column or "")
        if owner is None or owner in VAGUE:
            owner = _named([file_name], CASES | EVENTS if are_cases else OWNERS) or owner
        owner = owner or ("case" if are_cases else "id")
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
