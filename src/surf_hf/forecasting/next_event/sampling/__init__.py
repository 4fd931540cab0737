"""Futures sampled one event at a time."""
