"""Holds the known ids' counts to the count network's total, which sees the season or boom that they all share."""

from __future__ import annotations

import numpy as np

from surf_hf.forecasting.count.counted_past import CountedPast

PULL = 0.45  # of the count network's figure for the known ids, against their own sum; more costs each id's accuracy
FEW_IDS = 8  # with so few, the horizon network has little to compare each with, and the pull is stronger
MIN_NEW_SHARE = 0.01  # that the known ids leave of the total, since new ones can always come
MAX_SCALE = 2.0


def new_id_shares(past: CountedPast, waits: np.ndarray) -> np.ndarray:
    """After each wait, the share of events from guests and unseen ids: that of recent events from ids so young."""
    events, span = past.events, past.known - past.start
    births = np.full(len(past.log) + 1, np.inf)
    np.minimum.at(births, events.owners, events.times)
    recent = events.take(slice(min(int(np.searchsorted(events.times, past.known - span / 4)), len(events) - 1), None))
    ages = np.where(recent.owners == len(past.log), -1, recent.times - births[recent.owners])
    return np.searchsorted(np.sort(ages), np.minimum(waits, span / 2)) / len(ages)


def segment_scales(
    own: np.ndarray, whole: np.ndarray, new_shares: np.ndarray, regular_share: float, num_ids: int
) -> np.ndarray:
    """For the events of each segment, from the sum of the ids' `own` means in it and the `whole` log's mean."""
    owns, wholes, news = own.cumsum(), whole.cumsum(), (whole * new_shares).cumsum()
    pull = PULL + (1 - PULL) * np.exp(-num_ids / FEW_IDS)
    pull *= (1 - regular_share) ** 2  # ids that keep to a beat know their own total best
    wanted = owns ** (1 - pull) * (wholes - news) ** pull
    wanted = np.minimum(wanted, wholes - np.maximum(news / 4, MIN_NEW_SHARE * wholes))
    return np.clip(np.diff(np.maximum.accumulate(wanted), prepend=0) / np.maximum(own, 1e-300), 0, MAX_SCALE)
