"""Checkpoints, model cards and the Hub. docs/hub.md describes the format."""
