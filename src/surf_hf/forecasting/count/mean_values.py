"""The mean value of a coming event: its recent level, its drift, and how it varies with the calendar and drivers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from surf_hf.clock.calendar import Calendar
from surf_hf.clock.days import Days
from surf_hf.clock.driver_terms import DriverCoding
from surf_hf.clock.local_time import DAY, HOUR, weekdays
from surf_hf.clock.terms import indicators
from surf_hf.reading.drivers.driver import FAR_PAST, Scope, StepFunction
from surf_hf.sequences.timeline import Timeline

MAX_ROWS = 50_000  # a longer log is thinned evenly
RECENT_EVENTS = 3000
MIN_ROWS = 24
MIN_EVENTS = 60
MIN_SIGN = 0.5  # the mean over the mean size, below which values are gains and losses, and no factor makes sense
CLIP_LEVEL = 0.99
MIN_RATIO = 2.5  # of the variance between classes to what chance gives, for a rhythm to count
BLOCKS = 16  # of equally many events, through which the drift is fitted
DRIFT_SCORE = 2.5  # in standard errors; a drift half counts at about this
MAX_DRIFT = 0.7  # the log of how far it may carry the mean
MAX_DRIVER_DAYS = 730
MIN_DRIVER_SCORE = 9.0  # chi-squared beyond its degrees of freedom, for a driver to count
# The number of classes, the least span of a log that can show them, and each time's class.
RHYTHMS: dict[str, tuple[int, float, Callable[[np.ndarray], np.ndarray]]] = {
    "hour": (24, 3 * DAY, lambda times: (times % DAY // HOUR).astype(np.int64)),
    "weekday": (7, 14 * DAY, lambda times: weekdays((times // DAY).astype(np.int64))),
    "month": (12, 730 * DAY, lambda times: Days((times // DAY).astype(np.int64)).months % 12),
}


@dataclass(frozen=True)
class MeanValue:
    level: float  # at `middle`
    middle: float
    drift: float  # of its log, in each unit of time
    factors: dict[str, np.ndarray]
    recent: np.ndarray  # values as of single events, from which sums are drawn
    drivers: tuple[tuple[DriverCoding, np.ndarray], ...] = ()  # with the weights of their main columns

    @classmethod
    def of(
        cls, events: Timeline, *, has_calendar: bool, calendar: Calendar | None = None, scope: Scope = None
    ) -> MeanValue:
        """Fits at least one event, in order on the wall clock. A missing value counts as 0.

        Args:
            calendar: Has the drivers, if the value may follow them.
            scope: The type or id that the events are of, whose own drivers then count too.
        """
        assert events.values is not None
        if (events.times[1:] == events.times[:-1]).any():
            # So that the order of rows decides nothing about which values are the latest.
            events = events.take(np.argsort(events.times + 1j * np.nan_to_num(events.values), kind="stable"))
        events = events if events.counts is None else events.take(events.counts > 0)
        weights = np.ones(len(events)) if events.counts is None else events.counts
        values, times = np.nan_to_num(events.values) / weights, events.times  # type: ignore[arg-type]
        totals = weights.cumsum()

        def latest(number: int) -> int:
            """The first of the rows that hold the latest so many events, and of at least a few rows."""
            return min(int(np.searchsorted(totals, totals[-1] - number, "right")), max(len(totals) - MIN_ROWS // 2, 0))

        recent = slice(latest(RECENT_EVENTS), None)
        mean = float(np.average(values[recent], weights=weights[recent]))
        singles = mean + (values[recent] - mean) * np.sqrt(weights[recent])
        singles = singles.clip(0) if values.min() >= 0 else singles
        is_signed = not abs(values @ weights) > MIN_SIGN * np.abs(values) @ weights
        if len(values) < MIN_ROWS or totals[-1] < MIN_EVENTS or is_signed or not np.ptp(times):
            return cls(mean, 0.0, 0.0, {}, singles)

        thinned = slice(None, None, -(-len(values) // MAX_ROWS))
        sizes, seen, counts = values[thinned] / (values @ weights / totals[-1]), times[thinned], weights[thinned]
        sizes = sizes.clip(*np.quantile(sizes, [1 - CLIP_LEVEL, CLIP_LEVEL]))
        shape = cls(1.0, 0.0, 0.0, {}, singles)
        # A row of a table of weeks or months stands for all its days.
        lengths = (
            step if (step := np.median(np.diff(np.unique(seen)))) >= 7 * DAY and events.counts is not None else 0.0
        )
        if calendar is not None and calendar.drivers:
            shape = replace(shape, drivers=_driver_weights(seen, lengths, sizes, counts, calendar, scope))
            sizes = sizes / shape.at(seen + lengths / 2, lengths, calendar)
        # By time, so that events at one instant share a block whatever their order.
        bounds = seen[np.searchsorted(counts.cumsum(), counts.sum() * np.arange(1, BLOCKS) / BLOCKS)]
        blocks, factors = np.searchsorted(bounds, seen), {}
        for name, (size, least, classes) in RHYTHMS.items():
            if has_calendar and np.ptp(seen) >= least and (name == "month" or not lengths):
                level = np.exp(_drift(sizes, counts, seen, blocks)[0] * (seen - seen[-1]))
                if (found := _shrunk_means(sizes / level, counts, classes(seen), size)) is not None:
                    factors[name], sizes = found, sizes / found[classes(seen)]
        drift, since = _drift(sizes, counts, seen, blocks)
        recent = slice(max(latest(10 * RECENT_EVENTS), int(np.searchsorted(times, since))), None)
        middle = float(np.average(times[recent], weights=weights[recent])) + lengths / 2
        shape = replace(shape, middle=middle, drift=drift, factors=factors)
        due = shape.at(times[recent] + lengths / 2, lengths, calendar) @ weights[recent]
        return replace(shape, level=float(values[recent] @ weights[recent] / due))

    def at(self, times: np.ndarray, lengths: np.ndarray | float = 0.0, calendar: Calendar | None = None) -> np.ndarray:
        """Returns the mean in stretches of these lengths around the times. One longer than a class averages it out."""
        means = self.level * np.exp(np.clip(self.drift * (times - self.middle), -MAX_DRIFT, MAX_DRIFT))
        for name, factors in self.factors.items():
            longest = {"hour": 4 * HOUR, "weekday": 2 * DAY}.get(name, np.inf)
            means = means * np.where(np.less_equal(lengths, longest), factors[RHYTHMS[name][2](times)], 1.0)
        if self.drivers and np.size(times):
            days = _days_around(times, lengths, calendar or Calendar())
            logs = sum((_main_columns(coding, days) @ weights for coding, weights in self.drivers), np.zeros((1, 1)))
            means = means * _means_within(np.exp(logs.clip(-3, 3)), days, times, lengths)
        return means


def _days_around(times: np.ndarray, lengths: np.ndarray | float, calendar: Calendar) -> Days:
    first, last = np.min(times - lengths / 2) // DAY, np.max(times + lengths / 2) // DAY
    return Days(
        np.arange(int(first), int(last) + 1), calendar, has_hours=bool((times % DAY).any() and not np.any(lengths))
    )


def _main_columns(coding: DriverCoding, days: Days) -> np.ndarray:
    """`[days, 1 or 24, weights]`"""
    columns = coding.terms()["main"].columns(days)
    return columns if columns.ndim == 3 else columns[:, None]


def _means_within(cells: np.ndarray, days: Days, times: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """The means of `[days, 1 or 24]` values in stretches around the times."""
    starts = DAY * (days.numbers[0] + np.arange(cells.size) / cells.shape[1])
    if not np.any(lengths):
        return cells.ravel()[np.searchsorted(starts, times, "right") - 1]
    edges = np.stack([times - lengths / 2, times + np.maximum(lengths / 2, 1e-3)], -1)
    sums = StepFunction(starts, starts + DAY / cells.shape[1], cells.ravel()).integrals(edges)
    return (sums / np.diff(edges))[..., 0]


def _driver_weights(
    times: np.ndarray, length: float, sizes: np.ndarray, counts: np.ndarray, calendar: Calendar, scope: Scope
) -> tuple[tuple[DriverCoding, np.ndarray], ...]:
    """A gamma regression of each day's or hour's mean on the drivers, beside the weekday, the hour and a trend."""
    kept = times > times[-1] - MAX_DRIVER_DAYS * DAY
    times, sizes, counts = times[kept], sizes[kept], counts[kept]
    days = _days_around(times + length / 2, max(length - 1, 0), calendar)
    end = min((days.numbers[-1] + 1) * DAY, times[-1] + max(length, DAY * (not days.has_hours), 1))
    own = tuple(driver.between(FAR_PAST, end) for driver in calendar.drivers if driver.scope in (None, scope))
    days = replace(days, calendar=replace(calendar, drivers=own))
    if not (codings := [coding for driver in own if (coding := DriverCoding.of(driver, days)) is not None]):
        return ()
    step = HOUR if any(coding.by_hour for coding in codings) else DAY
    starts, cells = np.unique(times // step * step, return_inverse=True)
    seen = np.bincount(cells, counts)
    means = np.bincount(cells, sizes * counts) / seen
    blocks = [
        np.stack([_means_within(part, days, starts + length / 2, length) for part in np.moveaxis(columns, 2, 0)], 1)
        for columns in (_main_columns(coding, days) for coding in codings)
    ]
    progress = (starts - starts.mean()) / (np.ptp(starts) or 1)
    rhythms = [indicators(RHYTHMS[name][2](starts), RHYTHMS[name][0]) / 5 for name in ("weekday", "hour")]
    rest = np.c_[np.ones(len(starts)), progress, progress**2, *rhythms]
    # A mean of many events has a noise of its own too, such as that of the day's mix of products.
    trust = 1 / (1 / seen + 1 / np.maximum(4 * np.median(seen), 1))
    while codings and len(starts) >= MIN_ROWS:
        design = np.concatenate([*blocks, rest], 1)
        weights, covariance = np.zeros(design.shape[1]), np.eye(design.shape[1])
        for _ in range(5):
            errors = (means / np.exp(design @ weights) - 1).clip(-1, 3)
            precisions = trust / (np.mean(trust * errors**2) / max(1 - 10 / len(starts), 0.3) + 1e-9)
            covariance = np.linalg.inv(design.T * precisions @ design + np.eye(len(weights)))
            weights += covariance @ (design.T @ (precisions * errors) - weights)
        ends = np.cumsum([block.shape[1] for block in blocks])
        places = [slice(end - block.shape[1], end) for end, block in zip(ends, blocks, strict=True)]
        # Errors that last for days are fewer than they seem, beside a driver that changes slowly.
        lasting = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12), 0, 0.9)
        scores = [
            weights[p] @ np.linalg.solve(covariance[p, p], weights[p]) * (1 - lasting) / (1 + lasting) for p in places
        ]
        weakest = int(np.argmin(margins := np.array(scores) - np.diff(ends, prepend=0)))
        if margins[weakest] >= MIN_DRIVER_SCORE:
            return tuple((coding, weights[place]) for coding, place in zip(codings, places, strict=True))
        del codings[weakest], blocks[weakest]
    return ()


def _shrunk_means(sizes: np.ndarray, counts: np.ndarray, classes: np.ndarray, size: int) -> np.ndarray | None:
    """Each class's mean over that of all, drawn towards 1. None unless the classes clearly differ."""
    errors, seen = sizes / np.average(sizes, weights=counts) - 1, np.bincount(classes, counts, size)
    means = np.bincount(classes, errors * counts, size) / np.maximum(seen, 1e-9)
    within, freedom = np.mean(counts * (errors - means[classes]) ** 2) + 1e-9, int(np.count_nonzero(seen)) - 1
    within *= len(sizes) / max(len(sizes) - freedom, 1)
    if not freedom or (between := (seen * means**2).sum() / freedom) < MIN_RATIO * within:
        return None
    spread = (between - within) / seen[seen > 0].mean()
    return np.maximum(1 + means * seen * spread / (seen * spread + within), 0.02)


