"""Guesses at a period's count, each with how it did when the same question was asked at earlier cuts of the log."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.count.names import LEVEL_REACHES, TRACKED_GUESSES
from surf_hf.features.count.past_counts import PastCounts, exposure

CUT_STEPS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29])  # back from the latest cut whose outcome is known
CUT_WEIGHTS = 0.88 ** np.arange(len(CUT_STEPS))
PRIOR_EVENTS = 0.7  # by which a level is drawn towards the whole log's
MAX_GROWTH = 1.6  # the log of how far a trend may carry a level
SHARPNESS = 6.0  # of the preference for a good record, in the best guess
MIN_YEAR_WINDOW = 4 * WEEK  # over which growth on the year before is measured
SAME_WEEKS = 3


class Records(NamedTuple):
    guesses: Arrays
    features: Arrays
    misses: np.ndarray  # [periods] the best guess's typical error beyond Poisson's, relative to the count


def track_records(past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> Records:
    """Arrays are [periods, cuts, ...] within. The first cut is now, and its guesses are the answer."""
    reach = (ends - past.now)[:, None]
    unit = np.where(reach > 3 * DAY, WEEK, DAY) if past.has_calendar else reach / 4
    unit = np.where(reach < DAY / 48, reach, unit)  # a day ago is another time, to a question about minutes
    stride = np.ceil(np.maximum(reach / 5, np.minimum((ends - begins)[:, None], reach / 2)) / unit)
    lags = np.c_[np.zeros(len(reach)), unit * (np.ceil(reach / unit - 1e-9) + stride * CUT_STEPS)]
    guessed, outcomes, is_known = _guesses(past, groups[:, None, None], begins, ends, lags[..., None])
    guesses = in_order(guessed, TRACKED_GUESSES, 2).astype(np.float64)

    weights = (is_known[:, 1:] * CUT_WEIGHTS)[:, None]
    total, earlier, came = weights.sum(2) + 1e-9, guesses[:, 1:], outcomes[:, 1:]
    errors = (weights @ np.abs(_root(came[..., None]) - _root(earlier)))[:, 0] / total
    biases = np.log((weights @ came[..., None] + 2) / (weights @ earlier + 2))[:, 0]
    # Against the Poisson noise of a root, which no guess can remove.
    errors = np.log(errors + 0.05 + 0.5 / (1 + total) ** 2)
    errors -= errors.min(1, keepdims=True)
    shares = np.exp(-SHARPNESS * errors)
    best = (guesses @ (shares / shares.sum(1, keepdims=True))[..., None])[..., 0]

    misses, weights = (_root(came) - _root(best[:, 1:])) * is_known[:, 1:], weights[:, 0] / total
    relative = 2 * misses / _root(best[:, 1:])
    mean, root_mean = (np.abs(misses) * weights).sum(1), np.sqrt((misses**2 * weights).sum(1))
    beyond_chance = np.sqrt(
        np.maximum((np.minimum(relative**2, 4) - 1 / (best[:, 1:] + 1)) * weights, -1).sum(1).clip(0)
    )
    middle = np.sort(np.where(is_known[:, 1:], np.abs(relative), np.inf))[
        np.arange(len(reach)), is_known[:, 1:].sum(1) // 3
    ]
    features = {
        "record_errors": np.arcsinh(2 * errors) - 0.5,
        "record_biases": np.arcsinh(8 * biases) / 2,
        "misses_of_best": np.c_[
            np.log(mean + 0.1),
            np.log((root_mean + 0.05) / (mean + 0.05)) * 3,
            np.log((np.abs(relative) * weights).sum(1) + 0.003) / 2 + 1,
            np.log(np.minimum(middle, 2) + 0.003) / 2 + 1,
            np.log(beyond_chance + 0.003) / 2 + 1,
            np.log(np.abs(relative[:, :3]).mean(1) + 0.003) / 2 + 1,
            misses.max(1) / (mean + 0.05) / 2,
            misses.min(1) / (mean + 0.05) / 2,
        ],
        "last_misses": np.arcsinh(misses[:, :3] / (mean[:, None] + 0.1)),
        "cuts": np.c_[total / 3 - 1, is_known[:, 1]],
    }
    latest = {name: part[:, 0] for name, part in guessed.items()} | {"best_record": best[:, :1]}
    return Records(latest, features, np.hypot(beyond_chance, 0.3 / (1 + 2 * total[:, 0]) ** 2))


def _root(counts: np.ndarray) -> np.ndarray:
    return np.sqrt(counts + 0.375)


def _guesses(
    past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray, lags: np.ndarray
) -> tuple[Arrays, np.ndarray, np.ndarray]:
    """The guesses at each cut, what came after it, and whether that is a fair test."""
    now, clocks = past.now, (past.clock, past.seasonless)
    begins, ends = begins[:, None, None], ends[:, None, None]
    reach, cuts = ends - now, now - lags

    def stretch(first: np.ndarray, last: np.ndarray, which: int = 1) -> tuple[np.ndarray, np.ndarray]:
        counts = past.before(groups, last) - past.before(groups, first)
        return counts, np.maximum(past.readings(clocks[which], last) - past.readings(clocks[which], first), 0)

    came, due = stretch(begins - lags, ends - lags, 0)
    plain_due = due.copy() if clocks[0] is clocks[1] else stretch(begins - lags, ends - lags)[1]
    for exposures, clock in zip((due, plain_due), clocks, strict=True):
        exposures[:, :1] = exposure(clock, begins, ends, now)
    firsts = np.maximum(cuts - reach * np.array(LEVEL_REACHES), past.start)
    counts, exposures = stretch(firsts, cuts, 0)
    overall = (counts[..., -1:] + 0.3) / (exposures[..., -1:] + 1e-9 * reach)
    usual = (counts[..., 5:6] + PRIOR_EVENTS) / (exposures[..., 5:6] + PRIOR_EVENTS / overall)

    def rate(counts: np.ndarray, exposures: np.ndarray, prior: float = PRIOR_EVENTS) -> np.ndarray:
        return (counts + prior) / (exposures + prior / usual)

    levels = rate(counts, exposures)
    chosen = [1, 3, 5]
    plain_exposures = past.readings(clocks[1], cuts) - past.readings(clocks[1], firsts[..., chosen])
    # Each trend sets a stretch against the one before it, of the same length unless the log began within that.
    late, early = [1, 2, 3, 4], [2, 3, 4, 5]
    before = rate(counts[..., early] - counts[..., late], exposures[..., early] - exposures[..., late], 2.0)
    after = rate(counts[..., late], exposures[..., late], 2.0)
    ahead = ((begins + ends) / 2 - now + (cuts - firsts[..., late]) / 2) / np.maximum(
        (cuts - firsts[..., early]) / 2, 1e-9 * reach
    )
    ahead *= firsts[..., late] - firsts[..., early] > (cuts - firsts[..., late]) / 4
    growth = np.clip(np.log(after / before) * ahead, -MAX_GROWTH, MAX_GROWTH)
    straight = np.clip(1 + (1 - before / after) * ahead, 0.2, 4)

    week = np.ceil(reach / WEEK - 1e-9) * WEEK if past.has_calendar else reach
    same = lags + week + (WEEK if past.has_calendar else ends - begins) * np.arange(SAME_WEEKS)
    guessed = {
        "levels": levels * due,
        "seasonless_levels": rate(counts[..., chosen], plain_exposures) * plain_due,
        "trends": after * np.exp(growth) * due,
        "half_trends": (levels[..., [1, 2]] * np.exp(growth[..., 2:] / 2)) * due,
        "straight_trend": (after * straight)[..., 2:3] * due,
        "weeks_before": rate(*(part.sum(2, keepdims=True) for part in stretch(begins - same, ends - same, 0))) * due,
    }
    fallback = guessed["levels"][..., 3:4]
    guessed |= {"year_before": fallback, "year_before_with_growth": np.repeat(fallback, 2, 2)}
    if past.has_calendar and now - past.start > 300 * DAY:
        years = np.ceil(reach / (366 * DAY))
        year, pad = begins - _years_before(begins, years), np.maximum(WEEK - (ends - begins), 0) / 2 * (reach > DAY)
        first, last = begins - lags - year - pad, np.minimum(_years_before(ends, years) - lags + pad, cuts)
        has_year, last_year = first >= past.start - DAY, rate(*stretch(first, last))
        windows = np.concatenate([np.maximum(reach / 8, MIN_YEAR_WINDOW), np.maximum(reach, 3 * MIN_YEAR_WINDOW)], 2)
        windows = np.clip(np.minimum(windows, cuts - year - past.start), 0, None)
        growth = rate(*stretch(cuts - windows, cuts), 3.0) / rate(*stretch(cuts - year - windows, cuts - year), 3.0)
        guessed["year_before"] = np.where(has_year, last_year * plain_due, fallback)
        guessed["year_before_with_growth"] = np.where(has_year, last_year * growth.clip(0.15, 5) * plain_due, fallback)
    is_known = (cuts - past.start > np.minimum(reach / 2, (now - past.start) / 4)) & (due > 0.01 * (ends - begins))
    return guessed, came[..., 0], (is_known & (counts[..., -1:] > 0))[..., 0]


def _years_before(moments: np.ndarray, years: np.ndarray) -> np.ndarray:
    """By the date, so that a month is set against the same month."""
    months = (moments // DAY).astype("datetime64[D]").astype("datetime64[M]")
    return (
        moments
        - (months.astype("datetime64[D]") - (months - 12 * years.astype(np.int64)).astype("datetime64[D]")).astype(
            np.int64
        )
        * DAY
    )
