"""Days on which a log never has events: shut Sundays, all but the day of a billing run, or the off season.

A logarithm cannot reach zero, so these are set aside before the regression.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from surf_hf.clock.days import Days

MIN_SURPRISE = 7.0  # in nats, that chance left just these days empty
MIN_LEAK = 2e-4  # the least rate of a shut day, against an open one
STEADY_MONTHS = 0.8  # the share of an open month's years that have events, so that one burst is no season


class Cycle(NamedTuple):
    effect: str
    size: int
    classes: Callable[[Days], np.ndarray]


CYCLES = {
    "open_weekdays": Cycle("weekday", 7, lambda days: days.weekday),
    "open_in_fortnight": Cycle("fortnight", 14, lambda days: days.numbers % 14),
    "open_month_days": Cycle("day of month", 31, lambda days: days.month_day),
    "open_at_month_end": Cycle("day of month", 31, lambda days: days.days_left),
    "open_at_month_edges": Cycle("day of month", 16, lambda days: days.month_edges @ 2 ** np.arange(4)),
    "open_months": Cycle("season", 12, lambda days: days.months % 12),
}


def fit_cycles(
    days: Days, counts: np.ndarray, usable: np.ndarray, names: Iterable[str] = CYCLES
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Returns the factors of each named cycle that has shut days, and which of the `usable` days are left."""
    found: dict[str, np.ndarray] = {}
    while not (counts[usable] > 0).all():
        tried = {name: _shut_classes(name, days, counts > 0, usable) for name in names if name not in found}
        name = max(tried, key=lambda name: tried[name][0], default=None)
        if name is None or tried[name][0] < MIN_SURPRISE:
            break
        classes, is_shut = CYCLES[name].classes(days), tried[name][1]
        shut_days, usable = (usable & is_shut[classes]).sum(), usable & ~is_shut[classes]
        # As if a third of an event had been seen on them, or of a clump where events come in clumps.
        mean = counts[usable].mean()
        per_day = mean / np.clip(counts[usable].var() / mean, 1, max(np.sqrt(mean), 1))
        factors = np.where(is_shut, max(0.3 / (shut_days * per_day), MIN_LEAK), 1.0)
        found[name] = factors / factors[classes].mean()
    return found, usable


def _shut_classes(name: str, days: Days, is_active: np.ndarray, usable: np.ndarray) -> tuple[float, np.ndarray]:
    """How surprising it would be by chance that some classes had no event, and which they are."""
    size, classes = CYCLES[name].size, CYCLES[name].classes(days)[usable]
    seen, active = np.bincount(classes, minlength=size), np.bincount(classes, is_active[usable], size)
    is_shut = (seen > 0) & (active == 0)
    if name == "open_months" and is_shut.any():
        months, places = np.unique(days.months[usable], return_inverse=True)
        years, lively = (np.bincount(months % 12, w, 12) for w in (None, np.bincount(places, is_active[usable]) > 0))
        if years[is_shut].min() < 2 or lively.sum() < STEADY_MONTHS * years[~is_shut].sum():
            return 0.0, is_shut
    if not is_shut.any() or not active.any() or seen[is_shut].max() < 2:
        return 0.0, is_shut

    def log_choices(count: float, chosen: float) -> float:
        return float(gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1))

    surprise = log_choices(seen.sum(), active.sum()) - log_choices(seen[~is_shut].sum(), active.sum())
    # A class that has never come round, such as the 31st, goes with the majority.
    return surprise - log_choices((seen > 0).sum(), is_shut.sum()), is_shut | (seen == 0) & (2 * is_shut.sum() > size)
