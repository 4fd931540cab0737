"""The words for each question that can be asked of a log, which verdicts, commands, the app and the docs all use."""

from __future__ import annotations

from dataclasses import dataclass

NEXT_TIME, NEXT_TYPE, REMAINING = "next time", "next type", "remaining time"
VOLUME, RETURN, COUNT, VALUE = "volume", "return", "count", "value"
LONG_RANGE = "long-range "


@dataclass(frozen=True)
class Question:
    name: str  # in sentences, and in the column `question` of a backtest's tables
    asks: str

    @property
    def title(self) -> str:
        return self.name.capitalize()


def long_range(name: str) -> str:
    """The name of the same question at a long horizon."""
    return LONG_RANGE + name


def at_any_range(name: str) -> str:
    return name.removeprefix(LONG_RANGE)


_WITH_A_HORIZON = {
    VOLUME: "how many events there are in all",
    RETURN: "which ids come back",
    COUNT: "how many events each id has",
    VALUE: "what each id's events are worth",
}
_ASKS = {
    NEXT_TIME: "when the next event comes",
    NEXT_TYPE: "what kind of event comes next",
    **{each: asks for name, asks in _WITH_A_HORIZON.items() for each in (name, long_range(name))},
    REMAINING: "how long until each id ends",
}
QUESTIONS = {name: Question(name, asks) for name, asks in _ASKS.items()}  # in the order in which they are shown
