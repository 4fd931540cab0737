"""Moved."""

from surf_hf.clock.effects import *  # noqa: F403  # MOVED
