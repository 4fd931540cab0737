"""Metrics, baselines and the protocols that compare forecasters."""
