"""Moved."""

from surf_hf.reading.drivers.times import *  # noqa: F403  # MOVED
