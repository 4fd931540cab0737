"""The count network's inputs: guesses at each coming period's count, and what to weigh them by."""

from __future__ import annotations

import numpy as np

from surf_hf.clock.days import YEAR_DAYS
from surf_hf.clock.local_time import DAY
from surf_hf.features.batches import Arrays, in_order
from surf_hf.features.count.level_shapes import level_shapes
from surf_hf.features.count.names import FEATURES, FURTHER_GUESSES, GUESSES
from surf_hf.features.count.near_guesses import near_guesses
from surf_hf.features.count.past_counts import PastCounts, exposure
from surf_hf.features.count.track_records import track_records
from surf_hf.features.count.triggers import triggers
from surf_hf.features.count.year_end import year_end

MAX_RATIO = 300.0  # of any guess to the best one, beyond which it is a fault of arithmetic on next to no exposure
DOUBTS = (0.002, 1.0)


def count_inputs(past: PastCounts, groups: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> Arrays:
    """For each group's period from `begins` to `ends`."""
    for clock in (past.clock, past.special_days, past.seasonless):
        exposure(clock, np.array(past.start), ends.max(), past.now)  # tabulates it once, and not piece by piece
    near, features = near_guesses(past, groups, begins, ends)
    records, (shapes, shape_features) = (
        track_records(past, groups, begins, ends),
        level_shapes(past, groups, begins, ends),
    )
    triggered, trigger_features = triggers(past, begins, ends, shapes["medians"][:, 1:])
    due, plain_due = (exposure(clock, begins, ends, past.now)[:, None] for clock in (past.clock, past.seasonless))
    guessed = near | records.guesses | {name: rates * due for name, rates in (shapes | triggered).items()}
    best, (lull, lull_features) = guessed["best_record"], year_end(past, begins, ends)
    guessed["year_end_lull"] = best * lull
    guesses = np.minimum(in_order(guessed, GUESSES), MAX_RATIO * best + 1e-6, dtype=np.float32)

    further = guesses[:, -sum(FURTHER_GUESSES.values()) :]
    floor = 0.02 * best + 0.1
    differences = np.log((further + floor) / (best + floor))
    # How far the count's rate may be from the best guess: the unit in which the network shifts and spreads it.
    doubt = np.hypot(records.misses, np.median(np.abs(differences), axis=1)).clip(*DOUBTS)[:, None]
    reach, span, clock = (ends - past.now)[:, None], past.now - past.start, past.clock
    years = span / (YEAR_DAYS * DAY) * past.has_calendar
    base = np.exp(np.log(guesses[:, 3:8] + 1e-12).mean(1, keepdims=True))
    features |= (
        records.features
        | shape_features
        | trigger_features
        | {
            "further_guesses": np.arcsinh(differences / (doubt + 0.02)),
            "doubt": np.log(doubt) / 2 + 1,
            "reach": np.c_[
                np.log(reach / span).clip(-9, 3) / 3 + 1,
                np.log(reach / (30 * DAY)).clip(-9, 5) / 3 * past.has_calendar,
                np.arcsinh(np.log((base + floor) / (best + floor)) / (doubt + 0.02)),
            ],
            "years_of_log": np.tanh(3 * (years - np.array([[0.5, 1.1, 2.1]]))),
            "season": np.c_[
                np.arcsinh(4 * np.log((due + 1e-3 * reach) / (plain_due + 1e-3 * reach))),
                np.full_like(due, clock is not past.seasonless),
            ],
            "year_end": lull_features,
            "has_drivers": clock is not None and bool(clock.calendar.drivers),
            "open_share": 0.0 if clock is None else np.log(clock.model.open_share) / 2,
        }
    )
    return {
        "count_features": in_order(features, FEATURES),
        "count_guesses": guesses,
        "count_doubts": doubt[:, 0].astype(np.float32),
    }
