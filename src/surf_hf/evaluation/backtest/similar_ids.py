"""A baseline: what became of the most similar ids, at earlier moments of the same log."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.sequences.id_index import IdIndex

MIN_CUTS, MAX_CUTS, MAX_CUTS_OF_FEW = 4, 8, 24
FEW_IDS, MAX_IDS = 10, 3000  # at one earlier moment
MIN_NEIGHBOURS, MAX_NEIGHBOURS = 10, 100
TYPE_DISTANCE, TYPE_AXES = 1.0, 8  # between ids whose last types differ, among the commonest
MAX_DISTANCES = 2_000_000  # held at once


def similar_counts(
    records: IdIndex, rows: np.ndarray, nows: np.ndarray, horizon: float, rng: np.random.Generator
) -> np.ndarray | None:
    """[rows, neighbours] their counts over a horizon that had ended by `nows`, which has a time for every id.

    None if the log is too young to hold such a horizon.
    """
    known, cuts = [], []
    for lag in _lags(records, nows, horizon):
        begun = np.flatnonzero(records.log.first_times <= nows - lag)
        known.append(np.sort(rng.permutation(begun)[:MAX_IDS]))
        cuts.append(nows[known[-1]] - lag)
    others, moments = np.concatenate(known), np.concatenate(cuts)
    if not len(others):
        return None
    last_types = records.last_event(others, moments)[1]
    commonest = np.argsort(-np.bincount(last_types + 1), kind="stable")[:TYPE_AXES] - 1
    earlier = _features(records, others, moments, horizon, commonest)
    number = min(int(np.clip(len(others) ** 0.5, MIN_NEIGHBOURS, MAX_NEIGHBOURS)), len(others))
    nearest = _nearest(_features(records, rows, nows[rows], horizon, commonest), earlier, number)
    return records.between(others, moments, moments + horizon)[0][nearest]


def _nearest(points: np.ndarray, others: np.ndarray, number: int) -> np.ndarray:
    """[points, number] places in `others`. SciPy's trees crash on ties if the process flushes denormal numbers."""
    parts = np.array_split(points, len(points) * len(others) // MAX_DISTANCES + 1)
    return np.concatenate(
        [cdist(part, others, "sqeuclidean").argpartition(number - 1)[:, :number].copy() for part in parts]
    )


def _lags(records: IdIndex, nows: np.ndarray, horizon: float) -> np.ndarray:
    """Whole weeks back, or else whole days, if the log has dates and enough of them."""
    room = np.nanmax(nows - records.log.first_times) - horizon
    units = [unit for unit in (WEEK, DAY) if records.log.axis.is_datetime and MIN_CUTS * unit <= room]
    unit = units[0] if units else horizon / 2
    number = MAX_CUTS if (records.log.first_times <= nows).sum() > FEW_IDS else MAX_CUTS_OF_FEW
    return unit * (np.ceil(horizon / unit) + max(round(horizon / 2 / unit), 1) * np.arange(number))


def _features(records: IdIndex, rows: np.ndarray, moments: np.ndarray, horizon: float, types: np.ndarray) -> np.ndarray:
    last_times, last_types = records.last_event(rows, moments)
    events, age = records.so_far(rows, moments)[0], (moments - records.log.first_times[rows]) / horizon
    recent = (records.between(rows, moments - length * horizon, moments)[0] for length in (1, 4))
    columns = [*map(np.log1p, recent), np.log(0.02 + (moments - last_times) / horizon) / 2]
    columns += [np.log((events + 1) / (age + 1)), np.log1p(np.minimum(events, 10)) / 2]
    return np.c_[np.stack(columns, axis=1), TYPE_DISTANCE * (last_types[:, None] == types)]
