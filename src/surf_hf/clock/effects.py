"""What a fitted rate says of each weekday, hour, month, holiday and driver, as factors with 80% intervals."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import MONTH_EDGES, YEAR_DAYS, Days
from surf_hf.clock.driver_terms import MAX_LAG, DriverCoding
from surf_hf.clock.hours import EVENTS_IN_HALF_LIFE, HALF_LIVES
from surf_hf.clock.local_time import DAY
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.rate_model import MAX_LOG_FACTOR, is_driver
from surf_hf.clock.regression import Regression
from surf_hf.clock.series_rates import KeyedCoding
from surf_hf.clock.terms import (
    CALENDAR_TERMS,
    CYCLES,
    HOLIDAY_TERMS,
    Term,
    day_keys,
    holidays_on,
    named_holidays,
    neighbours,
    peak_days,
    peak_name,
)
from surf_hf.formatting import counted
from surf_hf.reading.drivers import Driver
from surf_hf.reading.drivers.driver import NONE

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
    usual, values = shown_values(coding, days)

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
    if usual is not None and usual in closed:  # nothing can be compared with no events at all
        values = sorted({usual, *values})
        usual = next((value for value in values if value not in closed), None)
    baseline = Scenario(rates, columns(held_at(usual, coding, days)))
    for value in values:
        if value == usual or value in closed:
            factor = REFERENCE if value == usual else CLOSED
        else:
            factor = contrast(layers, Scenario(rates, columns(held_at(value, coding, days))), baseline)
        yield level_name(coding, value), factor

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


def level_name(coding: DriverCoding | KeyedCoding, value: float) -> str:
    return f"{coding.name} = {coding.labels[int(value)] if coding.labels else f'{value:.12g}'}"


def shown_values(coding: DriverCoding, days: Days) -> tuple[float | None, list[float]]:
    """Returns a driver's usual value, which is None for no row at all, and those at which its effect is shown."""
    if coding.kind == "flag":
        return 0.0, [1.0]
    if coding.kind == "category":
        places = [float(place) for place in range(len(coding.labels))]
        usual = next((place for place in places if coding.labels[int(place)].casefold() == NONE), 0.0)
        return usual if coding.is_mostly_listed else None, places
    means, listed, _ = coding.cells(days)
    usual, values = shown_numbers(means[listed > 0])
    return usual if coding.is_mostly_listed else None, values


def shown_numbers(seen: np.ndarray) -> tuple[float, list[float]]:
    """Returns a number's median, and the values at which its effect is shown."""
    usual = np.quantile(seen, 0.5, method="nearest")
    shown = np.unique(seen)
    if is_rough := len(shown) > MAX_LISTED_NUMBERS:
        shown = np.r_[usual, np.quantile(seen[seen != usual], SHOWN_QUANTILES, method="nearest")]
    # Round numbers are easier to read, and to try in a what-if. The coding keeps six digits.
    size = np.ptp(shown) / 20 if is_rough else np.abs(shown).max() / 1e5
    digits = -int(np.floor(np.log10(size or 1)))
    values = sorted({round(float(value), digits) + 0.0 for value in shown})
    return round(float(usual), digits), values


def held_at(value: float | None, coding: DriverCoding, days: Days) -> Calendar:
    """Returns the days' calendar with the driver at one value throughout, or with no rows."""
    start = (days.numbers[:1] - 1) * DAY
    end = start + DAY * (1 if value is None else len(days) + 2)
    held = Driver(coding.name, coding.kind, start, end, np.array([value or 0.0]), coding.labels)
    drivers = (replace(held, scope=each.scope) if each.name == coding.name else each for each in days.calendar.drivers)
    return replace(days.calendar, drivers=tuple(drivers))


# The effects that come round, each with the term that says most of it.
CYCLIC_TERMS = {"weekday": "weekday", "fortnight": "fortnight", "day of month": "month_day", "season": "season"}
COMING_DAYS = 1456  # four years of whole fortnights, over which those are averaged
UNSEEN_EVENTS = float(-np.log(0.1))  # the most that may be due, at 90%, where none came
YEAR_END = np.arange(355, 367)  # from 22 December 1970
MIN_EDGE_EFFECT = 0.1  # in logs, beyond that of its dates, for a day such as the last working one to be listed


class Estimate(NamedTuple):
    effect: str
    level: str
    factor: Factor
    is_driver: bool = False
    is_flag: bool = False


