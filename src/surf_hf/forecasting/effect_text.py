"""Effects and their factors in words."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.effects import CLOSED, REFERENCE, Estimate, Factor

MANY_TIMES = 3.0  # from which "3 times as many" reads better than "200% more"
NEXT_TO_NONE = 0.02
WORTH_NAMING = 0.05  # an unsure change that forecasts make, from which it is named
TOO_SHORT = "The log is too short to show any effect. That takes a week or so, and some dozens of events."
CYCLES = ("weekday", "hour", "fortnight", "day of month", "season")  # whose levels follow each other
HEADINGS = {
    "weekday": "Weekdays, against the average day",
    "hour": "Hours, against the average hour",
    "fortnight": "Days of the fortnight, on top of their weekday",
    "day of month": "Days of the month, against the average day",
    "season": "Months, against the average day of the year",
    "holiday": "Holidays, against an ordinary day",
    "yearly day": "Days that stand out each year, against an ordinary day",
    "year end": "The turn of the year, against an ordinary day",
    "trend": "Trend so far",
}


def heading_text(estimate: Estimate) -> str:
    return "Drivers" if estimate.is_driver else HEADINGS.get(estimate.effect, estimate.effect.capitalize())


def level_text(estimate: Estimate) -> str:
    """A flag goes by its name alone."""
    if estimate.effect == "trend" and not estimate.is_driver:
        return f"over {estimate.level}"
    return estimate.level.replace(f"{estimate.effect} = 1", estimate.effect) if estimate.is_flag else estimate.level


def is_clear(factor: Factor) -> bool:
    """Whether forecasts use it, and its interval leaves out 1."""
    return round(factor.value, 2) != 1 and not factor.low <= 1 <= factor.high


def factor_text(factor: Factor) -> str:
    """Returns words such as "23% more (18% to 28%)"."""
    value, low, high = factor
    if factor == REFERENCE:
        return "the usual, with which the others are compared"
    if factor == CLOSED:
        return "none at all, so it is taken to mean closed"
    if np.isnan(low) or np.isnan(high):
        return "too little in the log to tell" if value == 1 else _change(value)
    if not is_clear(factor):
        estimate = f"perhaps {_change(value)}" if abs(value - 1) >= WORTH_NAMING else "no clear effect"
        return f"{estimate} ({_change(low)} to {_change(high)})"
    if value < NEXT_TO_NONE:
        return "next to none"
    if value >= MANY_TIMES:
        return f"{_change(value)} ({_times(low)} to {_times(high)})"
    least, most = sorted((abs(low - 1), abs(high - 1)))
    return f"{_change(value)} ({least:.0%} to {most:.0%})"


def _change(factor: float) -> str:
    if factor >= MANY_TIMES:
        return f"{_times(factor)} times as many"
    if round(factor, 2) == 1:
        return "no change"
    return f"{abs(factor - 1):.0%} {'more' if factor >= 1 else 'fewer'}"


def _times(factor: float) -> str:
    return f"{factor:,.{1 if factor < 10 else 0}f}"
