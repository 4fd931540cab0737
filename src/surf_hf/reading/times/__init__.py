"""The ways in which dates, clock times, zones, units and numbers are written."""
