"""The names of the encoder's inputs."""

from __future__ import annotations

from surf_hf.features.next_event.context_statistics import GAP_SITUATIONS
from surf_hf.features.next_event.gap_estimates import NUM_STATISTICS
from surf_hf.features.next_event.windows import InputSpec

SPANS = (2, 4, 8, 16, 32, 1 << 30)  # of the last gaps, over which means are taken
# The encoder's inputs in order, each with its number of columns. Released weights depend on this order.
TIME_FEATURES = {
    "last_gaps_in_spreads": 4,
    "last_gaps": 2,
    "changes_of_gap": 2,
    "has_gaps": 3,
    "last_ties": 2,
    "tie_shares": 2,
    "mean_log_gaps": len(SPANS),
    "log_gap_variances": len(SPANS),
    "mean_gaps": len(SPANS),
    "spread": 1,
    "has_scale": 1,
    "position": 1,
    "elapsed": 1,
    "elapsed_per_event": 1,
    "longest_gap": 1,
    "smallest_gap": 1,
    "last_gap_rank": 1,
    "last_gap_repeats": 1,
}
SCALE_FEATURES = {"pace_in_context": 1, "last_gap_in_context": 1, "elapsed_in_context": 1}
TYPE_FEATURES = {
    "repeats_last_types": 2,
    "gaps_after_same_type": 1,
    "same_type_share": 1,
    "same_pair_share": 1,
    "same_pairs": 1,
    "has_same_type": 1,
    "same_type_lag": 1,
    "mean_gap_after_same_type": 1,
    "latest_gap_after_same_type": 1,
    "gap_variance_after_same_type": 1,
    "repeat_share": 1,
    "best_repetition": 2,
}
CONTEXT_FEATURES = {
    **{f"gaps_after_{name}": NUM_STATISTICS for name in GAP_SITUATIONS},
    "context_size": 1,
    "last_gap_context_rank": 1,
    "mean_context_ranks": 3,
    "context_pace": 1,
    "context_spread": 1,
    "last_gap_context_share": 1,
    "last_gap_is_record": 1,
    "last_type_context_share": 1,
    "last_type_foreseen": 1,
    "last_gap_foreseen": 1,
}
# These come through a layer of their own. One that does not apply to an event is 0.
WHOLE_LOG_FEATURES = {
    "clock": 1,
    "length": 1,
    "whole_pace": 1,
    "whole_mean": 1,
    "whole_spread": 1,
    "persistence": 2,
    "persistence_score": 2,
    "silences": 4,
    "unfinished_after_type": 1,
    "has_values": 1,
    "value_missing": 1,
    "value_sign": 2,
    "value_scores": 6,
    "value_spread": 1,
    "value_rank": 1,
    "value_repeats": 1,
    "value_step": 1,
    "value_persistence": 1,
    "largest_value_age": 2,
    "value_in_context": 3,
    "value_rarity": 4,
    "gaps_after_value": NUM_STATISTICS,
}


def event_feature_names(spec: InputSpec) -> dict[str, int]:
    """The features that a model reads, in order, each with its number of columns."""
    names = TIME_FEATURES | (TYPE_FEATURES | CONTEXT_FEATURES if spec.reads_statistics else SCALE_FEATURES)
    return names | WHOLE_LOG_FEATURES
