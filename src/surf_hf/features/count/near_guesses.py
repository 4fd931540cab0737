"""Guesses at a period's count from stretches and earlier periods of its own length, and how noisy those were."""

from __future__ import annotations

from typing import Any

import numpy as np

from surf_hf.clock.local_time import DAY, HOUR, WEEK
from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.count.names import BLOCK_LEVELS, LOOKBACKS, NEAR_GUESSES, PARTS, WEEK_LEVELS
from surf_hf.features.count.past_counts import PastCounts, exposure

NUM_BLOCKS = 28  # of a period's length, back from now
NUM_WEEKS, NUM_DAYS = 8, 14  # in which the same period is looked up
YEAR = 52 * WEEK  # so that weekdays match
PRIOR_EVENTS = 0.7  # by which each level is drawn towards that of the next longer stretch


def near_guesses(
    past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray
) -> tuple[Arrays, dict[str, Any]]:
    """The `NEAR_GUESSES` and `NEAR_FEATURES` of each group's period."""
    groups, begins, ends, now = groups[:, None], begins[:, None], ends[:, None], past.now
    lengths = ends - begins
    busy, special = (exposure(clock, begins, ends, now) / lengths for clock in (past.clock, past.special_days))
    counts, exposures, plain_exposures = past.stretches(
        groups, now - lengths * np.array(LOOKBACKS), np.array(now), lengths
    )
    levels = np.empty_like(counts)
    level = (counts[:, -1] + 0.3) / np.maximum(exposures[:, -1], 1e-9)
    for step in reversed(range(len(LOOKBACKS))):
        level = levels[:, step] = (counts[:, step] + PRIOR_EVENTS) / (exposures[:, step] + PRIOR_EVENTS / level)
    level = np.exp(np.log(levels[:, 3:8]).mean(1, keepdims=True))
    base = level * busy

    def ratios(stretches: np.ndarray, clock: int = 1) -> np.ndarray:
        """Each stretch's count against what the level expects; NaN if it was not watched."""
        return np.where(stretches[clock] > 0.02, stretches[0] / (level * stretches[clock] + 1e-12), np.nan)

    def pooled(stretches: np.ndarray, count: int, clock: int) -> np.ndarray:
        seen, due = stretches[0, :, :count].sum(1, keepdims=True), stretches[clock, :, :count].sum(1, keepdims=True)
        return (seen + 0.1 * base / np.maximum(special if clock == 2 else busy, 1e-3)) / (due + 0.1)

    def earlier(cycle: float, count: int) -> np.ndarray:
        step = np.ceil(lengths / cycle - 0.05).clip(1) * cycle if past.has_calendar else lengths * cycle / DAY
        lags = step * (np.ceil((ends - now) / step - 1e-6).clip(1) + np.arange(count))
        return past.stretches(groups, begins - lags, ends - lags, lengths)

    edges = now - lengths * np.arange(NUM_BLOCKS + 1)
    blocks = past.stretches(groups, edges[:, 1:], edges[:, :-1], lengths)
    weeks, days = earlier(WEEK, NUM_WEEKS), earlier(DAY, NUM_DAYS)
    block_quantiles = _quantiles(ratios(blocks), BLOCK_LEVELS, np.ones_like(base))
    week_quantiles = _quantiles(ratios(weeks, 2), WEEK_LEVELS, busy / np.maximum(special, 1e-9))
    last_year, has_year = _last_year(past, groups, begins, ends)
    guessed = {
        "recent_levels": levels * busy,
        "plain_levels": (counts[:, [3, 5, 7]] + 0.3) / (plain_exposures[:, [3, 5, 7]] + 0.3 / level) * special,
        "plain_same_time_of_week": np.hstack([pooled(weeks, count, 2) for count in (1, 3, NUM_WEEKS)]) * special,
        "same_time_of_week": pooled(weeks, NUM_WEEKS, 1) * busy,
        "same_time_of_day": np.hstack([pooled(days, count, 1) for count in (1, 4, NUM_DAYS)]) * busy,
        "plain_same_time_of_day": pooled(days, 7, 2) * special,
        "median_block": base * block_quantiles[:, 2:3],
        "median_week": level * week_quantiles[:, 2:3] * special,
        "last_year": base * last_year,
    }
    guesses = in_order(guessed, NEAR_GUESSES)

    def log_ratio(amounts: np.ndarray) -> np.ndarray:
        return np.arcsinh(2 * np.log((amounts + 0.02 * base + 0.1) / (1.02 * base + 0.1)))

    silence = past.silences(groups)
    duration = np.log(lengths / HOUR) * past.has_calendar
    lead = (begins - now).clip(0) / lengths
    features: dict[str, Any] = {
        "guesses": log_ratio(guesses),
        "recent_counts": np.log1p(counts) / 3 - 1,
        "block_quantiles": log_ratio(base * block_quantiles),
        "week_quantiles": log_ratio(level * special * week_quantiles),
        "last_blocks": log_ratio(base * np.nan_to_num(ratios(blocks)[:, :4], nan=1.0)),
        "noise_of_blocks": _noise(blocks, level),
        "noise_of_last_blocks": _noise(blocks[..., :7], level),
        "noise_of_weeks": _noise(weeks, level),
        "noise_of_days": _noise(days, level),
        "steadiness": _steadiness(past, groups[:, 0]),
        "expected_count": np.c_[np.log(base + 0.003) / 3, np.tanh(base / 2)],
        "level": np.log(level) / 3,
        "calendar_factor": np.log(busy + 0.003) / 2,
        "special_days_factor": np.log(special + 0.003),
        "lead": np.c_[np.log1p(lead) / 2, np.exp(-lead)],
        "length_of_log": np.log((now - past.start) / lengths).clip(-5, 9) / 3 - 1,
        "events_due_in_silence": np.log1p(silence / lengths * level) / 2,
        "silence": np.log(silence / lengths + 0.003).clip(max=8) / 3,
        "length": duration / 3,
        "is_hour": np.exp(-(duration**2)) * past.has_calendar,
        "is_day": np.exp(-((duration - np.log(24)) ** 2)),
        "has_calendar": past.has_calendar,
        "has_clock": past.clock is not None,
        "has_year": has_year,
        "last_year": np.log(last_year[:, :1]),
    }
    return guessed, features


