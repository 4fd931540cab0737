"""The one rule for which ids of a log have ended, as a ticket does when it is closed."""

from __future__ import annotations

import numpy as np

from surf_hf.reading import EventLog

MIN_CLOSINGS, CLOSING_SHARE = 5, 0.8  # ids that stopped at a type, and their share of its events
QUIET_CHANCE = 0.002  # of a silence as long as an id's own, by its own pace, below which it has stopped
GAP_LEVEL = 0.95  # and that silence must outlast this share of the whole log's gaps
MIN_ENDED, MIN_ENDED_SHARE = 3, 0.03


def closing_types(log: EventLog) -> np.ndarray:
    """[types] whether each is seldom followed by another event of its id."""
    if len(log.labels) < 2:
        return np.zeros(len(log.labels), bool)
    lasts, is_long = log.codes[log.offsets[1:][log.lengths > 0] - 1], log.lengths[log.lengths > 0] > 1
    endings, events, after_others = (
        np.bincount(codes, minlength=len(log.labels)) for codes in (lasts, log.codes, lasts[is_long])
    )
    # Where most ids come only once, every type is seldom followed, and none closes anything.
    return (endings >= np.maximum(MIN_CLOSINGS, CLOSING_SHARE * events)) & (2 * after_others >= endings)


def have_closed(log: EventLog) -> np.ndarray:
    """[ids] whether each stopped at a closing type."""
    return (log.lengths > 0) & np.r_[False, closing_types(log)[log.codes]][log.offsets[1:]]


def have_ended(log: EventLog, nows: np.ndarray) -> np.ndarray:
    """[ids] whether each has closed, or has been silent for far longer than its own pace and the log's allow."""
    gaps, silences = np.diff(log.times)[np.diff(log.owners) == 0], nows - log.last_times
    if not (gaps > 0).any():
        return have_closed(log)
    lives = np.maximum(log.last_times - log.first_times, np.median(gaps[gaps > 0]))
    is_quiet = np.maximum(log.lengths - 1, 0) * np.log1p(silences / lives) > -np.log(QUIET_CHANCE)
    return have_closed(log) | (is_quiet & (silences > np.quantile(gaps[gaps > 0], GAP_LEVEL)))


def any_seen_to_end(log: EventLog, nows: np.ndarray) -> bool:
    return bool(have_ended(log, nows).sum() >= max(MIN_ENDED, MIN_ENDED_SHARE * (log.lengths > 1).sum()))
