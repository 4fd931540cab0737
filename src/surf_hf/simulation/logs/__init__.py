"""Whole dated logs: customers, subscriptions, cases, arrivals, aftershocks and schedules, seen through a window."""

from surf_hf.simulation.logs.recording import LOG_FAMILIES, simulate_log

__all__ = ["LOG_FAMILIES", "simulate_log"]
