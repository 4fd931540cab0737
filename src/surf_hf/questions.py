"""The words for each question that a backtest asks, which verdicts, commands, the app and the docs all use."""

NEXT_TIME, NEXT_TYPE, REMAINING = "next time", "next type", "remaining time"
VOLUME, RETURN, COUNT, VALUE = "volume", "return", "count", "value"
LONG_RANGE = "long-range "  # before the name of the same question at a long horizon

_WITH_A_HORIZON = {
    VOLUME: "how many events there are in all",
    RETURN: "which ids come back",
    COUNT: "how many events each id has",
    VALUE: "what each id's events are worth",
}
QUESTIONS = {  # what each asks, in the order in which they are shown
    NEXT_TIME: "when the next event comes",
    NEXT_TYPE: "what kind of event comes next",
    **{reach + name: asks for name, asks in _WITH_A_HORIZON.items() for reach in ("", LONG_RANGE)},
    REMAINING: "how long until each id ends",
}


def at_any_range(name: str) -> str:
    return name.removeprefix(LONG_RANGE)
