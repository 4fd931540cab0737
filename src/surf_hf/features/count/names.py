"""The names of the count network's inputs, in order, each with its number of columns. Weights depend on the order."""

from __future__ import annotations

# All are in lengths of the period. They suit hours and days alike.
LOOKBACKS = (0.25, 1, 3, 7, 14, 28, 56, 168, 364, 1344, 1e9)
BLOCK_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
WEEK_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
PARTS = (4, 12, 48)  # into which the whole past is cut, to see how steady it was

# Guesses at a period's count, which the network weighs. "Plain" ones ignore the calendar's hours and weekdays.
NEAR_GUESSES = {
    "recent_levels": len(LOOKBACKS),
    "plain_levels": 3,
    "plain_same_time_of_week": 3,
    "same_time_of_week": 1,
    "same_time_of_day": 3,
    "plain_same_time_of_day": 1,
    "median_block": 1,
    "median_week": 1,
    "last_year": 2,
}
NEAR_FEATURES = {
    "guesses": sum(NEAR_GUESSES.values()),
    "recent_counts": len(LOOKBACKS),
    "block_quantiles": len(BLOCK_LEVELS),
    "week_quantiles": len(WEEK_LEVELS),
    "last_blocks": 4,
    "noise_of_blocks": 4,
    "noise_of_last_blocks": 4,
    "noise_of_weeks": 4,
    "noise_of_days": 4,
    "steadiness": 2 * len(PARTS),
    "expected_count": 2,
    "level": 1,
    "calendar_factor": 1,
    "special_days_factor": 1,
    "lead": 2,
    "length_of_log": 1,
    "events_due_in_silence": 1,
    "silence": 1,
    "length": 1,
    "is_hour": 1,
    "is_day": 1,
    "has_calendar": 1,
    "has_clock": 1,
    "has_year": 1,
    "last_year": 1,
}

# These look back in reaches, the time from now to the period's end, and each has a record from earlier cuts of the log.
LEVEL_REACHES = (1 / 16, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 1e9)
TRACKED_GUESSES = {
    "levels": len(LEVEL_REACHES),
    "seasonless_levels": 3,
    "trends": 4,
    "half_trends": 2,
    "straight_trend": 1,
    "year_before": 1,
    "year_before_with_growth": 2,
    "weeks_before": 1,
}
NUM_TRACKED = sum(TRACKED_GUESSES.values())
TREND_PARTS = (48, 24, 12)  # the last so many of the `PARTS`, through which a line is fitted
SHAPE_GUESSES = {"lines": len(TREND_PARTS), "since_step": 1, "medians": 2}
TRIGGER_REACHES = (1 / 8, 1, 8)  # within which the event of the largest value is taken
TRIGGER_GUESSES = {"after_like_values": len(TRIGGER_REACHES), "after_any_value": 1}
FURTHER_GUESSES = TRACKED_GUESSES | {"best_record": 1, "year_end_lull": 1} | SHAPE_GUESSES | TRIGGER_GUESSES
GUESSES = NEAR_GUESSES | FURTHER_GUESSES
FEATURES = NEAR_FEATURES | {
    "further_guesses": sum(FURTHER_GUESSES.values()),
    "record_errors": NUM_TRACKED,
    "record_biases": NUM_TRACKED,
    "misses_of_best": 8,
    "last_misses": 3,
    "cuts": 2,
    "doubt": 1,
    "reach": 3,
    "years_of_log": 3,
    "season": 2,
    "line_fits": 4 * len(TREND_PARTS),
    "step": 5,
    "triggers": 4 * len(TRIGGER_REACHES),
    "weight_of_values": 2,
    "year_end": 6,
    "has_drivers": 1,
    "open_share": 1,
}
