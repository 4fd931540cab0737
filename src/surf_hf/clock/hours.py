"""How a day's events spread over its hours, and what that says of drivers that change within a day."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from surf_hf.clock.days import SLOTS, Days
from surf_hf.clock.local_time import weekdays

FOLDS = 8
HALF_LIVES = (50, 240)  # in days, of the evidence about hours: the least, for a busy log, and the most
EVENTS_IN_HALF_LIFE = 30_000
LONG_AND_SHORT = (2.5, 0.2)  # times that half-life: for the lasting shape, and for its recent changes
BUSY_DAY = 200  # events, with which a day shows a shape of its own
ODD_DAY = 1.5  # times the usual misfit, from which a day's shape counts for less
DAY_NOISE = 0.0005  # so that a day of very many events is worth no more than some thousands
HOURS_PER_OBSERVATION = 3  # neighbouring hours err together
NEWTON_STEPS = 4
MAX_DAYS = 550
PRIOR_COUNTS = np.geomspace(0.02, 20_000, 13)[:, None, None]
MIN_GAIN = 2.0  # in log likelihood, over all the folds


class HourlyEvidence(NamedTuple):
    """A normal likelihood of the weights, in natural parameters."""

    precision: np.ndarray
    pull: np.ndarray
    best: np.ndarray


def fit_slots(days: np.ndarray, counts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Returns each weekday's shape, `[7, SLOTS]`, from `[days, SLOTS]` counts, drawn towards those of `start`."""
    totals = counts.sum(1, keepdims=True)
    if not totals.any():
        return start
    # No one burst may pass for a rhythm, but a rush that comes every day is one.
    cap = max(np.quantile(counts[counts > 0], 0.97), 2)
    shape = (counts / (totals + totals.mean())).sum(0)
    capped = np.minimum(counts, np.maximum(cap, 2 * np.minimum(totals, 2 * totals.mean()) * shape / shape.sum()))
    half_life = np.clip(EVENTS_IN_HALF_LIFE / totals.mean(), *HALF_LIVES)
    if np.median(totals) >= BUSY_DAY:
        capped = capped * _trust(days, capped)[:, None]
    slots = shapes_of(days, capped, half_life * LONG_AND_SHORT[0], start, DAY_NOISE)
    return shapes_of(days, capped, half_life * LONG_AND_SHORT[1], slots, DAY_NOISE)


