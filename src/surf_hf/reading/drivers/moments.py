"""Moved."""

from surf_hf.reading.drivers.times import *  # noqa: F403  # MOVED
from surf_hf.reading.drivers.times import read_stamps as read_moments  # noqa: F401