@dataclass(frozen=True)
class Effects:
    """The effects of the whole log, or of a type or an id, whose layer then follows the whole log's."""

    layers: tuple[Layer, ...]

    @classmethod
    def of(cls, fit: RateFit, whole: Effects | None = None) -> Effects:
        below = () if whole is None else whole.layers
        return cls((*below, Layer.of(fit, _asked(fit))))

    def drivers(self, drivers: Sequence[Driver]) -> Iterator[Estimate]:
        for name, kind in {driver.name: driver.kind for driver in drivers}.items():
            for level, factor in driver_factors(self.layers, name):
                yield Estimate(name, level, factor, is_driver=True, is_flag=kind == "flag")

    def calendar(self) -> Iterator[Estimate]:
        """Weekdays, hours, holidays and the trend wherever the log could show them, and the rest where it does."""
        fit = next((layer.fit for layer in reversed(self.layers) if layer.fit.days is not None), None)
        if fit is None:
            return
        yield from self._cyclic("weekday", fit)
        yield from _hours(fit)
        for effect in ("fortnight", "day of month", "season"):
            yield from self._cyclic(effect, fit)
        yield from self._special_days(fit)
        yield from _trend(self.layers[-1])

    @property
    def _unshared(self) -> tuple[str, ...]:
        """The whole log's effects that this type or id does not have."""
        base = self.layers[-1].fit.model.base
        return () if base is None else base.hidden

    def _columns(self, effect: str, numbers: np.ndarray) -> list[dict[str, np.ndarray]]:
        return [
            {
                name: columns_of(term, layer.days(numbers))
                for name, term in layer.terms.items()
                if term.effect == effect
                and not is_driver(name)
                and (layer is self.layers[-1] or effect not in self._unshared)
            }
            for layer in self.layers
        ]

    def _cyclic(self, effect: str, fit: RateFit) -> Iterator[Estimate]:
        """Against the average day, as they stand at the log's end."""
        assert fit.days is not None and fit.counts is not None
        days = Days(fit.model.last_seen + 1 + np.arange(COMING_DAYS))
        own, others, is_open = np.ones(len(days)), np.ones(len(days)), np.ones(len(days), bool)
        for name, factors in (pair for layer in self.layers for pair in layer.fit.model.cycles.items()):
            by_day = factors[CYCLES[name].classes(days)]
            if CYCLES[name].effect == effect:
                own, is_open = own * by_day, is_open & (by_day == factors.max())
            else:
                others = others * by_day
        columns = self._columns(effect, days.numbers)
        if is_open.all() and not any(columns):
            return

        def over(chosen: np.ndarray) -> Scenario:
            return Scenario((own * others * chosen / (others * chosen).sum())[:, None], columns)

        usual, seen = over(np.ones(len(days))), levels_of(effect, fit.days, days)
        found: dict[str, Factor] = {}
        for level, chosen in levels_of(effect, days, days).items():
            factor = contrast(self.layers, over(chosen), usual)
            if not is_open[chosen].any():
                due = fit.counts.sum() * seen[level].mean()
                factor = Factor.within(factor.value, 0.0, UNSEEN_EVENTS / due if due else np.nan)
            if level in MONTH_EDGES:
                by_date = np.array([each.value for each in found.values()])[days.month_day[chosen]].mean()
                if abs(np.log(factor.value / by_date)) < MIN_EDGE_EFFECT or not is_open[chosen].all():
                    continue
            found[level] = factor
        yield from (Estimate(effect, level, factor) for level, factor in found.items())

    def _special_days(self, fit: RateFit) -> Iterator[Estimate]:
        """Against the same days, had they been ordinary ones."""
        assert fit.days is not None and fit.rows is not None
        days, was_fitted = fit.days, np.isin(np.arange(len(fit.days)), fit.rows.days)
        holidays = days.calendar.holidays.names(days.numbers[0], days.numbers[-1])
        peaks = dict.fromkeys(key for layer in self.layers for key in layer.fit.model.keys.get("peak", ()))
        levels = {
            "holiday": {name: (days.holiday_keys == key).any(1) & was_fitted for key, name in holidays.items()},
            "yearly day": {peak_name(key, holidays): (day_keys(days) == key).any(1) for key in peaks},
        }
        if any("near_holiday" in layer.weights for layer in self.layers):
            sides = neighbours(days.is_holiday * 1.0).T > 0
            levels["holiday"] |= dict(zip(("the day before a holiday", "the day after a holiday"), sides, strict=True))
        for effect, by_level in levels.items():
            columns = self._columns(effect, days.numbers) if by_level else []
            for level, chosen in by_level.items():
                if not chosen.any():
                    continue
                rates, own = days.hourly_shares[chosen], [{n: c[chosen] for n, c in each.items()} for each in columns]
                factor = contrast(self.layers, Scenario(rates, own), Scenario(rates, [{}] * len(own)))
                yield Estimate(effect, level, factor)
        if any("year_end" in layer.weights for layer in self.layers):
            columns, rates = self._columns("year end", YEAR_END), np.ones((len(YEAR_END), 1))
            factor = contrast(self.layers, Scenario(rates, columns), Scenario(rates, [{}] * len(columns)))
            yield Estimate("year end", "22 December to 2 January", factor)


