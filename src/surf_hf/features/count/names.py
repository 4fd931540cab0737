"""The names of the count network's inputs, in order, each with its number of columns. Weights depend on the order."""

from __future__ import annotations

# All are in lengths of the period. They suit hours and days alike.
LOOKBACKS = (0.25, 1, 3, 7, 14, 28, 56, 168, 364, 1344, 1e9)
BLOCK_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
WEEK_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
PARTS = (4, 12, 48)  # into which the whole past is cut, to see how steady it was

# Guesses at a period's count, which the network weighs. "Plain" ones ignore the calendar's hours and weekdays.
GUESSES = {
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
FEATURES = {
    "guesses": sum(GUESSES.values()),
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
