"""The rates of many series: the clock of their total, and how each departs from it, with keyed drivers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CLOSED_RATE, MIN_RATE, CalendarClock
from surf_hf.clock.days import YEAR_DAYS
from surf_hf.clock.driver_terms import MAX_CATEGORIES, MIN_CLOSED_SURPRISE, REACH
from surf_hf.clock.local_time import DAY, HOUR, weekdays
from surf_hf.clock.pooling import CHUNK, Design, PooledRegression
from surf_hf.clock.rate_fit import RateFit
from surf_hf.clock.rate_model import RateModel, is_driver
from surf_hf.clock.terms import SEASON_DAYS, indicators, waves
from surf_hf.reading.columns.labels import label_key
from surf_hf.reading.drivers.driver import runs_of
from surf_hf.reading.drivers.keys import SHIFT, KeyedDriver
from surf_hf.sequences.spans import Spans

MAX_PERIODS = {HOUR: 1344, DAY: 800, 7 * DAY: 280, np.inf: 120}  # that are fitted, by the longest length of each
SAMPLE = 1000  # series on which the variances are settled
MAX_LOG_FACTOR = 4.0
LOG_SCALE = 2.0  # so that a price's elasticity has about the spread of a flag's effect
Block = tuple[str, float, np.ndarray]  # an effect's name, the spread of its weights, and its [periods, any] columns


@dataclass(frozen=True, eq=False)
class KeyedCoding:
    """Turns a keyed driver into columns: each label's share, or its value, the last period's, and a number's square."""

    name: str
    kind: str
    holds: bool
    labels: tuple[str, ...] = ()
    bounds: tuple[float, float] = (0.0, 1.0)  # of a number in the past. One that was always positive counts by its log
    is_listed: bool = False  # it has rows only when something is on, which for a number is one more column
    closed: tuple[int, ...] = ()  # the levels under which nothing was ever counted: 0 or 1, or places in `labels`
    centres: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [series, values] the past means
    usual: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [series, 7] its factor where it is unknown

    @classmethod
    def of(cls, driver: KeyedDriver, start: float, now: float) -> KeyedCoding | None:
        rows, seen = driver.rows, driver.values_within(start, now)
        if not len(seen):
            return None
        coding = cls(rows.name, "flag" if np.isin(seen, (0, 1)).all() else "number", driver.holds_for_long(now))
        is_listed = rows.known is None or bool((driver.unshifted(rows.known[:, 0]) < now).any())
        if rows.kind == "category":
            sizes = np.bincount(seen.astype(np.int64))
            codes = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), MAX_CATEGORIES // 2)]
            return replace(
                coding, kind="category", labels=tuple(rows.labels[code] for code in codes), is_listed=is_listed
            )
        bounds = float(seen.min()), float(seen.max())
        return coding if coding.kind == "flag" else replace(coding, bounds=bounds, is_listed=is_listed)

    @property
    def spreads(self) -> list[float]:
        """The prior spread of each column's weight."""
        if self.labels:
            return [0.6] * len(self.labels)
        return [0.6, 0.1] if self.kind == "flag" else [0.6, 0.1, 0.2, 0.6][: 3 + self.is_listed]

    @property
    def size(self) -> int:
        return len(self.spreads)

    def columns_at(self, value: float | None, *, is_ratio: bool = False) -> np.ndarray:
        """Returns its columns, `[series, size]`, in a period with no row, this value, or this ratio to the usual."""
        columns = np.zeros((len(self.centres), self.size))
        if value is not None and self.kind == "number":
            change = LOG_SCALE * np.log(value) if is_ratio else self.scaled(np.array(value)) - self.centres[:, 0]
            columns[:, 0], columns[:, 2], columns[:, 3:] = change, np.minimum(change**2, 1.5), 1
        elif value is not None:
            columns[:, int(value) if self.labels else 0] = 1 if self.labels else value
        return columns

    @property
    def has_own_scales(self) -> bool:
        """Whether the series differ much in their usual value, as products do in price."""
        low, high = self.bounds
        return bool(low > 0 and np.ptp(self.centres[self.centres != 0]) > 0.4 * LOG_SCALE * np.log(high / low))

    def level_shares(self, values: np.ndarray, listed: np.ndarray) -> np.ndarray:
        """Returns the shares of each label, or of a flag's 0 and 1, `[series, levels, periods]`."""
        return values if self.labels else np.stack([listed - values[:, 0], values[:, 0]], 1)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Returns a number's values in the unit of its column, held near their past range."""
        low, high = self.bounds
        if low > 0:
            reach = REACH * max(np.log(high / low), 0.4)
            return np.log(np.maximum(values, 1e-300) / low).clip(-reach, np.log(high / low) + reach) * LOG_SCALE
        return ((values - low) / (high - low or 1)).clip(-REACH, 1 + REACH)


