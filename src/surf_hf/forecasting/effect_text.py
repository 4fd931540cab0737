"""An effect's factor in words."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.effects import CLOSED, REFERENCE, Estimate, Factor

MANY_TIMES = 3.0  # from which "3 times as many" reads better than "200% more"
NEXT_TO_NONE = 0.02
WORTH_NAMING = 0.05  # an unsure change that forecasts make, from which it is named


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
    return f"{abs(factor - 1):.0%} {'more' if factor >= 1 else 'fewer'}"


def _times(factor: float) -> str:
    return f"{factor:,.{1 if factor < 10 else 0}f}"
