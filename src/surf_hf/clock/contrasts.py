"""How many times as many events a fitted rate gives in one scenario as in another, and how sure that is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surf_hf.clock.days import Days
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.rate_model import MAX_LOG_FACTOR
from surf_hf.clock.regression import Regression
from surf_hf.clock.terms import Term

Z_90 = 1.2815515655446004
ByTerm = Mapping[str, np.ndarray]


class Factor(NamedTuple):
    """With its 80% interval, which always holds it."""

    value: float
    low: float
    high: float

    @classmethod
    def within(cls, value: float, low: float, high: float) -> Factor:
        return cls(float(value), float(np.minimum(low, value)), float(np.maximum(high, value)))

    @classmethod
    def of_logs(cls, value: float, centre: float, deviation: float) -> Factor:
        return cls.within(*np.exp(np.clip([value, centre - Z_90 * deviation, centre + Z_90 * deviation], -30, 30)))


UNKNOWN, REFERENCE = Factor(1.0, np.nan, np.nan), Factor(1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Layer:
    """One fit among those that multiply to a rate: the whole log's, and then perhaps a type's or an id's.

    The fit drops or shrinks what the log does not bear out, which suits a forecast but says too surely that there is
    no effect. So intervals come from `reopened`, in which the terms asked about are free again.
    """

    fit: RateFit
    reopened: Regression | None

    @classmethod
    def of(cls, fit: RateFit, asked: Mapping[str, Term]) -> Layer:
        if fit.regression is None or fit.days is None or fit.rows is None:
            return cls(fit, None)
        regression = copy(fit.regression)
        regression.fitted = regression.fitted.copy()
        regression.blocks = {name: replace(block) for name, block in regression.blocks.items()}
        for name, term in asked.items():
            if (block := regression.blocks.get(name)) is not None:
                block.variances = np.maximum(block.variances, term.spread**2)
            else:
                daily = (columns_of(term, fit.days) * fit.days.hourly_shares[..., None]).sum(1)
                regression.add(name, term, fit.rows.means(daily))
        regression.step()
        return cls(fit, regression)

    @property
    def terms(self) -> dict[str, Term]:
        return {} if self.reopened is None else {name: block.term for name, block in self.reopened.blocks.items()}

    @property
    def weights(self) -> ByTerm:
        return {name: effect[:-1] for name, effect in self.fit.model.effects.items()}

    def days(self, numbers: np.ndarray) -> Days:
        return self.fit.model.days(numbers, self.fit.days.calendar) if self.fit.days else Days(numbers)


class Scenario(NamedTuple):
    rates: np.ndarray  # [days, 1 or 24] apart from the terms below; 0 where a day does not count
    columns: Sequence[ByTerm]  # each layer's, as from `columns_of`


def columns_of(term: Term, days: Days) -> np.ndarray:
    """[days, 1 or 24, weights]"""
    columns = term.columns(days) * 1.0
    return columns if columns.ndim == 3 else columns[:, None]


def contrast(layers: Sequence[Layer], scenario: Scenario, usual: Scenario) -> Factor:
    """The interval is by the delta method, in the last layer that has any of these terms."""
    weights = [layer.weights for layer in layers]
    value = _log_total(scenario, weights)[0] - _log_total(usual, weights)[0]
    top = max((number for number, columns in enumerate(scenario.columns) if columns), default=None)
    if top is None or (regression := layers[top].reopened) is None:
        return Factor(float(np.exp(value)), np.nan, np.nan)
    weights[top] = {name: block.weights for name, block in regression.blocks.items()}
    centre, gradient, places = 0.0, np.zeros(len(regression.covariance)), regression.places()
    for sign, side in ((1, scenario), (-1, usual)):
        total, shares = _log_total(side, weights)
        centre += sign * total
        for name, columns in side.columns[top].items():
            gradient[places[name]] += sign * (shares[..., None] * columns).sum((0, 1))
    return Factor.of_logs(value, centre, abs(float(gradient @ regression.covariance @ gradient)) ** 0.5)


def log_factors(columns: Sequence[ByTerm], weights: Sequence[ByTerm]) -> np.ndarray:
    """[days, 1 or 24]"""
    pairs = zip(columns, weights, strict=True)
    parts = (own[name] @ known[name] for own, known in pairs for name in own if name in known)
    return sum(parts, np.zeros((1, 1))).clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR)


def _log_total(scenario: Scenario, weights: Sequence[ByTerm]) -> tuple[float, np.ndarray]:
    """And each day's or hour's share of it."""
    rates = scenario.rates * np.exp(log_factors(scenario.columns, weights))
    return float(np.log(rates.sum())), rates / rates.sum()
