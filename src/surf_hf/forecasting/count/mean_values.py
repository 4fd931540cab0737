"""The mean value of a coming event: its recent level, its drift, and how it varies by hour, weekday and month."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surf_hf.clock.local_time import DAY, HOUR, weekdays
from surf_hf.sequences.timeline import Timeline

MAX_EVENTS = 50_000  # a longer log is thinned evenly
RECENT_VALUES = 3000
MIN_EVENTS = 60
MIN_SIGN = 0.5  # the mean over the mean size, below which values are gains and losses, and no factor makes sense
CLIP_LEVEL = 0.99
MIN_RATIO = 2.5  # of the variance between classes to what chance gives, for a rhythm to count
BLOCKS = 16  # of equally many events, through which the drift is fitted
DRIFT_SCORE = 2.5  # in standard errors; a drift half counts at about this
MAX_DRIFT = 0.7  # the log of how far it may carry the mean
RHYTHMS: dict[
    str, tuple[int, float, Callable[[np.ndarray], np.ndarray]]
] = {  # classes, the least span, and each time's
    "hour": (24, 3 * DAY, lambda times: (times % DAY // HOUR).astype(np.int64)),
    "weekday": (7, 14 * DAY, lambda times: weekdays((times // DAY).astype(np.int64))),
    "month": (
        12,
        730 * DAY,
        lambda times: (times // DAY).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12,
    ),
}


@dataclass(frozen=True)
class MeanValue:
    level: float  # at `middle`
    middle: float
    drift: float  # of its log, in each unit of time
    factors: dict[str, np.ndarray]
    recent: np.ndarray  # values as of single events, from which sums are drawn

    @classmethod
    def of(cls, events: Timeline, *, has_calendar: bool) -> MeanValue:
        """Of at least one event, in order on the wall clock. A missing value counts as 0."""
        assert events.values is not None
        if (events.times[1:] == events.times[:-1]).any():
            # So that the order of rows decides nothing about which values are the latest.
            events = events.take(np.argsort(events.times + 1j * np.nan_to_num(events.values), kind="stable"))
        events = events if events.counts is None else events.take(events.counts > 0)
        weights = np.ones(len(events)) if events.counts is None else events.counts
        values, times = np.nan_to_num(events.values) / weights, events.times  # type: ignore[arg-type]
        recent = slice(-RECENT_VALUES, None)
        mean = float(np.average(values[recent], weights=weights[recent]))
        singles = mean + (values[recent] - mean) * np.sqrt(weights[recent])
        singles = singles.clip(0) if values.min() >= 0 else singles
        if len(values) < MIN_EVENTS or not abs(values.mean()) > MIN_SIGN * np.abs(values).mean() or not np.ptp(times):
            return cls(mean, 0.0, 0.0, {}, singles)

        thinned = slice(None, None, -(-len(values) // MAX_EVENTS))
        sizes, moments = values[thinned] / values.mean(), times[thinned]
        sizes = sizes.clip(*np.quantile(sizes, [1 - CLIP_LEVEL, CLIP_LEVEL]))
        # By time, so that events at one instant share a block whatever their order.
        blocks = np.searchsorted(np.quantile(moments, np.arange(1, BLOCKS) / BLOCKS), moments)
        factors, rhythm = {}, np.ones(len(sizes))
        for name, (size, least, classes) in RHYTHMS.items():
            if has_calendar and np.ptp(moments) >= least:
                level = np.exp(_drift(sizes / rhythm, moments, blocks)[0] * (moments - moments[-1]))
                if (found := _shrunk_means(sizes / rhythm / level, classes(moments), size)) is not None:
                    factors[name], rhythm = found, rhythm * found[classes(moments)]
        drift, since = _drift(sizes / rhythm, moments, blocks)
        recent = slice(max(len(values) - RECENT_VALUES * 10, int(np.searchsorted(times, since))), None)
        shape = cls(1.0, float(times[recent].mean()), drift, factors, singles)
        level = (values * weights)[recent].sum() / (shape.at(times[recent]) * weights[recent]).sum()
        return cls(float(level), shape.middle, drift, factors, singles)

    def at(self, moments: np.ndarray, lengths: np.ndarray | float = 0.0) -> np.ndarray:
        """In stretches of these lengths around the moments. One that is longer than a class averages it out."""
        means = self.level * np.exp(np.clip(self.drift * (moments - self.middle), -MAX_DRIFT, MAX_DRIFT))
        for name, factors in self.factors.items():
            longest = {"hour": 4 * HOUR, "weekday": 2 * DAY}.get(name, np.inf)
            means = means * np.where(np.less_equal(lengths, longest), factors[RHYTHMS[name][2](moments)], 1.0)
        return means


def _shrunk_means(sizes: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray | None:
    """Each class's mean over that of all, drawn towards 1. None unless the classes clearly differ."""
    errors, seen = sizes / sizes.mean() - 1, np.bincount(classes, minlength=count)
    means = np.bincount(classes, errors, count) / np.maximum(seen, 1)
    within, freedom = (errors - means[classes]).var() + 1e-9, np.count_nonzero(seen) - 1
    if not freedom or (between := (seen * means**2).sum() / freedom) < MIN_RATIO * within:
        return None
    spread = (between - within) / seen[seen > 0].mean()
    return np.maximum(1 + means * seen * spread / (seen * spread + within), 0.02)


def _drift(sizes: np.ndarray, moments: np.ndarray, blocks: np.ndarray) -> tuple[float, float]:
    """The slope of the log of the mean as far as it is steady, and since when the level has held along it."""
    seen = np.bincount(blocks)
    means, times = (np.bincount(blocks, part)[seen > 0] / seen[seen > 0] for part in (sizes, moments))
    if len(means) < BLOCKS // 2 or means.min() <= 0:
        return 0.0, -np.inf
    logs = np.log(means)
    # The median of the changes from block to block ignores one step in prices.
    slopes = (logs[2:] - logs[:-2]) / (times[2:] - times[:-2])
    slope, centred = float(np.polyfit(times - times[0], logs, 1)[0]), times - times.mean()
    errors = logs - logs.mean() - slope * centred
    score = slope * np.sqrt((centred**2).sum()) / (errors.std() + 1e-9)
    slope *= score**4 / (score**4 + DRIFT_SCORE**4) * np.clip(2 * np.median(slopes) / (slope or 1), 0, 1)
    logs, noise = logs - slope * centred, np.median(np.abs(np.diff(logs))) + 1e-4
    sizes_back = np.arange(1, len(logs) // 2 + 1)
    latest = np.cumsum(logs[::-1])[: len(sizes_back)] / sizes_back
    breaks = np.abs(logs[::-1][1 : len(sizes_back) + 1] - latest) > 3 * noise * np.sqrt(1 + 1 / sizes_back)
    held = int(sizes_back[breaks.argmax()] if breaks.any() else sizes_back[-1])
    return slope, float(moments[np.cumsum(seen[seen > 0])[-held - 1]])
