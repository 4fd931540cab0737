"""A driver's effect, as a what-if over the past days: it is spread over several terms, of which any may be dropped."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.contrasts import REFERENCE, UNKNOWN, Factor, Layer, Scenario, columns_of, contrast, log_factors
from surf_hf.clock.days import Days
from surf_hf.clock.driver_terms import MAX_LAG, DriverCoding
from surf_hf.clock.local_time import DAY
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.terms import Term
from surf_hf.formatting import counted
from surf_hf.reading.drivers import Driver
from surf_hf.reading.drivers.driver import NONE

SHOWN_QUANTILES = (0.05, 0.25, 0.75, 0.95)  # of a number's values, other than its usual one
MAX_LISTED_NUMBERS = 6  # with no more values than this, each is shown
MIN_LAG_EFFECT = 0.03  # in logs, for a lag to be listed
CLOSED = Factor(0.0, 0.0, 0.0)
MAIN_TERMS = ("main", "listed")


def asked_of_drivers(fit: RateFit) -> dict[str, Term]:
    return {
        f"{prefix} {name}": term
        for prefix, coding in fit.model.codings.items()
        for name, term in coding.terms(has_hours=False).items()
        if name in MAIN_TERMS
    }


def driver_factors(layers: Sequence[Layer], name: str) -> Iterator[tuple[str, Factor]]:
    """A flag on against off, a category against "none" or the commonest, and a number against its median.

    One that the table lists only now and then is set against the times that it does not list.
    """
    found = [(layer.fit, c) for layer in layers for c in layer.fit.model.codings.values() if c.name == name]
    if not found:
        yield name, UNKNOWN
        return
    fit, coding = found[-1]
    assert fit.days is not None and fit.rows is not None
    days, rows = fit.days, fit.rows.days
    usual, values = _values(coding, days)

    def columns(calendar: Calendar) -> list[dict[str, np.ndarray]]:
        by_layer = []
        for layer in layers:
            own_days = layer.fit.model.days(days.numbers, calendar)
            prefixes = tuple(f"{prefix} " for prefix, own in layer.fit.model.codings.items() if own.name == name)
            terms = {n: term for n, term in layer.terms.items() if n.startswith(prefixes) and not n.endswith(" lags")}
            by_layer.append({n: columns_of(term, own_days)[rows] for n, term in terms.items()})
        return by_layer

    its_own = log_factors(columns(days.calendar), [layer.weights for layer in layers])
    rates = (fit.model.apart_from_slots(days) * days.hourly_shares)[rows] / np.exp(its_own)
    closed = [level for _, each in found for level in each.closed]
    if usual in closed:  # nothing can be compared with no events at all
        usual, values = next(value for value in (*values, None) if value not in closed), sorted({usual, *values})
    baseline = Scenario(rates, columns(_held_at(usual, coding, days)))
    for value in values:
        if value == usual or value in closed:
            factor = REFERENCE if value == usual else CLOSED
        else:
            factor = contrast(layers, Scenario(rates, columns(_held_at(value, coding, days))), baseline)
        yield f"{name} = {coding.labels[int(value)] if coding.labels else f'{value:.12g}'}", factor

    def alone(part: str, weights: np.ndarray) -> Factor | None:
        """The effect of one of the driver's terms at these values of its columns, if any layer has kept it."""
        names = [
            [n for n in layer.weights if n.endswith(f" {part}") and layer.terms[n].effect == name] for layer in layers
        ]
        if not any(names):
            return None
        on = Scenario(np.ones((1, 1)), [dict.fromkeys(each, weights[None, None]) for each in names])
        return contrast(layers, on, Scenario(np.ones((1, 1)), [{}] * len(layers)))

    for side, words in enumerate(("the day before", "the day after")):
        if (near := alone("near", np.eye(2)[side])) is not None:
            yield f"{words} {name} = 1", near
    cause = f"{name} = 1" if coding.kind == "flag" else f"the highest {name}, against the lowest"
    for lag in range(MAX_LAG):
        later = alone("lags", np.eye(MAX_LAG)[lag] * (1 - 1 / len(coding.knots) if len(coding.knots) else 1))
        if later is not None and not later.low <= 1 <= later.high and abs(np.log(later.value)) >= MIN_LAG_EFFECT:
            yield f"{counted(lag + 1, 'day')} after {cause}", later


def _values(coding: DriverCoding, days: Days) -> tuple[float | None, list[float]]:
    """The usual one, which is None for no row at all, and those to show."""
    if coding.kind == "flag":
        return 0.0, [1.0]
    if coding.kind == "category":
        places = [float(place) for place in range(len(coding.labels))]
        usual = next((place for place in places if coding.labels[int(place)].casefold() == NONE), 0.0)
        return usual if coding.is_mostly_listed else None, places
    means, listed, _ = coding.cells(days)
    seen = means[listed > 0]
    usual = np.quantile(seen, 0.5, method="nearest")
    shown = np.unique(seen)
    if is_rough := len(shown) > MAX_LISTED_NUMBERS:
        shown = np.r_[usual, np.quantile(seen[seen != usual], SHOWN_QUANTILES, method="nearest")]
    # Round numbers are easier to read, and to try in a what-if. The coding keeps six digits.
    size = np.ptp(shown) / 20 if is_rough else np.abs(shown).max() / 1e5
    digits = -int(np.floor(np.log10(size or 1)))
    values = sorted({round(float(value), digits) + 0.0 for value in shown})
    return round(float(usual), digits) if coding.is_mostly_listed else None, values


def _held_at(value: float | None, coding: DriverCoding, days: Days) -> Calendar:
    """The days' calendar with the driver at one value throughout, or with no rows."""
    start = (days.numbers[:1] - 1) * DAY
    end = start + DAY * (1 if value is None else len(days) + 2)
    held = Driver(coding.name, coding.kind, start, end, np.array([value or 0.0]), coding.labels)
    drivers = (replace(held, scope=each.scope) if each.name == coding.name else each for each in days.calendar.drivers)
    return replace(days.calendar, drivers=tuple(drivers))
