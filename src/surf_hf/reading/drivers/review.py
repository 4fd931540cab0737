from surf_hf.reading.drivers.collection import DriverWarning as DriverWarning  # MOVED
