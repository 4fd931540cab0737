"""What an event's attributes say of an outcome, learned from the log's other ids."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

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
    """Returns where each event's latest value of an attribute is within its id, or its own place if there is none."""
    places = np.arange(len(log.times))
    latest = np.maximum.accumulate(np.where(pd.isna(log.attributes[name]), -1, places))
    return np.where(latest >= log.offsets[log.owners], latest, places)


@dataclass(frozen=True)
class Binning:
    """One way of sorting events into numbered levels by an attribute. Level 0 is blank, and a new category is -1."""

    name: str
    categories: list[str] | None = None
    bounds: np.ndarray | None = None  # of a number
    num_types: int = 1  # above 1, each level is split by the event's type

    def levels(self, log: EventLog) -> np.ndarray:
        column = log.attributes[self.name][latest_values(log, self.name)]
        if self.bounds is not None:
            levels = np.where(pd.isna(column), 0, np.searchsorted(self.bounds, np.asarray(column, float)) + 1)
        else:
            column = pd.Categorical(column).remove_unused_categories()
            known = pd.Index(self.categories).get_indexer(column.categories.astype(str))
            levels = np.r_[np.where(known < 0, -1, known + 1), 0][column.codes]
        return levels if self.num_types == 1 else levels * self.num_types + log.codes


def binnings_of(log: EventLog) -> list[tuple[Binning, np.ndarray]]:
    """Returns the ways of binning a log's attributes that are worth trying, each with the level of every event."""
    found, size = (
        [(each, each.levels(log)) for name in log.attributes for each in _binnings(log, name)],
        len(log.labels),
    )
    return found + [
        (replace(each, num_types=size), levels * size + log.codes)
        for each, levels in found
        if 1 < size <= MAX_CELLS // (levels.max() + 1)
    ]


def _binnings(log: EventLog, name: str) -> Iterator[Binning]:
    column = log.attributes[name][latest_values(log, name)]
    if isinstance(column, pd.Categorical):
        yield Binning(name, categories=[*dict.fromkeys(column.categories.astype(str))])
    elif len(known := np.sort(column[~np.isnan(column)])):
        distinct = known[np.r_[True, known[1:] > known[:-1]]]
        edges = [known[(np.arange(1, bins) * len(known)) // bins] for bins in NUMBER_BINS if len(distinct) > bins]
        # A number with few values, or each of them many times over, may be a code.
        for bounds in edges + [distinct] * (len(distinct) <= max(NUMBER_BINS[-1], len(known) // 20)):
            yield Binning(name, bounds=bounds)


@dataclass(frozen=True)
class AttributeEffects:
    """An additive model of an outcome beyond its type's mean. An id is scored by the folds that it is not in."""

    binnings: list[Binning]
    means: list[np.ndarray]  # for each binning, [levels * FOLDS]
    explained: float  # the share of the variance

    @classmethod
    def fit(
        cls,
        log: EventLog,
        binnings: list[tuple[Binning, np.ndarray]],
        outcomes: np.ndarray,
        weights: np.ndarray,
        identities: np.ndarray,
    ) -> AttributeEffects:
        """Adds binnings in turn while held-out ids clearly gain, so noise and unique values count for nothing."""
        folds, scores = identities[log.owners] % FOLDS, np.zeros(len(outcomes))
        weights = weights / np.sqrt(log.lengths)[log.owners]  # one id's events say much the same
        by_type = np.bincount(log.codes, weights * outcomes) / (np.bincount(log.codes, weights) + 1e-9)
        errors = outcomes - by_type[log.codes]
        variance = float(weights @ errors**2) + 1e-9
        cells = [levels * FOLDS + folds for _, levels in binnings]
        sizes = [np.bincount(each, weights, (each.max() // FOLDS + 1) * FOLDS).reshape(-1, FOLDS) for each in cells]
        left, chosen, means = list(range(len(cells))), [], []
        for _ in range(MAX_STEPS):
            tried = {place: _gain(cells[place], sizes[place], weights * (errors - scores)) for place in left}
            left = [place for place in left if tried[place][0] > max(MIN_GAIN, MIN_GAIN_IN_IDS / len(log)) * variance]
            if not left:
                break
            left.remove(best := max(left, key=lambda place: tried[place][0]))
            scores = scores + tried[best][1][cells[best]]
            chosen.append(binnings[best][0])
            means.append(tried[best][1])
        return cls(chosen, means, max(1 - float(weights @ (errors - scores) ** 2 + 1e-9) / variance, 0.0))

    def scores(self, log: EventLog, identities: np.ndarray) -> np.ndarray:
        """Returns each event's expected outcome. A level that was never seen adds nothing."""
        scores = np.zeros(len(log.times))
        for binning, means in zip(self.binnings, self.means, strict=True):
            cells = binning.levels(log) * FOLDS + identities[log.owners] % FOLDS
            scores += np.r_[means, 0][np.where((cells >= 0) & (cells < len(means)), cells, -1)]
        return scores


def _gain(cells: np.ndarray, seen: np.ndarray, errors: np.ndarray) -> tuple[float, np.ndarray]:
    """Returns the fall in squared error if it is clear, and each cell's mean by the other folds."""
    sums = np.bincount(cells, errors, seen.size).reshape(seen.shape)
    means = (sums.sum(1, keepdims=True) - sums) / (seen.sum(1, keepdims=True) - seen + PRIOR_WEIGHTS)
    gains = (2 * means * sums - means**2 * seen).sum(1)
    best = gains.sum(1).argmax()
    is_clear = gains[best].sum() > MIN_SCORE * np.sqrt(FOLDS) * gains[best].std(ddof=1)
    return float(gains[best].sum() * is_clear), means[best].ravel()
