"""What a fitted rate says of each weekday, hour, month, holiday and driver, as factors with 80% intervals."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from surf_hf.clock.contrasts import UNKNOWN, Factor, Layer, Scenario, columns_of, contrast
from surf_hf.clock.cycles import CYCLES
from surf_hf.clock.days import MONTH_EDGES, YEAR_DAYS, Days
from surf_hf.clock.driver_effects import asked_of_drivers, driver_factors
from surf_hf.clock.hours import EVENTS_IN_HALF_LIFE, HALF_LIVES
from surf_hf.clock.peak_days import day_keys, peak_days, peak_name
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.rate_model import is_driver
from surf_hf.clock.terms import CALENDAR_TERMS, HOLIDAY_TERMS, Term, holidays_on, named_holidays
from surf_hf.reading.drivers import Driver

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
    """Of the whole log, or of a type or an id, whose layer then follows the whole log's."""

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

    def _columns(self, effect: str, numbers: np.ndarray) -> list[dict[str, np.ndarray]]:
        return [
            {
                name: columns_of(term, layer.days(numbers))
                for name, term in layer.terms.items()
                if term.effect == effect and not is_driver(name)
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

        usual, seen = over(np.ones(len(days))), _levels(effect, fit.days, days)
        found: dict[str, Factor] = {}
        for level, chosen in _levels(effect, days, days).items():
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


def _levels(effect: str, days: Days, coming: Days) -> dict[str, np.ndarray]:
    """Which of the days each level holds. A day of the fortnight is named by its first among those `coming`."""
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
