"""Baseline forecasts of a period's count from the recent past, the shape of its level, and what large values set off.

Arrays are `[columns, periods, series]`. Each function returns its baselines, and features that say how to weigh them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from surf_hf.caching import kept
from surf_hf.clock.local_time import DAY, HOUR, WEEK
from surf_hf.features.count.past_counts import FULL, NO_SEASON, NO_WEEK, EventCounts, PastCounts, exposures_between

Blocks = dict[str, Any]

LOOKBACKS = np.array([0.25, 1, 3, 7, 14, 28, 56, 168, 364, 1344, 1e9])  # in lengths of the period
NUM_BLOCKS = 28  # of a period's length, back from now
NUM_WEEKS, NUM_DAYS = 8, 14  # in which the same period is looked up
BLOCK_LEVELS, WEEK_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0), (0.0, 0.25, 0.5, 0.75, 1.0)
PRIOR_EVENTS = 0.7  # by which each level is drawn towards that of a longer stretch
PARTS = (4, 12, 48)  # into which the whole past is cut, to see how steady it was
TREND_PARTS = np.array([48, 24, 12])  # the last so many of those, through which a line is fitted
MAX_GROWTH = 1.8  # the log of how far a line may carry the level
STEP_AGES = 1.3 ** np.arange(-13, 9)  # in reaches, at which a step is looked for
MEDIAN_REACHES, MEDIAN_PARTS = np.array([0.5, 3.0]), 9
NUM_LUMP_PARTS = 364  # the latest days, or rows of a table, whose amounts say how lumpy a series is
TRIGGER_REACHES = np.array([1 / 8, 1, 8])  # within which the event of the largest value is taken
MAX_TRIGGERS, NUM_LIKE = 20_000, 14  # the latest events, and how many of them are like a given one


@dataclass(frozen=True)
class Periods:
    """The coming periods that are asked about. A period's reach is the time from now to its end."""

    begins: np.ndarray  # [periods] on the past's axis
    ends: np.ndarray
    due: dict[tuple[str, ...], np.ndarray]  # [periods, series or 1] their exposures on each clock, in spans of the past

    @classmethod
    def of(cls, past: PastCounts, begins: np.ndarray, ends: np.ndarray) -> Periods:
        clocks = (FULL, NO_WEEK, NO_SEASON)
        due = {clock: exposures_between(past.exposures, begins, ends, clock) / past.span for clock in clocks}
        return cls(past.on_axis(begins), past.on_axis(ends), {clock: single(part) for clock, part in due.items()})

    def take(self, places: slice) -> Periods:
        return Periods(self.begins[places], self.ends[places], {name: due[places] for name, due in self.due.items()})


def single(array: Any) -> np.ndarray:
    return np.asarray(array, np.float32)


def for_all_series(array: np.ndarray) -> np.ndarray:
    return single(array)[..., None]


def rows(*parts: Any) -> np.ndarray:
    """Stacks arrays that broadcast."""
    return np.stack(np.broadcast_arrays(*parts))


