"""Attributes that seem to give away how a case ends, as when an export copies its outcome onto its early rows.

An honest attribute, however strong, leaves some doubt. These tests look for a first row that leaves next to none.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from surf_hf.features.horizon.attributes import binnings_of
from surf_hf.forecasting.endings import have_ended
from surf_hf.reading import EventLog
from surf_hf.sequences.cutting import slices

MIN_IDS, MIN_EVIDENCE = 30, 10  # ids in all, and those on the rarer side of any comparison
MAX_BANDS = 5  # a number with no more values is a grade, such as a priority, and may well set a timer
COPY_CORRELATION = 0.97  # of ranks
MAX_CLASSES = 10
MIN_NEAR, MAX_NEAR = 5, 20  # ids that count as near a cut on each side: a fifth of the smaller side, within these
MAX_THINNING = 1.5  # how much sparser than their neighbours they may lie
SURE_SHARE = 0.9


class GiveawayWarning(UserWarning):
    """An attribute seems to hold what was known only later, so results that rest on it are too good to be true."""


def find_giveaways(log: EventLog, nows: np.ndarray) -> dict[str, str]:
    """Returns, for each suspect attribute, what its value at an id's first event gives away."""
    rows = np.flatnonzero(log.lengths)
    if not log.attributes or len(rows) < MIN_IDS:
        return {}
    rows = rows[np.argsort(log.first_times[rows], kind="stable")]
    firsts, has_ended = slices(log, log.offsets[rows], log.offsets[rows] + 1), have_ended(log, nows)[rows]
    lengths, durations = log.lengths[rows], (log.last_times - log.first_times)[rows]
    last_types, is_whole = log.codes[log.offsets[rows + 1] - 1], has_ended & (lengths > 1)
    if is_whole.sum() < MIN_IDS:
        is_whole = lengths > 1  # an export gives what it has so far

    found = {}
    for name, column in firsts.attributes.items():
        ways = [levels for _, levels in binnings_of(replace(firsts, attributes={name: column}))]
        values = column[is_whole]
        classes = pd.factorize(column, use_na_sentinel=False)[0]
        tests = {
            "how long it lasts": _is_a_copy(values, durations[is_whole])
            or _is_cut_from(classes[is_whole], durations[is_whole]),
            "how many events it has": _is_a_copy(values, lengths[is_whole]),
            "how it ends": any(_foretells(way[is_whole], firsts.codes[is_whole], last_types[is_whole]) for way in ways),
            "whether it has ended": _marks_the_open(classes, has_ended),
        }
        if told := [what for what, is_told in tests.items() if is_told]:
            found[name] = told[0]
    return found


def _is_a_copy(values: np.ndarray | pd.Categorical, outcomes: np.ndarray) -> bool:
    """Whether the values are the outcomes in some unit, perhaps rounded."""
    if isinstance(values, pd.Categorical):
        return False
    values, outcomes = values[~np.isnan(values)], outcomes[~np.isnan(values)]
    if len(values) < MIN_IDS or len(np.unique(values)) <= MAX_BANDS or not np.ptp(outcomes):
        return False
    # Rounding ties the values, so the outcomes are tied alike.
    rounded = np.sort(values)[stats.rankdata(outcomes, "ordinal").astype(np.int64) - 1]
    return bool(max(abs(stats.spearmanr(values, each).statistic) for each in (outcomes, rounded)) >= COPY_CORRELATION)


def _is_cut_from(classes: np.ndarray, durations: np.ndarray) -> bool:
    """Whether a class is just the ids beyond some duration, as "late" is. Honest classes overlap, or lie well apart."""
    if not 1 < len(np.unique(classes)) <= MAX_CLASSES:
        return False
    order = np.argsort(durations, kind="stable")
    classes, durations = classes[order], durations[order]
    slowest = classes == classes[-1]
    cut = int((~slowest).sum())
    near = min(cut // 5, (len(classes) - cut) // 5, MAX_NEAR)
    if near < MIN_NEAR or not slowest[cut:].all() or not durations[cut - 3 * near] > 0:
        return False
    below, across, above = np.diff(np.log(durations[cut + near * np.array([-3, -1, 1, 3])]))
    return bool(0 < across <= MAX_THINNING * (below + above) / 2)


def _foretells(levels: np.ndarray, first_types: np.ndarray, last_types: np.ndarray) -> bool:
    """Whether the levels correct nearly all the errors made in predicting the last type from the first."""
    by_type = _predicted(first_types, last_types, np.full(len(levels), -1))
    wrong = (by_type != last_types).sum()
    still_wrong = (_predicted(levels, last_types, by_type) != last_types).sum()
    return bool(wrong >= MIN_EVIDENCE and still_wrong <= (1 - SURE_SHARE) * wrong)


def _predicted(levels: np.ndarray, outcomes: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Returns the commonest outcome of each id's level in the other half of the ids, so unique values tell nothing."""
    cells, size = 2 * levels.astype(np.int64) + np.arange(len(levels)) % 2, int(outcomes.max(initial=0)) + 1
    pairs, counts = np.unique(cells * size + outcomes, return_counts=True)
    commonest = dict(zip(*np.divmod(pairs[counts.argsort(kind="stable")], size), strict=True))  # the last one stays
    return np.array([commonest.get(cell, usual) for cell, usual in zip(cells ^ 1, otherwise, strict=True)])


def _marks_the_open(classes: np.ndarray, has_ended: np.ndarray) -> bool:
    """Whether one value, often a blank, is that of just the ids still open. They come in the order of their starts."""
    if not MIN_EVIDENCE <= (~has_ended).sum() <= has_ended.sum():
        return False
    is_right = (classes == np.bincount(classes[~has_ended]).argmax()) != has_ended
    # A value that only says when an id began cannot tell apart neighbours of which one has ended.
    pairs = (is_right[1:] & is_right[:-1])[has_ended[1:] != has_ended[:-1]]
    is_sure = (~is_right).sum() <= (1 - SURE_SHARE) * (~has_ended).sum()
    return bool(is_sure and len(pairs) >= MIN_EVIDENCE and pairs.mean() >= SURE_SHARE)