def _trust(days: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The weight of each day, which is less if its shape is odd, unless the days around it are odd too."""
    weekday, totals = weekdays(days), counts.sum(1)
    usual = (np.arange(7)[:, None] == weekday) @ counts + 1e-9
    due = (usual / usual.sum(1, keepdims=True))[weekday] * totals[:, None]
    misfits = ((np.sqrt(counts + 0.4) - np.sqrt(due + 0.4)) ** 2).sum(1)
    normal = np.maximum(np.median(misfits[totals > 0]), median_filter(misfits, 9))
    return np.minimum(ODD_DAY * normal / (misfits + 1e-9), 1) ** 2


def shapes_of(
    days: np.ndarray, counts: np.ndarray, half_life: float, start: np.ndarray, noise: float = 0.002
) -> np.ndarray:
    """A shape for all days, changed for weekends and then for each weekday, as far as held-out days bear that out."""
    ages, weekday = days[-1] - days, weekdays(days)
    weighted = counts * (0.5 ** (ages / half_life) / (1 + noise * counts.sum(1)))[:, None]
    cells = ((ages // 7 + 3 * weekday) % FOLDS * 7 + weekday)[:, None] * SLOTS + np.arange(SLOTS)
    observed = np.bincount(cells.ravel(), weighted.ravel(), FOLDS * 7 * SLOTS).reshape(FOLDS, 7, SLOTS)

    slots, every_day, weekends = start, np.ones((1, 7)), np.eye(2)[[0, 0, 0, 0, 0, 1, 1]].T
    stages = ((every_day, 2.5), (every_day, 0), (weekends, 2), (weekends, 0), (np.eye(7), 2), (np.eye(7), 0))
    for groups, blur in stages:
        expected = observed.mean(2, keepdims=True) * slots
        slots = slots * (groups.T @ shrunk_ratios(groups @ observed, groups @ expected, blur))
        slots /= slots.mean(1, keepdims=True)
    return slots


def hourly_evidence(days: Days, counts: np.ndarray, columns: np.ndarray, usable: np.ndarray) -> HourlyEvidence:
    """Returns what `[days, 24]` counts say within their days of the weights of `[days, 24, weights]` columns."""
    rows = np.flatnonzero(usable & counts.any(1))[-MAX_DAYS:]
    counts, columns, shares, weekday = counts[rows], columns[rows], days.hourly_shares[rows], days.weekday[rows]
    totals, size = counts.sum(1, keepdims=True), columns.shape[2]
    # The usual shape already holds what a driver does at each hour on average.
    for is_alike in (weekday < 5, weekday >= 5):
        columns[is_alike] -= columns[is_alike].sum(0) / max(is_alike.sum(), 1)
    expected = totals * shares + 1e-9
    excess = np.minimum((counts - expected) ** 2, 9 * expected * (1 + expected)) - expected
    noise = max(float((excess / (1 + expected) ** 2).sum() / (expected**2 / (1 + expected) ** 2 + 1e-12).sum()), 0.003)
    damping = 1 / (1 + noise * expected) / HOURS_PER_OBSERVATION
    weights = (expected * damping).astype(np.float32)
    columns -= weights[:, None] @ columns / weights.sum(1)[:, None, None]
    flat = columns.reshape(-1, size)
    precision, best = ((flat * weights.reshape(-1, 1)).T @ flat).astype(np.float64), np.zeros(size)
    for _ in range(NEWTON_STEPS):
        fitted = shares * np.exp((columns @ best.astype(np.float32)).clip(-8, 8)) + 1e-12
        fitted *= totals / fitted.sum(1, keepdims=True)
        errors = np.minimum((counts - fitted) / fitted, 3 + 3 / fitted) * np.sqrt(np.minimum(fitted / expected, 1))
        gradient = (errors * weights).ravel().astype(np.float32) @ flat
        pull = precision @ best + gradient
        best = np.linalg.solve(precision + 2 * np.eye(size), pull)
    return HourlyEvidence(precision, pull, best)


@cache
def circular_blur(size: int, width: float) -> np.ndarray:
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.exp(-0.5 * (np.minimum(distances, size - distances) / width) ** 2)


def shrunk_ratios(observed: np.ndarray, expected: np.ndarray, blur: float = 0.0) -> np.ndarray:
    """Returns `[*groups]` ratios of two `[folds, *groups]`, drawn towards 1 as far as cross-validation says.

    `blur` shares evidence among neighbours along the last axis, which is a circle.
    """
    shape, used = observed.shape[1:], observed.reshape(len(observed), -1).any(1)
    if used.sum() < 2:
        return np.ones(shape)
    observed, expected = observed[used], expected[used]
    kernel = circular_blur(shape[-1], blur) if blur else None
    seen, due = ((part if kernel is None else part @ kernel).reshape(len(part), -1) for part in (observed, expected))
    observed, expected = observed.reshape(seen.shape), expected.reshape(seen.shape)

    ratios = (seen.sum(0) - seen + PRIOR_COUNTS) / (due.sum(0) - due + PRIOR_COUNTS)
    rescaling = (ratios * expected).sum(2) / np.maximum(expected.sum(1), 1e-300)
    gains = (observed * np.log(ratios)).sum(2) - observed.sum(1) * np.log(np.maximum(rescaling, 1e-300))
    best = gains.sum(1).argmax()
    if gains[best].sum() < max(MIN_GAIN, 1.3 * len(seen) ** 0.5 * gains[best].std()):
        return np.ones(shape)
    prior = PRIOR_COUNTS[best, 0, 0]
    return ((seen.sum(0) + prior) / (due.sum(0) + prior)).reshape(shape)