def _asked(fit: RateFit) -> dict[str, Term]:
    """The terms whose intervals are wanted, whether or not the fit kept them."""
    if fit.regression is None or fit.days is None or fit.rows is None:
        return {}
    days, rows, model = fit.days, fit.rows.days, fit.model
    models = [model] if model.base is None else [model, model.base]
    shown = {CYCLES[name].effect for each in models for name in each.cycles}
    shown |= {CALENDAR_TERMS[name].effect for each in models for name in each.effects if name in CALENDAR_TERMS}
    asked = {name: CALENDAR_TERMS[name] for effect, name in CYCLIC_TERMS.items() if effect in shown}
    is_fortnightly = any(CYCLES[name].effect == "fortnight" for each in models for name in each.cycles)
    if np.ptp(rows) + 1 >= CALENDAR_TERMS["weekday"].min_days and fit.rows.are_days and not is_fortnightly:
        asked["weekday"] = CALENDAR_TERMS["weekday"]
    if "year_end" in model.effects:
        asked["year_end"] = CALENDAR_TERMS["year_end"]
    if days.is_holiday[rows].any():
        keys = holidays_on(days, rows)
        asked |= {"any_holiday": HOLIDAY_TERMS["any_holiday"], "holiday": named_holidays(keys)}
    if model.base is not None and "peak" in model.base.keys:
        asked["shared_peak"] = peak_days(model.base.keys["peak"])
    return asked | asked_of_drivers(fit)


def levels_of(effect: str, days: Days, coming: Days) -> dict[str, np.ndarray]:
    """Returns which of the days each level holds. A day of the fortnight is named by its first among those `coming`."""
    if effect == "weekday":
        return {name: days.weekday == number for number, name in enumerate(calendar.day_name)}
    if effect == "season":
        return {name: days.months % 12 == number for number, name in enumerate(calendar.month_name[1:])}
    if effect == "fortnight":
        firsts = zip(coming.numbers[:14], coming.weekday[:14], strict=True)
        return {
            f"every other {calendar.day_name[weekday]} from {day.astype('datetime64[D]')}": days.numbers % 14
            == day % 14
            for day, weekday in firsts
        }
    dates = {_ordinal(number + 1): days.month_day == number for number in range(31)}
    return dates | dict(zip(MONTH_EDGES, days.month_edges.T, strict=True))


def _ordinal(number: int) -> str:
    return f"{number}{'th' if 10 < number < 14 else {1: 'st', 2: 'nd', 3: 'rd'}.get(number % 10, 'th')}"


def _hours(fit: RateFit) -> Iterator[Estimate]:
    """Against the average hour. The interval is that of an hour's share of the events, with days as the samples."""
    days, table, model = fit.days, fit.counts, fit.model
    if days is None or table is None or fit.rows is None or not days.has_hours or not table[fit.rows.days].any():
        return
    rows = fit.rows.days
    rates = model.apart_from_slots(days)[rows]
    swings = (rates / rates.mean(1, keepdims=True)).clip(0.2, 5)  # which drivers explain
    counts = table[rows].reshape(len(rates), 24, -1).sum(2) / swings
    totals, shapes = counts.sum(1), model.days(days.numbers[rows], days.calendar).hourly_shares
    half_life = np.clip(EVENTS_IN_HALF_LIFE / totals.mean(), *HALF_LIVES)
    weights = 0.5 ** ((rows[-1] - rows) / half_life)
    weights /= weights @ totals
    shares = weights @ counts
    variances = weights**2 @ (counts - totals[:, None] * shares) ** 2
    # What one event adds to a share, or one burst where they come together.
    units = np.maximum(variances / np.maximum(shares, 1e-300), weights**2 @ totals)
    lows = np.where(shares > 0, gammaincinv(shares / units + 0.5, 0.1), 0) * units
    highs = np.maximum(gammaincinv(shares / units + 0.5, 0.9), UNSEEN_EVENTS) * units
    for hour, ends in enumerate(zip((weights * totals) @ shapes, lows, highs, strict=True)):
        yield Estimate("hour", f"{hour:02}:00", Factor.within(*(24 * np.array(ends))))


def _trend(layer: Layer) -> Iterator[Estimate]:
    """The slope of the level, steps and all, once the other effects are taken out."""
    regression, rows = layer.fit.regression, layer.fit.rows
    if regression is None or rows is None:
        return
    effects = sum(block.columns @ block.weights for name, block in regression.blocks.items() if name != "trend")
    slope, span = np.polyfit(rows.middles, regression.fitted - regression.offset - effects, 1)[0], np.ptp(rows.middles)
    line = regression.places()["trend"].start
    deviation = np.sqrt(regression.covariance[line, line]) / span
    level, days = next(
        (level, days)
        for level, days in (("a year", YEAR_DAYS), ("a month", YEAR_DAYS / 12), ("a week", 7))
        if span + 2 >= days or days == 7
    )
    factor = Factor.of_logs(slope * days, slope * days, deviation * days)
    yield Estimate("trend", level, factor if np.isfinite(factor).all() else UNKNOWN)
