"""Tables of counts by hour, day, week or month, with their drivers, holidays and closures."""

from surf_hf.simulation.counts.tables import SimulatedCounts, simulate_counts

__all__ = ["SimulatedCounts", "simulate_counts"]
