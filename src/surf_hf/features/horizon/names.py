"""The names of the horizon network's inputs, in order, each with its number of columns. Weights depend on the order."""

from __future__ import annotations

import numpy as np

from surf_hf.features.horizon.segments import OFF_ROUND

WINDOWS = OFF_ROUND * 2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2, -1])  # back from the moment, in spans

# Of an id at a moment. The ids asked about and the examples have the same ones.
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
# Of an id in each segment of the future.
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
# Guesses that the network weighs: at the log of the id's rate in each segment, and at its mean value.
RATE_GUESSES = {"usual": 1, "lifelong": 1, "recent": 3}
VALUE_GUESSES = {"mean": 1, "without_largest": 1, "geometric_mean": 1, "recent": 2, "of_log": 2}

# These come through layers of their own. They are on the wall clock, which timers and renewals follow.
TIMER_FEATURES = {
    "known_waits": 2,
    "sharpness_of_waits": 2,
    "chance_of_next": 2,
    "known_endings": 1,
    "sharpness_of_endings": 1,
    "own_gaps": 1,
    "jitter": 2,
    "missed_beats": 2,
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
    "beats": 2,
    "beats_so_far": 1,
    "end_over_time_to_go": 1,
    "retention": 2,
    "new_share": 1,
}
# Guesses at the log of each segment's hazard or rate, beside those that the similar moments give.
TIMER_GUESSES = {"first": 2, "rate": 1, "last": 2}
# The curves that say how events spread within a segment, beside an even spread.
CURVES = ("next", "first_beat", "later_beats", "ending")
