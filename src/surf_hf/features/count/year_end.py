"""The turn of the year, which is quiet in so many logs that even one which has not seen it may expect a lull."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.local_time import DAY, WEEK
from surf_hf.features.count.past_counts import PastCounts, exposure

# How much of a day's events are lost in a deep lull, from 22 December to 2 January.
DEPTHS = np.array([0.15, 0.25, 0.6, 0.9, 0.7, 0.45, 0.45, 0.45, 0.45, 0.55, 0.8, 0.3])
DAYS_BEFORE_NEW_YEAR = 10
SATURDAY = 2 * DAY  # the first one of 1970


def lost_shares(begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of each stretch's events, in a deep lull."""
    shifted = np.stack(np.broadcast_arrays(begins, ends)) / DAY + DAYS_BEFORE_NEW_YEAR
    years = np.floor(shifted).astype("datetime64[D]").astype("datetime64[Y]")
    into = shifted - years.astype("datetime64[D]").astype(np.int64)
    lost = years.astype(np.int64) * DEPTHS.sum() + np.interp(
        into, np.arange(len(DEPTHS) + 1), np.r_[0, DEPTHS.cumsum()]
    )
    return np.clip((lost[1] - lost[0]) / (shifted[1] - shifted[0] + 1e-9), 0, DEPTHS.max())


def year_end(past: PastCounts, begins: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[periods, 1] the factor of a deep lull, and [periods, any] features."""
    if not past.has_calendar:
        return np.ones((len(begins), 1)), np.zeros((1, 6))
    now, lost = past.now, lost_shares(begins, ends)
    recent = lost_shares(now - np.array([WEEK / 2, WEEK, 4 * WEEK]), np.array(now))
    seen = min(float(lost_shares(np.array(past.start), np.array(now))) * (now - past.start) / DAY / DEPTHS.sum(), 1)
    # Offices, which are quiet at weekends, are those that stop.
    saturday = SATURDAY + (now - SATURDAY) // WEEK * WEEK - WEEK
    weekend, week = exposure(past.clock, np.array(saturday), saturday + np.array([2 * DAY, WEEK]), now)
    constants = np.r_[4 * recent * [1, 1, 2], 2 * seen - 1, np.log(3.5 * weekend / (week + 1e-9) + 0.1)]
    return 1 - lost[:, None], np.c_[3 * np.sqrt(lost), np.tile(constants, (len(lost), 1))]
