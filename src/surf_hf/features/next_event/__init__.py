"""Inputs of the next-event network: each event, described with no unit and no label."""