def _drift(sizes: np.ndarray, counts: np.ndarray, times: np.ndarray, blocks: np.ndarray) -> tuple[float, float]:
    """The slope of the log of the mean as far as it is steady, and since when the level has held along it."""
    rows, seen = np.bincount(blocks), np.bincount(blocks, counts)
    means, middles = (np.bincount(blocks, part * counts)[rows > 0] / seen[rows > 0] for part in (sizes, times))
    if len(means) < BLOCKS // 2 or means.min() <= 0:
        return 0.0, -np.inf
    logs = np.log(means)
    # The median of the changes from block to block ignores one step in prices.
    slopes = (logs[2:] - logs[:-2]) / (middles[2:] - middles[:-2])
    slope, centred = float(np.polyfit(middles - middles[0], logs, 1)[0]), middles - middles.mean()
    errors = logs - logs.mean() - slope * centred
    score = slope * np.sqrt((centred**2).sum()) / (errors.std() + 1e-9)
    slope *= score**4 / (score**4 + DRIFT_SCORE**4) * np.clip(2 * np.median(slopes) / (slope or 1), 0, 1)
    logs, noise = logs - slope * centred, np.median(np.abs(np.diff(logs))) + 1e-4
    sizes_back = np.arange(1, len(logs) // 2 + 1)
    latest = np.cumsum(logs[::-1])[: len(sizes_back)] / sizes_back
    breaks = np.abs(logs[::-1][1 : len(sizes_back) + 1] - latest) > 3 * noise * np.sqrt(1 + 1 / sizes_back)
    held = int(sizes_back[breaks.argmax()] if breaks.any() else sizes_back[-1])
    return slope, float(times[np.cumsum(rows[rows > 0])[-held - 1]])
