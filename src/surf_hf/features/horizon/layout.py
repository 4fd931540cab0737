"""The layout of the horizon network's inputs: the segments of the future, and the features in order.

Times are in spans: the log's first event is at -1, and the forecast origin is 0. Each feature has its number of
columns, and the weights depend on their order.
"""

from __future__ import annotations

import numpy as np

_POWERS = [-12, -10, -8.5, -7.25, -6.25, -5.4, -4.7, -4, -3.35, -2.7, -2, -1.35, -0.7, 0, 1, 2, 3.5]
# A little off round shares, so that rounding never moves an event of a regular log across an edge.
OFF_ROUND = 1.000731
EDGES = np.r_[0, OFF_ROUND * 2.0 ** np.array(_POWERS)]
STARTS, ENDS, LENGTHS = EDGES[:-1], EDGES[1:], np.diff(EDGES)
NUM_SEGMENTS = len(LENGTHS)
INSTANT = 1e-6  # stands in for a time of zero in a logarithm


def covered(times: np.ndarray) -> np.ndarray:
    """Returns `[..., segments]`, the share of each segment that lies before each of these times from now."""
    return np.clip((times[..., None] - STARTS) / LENGTHS, 0, 1)


WINDOWS = OFF_ROUND * 2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2, -1])  # back from the origin, in spans

# These describe an id at an origin. The ids asked about and the examples have the same ones.
ID_FEATURES = {
    "events": 1,
    "has_one_event": 1,
    "age": 2,
    "silence": 2,
    "silent_share_of_age": 1,
    "rate": 1,
    "events_due_in_silence": 1,
    "silence_in_gaps": 1,
    "last_gap": 1,
    "hazard_left": 2,
    "hazard_spent": 1,
    "returns_after_its_kind": 1,
    "events_of_its_kind": 1,
    "has_lasted": 1,
    "spreads_and_means_of_gaps": 6,
    "burstiness": 1,
    "untied_share": 1,
    "positive_gaps": 1,
    "has_values": 1,
    "value_size": 1,
    "value_sign": 1,
    "log_value": 1,
    "recent_values": 1,
    "last_value": 1,
    "value_spread": 1,
    "recent_counts": len(WINDOWS),
}
LOG_FEATURES = {
    "ids": 1,
    "is_lone": 1,
    "events_per_id": 1,
    "spread_of_events_per_id": 1,
    "share_with_one_event": 1,
    "share_there_from_the_start": 1,
    "share_new": 1,
    "share_lively": 1,
    "share_long_silent": 1,
    "share_with_no_silence": 1,
    "lifetime": 1,
    "types": 1,
    "recent_share_of_events": 1,
    "value_spread": 1,
    "value_spread_within_ids": 1,
    "value_variance_share_within_ids": 1,
}
# These describe an id in each segment of the future.
SEGMENT_FEATURES = {
    "end": 1,
    "events_due": 1,
    "end_over_age": 1,
    "growth_of_silence": 1,
    "hazard": 1,
    "end_in_gaps": 1,
    "whole_gaps": 1,
    "other_rates": 4,
    "trends_of_log": 2,
}
# Baseline forecasts that the network weighs, of the id's log rate in each segment and of its mean value.
RATE_BASELINES = {"usual": 1, "lifelong": 1, "recent": 3}
VALUE_BASELINES = {"mean": 1, "without_largest": 1, "geometric_mean": 1, "recent": 2, "of_log": 2}
NUM_TYPE_BASELINES = 4

# These come through layers of their own. They are on the wall clock, which timers and renewals follow.
TIMER_FEATURES = {
    "known_waits": 2,
    "sharpness_of_waits": 2,
    "chance_of_next": 2,
    "known_endings": 1,
    "sharpness_of_endings": 1,
    "own_gaps": 1,
    "jitter": 2,
    "missed_renewals": 2,
    "regular_share_of_log": 1,
    "stage_of_type": 2,
    "steps_to_go": 1,
    "time_to_go": 2,
    "attribute_scores": 2,
    "weight_of_attributes": 2,
}
TIMER_SEGMENT_FEATURES = {
    "next_hazard": 1,
    "ending_hazard": 1,
    "next_so_far": 1,
    "ending_so_far": 1,
    "renewals": 2,
    "renewals_so_far": 1,
    "end_over_time_to_go": 1,
    "retention": 2,
    "new_share": 1,
}
# Baseline forecasts of each segment's log hazard or log rate, beside those that the examples give.
TIMER_BASELINES = {"first": 2, "rate": 1, "last": 2}
# The curves that say how events spread within a segment, beside an even spread.
CURVES = ("next", "first_renewal", "later_renewals", "ending")
