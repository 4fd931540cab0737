"""What an event's attributes say of an outcome, learned from the log's other ids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from surf_hf.reading import EventLog

FOLDS = 6
NUMBER_BINS = (3, 10)
PRIOR_WEIGHTS = np.array([2.0, 12.0, 80.0])[:, None, None]  # by which a level's mean is drawn towards none
MIN_SCORE = 2.5  # of the gain on held-out ids, in standard errors over the folds
MIN_GAIN = 0.002  # as a share of the variance
MIN_GAIN_IN_IDS = 5.0  # and in ids' worth of it, which noise seldom reaches
MAX_STEPS = 8
MAX_CELLS = 20_000  # levels × types, for an effect that depends on the type


def latest_values(log: EventLog, name: str) -> np.ndarray:
    """The place of each event's latest value that is not blank within its id, or its own place if there is none."""
    places = np.arange(len(log.times))
    latest = np.maximum.accumulate(np.where(pd.isna(log.attributes[name]), -1, places))
    return np.where(latest >= log.offsets[log.owners], latest, places)


def attribute_levels(log: EventLog) -> list[np.ndarray]:
    """Ways of sorting the events into numbered levels, of which 0 is blank."""
    found = [levels for name in log.attributes for levels in _levels(log.attributes[name][latest_values(log, name)])]
    size = len(log.labels)
    return found + [levels * size + log.codes for levels in found if 1 < size <= MAX_CELLS // (levels.max() + 1)]


def _levels(column: np.ndarray | pd.Categorical) -> Iterator[np.ndarray]:
    if isinstance(column, pd.Categorical):
        yield column.codes.astype(np.int64) + 1
    elif len(known := np.sort(column[~np.isnan(column)])):
        distinct = known[np.r_[True, known[1:] > known[:-1]]]
        edges = [known[(np.arange(1, bins) * len(known)) // bins] for bins in NUMBER_BINS if len(distinct) > bins]
        # A number with few values, or each of them many times over, may be a code.
        for bounds in edges + [distinct] * (len(distinct) <= max(NUMBER_BINS[-1], len(known) // 20)):
            yield np.where(np.isnan(column), 0, np.searchsorted(bounds, column) + 1)


def held_out_scores(
    log: EventLog, levels: list[np.ndarray], outcomes: np.ndarray, weights: np.ndarray, identities: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each event's expected outcome beyond its type's, from the other folds' ids, and the share of variance explained.

    The best attribute is added in turn while held-out ids clearly gain, so noise and unique values count for nothing.
    """
    folds, scores = identities[log.owners] % FOLDS, np.zeros(len(outcomes))
    weights = weights / np.sqrt(log.lengths)[log.owners]  # one id's events say much the same
    by_type = np.bincount(log.codes, weights * outcomes) / (np.bincount(log.codes, weights) + 1e-9)
    errors = outcomes - by_type[log.codes]
    variance = float(weights @ errors**2) + 1e-9
    cells = [each * FOLDS + folds for each in levels]
    sizes = [np.bincount(each, weights, (each.max() // FOLDS + 1) * FOLDS).reshape(-1, FOLDS) for each in cells]
    for _ in range(MAX_STEPS):
        tried = [_gain(each, seen, weights * (errors - scores)) for each, seen in zip(cells, sizes, strict=True)]
        hopeful = [
            place
            for place, (gain, _) in enumerate(tried)
            if gain > max(MIN_GAIN, MIN_GAIN_IN_IDS / len(log)) * variance
        ]
        if not hopeful:
            break
        best = max(hopeful, key=lambda place: tried[place][0])
        scores = scores + tried[best][1][cells[best]]
        cells, sizes = ([each[place] for place in hopeful if place != best] for each in (cells, sizes))
    return scores, max(1 - float(weights @ (errors - scores) ** 2 + 1e-9) / variance, 0.0)


def _gain(cells: np.ndarray, seen: np.ndarray, errors: np.ndarray) -> tuple[float, np.ndarray]:
    """The fall in squared error if it is clear, and each cell's mean by the other folds."""
    sums = np.bincount(cells, errors, seen.size).reshape(seen.shape)
    means = (sums.sum(1, keepdims=True) - sums) / (seen.sum(1, keepdims=True) - seen + PRIOR_WEIGHTS)
    gains = (2 * means * sums - means**2 * seen).sum(1)
    best = gains.sum(1).argmax()
    is_clear = gains[best].sum() > MIN_SCORE * np.sqrt(FOLDS) * gains[best].std(ddof=1)
    return float(gains[best].sum() * is_clear), means[best].ravel()
