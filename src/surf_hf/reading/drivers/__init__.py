"""Reads a table of what moves a log's rate: promotions, prices, weather."""

from surf_hf.reading.drivers.driver import Driver
from surf_hf.reading.drivers.loading import driver_names, read_drivers
from surf_hf.reading.drivers.review import Drivers, DriverWarning

__all__ = ["Driver", "DriverWarning", "Drivers", "driver_names", "read_drivers"]