def recent_baselines(past: PastCounts, periods: Periods) -> tuple[Blocks, Blocks]:
    """From stretches and earlier periods of the period's own length. "Plain" ones ignore hours and weekdays."""
    begins, ends, now = periods.begins, periods.ends, past.now
    lengths = ends - begins
    length = for_all_series(lengths / past.span)
    busy, special = periods.due[FULL] / length, periods.due[NO_WEEK] / length

    def stretches(firsts: Any, lasts: Any) -> list[np.ndarray]:
        """Their counts, and their exposures in periods: on the whole clock, and without its weekly part."""
        return [past.between(firsts, lasts), *(past.between(firsts, lasts, c) / length for c in (FULL, NO_WEEK))]

    counts, exposures, plain_exposures = stretches(now - lengths * LOOKBACKS[:, None], now)
    levels = np.empty_like(counts)
    level = (counts[-1] + 0.3) / np.maximum(exposures[-1], 1e-9)
    for step in reversed(range(len(LOOKBACKS))):
        level = levels[step] = (counts[step] + PRIOR_EVENTS) / (exposures[step] + PRIOR_EVENTS / level)
    level = np.exp(np.log(levels[3:8]).mean(0))
    base = level * busy

    def ratios(counts: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Each stretch's count against what the level expects; NaN if it was not watched."""
        return counts / np.where(exposures > 0.02, level * exposures + 1e-12, np.nan)

    def pooled(found: list[np.ndarray], count: int, *, plain: bool) -> np.ndarray:
        factor = special if plain else busy
        prior = 0.1 * base / np.maximum(factor, 1e-3)
        return (found[0][:count].sum(0) + prior) / (found[1 + plain][:count].sum(0) + 0.1) * factor

    def earlier(cycle: float, count: int) -> list[np.ndarray]:
        if past.has_calendar:
            step = np.ceil(lengths / max(cycle, past.step) - 0.05).clip(1) * max(cycle, past.step)
        else:
            step = lengths * cycle / DAY
        lags = step * (np.ceil((ends - now) / step - 1e-6).clip(1) + np.arange(count)[:, None])
        return stretches(begins - lags, ends - lags)

    edges = now - lengths * np.arange(NUM_BLOCKS, -1, -1)[:, None]
    blocks = [past.parts(edges)[::-1], past.parts(edges, FULL)[::-1] / length]
    weeks, days, block_ratios = earlier(WEEK, NUM_WEEKS), earlier(DAY, NUM_DAYS), ratios(*blocks)
    block_quantiles = base * _quantiles(block_ratios, BLOCK_LEVELS, 1.0)
    usual = busy / np.maximum(special, 1e-9)
    week_quantiles = level * special * _quantiles(ratios(weeks[0], weeks[2]), WEEK_LEVELS, usual)
    last_year, has_year = _last_year(past, begins, ends, length)
    baselines = {
        "recent_levels": levels * busy,
        "plain_levels": (counts[3:8:2] + 0.3) / (plain_exposures[3:8:2] + 0.3 / level) * special,
        "plain_same_time_of_week": rows(*(pooled(weeks, count, plain=True) for count in (1, 3, NUM_WEEKS))),
        "same_time_of_week": pooled(weeks, NUM_WEEKS, plain=False)[None],
        "same_time_of_day": rows(*(pooled(days, count, plain=False) for count in (1, 4, NUM_DAYS))),
        "plain_same_time_of_day": pooled(days, 7, plain=True)[None],
        "median_block": block_quantiles[2:3],
        "median_week": week_quantiles[2:3],
        "last_year": base * last_year,
    }

    def log_ratio(amounts: np.ndarray) -> np.ndarray:
        return np.arcsinh(2 * np.log((amounts + (0.02 * base + 0.1)) / (1.02 * base + 0.1)))

    silence = past.silences() / length
    duration = for_all_series(np.log(lengths / HOUR) * past.has_calendar)
    lead = for_all_series((begins - now).clip(0) / lengths)
    return baselines, {
        "recent_baselines": log_ratio(np.concatenate(list(baselines.values()))),
        "recent_counts": np.log1p(counts) / 3 - 1,
        "block_quantiles": log_ratio(block_quantiles),
        "week_quantiles": log_ratio(week_quantiles),
        "last_blocks": log_ratio(base * np.nan_to_num(block_ratios[:4], nan=1.0)),
        "noise_of_blocks": _noise(blocks[0], blocks[1], level),
        "noise_of_last_blocks": _noise(blocks[0][:7], blocks[1][:7], level),
        "noise_of_weeks": _noise(weeks[0], weeks[1], level),
        "noise_of_days": _noise(days[0], days[1], level),
        "steadiness": _steadiness(past),
        "expected_count": rows(np.log(base + 0.003) / 3, np.tanh(base / 2)),
        "level": np.log(level) / 3,
        "calendar_factor": np.log(busy + 0.003) / 2,
        "special_days_factor": np.log(special + 0.003),
        "lead": rows(np.log1p(lead) / 2, np.exp(-lead)),
        "length_of_log": -np.log(length).clip(-9, 5) / 3 - 1,
        "events_due_in_silence": np.log1p(silence * level) / 2,
        "silence": np.log(silence + 0.003).clip(max=8) / 3,
        "length": duration / 3,
        "is_hour": np.exp(-(duration**2)) * past.has_calendar,
        "is_day": np.exp(-((duration - np.log(24)) ** 2)),
        "has_calendar": past.has_calendar,
        "has_clock": past.has_clock,
        "has_year": has_year,
        "last_year": np.log(last_year[0]),
    }


@kept
def _whole_past(past: PastCounts) -> tuple[np.ndarray, np.ndarray]:
    edges = np.linspace(past.start, past.now, PARTS[-1] + 1)
    return past.parts(edges).astype(np.float64), past.parts(edges, FULL).astype(np.float64)


@kept
def _steadiness(past: PastCounts) -> np.ndarray:
    """Returns how far the whole past strayed from a Poisson stream, in parts of three lengths."""
    counts, exposures = _whole_past(past)
    expected, columns = exposures * (counts.sum(0) + 0.1) / (exposures.sum(0) + 1e-300), []
    for parts in PARTS:
        seen, due = (array.reshape(parts, -1, past.size).sum(1) for array in (counts, expected))
        dispersion = ((seen - due) ** 2 / (due + 0.01)).sum(0) / (parts - 1)
        columns += [np.log(dispersion + 0.03) / 2, np.tanh((dispersion - 1) * (parts / 2) ** 0.5 / 3)]
    return np.stack(columns)[:, None]


def _last_year(past: PastCounts, begins: np.ndarray, ends: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, Any]:
    """Returns last year's period, and the weeks around it, against the four weeks before last year's now."""
    year = 52 * WEEK if not past.by_month else 365.2425 * DAY  # so that weekdays or months match
    has_year = ((past.now - year - 2 * WEEK > past.start) & (ends - year < past.now) & past.has_calendar)[:, None]
    if not has_year.any():
        return np.ones((2, 1, 1), np.float32), has_year
    firsts, lasts = rows(begins, begins - WEEK / 2, past.now - 4 * WEEK), rows(ends, ends + WEEK / 2, past.now)
    counts, exposures = (
        past.between(firsts - year, lasts - year),
        past.between(firsts - year, lasts - year, FULL) / length,
    )
    expected, is_usable = exposures[:2] * (counts[2] + 1) / (exposures[2] + 1e-9), has_year & (exposures[2] > 1e-6)
    return np.where(is_usable, ((counts[:2] + 3) / (expected + 3)).clip(0.05, 5), 1), is_usable


def _quantiles(values: np.ndarray, levels: tuple[float, ...], default: Any) -> np.ndarray:
    """Along the first axis, leaving out NaN."""
    known, ordered = (~np.isnan(values)).sum(0), np.sort(values, axis=0)
    places = np.array(levels)[:, None, None] * np.maximum(known - 1, 0)
    low, high = (np.take_along_axis(ordered, rounded(places).astype(np.intp), 0) for rounded in (np.floor, np.ceil))
    return np.where(known > 0, (low + high) / 2, default)


def _noise(counts: np.ndarray, exposures: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Returns how far stretches strayed from their own mean and from each other, and how many were empty."""
    expected = exposures * ((counts.sum(0) + 0.1) / (exposures.sum(0) + 0.1 / level))
    errors, watched = np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375), single(exposures > 0.02)
    size, total, squares = watched.sum(0) + 1e-9, expected.sum(0), errors**2
    return rows(
        np.log((np.abs(errors) * watched).sum(0) / size + 0.05),
        np.log(np.sqrt((squares * watched).sum(0) / size / (total / len(counts) + 0.375)) + 0.02) / 2,
        2 * (errors[1:] * errors[:-1]).sum(0) / (squares.sum(0) + 0.1),
        2 * ((counts == 0) * expected).sum(0) / (total + 0.1),
    )


@kept
def lumpiness(past: PastCounts) -> np.ndarray:
    """Returns features of the amounts in the latest days or rows. The first is the log of a typical lump's size."""
    step = max(past.step, DAY if past.has_calendar and past.span > 4 * WEEK else past.span / 96)
    edges = past.now - step * np.arange(min(np.ceil(past.span / step), NUM_LUMP_PARTS), -1, -1)
    counts, exposures = past.parts(edges), past.parts(edges, FULL)
    total, busy = counts.sum(0) + 0.1, (counts > 0).sum(0)
    expected = exposures * (total / (exposures.sum(0) + 1e-12))
    return rows(
        np.log1p(((counts - expected) ** 2).sum(0) / total),
        np.log((busy + 0.5) / ((1 - np.exp(-expected)).sum(0) + 0.5)),
        np.log1p(busy) / 2 - 2,
        np.log(counts.max(0) / total + 0.003) / 2 + 1.5,
    )[:, None]


def shape_baselines(past: PastCounts, periods: Periods) -> tuple[Blocks, Blocks]:
    """Rates from a line through the past level, from its last step, and from medians that ignore a freak."""
    (at_now, slopes, fits), reach = _lines(past), periods.ends - past.now
    growth = slopes * for_all_series(((periods.begins + periods.ends) / 2 - past.now) / past.span)
    lines = at_now * np.exp(growth.clip(-MAX_GROWTH, MAX_GROWTH))
    since_step, step = _last_step(past, reach)

    ages = np.minimum(reach * MEDIAN_REACHES[:, None], past.span) * np.linspace(1, 0, MEDIAN_PARTS + 1)[:, None, None]
    counts, exposures = past.parts(past.now - ages), past.parts(past.now - ages, FULL)
    usual, thin = (counts.sum(0) + 0.5) / (exposures.sum(0) + 0.5 / lines[0]), 0.3 * exposures.mean(0)
    prior = usual * thin * (exposures < thin) + 0.2  # a part in which little was due says little
    medians = np.sort((counts + prior) / (exposures + prior / usual), axis=0)[MEDIAN_PARTS // 2]
    features = {"line_fits": fits, "line_growth": np.arcsinh(5 * growth), "step": step}
    return {"lines": lines, "since_step": since_step, "medians": medians}, features


@kept
def _lines(past: PastCounts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns where lines through the log of the rate stand now, their slopes, and how well they fit."""
    (counts, exposures), size = _whole_past(past), PARTS[-1]
    places, parts_back = ((np.arange(size) + 0.5) / size - 1)[:, None], (size - np.arange(size))[:, None]
    overall = (counts.sum(0) + 0.3) / (exposures.sum(0) + 1e-9)
    logs = np.log((counts + 0.5) / (exposures + 0.5 / overall))
    weights = (parts_back <= TREND_PARTS[:, None, None]) / (1 / (overall * exposures + 1e-9) + 0.01)
    weights /= weights.sum(1, keepdims=True)
    centred = places - (weights * places).sum(1, keepdims=True)
    variance = (weights * centred**2).sum(1) + 1e-9
    slopes = (weights * centred * logs).sum(1) / variance
    errors = logs - (weights * logs).sum(1, keepdims=True) - slopes[:, None] * centred
    noise = np.sqrt((weights * errors**2).sum(1))
    lagged = (weights[:, 1:] * errors[:, 1:] * errors[:, :-1]).sum(1) / (noise**2 + 1e-12)
    is_late = parts_back <= TREND_PARTS[:, None, None] // 4
    shapes = np.exp(np.clip(slopes[:, None] * places, -20, 20)) * is_late
    at_now = ((counts * is_late).sum(1) + 0.5) / ((shapes * exposures).sum(1) + 0.5 / overall)
    fits = [
        np.arcsinh(slopes * np.sqrt(variance) / (noise + 1e-3)),
        np.log(noise + 0.003) / 2 + 1,
        2 * lagged.clip(-1, 1),
    ]
    return single(at_now)[:, None], single(slopes)[:, None], single(np.concatenate(fits))[:, None]


def _last_step(past: PastCounts, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rate of the stretch up to now that differs most from the time before it, and how it differs."""
    ages = np.minimum(reach * STEP_AGES[:, None], past.span * 0.7)
    edges = past.now - ages * np.array([4, 2.5, 1, 0.5, 0])[:, None, None]
    counts, exposures, ages = past.parts(edges), past.parts(edges, FULL), for_all_series(ages / reach)
    usual = (counts[:, -1].sum(0) + 0.5) / (exposures[:, -1].sum(0) + 1e-9)
    due = exposures * usual
    quarters = np.log((counts + 0.5) / (due + 0.5))
    counts, due = counts[::2] + counts[1::2], due[::2] + due[1::2]
    (before, after), (earlier, later) = np.log((counts + 0.5) / (due + 0.5)), quarters[::2] - quarters[1::2]
    variances = (2 / (counts + due + 0.1)).sum(0) + (earlier**2 + later**2) / 3 + 0.003 / ages
    scores = (after - before) / np.sqrt(variances)
    best = np.abs(scores).argmax(0)[None]
    score, age, after, *changes = (
        np.take_along_axis(part, best, 0) for part in (scores, ages, after, after - before, earlier, later)
    )
    features = [np.arcsinh(score / 2), np.log(age) / 2, *(np.arcsinh(4 * change) for change in changes)]
    return usual * np.exp(after), np.concatenate(features)


def trigger_baselines(past: PastCounts, periods: Periods, usual: np.ndarray) -> tuple[Blocks, Blocks]:
    """Rates from what followed earlier events whose value was like the largest recent one's, as after a quake.

    The `usual` rates stand in where there is nothing to go on.
    """
    size = len(TRIGGER_REACHES)
    events = past.events if isinstance(past, EventCounts) and past.size == 1 and past.totals is None else None
    if events is None or len(events.times) < 2 * NUM_LIKE:
        return {"after_like_values": usual, "after_any_value": usual}, {"triggers": 0.0, "weight_of_values": 0.0}
    times, reach = events.times[-MAX_TRIGGERS:], periods.ends - past.now
    values = np.zeros(len(times)) if events.values is None else np.nan_to_num(np.abs(events.values[-MAX_TRIGGERS:]))
    by_value = np.argsort(values, kind="stable")
    ranks = np.empty_like(by_value)
    ranks[by_value] = np.arange(len(times))
    since = np.minimum(np.searchsorted(times, past.now - reach * TRIGGER_REACHES[:, None]), len(times) - 1)
    largest = np.maximum.accumulate(ranks[::-1])[::-1][since]
    ages, numbers = past.now - times[by_value[largest]], np.arange(NUM_LIKE)[:, None, None]

    like = np.clip(largest - NUM_LIKE // 2, 0, len(times) - NUM_LIKE) + numbers
    anyone = np.broadcast_to(((numbers + 0.5) / NUM_LIKE * len(times)).astype(np.int64), like.shape)
    # The last two sets ask what follows straight after the largest events, and after any.
    others = np.concatenate(
        [like, anyone, np.broadcast_to(len(times) - 1 - numbers, like[:, :1].shape), anyone[:, :1]], 1
    )
    lags = past.now - times[by_value[others]] - np.r_[ages, ages, np.zeros((2, len(reach)))] - 1e-9 * past.span
    firsts, lasts = periods.begins - lags, periods.ends - lags
    counts, exposures = (past.between(firsts, lasts, clock) * (lasts < past.now)[..., None] for clock in (None, FULL))
    rates = (counts.sum(0) + 1) / (exposures.sum(0) + 1 / usual)
    roots = (np.sqrt(counts + 0.375).sum(0) + 1) / (np.sqrt(exposures * usual + 0.375).sum(0) + 1)
    has_values = float(values[by_value[0]] < values[by_value[-1]])

    def lifts(first: slice, second: slice) -> list[np.ndarray]:
        return [np.arcsinh(2 * np.log(sizes[first] / sizes[second])) * has_values for sizes in (rates, roots**2)]

    rarity = np.log(len(times) / (len(times) - largest)) / 3 * has_values
    of_largest = [for_all_series(part) for part in (rarity, np.log(ages / reach + 0.003).clip(max=5) / 3)]
    features = {
        "triggers": np.concatenate([*lifts(slice(size), slice(size, 2 * size)), *of_largest]),
        "weight_of_values": np.concatenate(lifts(slice(-2, -1), slice(-1, None))),
    }
    like_rates = rates[:size] if has_values else rates[size : 2 * size]
    return {"after_like_values": like_rates, "after_any_value": rates[size]}, features
