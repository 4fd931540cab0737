"""Reads a table of what moves a log's rate: promotions, prices, weather."""

from surf_hf.reading.drivers.collection import DriverRangeWarning, Drivers, DriverWarning, UnknownDriverWarning
from surf_hf.reading.drivers.driver import Driver
from surf_hf.reading.drivers.loading import driver_names, read_drivers, read_holidays, read_with_drivers

__all__ = [
    "Driver",
    "DriverRangeWarning",
    "DriverWarning",
    "Drivers",
    "UnknownDriverWarning",
    "driver_names",
    "read_drivers",
    "read_holidays",
    "read_with_drivers",
]
