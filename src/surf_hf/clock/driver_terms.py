"""A driver's terms in the regression: an effect for a flag or each category, and a curve for a number."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from surf_hf.clock.days import YEAR_DAYS, Days
from surf_hf.clock.local_time import DAY, HOUR
from surf_hf.clock.terms import Term, indicators, neighbours, waves
from surf_hf.reading.columns.labels import label_key
from surf_hf.reading.drivers.driver import Driver, Kind, Scope, StepFunction

KNOT_LEVELS = (0, 0.04, 0.2, 0.4, 0.6, 0.8, 0.96, 1)
REACH = 0.25  # of a number's range in the past, by which its slope is carried beyond it
MAX_CATEGORIES = 30
MOSTLY_LISTED = 0.7  # below this share of the past, being in the table at all may be the effect
MIN_GAIN = 1.2  # the user expects an effect, so less evidence serves than for the calendar's
MAX_LAG = 14  # in days
MIN_SEASONAL_SHARE = 0.25  # of a driver's variance, for its usual value to follow the season
MIN_CLOSED_SURPRISE = 7.0  # in nats, that chance left a level with no events


class Cells(NamedTuple):
    """A driver in each day, `[days, 1]`, or in each hour, `[days, 24]`."""

    values: np.ndarray  # the mean where it is listed; of a category, a last axis has each label's share
    listed: np.ndarray  # the share that its rows cover
    is_unknown: np.ndarray


@dataclass(frozen=True, eq=False)
class DriverCoding:
    """Turns a driver into columns that are 0 at its usual value.

    It is made from past rows alone and keeps none of them: it finds the driver by name in the days' calendar.
    """

    name: str
    scope: Scope
    kind: Kind
    by_hour: bool
    holds: bool  # keeps its last value where it is unknown
    labels: tuple[str, ...] = ()  # of a category, the commonest first
    knots: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of a number
    usual: np.ndarray = field(default_factory=lambda: np.zeros(1))  # what is subtracted from `basis`
    is_mostly_listed: bool = True
    # Where it is unknown, `basis` is its mean at that weekday and hour, plus a yearly wave.
    weekly: np.ndarray = field(default_factory=lambda: np.zeros((7, 1, 1)))
    yearly: np.ndarray | None = None  # [waves, weights]
    closed: tuple[float, ...] = ()  # the levels under which nothing was ever counted; of a category, places in `labels`
    weekly_open: np.ndarray = field(default_factory=lambda: np.ones((7, 1)))
    corrections: tuple[float, float] = (0.0, 0.0)  # of its log effect where it is unknown: in the past, and to come

    @classmethod
    def of(cls, driver: Driver, past: Days) -> DriverCoding | None:
        """Returns None if the driver did not vary in these days."""
        seen = driver.between(past.numbers[0] * DAY, (past.numbers[-1] + 1) * DAY)
        if not len(seen.starts):
            return None
        kind = "flag" if driver.kind == "number" and np.isin(seen.values, (0, 1)).all() else driver.kind
        coding = cls(
            driver.name, driver.scope, kind, past.has_hours and _varies_within_days(seen), driver.holds_for_long
        )
        if kind == "category":
            lengths = np.bincount(seen.values.astype(np.int64), seen.ends - seen.starts)
            codes = np.argsort(-lengths, kind="stable")[: min(np.count_nonzero(lengths), MAX_CATEGORIES)]
            coding = replace(coding, labels=tuple(driver.labels[code] for code in codes))
        values, listed, is_unknown = coding.cells(past)
        is_mostly_listed = bool(listed[~is_unknown].mean() >= MOSTLY_LISTED)
        if kind == "flag" and not np.ptp((values * listed)[~is_unknown]) > 0:
            return None
        if kind != "flag":
            knots = _knots(values[listed > 0]) if kind == "number" else np.zeros(0)
            if len(knots) + len(coding.labels) < 2 and is_mostly_listed:
                return None
            coding = replace(coding, knots=knots, is_mostly_listed=is_mostly_listed)
        basis, shares = coding._known_basis(past)
        if kind == "number" or (kind == "category" and is_mostly_listed):
            coding = replace(coding, usual=basis.sum((0, 1), np.float64) / shares.sum())
            basis -= coding.usual.astype(np.float32) * shares
        return coding._with_means(past, basis, ~is_unknown)

    def _with_means(self, past: Days, basis: np.ndarray, is_known: np.ndarray) -> DriverCoding:
        weekly, known_days = _weekly_means(past, basis, is_known), np.flatnonzero(is_known.any(1))
        if np.ptp(known_days) < 360:
            return replace(self, weekly=weekly)
        rest = ((basis - weekly[past.weekday]) * is_known[..., None]).sum(1)[known_days]
        rest, turns = rest / is_known[known_days].sum(1, keepdims=True), _year_waves(past)[known_days]
        yearly = np.linalg.solve(turns.T @ turns + np.eye(turns.shape[1]), turns.T @ rest)
        is_seasonal = ((turns @ yearly) ** 2).sum() > MIN_SEASONAL_SHARE * (rest**2).sum()
        return replace(self, weekly=weekly, yearly=yearly if is_seasonal else None)

    def cells(self, days: Days) -> Cells:
        key = ("cells", self.name, self.scope)
        if key not in days.cache:
            days.cache[key] = self._cells(days)
        return days.cache[key]

    def _cells(self, days: Days) -> Cells:
        step, driver = HOUR if self.by_hour else DAY, days.calendar.driver(self.name, self.scope)
        edges = days.numbers[0] * DAY + step * np.arange(round(len(days) * DAY / step) + 1)
        if driver is None:
            driver = Driver(self.name, self.kind, edges[:0], edges[:0], edges[:0], known=np.zeros((0, 2)))
        driver = driver.held() if self.holds else driver

        def means(values: np.ndarray | float) -> np.ndarray:
            return StepFunction(driver.starts, driver.ends, values).integrals(edges).reshape(len(days), -1) / step

        listed = means(1.0)
        is_unknown = np.zeros(listed.shape, bool)
        if driver.known is not None:
            is_unknown = (listed <= 0) & (
                StepFunction(driver.known[:, 0], driver.known[:, 1], 1.0).integrals(edges).reshape(listed.shape) <= 0
            )
        if self.kind == "category":
            codes = {label_key(label): code for code, label in enumerate(driver.labels)}
            shares = [means((driver.values == codes.get(label_key(label), -1)) * 1.0) for label in self.labels]
            return Cells(np.stack(shares, -1) / np.maximum(listed, 1e-12)[..., None], listed, is_unknown)
        centre = driver.values[0] if len(driver.values) else 0.0
        # Rounding keeps a constant constant, whatever digits the running sum lost.
        values = (centre + means(driver.values - centre) / np.maximum(listed, 1e-12)).astype(np.float32)
        return Cells(values.astype(np.float64), listed, is_unknown)

    def _known_basis(self, days: Days) -> tuple[np.ndarray, np.ndarray]:
        """The columns before `usual` is subtracted, and the share of each cell in which they hold."""
        values, listed, _ = self.cells(days)
        if self.kind == "number":
            place = np.clip((values - self.knots[0]) / (np.ptp(self.knots) or 1), -REACH, 1 + REACH)
            steps = np.interp(values, self.knots, np.arange(len(self.knots))).astype(np.float32)
            rises = np.clip(steps[..., None] - np.arange(len(self.knots) - 1, dtype=np.float32), 0, 1)
            # A number that is known for part of a day stands for all of it.
            values, listed = np.concatenate([place[..., None], rises], -1, dtype=np.float32), listed > 0
        elif self.kind == "flag":
            values = values.clip(-REACH, 1 + REACH)[..., None]
        shares = listed[..., None].astype(np.float32)
        return values.astype(np.float32, copy=False) * shares, shares

    def basis(self, days: Days) -> np.ndarray:
        """Returns `[days, 1 or 24, weights]`. A number has its place in its range, and its rise at each knot."""
        key = ("basis", self.name, self.scope)
        if key not in days.cache:
            basis, shares = self._known_basis(days)
            basis -= self.usual.astype(np.float32) * shares
            if (is_unknown := self.cells(days).is_unknown).any():
                wave = 0.0 if self.yearly is None else (_year_waves(days) @ self.yearly)[:, None]
                basis = np.where(is_unknown[..., None], (self.weekly[days.weekday] + wave).astype(np.float32), basis)
            days.cache[key] = basis
        return days.cache[key]

    def _shares_at(self, level: float, days: Days) -> np.ndarray:
        values, listed, _ = self.cells(days)
        if self.kind == "category":
            return values[..., int(level)] * listed
        return listed * (values == level if self.kind == "number" else (1 - np.abs(values - level)).clip(0, 1))

    def with_closed_levels(self, past: Days, counts: np.ndarray, usable: np.ndarray, row_days: float) -> DriverCoding:
        """Finds the levels that mean closed, from `[days, slots]` counts in rows that last `row_days` each."""
        is_empty = counts.reshape(len(past), 24 if self.by_hour else 1, -1).sum(2) == 0
        if not is_empty[usable].any():
            return self
        is_known, closed = ~self.cells(past).is_unknown, []
        for level in range(len(self.labels)) if self.kind == "category" else (0, 1)[: 1 + (self.kind == "flag")]:
            is_at = (self._shares_at(level, past) > 0.999) & usable[:, None]
            if is_at.any(1).sum() < 2 * row_days or not is_empty[is_at].all():
                continue
            # Days that are empty anyway, such as some of the shut Sundays, say nothing of this level.
            chances = _weekly_means(past, is_empty[..., None], usable[:, None] & ~is_at, prior=0.5)[past.weekday, :, 0]
            surprises = -np.log(chances.clip(1 / (usable.sum() / row_days + 1))) * is_at
            if surprises.max(1).sum() / row_days >= MIN_CLOSED_SURPRISE:
                closed.append(float(level))
        if not closed:
            return self
        is_open = 1 - sum(self._shares_at(level, past) for level in closed)
        weekly = _weekly_means(past, np.asarray(is_open)[..., None], is_known & usable[:, None], prior=1e-9)[..., 0]
        return replace(self, closed=tuple(closed), weekly_open=weekly)

    def open_shares(self, days: Days) -> np.ndarray:
        """Returns the share of each day or hour in which the driver is at no level that means closed."""
        shares = (1 - sum((self._shares_at(level, days) for level in self.closed), np.zeros(1))).clip(0, 1)
        return np.where(self.cells(days).is_unknown, self.weekly_open[days.weekday], shares).round(6)

    def _main(self, days: Days) -> np.ndarray:
        """The basis; or for a number, its straight line and its rank."""
        basis = self.basis(days) if self.by_hour else self.basis(days)[:, 0]
        if self.kind != "number":
            return basis
        rank = basis[..., 1:] @ np.ones(len(self.knots) - 1, np.float32) / len(self.knots)
        return np.stack([basis[..., 0], rank], -1)

    def _curve(self, days: Days) -> np.ndarray:
        return self.basis(days)[..., 1:] if self.by_hour else self.basis(days)[:, 0, 1:]

    def _listed(self, days: Days) -> np.ndarray:
        return self.cells(days).listed[..., None] if self.by_hour else self.cells(days).listed

    def _by_day(self, days: Days) -> np.ndarray:
        """A flag's share of each day, or a number's rank, `[days]`."""
        key = ("by day", self.name, self.scope)
        if key not in days.cache:
            last = self._main(days)[..., -1]
            days.cache[key] = last.mean(1) if self.by_hour else last
        return days.cache[key]

    def by_day(self, days: Days) -> np.ndarray:
        """Returns `[days, any]`: a flag's share of each day, a number's rank, or the shares of the commonest labels."""
        return self.basis(days)[..., :8].mean(1) if self.labels else self._by_day(days)[:, None]

    def _at_weekends(self, days: Days) -> np.ndarray:
        return (self._by_day(days) * ((days.weekday >= 5) - 2 / 7))[:, None]

    def _by_weekday(self, days: Days) -> np.ndarray:
        return self._by_day(days)[:, None] * (indicators(days.weekday, 7) - 1 / 7)

    def _near(self, days: Days) -> np.ndarray:
        return neighbours(self._by_day(days))

    def _lags(self, days: Days) -> np.ndarray:
        earlier = np.r_[np.zeros(MAX_LAG, np.float32), self._by_day(days)]
        return earlier[np.arange(len(days))[:, None] + MAX_LAG - np.arange(1, MAX_LAG + 1)]

    def _hours(self, like_sunday: bool, days: Days) -> np.ndarray:
        """A change in the shape of the driver's days: towards a Sunday's, or any smooth one."""
        return self._by_day(days)[:, None, None] * _shapes(days)[..., : 1 if like_sunday else 7][..., -6:]

    def _by_time_of_day(self, days: Days) -> np.ndarray:
        """The same rain may matter more at noon than in the rush hour."""
        return self._main(days)[..., -1:] * _shapes(days)[..., [0, 1, 2, 4, 5]]

    def terms(self, has_hours: bool = True) -> dict[str, Term]:
        kind, term = self.kind, partial(Term, self.name)
        terms = {"main": term(self._main, 0.6, is_sparse=kind == "category", min_gain=MIN_GAIN)}
        if kind == "number" and len(self.knots) > 2:
            terms["curve"] = term(self._curve, 0.1, min_gain=2.5)
        if kind == "number" and not self.is_mostly_listed:
            terms["listed"] = term(self._listed, 0.5)
        if kind != "category":
            terms["at_weekends"] = term(self._at_weekends, 0.3)
            terms["lags"] = term(self._lags, 0.15, is_sparse=True, min_gain=3.0)
            terms |= {"whole_day": term(self.by_day, 0.3)} if self.by_hour else {}
        if kind == "flag":
            terms |= {"by_weekday": term(self._by_weekday, 0.15), "near": term(self._near, 0.15, min_gain=3.0)}
        if kind != "category" and has_hours:
            terms["like_sunday"] = term(partial(self._hours, True), 0.7 if kind == "flag" else 0.3)
            if self.by_hour and kind == "number":
                terms["by_time_of_day"] = term(self._by_time_of_day, 0.2)
            else:
                terms["by_hour"] = term(partial(self._hours, False), 0.15)
        return terms


def _shapes(days: Days) -> np.ndarray:
    """`[days, 24, 7]` changes to a day's hours that keep its total: the one towards a Sunday, and six waves."""
    if "shapes" not in days.cache:
        week = replace(days, numbers=np.arange(4, 11))  # from a Monday
        smooth = np.broadcast_to(waves(np.arange(24) / 24, np.arange(1, 4)), (7, 24, 6))
        shapes = np.concatenate([week.likeness_to_sunday[..., None], smooth], 2)
        shapes -= (shapes * week.hourly_shares[..., None]).sum(1, keepdims=True)
        days.cache["shapes"] = shapes.astype(np.float32)[days.weekday]
    return days.cache["shapes"]


