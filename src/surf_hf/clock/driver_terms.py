"""A driver's terms in the regression: an effect for a flag or each category, and a curve for a number."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from surf_hf.clock.days import Days
from surf_hf.clock.local_time import DAY, HOUR
from surf_hf.clock.terms import Term, indicators, neighbours, waves
from surf_hf.reading.drivers import Driver

KNOT_LEVELS = (0, 0.04, 0.2, 0.4, 0.6, 0.8, 0.96, 1)
REACH = 0.25  # of a number's range in the past, by which its slope is carried beyond it
MAX_CATEGORIES = 30
MOSTLY_LISTED = 0.7  # below this share of the past, being in the table at all may be the effect
MIN_GAIN = 1.2  # the user expects an effect, so less evidence serves than for the calendar's


@dataclass(frozen=True, eq=False)
class DriverCoding:
    """Turns a driver into columns that are 0 at its usual value. All that it knows comes from the past."""

    driver: Driver
    by_hour: bool
    knots: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of a number; the codes of a category
    usual: np.ndarray = field(default_factory=lambda: np.zeros(1))  # the mean of each of `basis`
    is_mostly_listed: bool = True

    @classmethod
    def of(cls, driver: Driver, past: Days) -> DriverCoding | None:
        """None if it did not vary."""
        within = (driver.ends > past.numbers[0] * DAY) & (driver.starts < (past.numbers[-1] + 1) * DAY)
        seen = replace(driver, starts=driver.starts[within], ends=driver.ends[within], values=driver.values[within])
        coding = cls(driver, past.has_hours and _varies_within_days(seen))
        if not within.any():
            return None
        means, listed = coding._means(past, driver.values)
        is_mostly_listed = listed.mean() >= MOSTLY_LISTED
        if driver.kind == "flag":
            return coding if np.ptp(means * listed) > 0 else None
        if driver.kind == "category":
            codes, places = np.unique(seen.values, return_inverse=True)
            lengths = np.diff(np.c_[seen.starts, seen.ends].clip(past.numbers[0] * DAY, (past.numbers[-1] + 1) * DAY))
            knots = codes[np.argsort(-np.bincount(places, lengths[:, 0]), kind="stable")[:MAX_CATEGORIES]]
        else:
            knots = _knots(means[listed > 0])
        if len(knots) < 2 and is_mostly_listed:
            return None
        coding = replace(coding, knots=knots, is_mostly_listed=is_mostly_listed)
        if driver.kind == "category" and not is_mostly_listed:
            return coding
        return replace(coding, usual=coding.basis(past).reshape(listed.size, -1).sum(0) / listed.sum())

    def _means(self, days: Days, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each day or hour: the mean where the driver is listed, and the share for which it is."""
        step, driver = HOUR if self.by_hour else DAY, self.driver
        edges = days.numbers[0] * DAY + step * np.arange(round(len(days) * DAY / step) + 1)
        places = (np.searchsorted(driver.starts, edges, side="right") - 1).clip(0)
        lengths = driver.ends - driver.starts
        into, centre = np.clip(edges - driver.starts[places], 0, lengths[places]), values[0]
        listed, sums = (
            np.diff(np.r_[0, (part * lengths).cumsum()][places] + part[places] * into) / step
            for part in (np.ones(len(values)), values - centre)
        )
        # Rounding keeps a constant constant, whatever digits the running sum lost.
        means = (centre + sums / np.maximum(listed, 1e-12)).astype(np.float32).astype(np.float64)
        shape = (len(days), 24) if self.by_hour else (len(days),)
        return means.reshape(shape), listed.reshape(shape)

    def ramps(self, values: np.ndarray) -> np.ndarray:
        """[..., knots] a number's place in its range, and its rise from each knot to the next."""
        knots = self.knots
        place = np.clip((values - knots[0]) / (np.ptp(knots) or 1), -REACH, 1 + REACH)
        steps = np.interp(values, knots, np.arange(len(knots))).astype(np.float32)
        rises = np.clip(steps[..., None] - np.arange(len(knots) - 1, dtype=np.float32), 0, 1)
        return np.concatenate([place[..., None], rises], -1, dtype=np.float32)

    def basis(self, days: Days) -> np.ndarray:
        """[days, weights] or [days, 24, weights]"""
        if (basis := days.cache.get(self)) is not None:
            return basis
        if self.driver.kind == "category":
            found = [self._means(days, (self.driver.values == code) * 1.0) for code in self.knots]
            basis, listed = np.stack([means for means, _ in found], -1, dtype=np.float32), found[0][1]
        else:
            means, listed = self._means(days, self.driver.values)
            basis = self.ramps(means) if self.driver.kind == "number" else means[..., None]
        # A number that is known for part of a day stands for all of it.
        share = listed > 0 if self.driver.kind == "number" else listed
        basis = days.cache[self] = (basis - self.usual.astype(np.float32)) * share[..., None].astype(np.float32)
        return basis

    def main(self, basis: np.ndarray) -> np.ndarray:
        """Of a number, its straight line and its rank."""
        if self.driver.kind != "number":
            return basis
        return np.stack(
            [basis[..., 0], basis[..., 1:] @ np.ones(len(self.knots) - 1, np.float32) / len(self.knots)], -1
        )

    def _main(self, days: Days) -> np.ndarray:
        return self.main(self.basis(days))

    def _curve(self, days: Days) -> np.ndarray:
        return self.basis(days)[..., 1:]

    def _listed(self, days: Days) -> np.ndarray:
        return self._means(days, self.driver.values)[1][..., None]

    def _by_day(self, days: Days) -> np.ndarray:
        """[days] a flag's share of each day, or a number's rank."""
        last = self._main(days)[..., -1]
        return last.mean(1) if self.by_hour else last

    def _whole_day(self, days: Days) -> np.ndarray:
        return self._by_day(days)[:, None]

    def _at_weekends(self, days: Days) -> np.ndarray:
        return (self._by_day(days) * ((days.weekday >= 5) - 2 / 7))[:, None]

    def _by_weekday(self, days: Days) -> np.ndarray:
        return self._by_day(days)[:, None] * (indicators(days.weekday, 7) - 1 / 7)

    def _near(self, days: Days) -> np.ndarray:
        return neighbours(self._by_day(days))

    def _hours(self, like_sunday: bool, days: Days) -> np.ndarray:
        shapes = days.likeness_to_sunday[..., None] if like_sunday else waves(np.arange(24) / 24, np.arange(1, 4))[None]
        shapes = shapes - (shapes * days.hourly_shares[..., None]).sum(1, keepdims=True)
        return (self._by_day(days)[:, None, None] * shapes).astype(np.float32)

    def terms(self, has_hours: bool) -> dict[str, Term]:
        kind, term = self.driver.kind, partial(Term, self.driver.name)
        terms = {"main": term(self._main, 0.6, is_sparse=kind == "category", min_gain=MIN_GAIN)}
        if kind == "number" and len(self.knots) > 2:
            terms["curve"] = term(self._curve, 0.1, min_gain=2.5)
        if kind == "number" and not self.is_mostly_listed:
            terms["listed"] = term(self._listed, 0.5)
        if kind != "category":
            terms["at_weekends"] = term(self._at_weekends, 0.3)
            terms |= {"whole_day": term(self._whole_day, 0.3)} if self.by_hour else {}
        if kind == "flag":
            terms |= {"by_weekday": term(self._by_weekday, 0.15), "near": term(self._near, 0.15, min_gain=3.0)}
        if kind == "flag" and has_hours and not self.by_hour:
            terms["like_sunday"] = term(partial(self._hours, True), 0.7)
            terms["by_hour"] = term(partial(self._hours, False), 0.15)
        return terms


def _varies_within_days(driver: Driver) -> bool:
    """A day's figure that is repeated for each of its hours does not."""
    changes = np.r_[True, (np.diff(driver.values) != 0) | (driver.starts[1:] != driver.ends[:-1])][: len(driver.starts)]
    return bool((driver.starts[changes][1:] % DAY).any() or (driver.ends[np.roll(changes, -1)][:-1] % DAY).any())


def _knots(values: np.ndarray) -> np.ndarray:
    """At quantiles. Where most values are the least, as with rain, at those of the others."""
    knots, larger = np.unique(np.quantile(values, KNOT_LEVELS, method="nearest")), values[values > values.min()]
    if len(larger) and len(larger) < 0.6 * len(values):
        return np.unique(np.r_[values.min(), np.quantile(larger, (0.15, 0.4, 0.7, 0.93, 1), method="nearest")])
    return knots
