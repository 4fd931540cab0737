"""What is known ahead and may move a rate: promotions, weather, prices, categories, holidays, and noise."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from surf_hf.reading.drivers.driver import Driver
from surf_hf.simulation.ingredients import draw, log_uniform, random_shares, spells
from surf_hf.simulation.logs.calendars import YEAR, weekdays
from surf_hf.simulation.logs.levels import autoregressive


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


DAY = 86_400
IDLE_SHARE = 0.25  # of drivers that look like the others and move nothing


class Cause(NamedTuple):
    """Both arrays have a row for each day, and one column or one for each hour."""

    kind: Literal["number", "flag", "category"]
    values: np.ndarray
    logs: np.ndarray  # of the factor on the rate


def random_drivers(
    rng: Generator, dates: np.ndarray, firsts: np.ndarray, week: np.ndarray, idle: bool
) -> tuple[tuple[Driver, ...], np.ndarray]:
    """Some drivers, and their joint factor on each slot of each day, which is 1 if they are `idle`.

    `firsts` are the days on which the table's periods begin, and `week` is the usual rate by weekday and slot.
    """
    days, is_coarse = len(dates), len(firsts) < len(dates)
    makers = (_promotion, _temperature, _rain, _price, _category, _noise, _day_off)
    shares = np.array([0.27, 0.2, 0.14, 0.09, 0.1, 0.12, 0 if is_coarse else 0.08])
    lengths = np.diff(firsts, append=days)
    drivers, logs = [], np.zeros((days, week.shape[1]))
    for number, choice in enumerate(draw(rng, shares / shares.sum(), rng.choice([1, 1, 2, 2, 3, 4, 5, 6]))):
        kind, values, effect = makers[choice](rng, dates, week)
        if is_coarse and kind == "number":
            values = np.add.reduceat(values, firsts) / lengths[:, None]
        elif is_coarse:
            values, effect = values[firsts], np.repeat(effect[firsts], lengths, axis=0)
        if not idle and rng.random() >= IDLE_SHARE * (number > 0):
            logs += effect
        starts = (firsts[:, None] * DAY + np.arange(0, DAY, DAY // values.shape[1])).ravel()
        edges = np.append(starts, days * DAY) + float(dates[0].astype(int) * DAY)
        labels = tuple(f"level {level}" for level in range(values.max() + 1)) if kind == "category" else ()
        drivers.append(Driver(f"driver_{number}", kind, edges[:-1], edges[1:], values.ravel().astype(float), labels))
    return tuple(drivers), np.exp(logs.clip(-5, 4))


def _promotion(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    days, share = len(dates), log_uniform(rng, 0.03, 0.5)
    match rng.integers(3):
        case 0:
            runs = np.arange(days)
        case 1:
            runs = spells(rng, days, log_uniform(rng, 2, 20))
        case _:
            runs = (np.arange(days) + rng.integers(7)) // 7
    is_on = (rng.random(runs[-1] + 1) < share)[runs]
    lift = rng.choice([1, -1], p=[0.85, 0.15]) * log_uniform(rng, 0.07, 1.4)
    logs = lift * is_on * rng.lognormal(0, rng.choice([0, 0.3]), runs[-1] + 1)[runs]
    if rng.random() < 0.2:  # what was bought early is not bought afterwards
        logs[1:] -= rng.uniform(0, 0.4) * lift * (is_on[:-1] & ~is_on[1:])
    return Cause("flag", is_on[:, None], logs[:, None])


def _temperature(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    yearly = rng.choice([0.3, 1, 1.3]) * np.cos((dates.astype(int) / YEAR + rng.random()) * 2 * np.pi)
    warmth = (yearly + rng.uniform(0.3, 0.7) * autoregressive(rng, len(dates), rng.uniform(1.5, 6)))[:, None]
    if week.shape[1] > 1 and rng.random() < 0.7:
        hours = np.arange(len(dates) * 24) / 24
        cycle = rng.uniform(0.15, 0.5) * np.cos((np.arange(24) - 15) * np.pi / 12)
        warmth = np.interp(hours, np.arange(len(dates)) + 0.5, warmth[:, 0]).reshape(-1, 24) + cycle
    match rng.integers(4):
        case 0:
            curve = warmth
        case 1:  # best at some temperature
            curve = -0.4 * (warmth - rng.uniform(0, 1.5)) ** 2
        case 2:
            curve = np.tanh(warmth - rng.normal(0, 0.5))
        case _:  # heat waves alone
            curve = 1.5 * (warmth - rng.uniform(0, 1)).clip(0)
    logs = rng.choice([1, 1, -1]) * log_uniform(rng, 0.03, 0.55) * (curve - curve.mean())
    return Cause("number", np.round(rng.uniform(0, 60) + rng.uniform(4, 18) * warmth, 1), logs)


def _rain(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    slots = week.shape[1] if rng.random() < 0.6 else 1
    clouds = autoregressive(rng, len(dates) * slots, rng.uniform(0.5, 1.5) * np.sqrt(slots)).reshape(-1, slots)
    rain = (clouds - rng.uniform(0.3, 1.7)).clip(0) ** rng.uniform(1, 2)
    curve = np.log1p(3 * rain) if rng.random() < 0.6 else np.tanh(5 * rain)
    logs = rng.choice([-1, -1, -1, 0.6]) * log_uniform(rng, 0.05, 0.9) * curve
    if rng.random() < 0.3:  # outings are dropped sooner than commutes
        logs *= np.where(weekdays(dates) > 4, rng.uniform(1, 2), 1)[:, None]
    return Cause("number", np.round(log_uniform(rng, 1, 20) * rain, 2), logs)


def _price(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    runs = spells(rng, len(dates), log_uniform(rng, 3, 90))
    changes = log_uniform(rng, 0.03, 0.25) * rng.normal(size=runs[-1] + 1)
    if rng.random() < 0.5:  # discounts from a list price
        changes = -np.abs(changes) * (rng.random(len(changes)) < 0.4)
    logs = (changes[runs] + rng.choice([0, 0.03]) * (np.arange(len(dates)) // YEAR))[:, None]
    return Cause("number", np.round(log_uniform(rng, 2, 500) * np.exp(logs), 2), -rng.uniform(0.3, 3) * logs)


def _category(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    size, slots = int(rng.integers(3, 8)), week.shape[1] if rng.random() < 0.4 else 1
    runs = spells(rng, len(dates) * slots, log_uniform(rng, 1, 15))
    levels = draw(rng, random_shares(rng, size, 1.5)[0], runs[-1] + 1)[runs].reshape(-1, slots)
    return Cause("category", levels, log_uniform(rng, 0.04, 0.5) * rng.normal(size=size)[levels])


def _noise(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    values = rng.normal(size=(len(dates), 1))
    return Cause("number", values.cumsum(0) if rng.random() < 0.3 else values, np.zeros_like(values))


def _day_off(rng: Generator, dates: np.ndarray, week: np.ndarray) -> Cause:
    """The day runs much like a Sunday, so the effect depends on the hour and the weekday."""
    is_off, padded = random_holidays(rng, dates, True).is_listed[:, None], week + 0.02 * week.mean()
    logs = rng.uniform(0.6, 1) * np.log(padded[6] / padded) + rng.normal(-0.1, 0.25)
    return Cause("flag", is_off, logs[weekdays(dates)] * is_off)
