"""Guesses from the shape of the past level: a line through it, its last step, and medians that ignore a freak."""

from __future__ import annotations

import numpy as np

from surf_hf.features.batches import Arrays
from surf_hf.features.count.names import PARTS, TREND_PARTS
from surf_hf.features.count.past_counts import PastCounts

MAX_GROWTH = 1.8  # the log of how far a line may carry the level
STEP_AGES = 1.3 ** np.arange(-13, 9)  # in reaches, at which a step is looked for
MEDIAN_REACHES, MEDIAN_PARTS = np.array([0.5, 3.0]), 9


def level_shapes(past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> tuple[Arrays, Arrays]:
    """The `SHAPE_GUESSES` as rates on the clock, and their features."""
    (lines, fits), reach = _lines(past, groups, (begins + ends) / 2), (ends - past.now)[:, None]
    since_step, step = _last_step(past, groups[:, None], reach)
    edges = past.now - np.minimum(reach * MEDIAN_REACHES, past.now - past.start)[..., None] * np.linspace(
        1, 0, MEDIAN_PARTS + 1
    )
    counts, exposures = np.diff(past.before(groups[:, None, None], edges)), np.diff(past.readings(past.clock, edges))
    usual = (counts.sum(2, keepdims=True) + 0.5) / (exposures.sum(2, keepdims=True) + 0.5 / lines[:, :1, None])
    # A part in which little was due says little, and goes with the mean.
    prior = 0.3 * usual * exposures.mean(2, keepdims=True) * (exposures < 0.3 * exposures.mean(2, keepdims=True)) + 0.2
    medians = np.sort((counts + prior) / (exposures + prior / usual))[..., MEDIAN_PARTS // 2]
    return {"lines": lines, "since_step": since_step, "medians": medians}, {"line_fits": fits, "step": step}


def _lines(past: PastCounts, groups: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Through the log of the rate, and carried on from where the last parts stand."""
    distinct, rows = np.unique(groups, return_inverse=True)
    span, size = past.now - past.start, PARTS[-1]
    edges, places = np.linspace(past.start, past.now, size + 1), (np.arange(size) + 0.5) / size - 1
    counts, exposures = np.diff(past.before(distinct[:, None], edges)), np.diff(past.readings(past.clock, edges))
    overall = (counts.sum(1, keepdims=True) + 0.3) / (exposures.sum() + 1e-9 * span)
    logs = np.log((counts + 0.5) / (exposures + 0.5 / overall))[:, None]
    is_used = np.arange(size) >= size - np.array(TREND_PARTS)[:, None]
    weights = (1 / (1 / (overall * exposures + 1e-9) + 0.01))[:, None] * is_used
    weights /= weights.sum(2, keepdims=True)
    centred = places - (weights * places).sum(2, keepdims=True)
    variance = (weights * centred**2).sum(2) + 1e-9
    slopes = (weights * centred * logs).sum(2) / variance
    errors = logs - (weights * logs).sum(2, keepdims=True) - slopes[..., None] * centred
    noise = np.sqrt((weights * errors**2).sum(2))
    lagged = (weights[..., 1:] * errors[..., 1:] * errors[..., :-1]).sum(2) / (noise**2 + 1e-12)
    shapes = np.exp(np.clip(slopes[..., None] * places, -20, 20)) * (
        np.arange(size) >= size - np.array(TREND_PARTS)[:, None] // 4
    )
    at_now = ((counts[:, None] * (shapes > 0)).sum(2) + 0.5) / (shapes @ exposures + 0.5 / overall)
    growth = slopes[rows] * ((moments - past.now) / span)[:, None]
    fits = [
        np.arcsinh(slopes * np.sqrt(variance) / (noise + 1e-3)),
        np.log(noise + 0.003) / 2 + 1,
        2 * lagged.clip(-1, 1),
    ]
    return at_now[rows] * np.exp(growth.clip(-MAX_GROWTH, MAX_GROWTH)), np.c_[
        np.hstack(fits)[rows], np.arcsinh(5 * growth)
    ]


def _last_step(past: PastCounts, groups: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretch up to now that differs most from the time before it."""
    ages = np.minimum(reach * STEP_AGES, (past.now - past.start) * 0.7)
    edges = past.now - ages[..., None] * np.array([4, 2.5, 1, 0.5, 0])
    counts, exposures = np.diff(past.before(groups[..., None], edges)), np.diff(past.readings(past.clock, edges))
    usual = (counts[:, -1].sum(1) + 0.5) / (exposures[:, -1].sum(1) + 1e-9 * reach[:, 0])

    def log_rate(parts: slice) -> tuple[np.ndarray, np.ndarray]:
        count, due = counts[..., parts].sum(2), exposures[..., parts].sum(2) * usual[:, None]
        return np.log((count + 0.5) / (due + 0.5)), 2 / (count + due + 0.1)

    (before, doubt_before), (after, doubt_after) = log_rate(slice(2)), log_rate(slice(2, 4))
    earlier, later = (log_rate(slice(n, n + 1))[0] - log_rate(slice(n + 1, n + 2))[0] for n in (0, 2))
    scores = (after - before) / np.sqrt(doubt_before + doubt_after + (earlier**2 + later**2) / 3 + 0.003 * reach / ages)
    best = np.arange(len(reach)), np.abs(scores).argmax(1)
    columns = [np.arcsinh(scores[best] / 2), np.log(ages[best] / reach[:, 0]) / 2]
    columns += [np.arcsinh(4 * part[best]) for part in (after - before, earlier, later)]
    return (usual * np.exp(after[best]))[:, None], np.stack(columns, 1)
