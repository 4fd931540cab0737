"""Named days on fixed and moving dates, each name with its own effect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.simulation.ingredients import log_uniform
from surf_hf.simulation.logs.calendars import weekdays


class Holidays(NamedTuple):
    names: dict[int, str]  # by days since 1970
    factors: np.ndarray  # for each date
    is_listed: np.ndarray


def random_holidays(rng: Generator, dates: np.ndarray, exact: bool) -> Holidays:
    """Unless `exact`, a name's effect varies between years and spills into the days beside it."""
    years = np.arange(dates[0].astype("M8[Y]"), dates[-1].astype("M8[Y]") + 1)
    count, days = int(rng.integers(1, 14)), len(dates)
    months = years.astype("M8[M]") + rng.integers(12, size=(count, 1))
    found = months.astype("M8[D]") + rng.integers(28, size=(count, 1))
    rules = rng.choice(4, size=(count, 1), p=[0.45, 0.3, 0.1, 0.15])  # fixed, a weekday, lunar, the eve of another
    found = found + (rules == 2) * rng.integers(30, size=len(years))
    found = found + (rules > 0) * ((rng.choice([0, 0, 3, 4, 6], (count, 1)) - weekdays(found)) % 7)
    found = np.where((rules == 3) & (np.roll(rules, 1) != 3), np.roll(found, 1, axis=0) - 1, found)
    places = (found - dates[0]).astype(int)

    match rng.choice(4, p=[0.2, 0.35, 0.15, 0.3]):
        case 0:  # shut, or nearly
            effects = np.full(count, rng.choice([0, log_uniform(rng, 0.01, 0.15)]))
        case 1:
            effects = np.exp(-log_uniform(rng, 0.1, 1.2) * rng.lognormal(0, 0.6, count))
        case 2:
            effects = np.exp(log_uniform(rng, 0.1, 1.2) * rng.uniform(0.2, 1.8, count))
        case _:
            effects = np.exp(log_uniform(rng, 0.15, 1.8) * rng.normal(size=count).clip(-2, 1.6))
    inside = (places >= 0) & (places < days)
    numbers, places = np.nonzero(inside)[0], places[inside]
    factors, is_listed = np.ones(days + 1), np.zeros(days, bool)  # the spare day takes what spills over either end
    if not exact:
        for side in (-1, 1):
            factors[places + side] = rng.lognormal(0, log_uniform(rng, 0.02, 0.25), count)[numbers]
    factors[places] = effects[numbers] ** (1 if exact else rng.lognormal(0, 0.15, len(places)))
    is_listed[places] = True
    listed = zip(dates[places].astype(int).tolist(), numbers.tolist(), strict=True)
    return Holidays({day: f"holiday {number}" for day, number in listed}, factors[:days], is_listed)