def _steadiness(past: PastCounts, groups: np.ndarray) -> np.ndarray:
    """[periods, 2 * PARTS] how far the whole past strayed from a Poisson stream, whatever the period's length."""
    distinct, rows = np.unique(groups, return_inverse=True)
    edges = np.linspace(past.start, past.now, PARTS[-1] + 1)[None]
    counts, exposures, _ = past.stretches(distinct[:, None], edges[:, :-1], edges[:, 1:], np.ones(1))
    expected, columns = (
        exposures * (counts.sum(1, keepdims=True) + 0.1) / (exposures.sum(1, keepdims=True) + 1e-300),
        [],
    )
    for parts in PARTS:
        seen, due = (array.reshape(len(distinct), parts, -1).sum(2) for array in (counts, expected))
        dispersion = ((seen - due) ** 2 / (due + 0.01)).sum(1) / (parts - 1)
        columns += [np.log(dispersion + 0.03) / 2, np.tanh((dispersion - 1) * (parts / 2) ** 0.5 / 3)]
    return np.stack(columns, axis=1)[rows]


def _last_year(
    past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[periods, 2] last year's period and the weeks around it, against the four weeks before last year's now."""
    has_year = (past.now - YEAR - 2 * WEEK > past.start) & (ends - YEAR < past.now) & past.has_calendar
    if not has_year.any():
        return np.ones((len(groups), 2)), has_year
    now = np.full_like(begins, past.now)
    stretches = np.c_[begins, begins - WEEK / 2, now - 4 * WEEK], np.c_[ends, ends + WEEK / 2, now]
    counts, exposures, _ = past.stretches(groups, stretches[0] - YEAR, stretches[1] - YEAR, ends - begins)
    expected = exposures[:, :2] * (counts[:, 2:] + 1) / (exposures[:, 2:] + 1e-9)
    return np.where(has_year, ((counts[:, :2] + 3) / (expected + 3)).clip(0.05, 5), 1.0), has_year


def _quantiles(values: np.ndarray, levels: tuple[float, ...], default: np.ndarray) -> np.ndarray:
    """Along each row, leaving out NaN."""
    known = (~np.isnan(values)).sum(1, keepdims=True)
    places, ordered = np.array(levels) * np.maximum(known - 1, 0), np.sort(values, axis=1)
    low, high = (np.take_along_axis(ordered, rounded(places).astype(np.int64), 1) for rounded in (np.floor, np.ceil))
    return np.where(known > 0, (low + high) / 2, default)


def _noise(stretches: np.ndarray, level: np.ndarray) -> np.ndarray:
    """[periods, 4] how far stretches strayed from their own mean and from each other, and how many were empty."""
    counts, exposures, _ = stretches
    expected = exposures * (counts.sum(1, keepdims=True) + 0.1) / (exposures.sum(1, keepdims=True) + 0.1 / level)
    errors = np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375)
    watched = exposures > 0.02
    size, scale = watched.sum(1) + 1e-9, np.sqrt(expected.mean(1) + 0.375)
    columns = [
        np.log((np.abs(errors) * watched).sum(1) / size + 0.05),
        np.log(np.sqrt((errors**2 * watched).sum(1) / size) / scale + 0.02) / 2,
        2 * (errors[:, 1:] * errors[:, :-1]).sum(1) / ((errors**2).sum(1) + 0.1),
        2 * ((counts == 0) * expected).sum(1) / (expected.sum(1) + 0.1),
    ]
    return np.stack(columns, axis=1)
