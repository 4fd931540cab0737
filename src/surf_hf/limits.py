"""Limits on what the package accepts, and the label of events that have no type."""

MAX_EVENTS = 100_000_000
MAX_TYPES = 10_000
MAX_COMPARED_IDS = 50_000  # in a larger log, each id is compared with a sample of this many
MAX_ROLLOUT_EVENTS = 10_000  # per sampled path, under a horizon
UNMARKED = "event"