@dataclass(frozen=True)
class _GroupSteps:
    """Step functions of many groups, with their times as a `KeyedDriver` has them."""

    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray  # [functions, stretches]

    def means(self, groups: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Returns the means between the edges, `[functions, groups, periods]`."""
        shifts, size = SHIFT * groups, len(edges) + 1
        firsts = np.searchsorted(self.ends, shifts + edges[0], "right")
        sizes = np.maximum(np.searchsorted(self.starts, shifts + edges[-1]) - firsts, 0)
        places, owners = runs_of(firsts, sizes), np.tile(np.repeat(np.arange(len(groups)), sizes), 2)
        # Each stretch is a step up and a step down, of which a part shows in its own period and the rest in the next.
        times = np.interp(np.r_[self.starts[places], self.ends[places]] - shifts[owners], edges, np.arange(len(edges)))
        cells, late = owners * size + times.astype(np.int64), times % 1
        means = np.zeros((len(self.values), len(groups), size - 2), np.float32)
        for own, values in zip(means, self.values[:, places], strict=True):
            steps = np.r_[values, -values]
            sums = np.bincount(np.r_[cells, cells + 1], np.r_[steps - steps * late, steps * late], len(groups) * size)
            own[:] = sums.reshape(-1, size).cumsum(1)[:, :-2].round(9)
        return means


class _BoundDriver:
    """A keyed driver's values for the series, in any periods."""

    def __init__(self, coding: KeyedCoding, driver: KeyedDriver, keys: pd.DataFrame) -> None:
        rows = driver.rows.held(driver.ends_of_time(driver.rows.starts)) if coding.holds else driver.rows
        if coding.kind == "category":
            codes = {label_key(label): code for code, label in enumerate(rows.labels)}
            values = [(rows.values == codes.get(label_key(label), -1)) * 1.0 for label in coding.labels]
        else:
            values = [coding.scaled(rows.values)]
        self.coding, known = coding, rows.known
        self.listed = _GroupSteps(rows.starts, rows.ends, np.array([*values, np.ones(len(rows.ends))]))
        self.known = None if known is None else _GroupSteps(known[:, 0], known[:, 1], np.ones((1, len(known))))
        shape = len(keys), len(driver.groups)
        self.bindings = [
            sparse.csr_array((1 / np.bincount(series)[series], (series, groups)), shape, np.float32)
            for series, groups in driver.bindings(keys)
        ]

    def cells(self, edges: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the integrals of its values, `[series, any, periods]`, its listed shares, and where it is unknown."""
        found = np.zeros((len(self.listed.values) + 1, len(series), len(edges) - 1), np.float32)
        for binding in self.bindings:  # a row for fewer keys counts where there is none for more
            groups, places = np.unique((binding := binding[series]).indices, return_inverse=True)
            binding = sparse.csr_array((binding.data, places, binding.indptr), (len(series), len(groups)))
            means, is_free = [*self.listed.means(groups, edges)], found[-2] <= 0
            if self.known is not None and len(self.known.starts):
                means += [*self.known.means(groups, edges)]
            for place, own in enumerate(means):
                found[place] += binding @ own * is_free
        is_unknown = (found[-2] + found[-1] <= 0) & (self.known is not None)
        return found[:-2].swapaxes(0, 1), found[-2], is_unknown

    def columns(self, edges: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns `[series, size, periods]` columns, the open share of each period, and where it is unknown."""
        coding = self.coding
        values, listed, is_unknown = self.cells(np.r_[2 * edges[0] - edges[1], edges], series)
        is_open = np.ones((len(series), len(edges) - 1), np.float32)
        if coding.closed:
            is_open = (1 - coding.level_shares(values, listed)[:, list(coding.closed), 1:].sum(1)).round(5).clip(0, 1)
        centres = coding.centres[series, :, None]
        columns = (values - centres * (listed[:, None] if coding.kind == "number" else 1)) * ~is_unknown[:, None]
        parts = [columns[..., 1:]] if coding.labels else [columns[..., 1:], columns[..., :-1]]
        if coding.kind == "number":  # a curve is not carried far
            parts += [np.minimum(parts[0] ** 2, 1.5), listed[:, None, 1:]][: 1 + coding.is_listed]
        return np.concatenate(parts, 1, dtype=np.float32), is_open, is_unknown[:, 1:]


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """What was learned of the series. It holds no rows of drivers."""

    shared: RateModel
    edges: np.ndarray  # of the periods that were fitted
    months: int
    codings: tuple[KeyedCoding, ...] = ()
    weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [series, columns]
    errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # their variances
    shifts: np.ndarray = field(default_factory=lambda: np.zeros(0))  # [series] keep each one's mean factor at 1
    open_weekdays: np.ndarray | None = None  # [series, 7]
    total: Spans | None = None  # what `shared` was fitted to

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.edges)))

    def grid(self, start: float, end: float) -> np.ndarray:
        """Returns the edges of the fitted periods, carried on so as to cover the time from `start` to `end`."""
        before, after = (
            max(int(gap / self.step * 1.1) + 2, 0) for gap in (self.edges[0] - start, end - self.edges[-1])
        )

        def carried(edge: float, steps: np.ndarray) -> np.ndarray:
            if not self.months:
                return edge + steps * self.step
            first = np.datetime64(int(edge), "s").astype("datetime64[M]")
            firsts = (first + self.months * np.r_[0, steps]).astype("datetime64[s]").astype(np.float64)
            return firsts[1:] + edge - firsts[0]

        edges = np.r_[
            carried(self.edges[0], np.arange(-before, 0)), self.edges, carried(self.edges[-1], 1 + np.arange(after))
        ]
        first = np.searchsorted(edges, start, "right") - 1
        return edges[first : max(np.searchsorted(edges, end), first + 1) + 1]

    def blocks(self, edges: np.ndarray, calendar: Calendar) -> list[Block]:
        """Returns the columns that all series share, in these periods."""
        model, step, span = self.shared, self.step, np.ptp(self.edges) / DAY
        days = model.days(np.arange(int(edges[0] // DAY) - 1, int(edges[-1] // DAY) + 2), calendar)
        blocks: list[Block] = []
        if step < 1.5 * DAY and span >= 10:
            week = np.c_[indicators(days.weekday, 7) - 1 / 7, 1.5 * ((days.weekday >= 5) - 2 / 7)]
            blocks.append(("weekday", 0.15, week))
        if span >= SEASON_DAYS and step < 200 * DAY:
            blocks.append(("season", 0.15, waves(days.numbers / YEAR_DAYS, np.arange(1, 4))))
            blocks += [("season", 0.07, indicators(days.months % 12, 12) - 1 / 12)] * bool(span >= 700)
        if calendar.holidays:
            blocks.append(("holiday", 0.3, days.is_holiday[:, None]))
        # A series may feel the total's effects more or less strongly.
        for effect, effects in (("season", ["season"]), ("holiday", ["holiday", "yearly day", "year end"])):
            if names := [name for name in model.effects if model.terms[name].effect in effects and not is_driver(name)]:
                logs = model.log_factors(names, days).mean(1, keepdims=True)
                blocks.append((effect, 0.3, logs.clip(-2, 2)))
        blocks += [(f"driver {coding.name}", 0.3, coding.by_day(days)) for coding in model.codings.values()]

        midnights, lengths = DAY * np.r_[days.numbers, days.numbers[-1] + 1], np.diff(edges)[:, None] / DAY
        places = (edges // DAY).astype(np.int64) - days.numbers[0]

        def means(columns: np.ndarray) -> np.ndarray:
            if step < 1.5 * DAY:
                return columns[places[:-1]] * 1.0
            sums = np.r_[0.0 * columns[:1], columns.cumsum(0, np.float64)][places]
            return np.diff(sums + columns[places] * ((edges - midnights[places]) / DAY)[:, None], axis=0) / lengths

        blocks = [(effect, spread, means(columns)) for effect, spread, columns in blocks]
        if step < 0.9 * DAY and span >= 3:
            blocks.append(("hour", 0.2, waves((edges[:-1] + step / 2) / DAY, np.arange(1, 7))))
        return blocks


@dataclass(frozen=True, eq=False)
class SeriesRates:
    """The exposures of many series. All times are on the wall clock, and so must the calendar be."""

    model: SeriesModel
    keys: pd.DataFrame  # a row for each series, with the log's key columns
    calendar: Calendar

    @classmethod
    def fit(cls, spans: Spans, keys: pd.DataFrame, calendar: Calendar) -> SeriesRates:
        """Fits the clock of the total, and then each series' departures from it and its keyed drivers' effects."""
        size = next(most for longest, most in MAX_PERIODS.items() if spans.step <= 1.1 * longest)
        edges, counts = spans.edges[-size - 1 :], spans.amounts[:, -size:]
        codings = (KeyedCoding.of(driver, edges[0], edges[-1]) for driver in calendar.keyed)
        model = SeriesModel(RateModel(), edges, spans.months, tuple(coding for coding in codings if coding))
        rates = cls(model, keys, calendar)._with_levels(counts)
        rates = rates._with_total(spans, lambda rows: rates._keyed_factors(spans.edges, rows))._with_weekdays(counts)
        if len(edges) < 8 or not np.nansum(counts) or (len(counts) == 1 and not model.codings):
            return rates
        # By size, so that neither names nor order decide which series are in the sample.
        order = np.lexsort((np.nansum(counts * np.arange(counts.shape[1]), 1), np.nansum(counts, 1)))
        sample = np.sort(order[np.linspace(0, len(order) - 1, min(SAMPLE, len(order))).round().astype(np.int64)])
        if model.codings:  # the total is fitted again without what the keyed drivers did to it
            first = rates._regression(counts, sample, rounds=3)
            first.weights[np.isnan(first.noises), first.pooled] = first.key_weights[0]
            driven = rates._with(weights=first.weights[:, first.pooled])
            rates = rates._with_total(spans, lambda rows: driven._keyed_factors(spans.edges, rows))
        regression = rates._regression(counts, sample, rounds=4)
        for _ in range(3 * (len(sample) < len(order))):
            regression.step(np.arange(len(order)))
        weights, errors = (part[:, regression.pooled] for part in (regression.weights, regression.errors))
        return rates._with(weights=weights, errors=errors)._with_means(counts)

    @cached_property
    def clock(self) -> CalendarClock | None:
        """The clock of the total, apart from the keyed drivers."""
        return CalendarClock.of(self.model.shared, self.unkeyed)

    @cached_property
    def unkeyed(self) -> Calendar:
        """The calendar without the keyed drivers and their summaries."""
        names = {driver.name for driver in self.calendar.keyed}
        return replace(self.calendar, drivers=tuple(each for each in self.calendar.drivers if each.name not in names))

    def exposures(self, edges: np.ndarray, rows: np.ndarray | slice, without: Sequence[str] = ()) -> np.ndarray:
        """Returns the seconds on each series' own clock between rising `edges`, `[rows, edges - 1]`.

        Args:
            without: Effects of the calendar to leave out, such as "weekday", "hour" or "season".
        """
        rows = np.arange(len(self.keys))[rows] if isinstance(rows, slice) else np.asarray(rows)
        grid = self.model.grid(edges[0], edges[-1])
        pieces = np.union1d(edges, grid.clip(edges[0], edges[-1]))
        factors = self._factors(grid, rows, without)[:, np.searchsorted(grid, pieces[:-1], "right") - 1]
        exposures = factors * self._shared_exposures(pieces, without).astype(np.float32)
        if len(pieces) == len(edges) and (pieces == edges).all():
            return exposures
        places = np.searchsorted(pieces, edges)
        return np.add.reduceat(np.pad(exposures, ((0, 0), (0, 1))), places, 1)[:, :-1] * (np.diff(places) > 0)

    def _shared_exposures(self, edges: np.ndarray, without: Sequence[str] = ()) -> np.ndarray:
        clock = self.clock.without(*without) if self.clock and without else self.clock
        if clock is None or len(edges) < 2:
            return np.diff(edges)
        return clock.between(edges[:-1], edges[1:], self.model.edges[-1])

    def _factors(self, grid: np.ndarray, rows: np.ndarray, without: Sequence[str] = ()) -> np.ndarray:
        model, factors = self.model, self._keyed_factors(grid, rows)
        if model.weights.size and (blocks := self._blocks(grid)):
            columns = np.concatenate([part * (effect not in without) for effect, _, part in blocks], 1)
            logs = model.weights[rows, : columns.shape[1]] @ columns.T  # in double precision, to be alike in any chunk
            factors *= np.exp(logs.astype(np.float32).clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))
        if model.open_weekdays is not None and "weekday" not in without:
            factors *= model.open_weekdays[rows][:, weekdays((grid[:-1] // DAY).astype(np.int64))]
        return factors * np.exp(model.shifts[rows, None]) if len(model.shifts) else factors

    def _keyed_factors(self, grid: np.ndarray, rows: np.ndarray, only: int | None = None) -> np.ndarray:
        """The factors of all the keyed drivers, or of `only` one, which are then NaN where it is unknown."""
        factors, weekday = np.ones((len(rows), len(grid) - 1), np.float32), weekdays((grid[:-1] // DAY).astype(int))
        for number, (driver, place) in enumerate(zip(self._drivers, self.keyed_places, strict=True)):
            if only in (None, number) and (self.model.weights.size or driver.coding.closed):
                columns, own, is_unknown = driver.columns(grid, rows)
                if self.model.weights.size:
                    logs = (self.model.weights[rows, place, None] * columns).sum(1)
                    own = own * np.exp(logs.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))
                usual = driver.coding.usual[rows][:, weekday] if driver.coding.usual.size else 1.0
                factors *= np.where(is_unknown, usual if only is None else np.nan, np.maximum(own, CLOSED_RATE))
        return factors

    @property
    def keyed_places(self) -> list[slice]:
        """Where each keyed driver's columns are among the weights, of which they are the last."""
        sizes = np.array([coding.size for coding in self.model.codings], np.int64)
        ends = self.model.weights.shape[1] - sizes.sum() + sizes.cumsum()
        return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]

    @cached_property
    def _drivers(self) -> list[_BoundDriver]:
        drivers = {driver.name: driver for driver in self.calendar.keyed}
        return [_BoundDriver(coding, drivers[coding.name], self.keys) for coding in self.model.codings]

    def _blocks(self, grid: np.ndarray) -> list[Block]:
        # Chunks of series are asked for the same periods one after another.
        if (last := vars(self).get("last_blocks")) is None or not np.array_equal(last[0], grid):
            last = vars(self)["last_blocks"] = grid, self.model.blocks(grid, self.unkeyed)
        return last[1]

    # The stages of the fit.

    def _with(self, **changes: object) -> SeriesRates:
        other = replace(self, model=replace(self.model, **changes))  # type: ignore[arg-type]
        vars(other)["_drivers"] = self._drivers
        for driver, coding in zip(self._drivers, other.model.codings, strict=True):
            driver.coding = coding
        return other

    def _chunks(self) -> list[np.ndarray]:
        return np.array_split(np.arange(len(self.keys)), -(-len(self.keys) // CHUNK))

    def _with_levels(self, counts: np.ndarray) -> SeriesRates:
        """Finds each series' mean of each keyed driver, and the levels that mean closed."""
        codings = []
        for driver in self._drivers:
            coding, centres, sold, surprises = driver.coding, [], np.zeros(1), np.zeros(1)
            for rows in self._chunks():
                values, listed, is_unknown = driver.cells(self.model.edges, rows)
                shares = listed if coding.kind == "number" else ~is_unknown
                centres.append(values.sum(2, np.float64) / np.maximum(shares.sum(1, np.float64), 1e-9)[:, None])
                if coding.kind != "number" and not sold.all():
                    own = counts[rows][:, None]
                    is_at = (coding.level_shares(values, listed) > 0.999) & ~np.isnan(own)
                    others = ~np.isnan(own) & ~is_at
                    chances = ((others & (own == 0)).sum(2) + 1) / (others.sum(2) + 1)
                    surprises = surprises - (is_at.sum(2) * np.log(chances)).sum(0)
                    sold = sold + (is_at & (own > 0)).sum((0, 2))
            closed = np.flatnonzero((sold == 0) & (surprises >= 2 * MIN_CLOSED_SURPRISE))
            codings.append(
                replace(coding, centres=np.concatenate(centres).astype(np.float32), closed=tuple(closed.tolist()))
            )
        return self._with(codings=tuple(codings))

    def _with_total(self, spans: Spans, factors_of: Callable[[np.ndarray], np.ndarray]) -> SeriesRates:
        """Fits the shared clock to what the total would have been with all series known and no keyed drivers."""
        seen, due, whole = np.zeros(len(spans.edges) - 1), np.zeros(len(spans.edges) - 1), 0.0
        for rows in self._chunks():
            amounts = spans.amounts[rows]
            factors = factors_of(rows) * ~np.isnan(amounts)
            means = np.nansum(amounts, 1) / np.maximum(factors @ np.diff(spans.edges), 1e-9)
            seen, due, whole = seen + np.nansum(amounts, 0), due + means @ factors, whole + means.sum()
        total = np.where(due > 0.02 * np.median(due), seen * whole / np.maximum(due, 1e-300), np.nan)
        spans = replace(spans, amounts=total[None])
        return self._with(shared=RateFit.of_spans(spans, self.unkeyed).model, total=spans)

    def _with_weekdays(self, counts: np.ndarray) -> SeriesRates:
        """Finds the weekdays on which a series never has anything, where that is too much to be chance."""
        edges = self.model.edges
        if self.model.step > 1.5 * DAY:
            return self
        week = indicators(weekdays((edges[:-1] // DAY).astype(np.int64)), 7).astype(np.float32)
        week *= (self._shared_exposures(edges) > 0.01 * np.diff(edges))[:, None]
        seen, active = np.zeros((2, len(counts), 7), np.float32)
        for rows in self._chunks():
            is_open = self._keyed_factors(edges, rows) > MIN_RATE
            seen[rows], active[rows] = (~np.isnan(counts[rows]) & is_open) @ week, (counts[rows] > 0) @ week
        chances = 1 - active.sum(1) / ((seen * (active > 0)).sum(1) + 1)
        is_shut = (active == 0) & (seen * -np.log(chances)[:, None] >= 1.5 * MIN_CLOSED_SURPRISE)
        return self._with(open_weekdays=np.where(is_shut, MIN_RATE, 1).astype(np.float32)) if is_shut.any() else self

    def _regression(self, counts: np.ndarray, sample: np.ndarray, rounds: int) -> PooledRegression:
        edges, blocks = self.model.edges, self._blocks(self.model.edges)
        shared = (self._shared_exposures(edges) / self.model.step).astype(np.float32)
        weekday = weekdays((edges[:-1] // DAY).astype(np.int64))

        def own(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            exposures, parts = np.tile(shared, (len(rows), 1)), [np.zeros((len(rows), 0, len(shared)), np.float32)]
            for driver in self._drivers:
                columns, is_open, is_unknown = driver.columns(edges, rows)
                exposures *= np.where(is_unknown, not driver.coding.closed or is_unknown.all(1, keepdims=True), is_open)
                parts.append(columns)
            if self.model.open_weekdays is not None:
                exposures *= self.model.open_weekdays[rows][:, weekday] == 1
            return exposures, np.concatenate(parts, 1)

        sizes, spreads = [columns.shape[1] for _, _, columns in blocks], [spread for _, spread, _ in blocks]
        for coding in self.model.codings:
            sizes += [len(coding.labels)] if coding.labels else [1] * coding.size
            spreads += coding.spreads[:1] if coding.labels else coding.spreads
        columns = np.concatenate([np.zeros((len(shared), 0)), *(columns for _, _, columns in blocks)], 1)
        keys = [pd.factorize(self.keys[name], use_na_sentinel=False)[0] for name in self.keys]
        regression = PooledRegression(
            Design(counts, columns, own, np.repeat(np.arange(len(sizes)), sizes), np.array(spreads), keys)
        )
        for number in range(rounds if sizes else 0):
            regression.step(sample, updates=3 if number else 0)
        return regression

    def _with_means(self, counts: np.ndarray) -> SeriesRates:
        """Finds what each keyed driver usually does to each series, and the shift that keeps its mean factor at 1."""
        edges, codings = self.model.edges, []
        week = indicators(weekdays((edges[:-1] // DAY).astype(np.int64)), 7) | (self.model.step > 1.5 * DAY)
        recency = 0.5 ** ((edges[-1] - edges[1:]) / max(90 * DAY, 12 * self.model.step))
        week = week * recency[:, None]
        for number, coding in enumerate(self.model.codings):
            usual = np.ones((len(counts), 7), np.float32)
            for rows in self._chunks():
                factors = self._keyed_factors(edges, rows, only=number)
                sums, sizes = np.nan_to_num(factors) @ week, ~np.isnan(factors) @ week
                # A weekday's own mean counts as far as the driver follows the week.
                means = (sums.sum(1, keepdims=True) + 1e-9) / (sizes.sum(1, keepdims=True) + 1e-9)
                prior = 1e-6 if coding.closed else 10.0
                usual[rows] = (sums + prior * means) / (sizes + prior)
            codings.append(replace(coding, usual=usual))
        rates, shared = self._with(codings=tuple(codings)), self._shared_exposures(edges)
        means = np.concatenate([rates._factors(edges, rows) @ shared for rows in self._chunks()]) / shared.sum()
        return rates._with(shifts=-np.log(means.clip(1e-3)).astype(np.float32))
