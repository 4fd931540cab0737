"""Guesses from what followed earlier events whose value was like that of the largest recent one, as after a quake."""

from __future__ import annotations

import numpy as np

from surf_hf.features.batches import Arrays
from surf_hf.features.count.names import TRIGGER_REACHES
from surf_hf.features.count.past_counts import PastCounts

MAX_EVENTS = 20_000  # the latest, among which like ones are sought
NUM_LIKE = 14
MIN_EVENTS = 2 * NUM_LIKE


def triggers(past: PastCounts, begins: np.ndarray, ends: np.ndarray, usual: np.ndarray) -> tuple[Arrays, Arrays]:
    """The `TRIGGER_GUESSES` as rates on the clock, and their features. [periods, 1] `usual` rates stand in for none."""
    events, size = past.events, len(TRIGGER_REACHES)
    if len(events.times) < MIN_EVENTS or events.counts is not None or events.codes.any():
        guesses = {"after_like_values": np.repeat(usual, size, 1), "after_any_value": usual}
        return guesses, {"triggers": np.zeros((1, 4 * size)), "weight_of_values": np.zeros((1, 2))}
    times, reach = events.times[-MAX_EVENTS:], (ends - past.now)[:, None]
    values = np.zeros(len(times)) if events.values is None else np.nan_to_num(np.abs(events.values[-MAX_EVENTS:]))
    by_value = np.argsort(values, kind="stable")
    ranks = np.empty_like(by_value)
    ranks[by_value] = np.arange(len(times))
    largest_since = np.maximum.accumulate(ranks[::-1])[::-1]
    largest = largest_since[np.minimum(np.searchsorted(times, past.now - reach * TRIGGER_REACHES), len(times) - 1)]
    ages = past.now - times[by_value[largest]]

    like = np.clip(largest - NUM_LIKE // 2, 0, len(times) - NUM_LIKE)[..., None] + np.arange(NUM_LIKE)
    anyone = np.broadcast_to(((np.arange(NUM_LIKE) + 0.5) / NUM_LIKE * len(times)).astype(np.int64), like.shape)
    top = np.broadcast_to(len(times) - 1 - np.arange(NUM_LIKE), like[:, :1].shape)
    # The last two sets ask what follows straight after the largest events, and after any.
    others = np.concatenate([like, anyone, top, anyone[:, :1]], 1)
    lags = past.now - times[by_value[others]] - np.c_[ages, ages, np.zeros((len(ages), 2))][..., None]
    edges = np.stack([begins, ends])[..., None, None] - lags + 1e-9 * (past.now - past.start)
    is_known = edges[1] < past.now
    counts, exposures = (
        np.diff(part, axis=0)[0] * is_known
        for part in (past.before(np.zeros(1), edges), past.readings(past.clock, edges))
    )
    rates = (counts.sum(2) + 1) / (exposures.sum(2) + 1 / usual)
    roots = (np.sqrt(counts + 0.375).sum(2) + 1) / (np.sqrt(exposures * usual[..., None] + 0.375).sum(2) + 1)
    has_values = float(values[by_value[0]] < values[by_value[-1]])

    def lifts(sizes: np.ndarray, first: slice, second: slice) -> np.ndarray:
        return np.arcsinh(2 * np.log(sizes[:, first] / sizes[:, second])) * has_values

    pairs, last_pair = (slice(size), slice(size, 2 * size)), (slice(-2, -1), slice(-1, None))
    rarity = np.log(len(times) / (len(times) - largest)) / 3 * has_values
    features = {
        "triggers": np.c_[
            lifts(rates, *pairs), lifts(roots**2, *pairs), rarity, np.log(ages / reach + 0.003).clip(max=5) / 3
        ],
        "weight_of_values": np.c_[lifts(rates, *last_pair), lifts(roots**2, *last_pair)],
    }
    return {
        "after_like_values": rates[:, :size] if has_values else rates[:, size : 2 * size],
        "after_any_value": rates[:, size, None],
    }, features
