"""A driver's effect, as a what-if over the past days: it is spread over several terms, of which any may be dropped."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from surf_hf.clock.contrasts import REFERENCE, UNKNOWN, Factor, Layer, Scenario, columns_of, contrast, log_factors
from surf_hf.clock.days import Days
from surf_hf.clock.driver_terms import DriverCoding
from surf_hf.clock.local_time import DAY
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.terms import Term
from surf_hf.reading.drivers import Driver
from surf_hf.reading.drivers.values import NONE

SHOWN_QUANTILES = (0.05, 0.25, 0.75, 0.95)  # of a number's values, other than its usual one
MAX_LISTED_NUMBERS = 6  # with no more values than this, each is shown
MAIN_TERMS = ("main", "listed")


def asked_of_drivers(fit: RateFit) -> dict[str, Term]:
    return {
        f"{prefix} {name}": term
        for prefix, coding in fit.codings.items()
        for name, term in coding.terms(has_hours=False).items()
        if name in MAIN_TERMS
    }


def driver_factors(layers: Sequence[Layer], name: str) -> Iterator[tuple[str, Factor]]:
    """A flag on against off, a category against "none" or the commonest, and a number against its median.

    One that the table lists only now and then is set against the times that it does not list.
    """
    found = [(layer.fit, c) for layer in layers for c in layer.fit.codings.values() if c.driver.name == name]
    if not found:
        yield name, UNKNOWN
        return
    fit, coding = found[-1]
    assert fit.days is not None
    days, rows = fit.days, fit.rows
    usual, values = _values(coding, days)

    def columns(value: float | None, *, as_it_was: bool = False) -> list[dict[str, np.ndarray]]:
        return [
            {
                f"{prefix} {part}": columns_of(term, layer.days(days.numbers))[rows]
                for prefix, own in layer.fit.codings.items()
                if own.driver.name == name
                for part, term in (own if as_it_was else _held_at(value, own, days)).terms(days.has_hours).items()
                if f"{prefix} {part}" in layer.terms
            }
            for layer in layers
        ]

    its_own = log_factors(columns(None, as_it_was=True), [layer.weights for layer in layers])
    rates = (fit.model.apart_from_slots(days) * days.hourly_shares)[rows] / np.exp(its_own)
    baseline = Scenario(rates, columns(usual))
    for value in values:
        factor = REFERENCE if value == usual else contrast(layers, Scenario(rates, columns(value)), baseline)
        yield f"{name} = {_value_text(value, coding.driver)}", factor

    near = [[term for term in each if term.endswith(" near")] for each in baseline.columns]
    for side, words in enumerate(("the day before", "the day after") if any(near) else ()):
        beside = Scenario(np.ones((1, 1)), [dict.fromkeys(terms, np.eye(2)[None, None, side]) for terms in near])
        yield f"{words} {name} = 1", contrast(layers, beside, Scenario(np.ones((1, 1)), [{}] * len(layers)))


def _values(coding: DriverCoding, days: Days) -> tuple[float | None, list[float]]:
    """The usual one, which is None for no row at all, and those to show."""
    if coding.driver.kind == "flag":
        return 0.0, [1.0]
    if coding.driver.kind == "category":
        if not coding.is_mostly_listed:
            return None, coding.knots.tolist()
        codes = coding.knots[np.argsort(-coding.usual, kind="stable")].tolist()  # by their shares of the time
        return next((code for code in codes if coding.driver.labels[int(code)].casefold() == NONE), codes[0]), codes
    means, listed = coding._means(days, coding.driver.values)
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


def _held_at(value: float | None, coding: DriverCoding, days: Days) -> DriverCoding:
    start = (days.numbers[:1] - 1) * DAY
    end = start + DAY * (1 if value is None else len(days) + 2)
    return replace(coding, driver=replace(coding.driver, starts=start, ends=end, values=np.array([value or 0.0])))


def _value_text(value: float, driver: Driver) -> str:
    return driver.labels[int(value)] if driver.kind == "category" else f"{value:.12g}"
