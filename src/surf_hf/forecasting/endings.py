"""The one rule for which ids of a log have ended, as a ticket does when it is closed.

An id has ended if it stopped at a closing type, or if it has been silent for far longer than its own pace allows, or
for so long that the log's other ids hardly ever came back. `nows` has the time until which each id was watched.
"""

from __future__ import annotations

import numpy as np
from scipy.special import bdtrc

from surf_hf.reading import EventLog

MIN_CLOSINGS, CLOSING_SHARE = 5, 0.8  # ids that stopped at a type, and their share of its events
CLOSING_CHANCE = 0.05  # that any type comes last so often by luck
MAX_FOLLOWED = 1 / 3  # of what is usual in the time since, which is little for a product that is merely new
QUIET_CHANCE = 0.002  # of a silence as long as an id's own, by its own pace, below which it has stopped
GAP_LEVEL = 0.95  # and that silence must outlast this share of the whole log's gaps
OWN_GAPS = 2.0  # and this many times its own longest, since events come in bursts
FINAL_LEVELS = (GAP_LEVEL, 0.98, 0.99, 0.995, 0.999)  # of the gaps, tried in turn as the silence that is final
WATCHED_LENGTHS = 3.0  # a silence tells whether ids come back once the log has run on for this many times its length
MIN_SILENCES, MAX_RETURNING = 10, 0.1
MIN_ENDED, MIN_ENDED_SHARE = 3, 0.05  # fewer silent ids than this may be mere slow ones
CLOSED_SHARE, ENDED_SHARE = 0.2, 2 / 3  # of the ids, either of which makes a log one of cases
SEVERAL_SHARE = 0.75  # of a log's cases take more than one step, whereas many buyers come once and never again


class NoEndingsWarning(UserWarning):
    """Remaining times or a backlog were asked of a log whose ids do not seem to end."""


def closing_types(log: EventLog) -> np.ndarray:
    """Returns whether each type is seldom followed by another event of its id."""
    size = len(log.labels)
    if log.closing_type is not None:
        return np.array([label == log.closing_type for label in log.labels], bool)
    if size < 2 or not len(log.times):
        return np.zeros(size, bool)
    gaps, visits = _gaps_after(log), _visits(log)[log.owners]
    is_last, is_telling = np.isnan(gaps), visits > 1

    def by_type(weights: np.ndarray) -> np.ndarray:
        return np.bincount(log.codes, weights, size)

    events, endings, after_others = (
        np.bincount(log.codes, minlength=size),
        by_type(is_last),
        by_type(is_last & is_telling),
    )
    # Where most ids come only once, every type is seldom followed, and none closes anything.
    closing = (endings >= np.maximum(MIN_CLOSINGS, CLOSING_SHARE * events)) & (2 * after_others >= endings)
    if not closing.any():
        return closing
    moving = np.sort(gaps[gaps > 0])
    usual = by_type(np.searchsorted(moving, log.times.max() - log.times, "right") / len(moving))
    closing &= by_type(gaps > 0) <= MAX_FOLLOWED * usual
    # A product is as likely at any of an id's visits as at its last. One sure closing type vouches for rarer ones.
    tries = by_type(is_telling)[closing]
    luck = bdtrc(after_others[closing] - 1, tries.astype(np.int64), by_type(is_telling / visits)[closing] / tries)
    return closing & (luck * (events >= MIN_CLOSINGS).sum() < CLOSING_CHANCE).any()


def have_closed(log: EventLog) -> np.ndarray:
    """Returns whether each id stopped at a closing type."""
    return _stopped_at(log, closing_types(log))


def have_ended(log: EventLog, nows: np.ndarray) -> np.ndarray:
    """Returns whether each id has closed, or has been silent for too long to be expected back."""
    closing, gaps, silences = closing_types(log), _gaps_after(log), nows - log.last_times
    if not len(moving := gaps[gaps > 0]):
        return _stopped_at(log, closing)
    lives, longest = np.maximum(log.last_times - log.first_times, np.median(moving)), np.zeros(len(log))
    np.maximum.at(longest, log.owners, np.nan_to_num(gaps))
    is_quiet = np.maximum(_visits(log) - 1, 0) * np.log1p(silences.clip(0) / lives) > -np.log(QUIET_CHANCE)
    lengths = np.quantile(moving, FINAL_LEVELS)
    is_quiet &= silences > np.maximum(lengths[0], OWN_GAPS * longest)
    # Closed cases are left out, or their silence would pass for that of the cases that are stuck.
    is_open, watched = ~closing[log.codes], (log.last_times + silences)[log.owners] - log.times
    final = _final_silence(gaps[is_open], watched[is_open], lengths)
    return _stopped_at(log, closing) | is_quiet | ((log.lengths > 0) & (silences > final))


def any_seen_to_end(log: EventLog, nows: np.ndarray) -> bool:
    """Returns whether enough ids have ended to learn how long the others have left."""
    least = max(MIN_ENDED, MIN_ENDED_SHARE * (log.lengths > 1).sum())
    return bool(closing_types(log).any() or have_ended(log, nows).sum() >= least)


def ids_end(log: EventLog, nows: np.ndarray) -> bool:
    """Returns whether ending is what this log's ids do, so that their time left is worth showing unasked."""
    if log.closing_type is not None or have_closed(log).sum() >= max(MIN_CLOSINGS, CLOSED_SHARE * len(log)):
        return True
    if (several := _visits(log) > 1).mean() < SEVERAL_SHARE:
        return False
    return bool(have_ended(log, nows)[several].sum() >= max(MIN_SILENCES, ENDED_SHARE * several.sum()))


def _gaps_after(log: EventLog) -> np.ndarray:
    """Returns the wait for the id's next event, or NaN after its last."""
    gaps = np.diff(log.times, append=np.nan)
    gaps[log.offsets[1:][log.lengths > 0] - 1] = np.nan
    return gaps


def _visits(log: EventLog) -> np.ndarray:
    """Returns at how many different times each id had events. The lines of one order are one visit."""
    return np.bincount(log.owners[_gaps_after(log) != 0], minlength=len(log))


def _stopped_at(log: EventLog, types: np.ndarray) -> np.ndarray:
    return (log.lengths > 0) & np.r_[False, types[log.codes]][log.offsets[1:]]


def _final_silence(gaps: np.ndarray, watched: np.ndarray, lengths: np.ndarray) -> float:
    """Returns the first of these lengths of silence after which hardly any id came back, or infinity."""
    for length in lengths:
        reached = gaps[~(gaps <= length) & (watched >= WATCHED_LENGTHS * length)]
        if len(reached) >= MIN_SILENCES and (~np.isnan(reached)).mean() <= MAX_RETURNING:
            return float(length)
    return np.inf