def _year_waves(days: Days) -> np.ndarray:
    return waves(days.numbers / YEAR_DAYS, np.arange(1, 3))


def _weekly_means(days: Days, values: np.ndarray, counted: np.ndarray, prior: float = 0.01) -> np.ndarray:
    """The means of `[days, 1 or 24, any]` values in the `counted` cells, by weekday. One never seen has the others'."""
    weekdays = indicators(days.weekday, 7).T.astype(np.float32)
    sums = (weekdays @ (values * counted[..., None]).reshape(len(days), -1)).reshape(7, *values.shape[1:])
    sizes = (weekdays @ counted)[..., None]
    return (sums + prior * sums.sum(0) / np.maximum(sizes.sum(0), 1)) / (sizes + prior)


def _varies_within_days(driver: Driver) -> bool:
    """A day's figure that is repeated for each of its hours does not."""
    changes = np.r_[True, (np.diff(driver.values) != 0) | (driver.starts[1:] != driver.ends[:-1])]
    return bool((driver.starts[changes][1:] % DAY).any() or (driver.ends[np.roll(changes, -1)][:-1] % DAY).any())


def _knots(values: np.ndarray) -> np.ndarray:
    """At quantiles. Where most values are the least, as with rain, at those of the others."""
    knots, larger = np.unique(np.quantile(values, KNOT_LEVELS, method="nearest")), values[values > values.min()]
    if len(larger) and len(larger) < 0.6 * len(values):
        return np.unique(np.r_[values.min(), np.quantile(larger, (0.15, 0.4, 0.7, 0.93, 1), method="nearest")])
    return knots
