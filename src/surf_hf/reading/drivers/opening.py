"""Moved."""

from surf_hf.reading.drivers.loading import *  # noqa: F403  # MOVED
